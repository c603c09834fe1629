"""Open a text file in whichever encoding people saved it."""

import codecs
import io
from pathlib import Path

from taoi_gym.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("taoi-windows", _as_windows)


def check_file(path: Path, max_bytes: int) -> None:
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if (size := path.stat().st_size) > max_bytes:
        raise InputError(f"{path} has {size:,} bytes, and the limit is {max_bytes:,}")


def open_text(path: Path) -> io.TextIOWrapper:
    """Open UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ends.

    Numbers, keys and yes/no are ASCII in every code page, so reading bytes that are not UTF-8 as
    Western European can garble a foreign column name but never a value.
    """
    with path.open("rb") as file:
        head = file.read(4096)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    wide = encoding is not None and not encoding.startswith("utf-8")
    return path.open(encoding=encoding or "utf-8", errors="replace" if wide else "taoi-windows")
