"""A log as columns of text, whatever form its file has, and those columns as numbers."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc

from taoi_gym import InputError
from taoi_gym.errors import spelled
from taoi_lab.tables import cells

MAX_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_DEPTH = 32
MAX_COLUMNS = 10_000
SAMPLE = 100
TEXT = pa.large_string()
#: The text of a field that holds other fields.
PRESENT = "{…}"

#: By place, the text of some columns; and each row's number as an editor shows it.
Cells = tuple[Mapping[int, Any], np.ndarray]


def check_rows(path: Path, count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows")


def check_unpacked(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES:,} bytes")


def mask(flags: Any) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def _trimmed(text: Any) -> Any:
    data = (np.frombuffer(chunk.buffers()[2] or b"", np.int8) for chunk in text.chunks)
    padded = any(part.min(initial=127) <= ord(" ") for part in data)  # or beyond ASCII, below 0
    return pc.utf8_trim_whitespace(text) if padded else text


def listed(names: Iterable[object]) -> str:
    text = ", ".join(map(repr, names))
    return text if len(text) < 400 else f"{text[:400]}…"


class Wanted(NamedTuple):
    """What a reader looks for, so that a form can find its header or its records."""

    #: How well columns with these names would serve; 0 for not at all.
    met: Callable[[Sequence[str]], int]
    #: Whether a field of a record may be of use, since keeping all would fill the memory.
    keeps: Callable[[str], bool] = lambda _: True
    #: Whether the log's records may lie inside a field of this name.
    enters: Callable[[str], bool] = lambda _: True


@dataclass(frozen=True)
class Column:
    table: "TextTable"
    name: str
    #: A chunked Arrow array without nulls or padding.
    text: Any
    rows: np.ndarray

    def __getitem__(self, kept: np.ndarray) -> "Column":
        return (
            self if kept.all() else replace(self, text=self.text.filter(kept), rows=self.rows[kept])
        )

    @cached_property
    def filled(self) -> np.ndarray:
        return pc.binary_length(self.text).to_numpy() > 0

    @cached_property
    def distinct(self) -> tuple[np.ndarray, Any]:
        """Each row's code, and the text of each code, in order of first appearance."""
        encoded = self.text.dictionary_encode().combine_chunks()
        return encoded.indices.to_numpy(), encoded.dictionary

    def error(self, index: int, cause: object) -> InputError:
        place = f"{self.table.unit} {self.rows[index]}, column {self.name!r}"
        return InputError(f"{self.table.path}, {place}: {cause!s:.600}")

    def parse(self, parser: Callable[[str], Any], kind: type) -> np.ndarray:
        """Apply `parser` once to each distinct text. Its ValueError becomes one with a row."""
        codes, texts = self.distinct
        values = []
        for code, text in enumerate(texts.to_pylist()):
            try:
                values.append(parser(text))
            except ValueError as error:
                raise self.error(int(np.argmax(codes == code)), error) from None
        return np.array(values, kind).take(codes)

    def _mostly_plain(
        self, plain: np.ndarray, text: Any, parser: Callable[[str], Any], kind: type
    ) -> np.ndarray:
        if plain.all():
            return text.cast(pa.from_numpy_dtype(kind)).to_numpy()
        values: np.ndarray = np.zeros(len(plain), kind)
        values[plain] = text.filter(plain).cast(pa.from_numpy_dtype(kind))
        values[~plain] = self[~plain].parse(parser, kind)
        return values

    def counters(self) -> np.ndarray:
        short = pc.less_equal(pc.binary_length(self.text), 15)
        plain = mask(pc.and_(pc.ascii_is_decimal(self.text), short))
        return self._mostly_plain(plain, self.text, cells.counter, np.int64)

    def scores(self, mark: str | None) -> np.ndarray:
        """`mark` is the decimal mark, if the user gave it."""
        parser = cells.Scores(mark, points_ambiguous=self.table.points_ambiguous)
        if mark is None:  # the first values with a mark nearly always settle it
            marked = mask(pc.match_substring_regex(self.text[:100_000], "[.,]"))
            for index in np.flatnonzero(marked)[:1000]:
                with contextlib.suppress(ValueError):
                    parser(self.text[index].as_py())
        text = pc.replace_substring(self.text, ",", ".") if parser.mark == "," else self.text
        if parser.mark == "." and not parser.ambiguous:
            with contextlib.suppress(pa.ArrowInvalid):
                if np.isfinite(values := text.cast(pa.float64()).to_numpy()).all():
                    return values
        point = {".": r"(\.\d+)?", ",": r"(,\d+)?", None: ""}[parser.mark]
        pattern = rf"^-?\d{{1,20}}{point}([eE][-+]?0?\d\d?)?$"
        plain = mask(pc.match_substring_regex(self.text, pattern))
        values = self._mostly_plain(plain, text, parser, np.float64)
        if parser.ambiguous and parser.mark is None:
            raise self.error(
                pc.index(self.text, parser.ambiguous[0]).as_py(),
                f"{parser.ambiguous[0]!r} may have decimals or thousands; say which with "
                f"{spelled('decimal', 'point')} or {spelled('decimal', 'comma')}",
            )
        if parser.ambiguous and parser.ambiguous[1] != parser.mark:  # the first guess was wrong
            return self.scores(parser.mark)
        return values


@dataclass
class TextTable:
    #: Or what to call a table that is no file.
    path: Any
    #: Without a header, "1", "2" and so on.
    names: list[str]
    read: Callable[[list[int]], Cells]
    #: Each column's first cells, also of those that `read` cannot give.
    sample: Mapping[str, Sequence[str]]
    has_header: bool = True
    #: What its rows are called. Only a "record" may lack fields as a matter of course.
    unit: str = "row"
    points_ambiguous: bool = False
    #: How many rows were set aside, by reason.
    set_aside: Counter[str] = field(default_factory=Counter)
    #: The counts that a summary in the file states.
    stated: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def columns(self, places: Iterable[int | None]) -> dict[int, Column]:
        texts, rows = self.read(sorted({place for place in places if place is not None}))
        if not len(rows):
            raise InputError(f"{self.path} has a header but no data below it")
        return {
            place: Column(self, self.names[place].strip(), _trimmed(text), rows)
            for place, text in texts.items()
        }

    def set_aside_note(self) -> list[str]:
        reasons = +self.set_aside
        parts = ", ".join(f"{reason} ({count:,})" for reason, count in reasons.items())
        return [f"Set aside {reasons.total():,} {self.unit}(s): {parts}."] if reasons else []


class Growing:
    """Columns that grow by blocks of rows."""

    def __init__(self, path: Path, places: Iterable[int]) -> None:
        self._path, self._count = path, 0
        self._rows = [np.zeros(0, np.int32)]
        self._blocks: dict[int, list[Any]] = {place: [] for place in places}

    def add(self, texts: Mapping[int, Any], rows: Any) -> None:
        """A column that is new or left out is empty where it has no text."""
        for place in texts.keys() - self._blocks.keys():
            self._blocks[place] = [pa.repeat(pa.scalar("", TEXT), self._count)]
        for place, blocks in self._blocks.items():
            blocks.append(
                texts[place] if place in texts else pa.repeat(pa.scalar("", TEXT), len(rows))
            )
        self._rows.append(np.asarray(rows, np.int32))
        self._count += len(rows)
        check_rows(self._path, self._count)

    def cells(self) -> Cells:
        texts = {
            place: pa.chunked_array([c for b in blocks for c in getattr(b, "chunks", [b])], TEXT)
            for place, blocks in self._blocks.items()
        }
        return texts, np.concatenate(self._rows)
