"""Files that are written atomically, carry a format version, and are read without pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from taoi_gym.errors import InputError

FORMAT_VERSION = 1

PathLike = str | os.PathLike[str]
Arrays = dict[str, np.ndarray]


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def stamped(kind: str, content: Mapping[str, Any], version: int = FORMAT_VERSION) -> dict[str, Any]:
    return {"format": f"taoi-{kind}", "format_version": version, **content}


def check_version(path: Path, version: object, newest: int = FORMAT_VERSION) -> None:
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {version!r}, and this release reads version "
            f"{newest}; upgrade taoi-gym"
        )


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong while `path` is interpreted into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"the {kind} file {path} does not exist") from None
    except (
        OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, RuntimeError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        cause = f"{type(error).__name__}: {error}".splitlines()[0][:120]
        raise InputError(f"{path} is damaged or is not a {kind} file ({cause})") from error


def _parse(
    path: Path, kind: str, text: str | bytes, newest: int = FORMAT_VERSION
) -> dict[str, Any]:
    """It keeps its `format_version` if there are several."""
    content: dict[str, Any] = json.loads(text)
    if (found := content.pop("format")) != f"taoi-{kind}":
        raise InputError(f"{path} is a {found} file, not a {kind} file")
    check_version(path, content["format_version"], newest)
    if newest == 1:
        del content["format_version"]
    return content


def write_json(path: Path, kind: str, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(stamped(kind, content), indent=2, allow_nan=False) + "\n")


def read_json(path: Path, kind: str) -> dict[str, Any]:
    with reading(path, kind):
        return _parse(path, kind, path.read_bytes())


def write_arrays(
    path: Path, kind: str, header: Mapping[str, Any], arrays: Arrays, version: int = FORMAT_VERSION
) -> None:
    """Write an .npz file whose `header` member is JSON."""
    members: dict[str, Any] = {
        "header": np.array(json.dumps(stamped(kind, header, version))),
        **arrays,
    }
    with atomic(path) as file:
        np.savez(file, **members)


def read_arrays(
    path: Path, kind: str, newest: int = FORMAT_VERSION
) -> tuple[dict[str, Any], Arrays]:
    with reading(path, kind), path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("not an .npz archive")
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        return _parse(path, kind, str(arrays.pop("header")), newest), arrays


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: Arrays) -> Arrays:
    """Undo `prefixed`."""
    start = f"{prefix}/"
    return {k.removeprefix(start): array for k, array in arrays.items() if k.startswith(start)}
