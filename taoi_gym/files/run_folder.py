"""The folder of a training run, which is resumed or replaced only when asked."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

from filelock import FileLock, Timeout

from taoi_gym.errors import InputError, spelled
from taoi_gym.files.storage import read_json, write_json

RECORD = "run.json"
CHECKPOINT = "checkpoint.npz"
#: Of an agent's checkpoint. A run with an older one keeps that, and goes on in another file.
CHECKPOINT_VERSION = 3
MIGRATED_CHECKPOINT = f"checkpoint-{CHECKPOINT_VERSION}.npz"
POLICY = "policy.npz"
MODEL = "model.zip"
WEIGHTS = "weights.npz"
TENSORBOARD = "tensorboard"

_LOCK = ".lock"
_LIBRARIES = ("taoi-gym", "gymnasium", "stable-baselines3", "torch", "numpy", "numba")


def versions() -> dict[str, str]:
    return {"python": python_version(), **{name: version(name) for name in _LIBRARIES}}


def read_record(folder: Path) -> dict[str, Any]:
    if not (folder / RECORD).is_file():
        missing = "it is a file, not a folder" if folder.exists() else "there is no such folder"
        cause = f"it has no {RECORD}" if folder.is_dir() else missing
        raise InputError(f"{folder} is not a saved run: {cause}")
    return read_json(folder / RECORD, "run")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out of `folder`. The lock ends with the process, however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"another process is writing to {folder}; choose another {spelled('out')}"
        ) from None
    with lock:
        for leftover in folder.glob(".*.partial"):
            leftover.unlink()
        yield


def check_free(folder: Path, *, resume: bool, overwrite: bool) -> None:
    """Refuse a folder that a new run would damage."""
    out, go_on, replace = spelled("out"), spelled("resume", True), spelled("overwrite", True)
    if resume and overwrite:
        raise InputError(f"give {go_on} or {replace}, not both")
    if folder.is_file():
        raise InputError(f"{folder} is a file; {out} takes a folder")
    if (folder / RECORD).exists():
        if not (resume or overwrite):
            raise InputError(
                f"{folder} already holds a run; add {go_on} to continue it, "
                f"{replace} to replace it, or choose another {out}"
            )
    elif not overwrite and any(not file.name.startswith(".") for file in folder.glob("*")):
        raise InputError(f"{folder} holds files but no run; choose a new or empty {out} folder")


@contextmanager
def open_run(
    folder: Path, identity: Mapping[str, Any], command: str | None, *, resume: bool, overwrite: bool
) -> Iterator[None]:
    """Start or continue the run that `identity` (a mapping of JSON values) defines."""
    check_free(folder, resume=resume, overwrite=overwrite)
    with locked(folder):
        if resume and (folder / RECORD).exists():
            if changes := differences(read_record(folder), identity):
                raise InputError(f"cannot resume {folder}, which was started with {changes[0]}")
        else:
            for name in (CHECKPOINT, MIGRATED_CHECKPOINT, POLICY, MODEL, WEIGHTS):
                (folder / name).unlink(missing_ok=True)
            shutil.rmtree(folder / TENSORBOARD, ignore_errors=True)
            record = {**identity, "command": command, "versions": versions()}
            write_json(folder / RECORD, "run", record)
        yield


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Describe each value of `new` that `old` has differently."""
    found = []
    for key, value in new.items():
        before = old.get(key)
        if isinstance(value, Mapping) and isinstance(before, Mapping):
            found += differences(before, value)
        elif before != value:
            found.append(f"{key}={before!r}, not {value!r}")
    return found
