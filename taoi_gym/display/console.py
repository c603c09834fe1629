"""Text for consoles of any encoding, and commands for the user's own shell."""

import codecs
import io
import re
import shlex
import subprocess
import sys
import unicodedata
from typing import TextIO

_STAND_INS = {"−": "-", "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "×": "x", "±": "+/-", "…": "..."}
_STAND_INS |= dict(zip("▁▂▃▄▅▆▇█▀─│╭╮╰╯", "_.:-=+*##-|++++", strict=True))


def _stand_in(character: str) -> str:
    if character in _STAND_INS:
        return _STAND_INS[character]
    if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].title() if greek[1] == "CAPITAL" else greek[2].lower()
    return character.encode("ascii", "backslashreplace").decode()


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_stand_in, error.object[error.start : error.end])), error.end


codecs.register_error("taoi-ascii", _in_ascii)


def encodable(text: str, stream: TextIO) -> str:
    """`text` with ASCII in place of each character that the stream's encoding lacks."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "taoi-ascii").decode(encoding)


def tolerate_encodings() -> None:
    """Do the same for all that this process prints."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="taoi-ascii")


def _for_windows(word: str) -> str:
    """Double quotes, which cmd and PowerShell both take. The added space forces them."""
    if re.fullmatch(r"[\w.:/\\+-]+", word):
        return word
    return '"' + subprocess.list2cmdline([f" {word}"])[2:]


def command_line(*words: object) -> str:
    """The words, quoted so that they can be pasted into this system's shell."""
    quote = _for_windows if sys.platform == "win32" else shlex.quote
    return " ".join(quote(str(word)) for word in words)
