"""JSON records as rows, with each nested field under its dotted path."""

import itertools
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from taoi_gym import InputError
from taoi_gym.files.decoding import open_text
from taoi_lab.tables.table import (
    MAX_COLUMNS,
    MAX_DEPTH,
    PRESENT,
    SAMPLE,
    TEXT,
    Growing,
    TextTable,
    Wanted,
)

_CHUNK = 1 << 22
_BLOCK = 20_000
_BETWEEN = re.compile(r"[\s,\x1a\x1e\ufeff]*")
_BARE = re.compile(r'[\s\x1e]*(\[\s*)*(\{\s*["}]|\]\s*$)')
#: As mosquitto_sub -v, event streams and loggers write it.
_AFTER_TEXT = re.compile(r'\s*([^{"\n]{1,300})(\{\s*".*\})\s*$', re.MULTILINE)
_LONGEST_TOKEN = 16
#: An object that is longer than a few chunks is decoded whole, so its file has these limits.
_MOST = {"{[": 8_000_000, ",": 45_000_000}
_MOST_CHARACTERS = 1_000_000_000
_COUNT = re.compile(r"(?i)(total|count|total_?count|num_?records)")

Record = dict[str, Any]


def is_json(start: str) -> bool:
    return bool(_BARE.match(start) or _AFTER_TEXT.match(start))


class _Source:
    """The objects in a file: in arrays, on lines of their own, or one after another."""

    def __init__(self, path: Path, source: Path, file: IO[str]) -> None:
        self._path, self._source, self._file = path, source, file
        self.set_aside: Counter[str] = Counter()
        self.cut_short = False

    def _error(self, line: int, cause: object) -> InputError:
        if isinstance(cause, RecursionError):
            cause = f"nested deeper than the limit of {MAX_DEPTH}"
        return InputError(f"{self._path}, line {line}: not valid JSON records ({cause})")

    def _check_size(self) -> None:
        counts, size = dict.fromkeys(_MOST, 0), 0
        with open_text(self._source) as file:
            while block := file.read(_CHUNK):
                counts = {marks: n + sum(map(block.count, marks)) for marks, n in counts.items()}
                size += len(block)
                if size > _MOST_CHARACTERS or any(counts[key] > _MOST[key] for key in _MOST):
                    raise InputError(
                        f"{self._path} is a JSON object that is too large to hold in memory: the "
                        f"limits are {_MOST['{[']:,} records and 1 GB. Save it as JSON Lines"
                    )

    def after_text(self) -> Iterator[Record]:
        for number, line in enumerate(self._file, 1):
            text, brace, rest = line.partition("{")
            if not brace:
                self.set_aside["lines without JSON"] += bool(line.strip())
                continue
            try:
                yield {"topic": text.strip()} | json.loads(brace + rest)
            except (ValueError, RecursionError) as error:
                if line.endswith("\n"):
                    raise self._error(number, getattr(error, "msg", error)) from None
                self.cut_short = True

    def bare(self) -> Iterator[Record]:
        decode, text, place, lines, depth = json.JSONDecoder().raw_decode, "", 0, 1, 0
        while True:
            place = _BETWEEN.match(text, place).end()  # type: ignore[union-attr]
            try:
                if (start := text[place : place + 1]) == "[" or (start == "]" and depth):
                    depth, place = depth + (1 if start == "[" else -1), place + 1
                    if depth > MAX_DEPTH:
                        raise RecursionError
                    continue
                if start == "{":
                    record, place = decode(text, place)
                    yield record
                    continue
                if start:
                    raise ValueError(f"expected an object, not {text[place : place + 20]!r}")
            except json.JSONDecodeError as error:
                rest = text[error.pos :].rstrip()  # the text may just end too soon
                if not error.msg.startswith("Unterm") and (
                    re.search(r"[\n}\]]", rest) or len(rest) > _LONGEST_TOKEN
                ):
                    raise self._error(lines + error.lineno - 1, error.msg) from None
            except (ValueError, RecursionError) as error:
                raise self._error(lines + text.count("\n", 0, place), error) from None
            if 2 * _CHUNK < len(text) - place <= 10 * _CHUNK:
                self._check_size()
            if not (more := self._file.read(max(_CHUNK, 3 * (len(text) - place)))):
                self.cut_short = place < len(text) or depth > 0
                return
            text, place, lines = text[place:] + more, 0, lines + text.count("\n", 0, place)


def _paths(record: Record, depth: int = 4) -> Iterator[str]:
    """The names of the plain fields near the top of a record."""
    for name, value in itertools.islice(record.items(), MAX_COLUMNS):
        if isinstance(value, dict) and depth:
            yield from (f"{name}.{inner}" for inner in _paths(value, depth - 1))
        elif not isinstance(value, list):
            yield name


def _lists_of_records(record: Record, wanted: Wanted, depth: int = 4) -> Iterator[list[Record]]:
    for name, value in record.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            yield value
        elif isinstance(value, dict) and depth and wanted.enters(name):
            yield from _lists_of_records(value, wanted, depth - 1)


def _unwrapped(record: Record, wanted: Wanted, table: TextTable) -> Iterable[Record] | None:
    """The records in a page of an API's answer or in a data frame as pandas writes it, if any."""
    if record and all(key.isdigit() and isinstance(row, dict) for key, row in record.items()):
        return record.values()
    names, data = record.get("columns"), record.get("data")
    if isinstance(names, list) and isinstance(data, list):
        if all(isinstance(row, list) and len(row) == len(names) for row in data):
            return [dict(zip(map(str, names), row, strict=True)) for row in data]
    columns = {
        name: list(value.values()) if isinstance(value, dict) else value
        for name, value in record.items()
        if isinstance(value, list) or (isinstance(value, dict) and all(map(str.isdigit, value)))
    }
    own = wanted.met(list(_paths({k: v for k, v in record.items() if k not in columns})))
    merits = [
        (wanted.met([name for item in page[:SAMPLE] for name in _paths(item)]), page)
        for page in _lists_of_records(record, wanted)
    ]
    # A long list that serves as well as the object around it is more likely to be the log.
    if pages := [(m, page) for m, page in merits if m > own or (m == own > 0 and len(page) > 3)]:
        if len(pages) > 1 or pages[0][0] == own:
            table.warnings[:] = [
                f"{table.path} holds records in several places; all its lists are used"
            ]
        table.stated[:] = [n for k, n in record.items() if _COUNT.fullmatch(k) and type(n) is int]
        return (item for _, page in pages for item in page)
    # Fractions that sum to 1 are one record's score for each class, and not a column.
    fractions = (c for c in columns.values() if len(c) < SAMPLE and {*map(type, c)} == {float})
    if any(abs(sum(column) - 1) < 0.01 for column in fractions):
        return None
    if wanted.met(list(columns)) > own and len(set(map(len, columns.values()))) == 1:
        return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return None


def _records(source: Iterator[Record], wanted: Wanted, table: TextTable) -> Iterator[Record]:
    """Either each object is a record or each is a wrapping of some; the first one tells."""
    for first in source:
        if (inner := _unwrapped(first, wanted, table)) is None:
            yield first
            yield from source
        else:
            yield from inner
            for page in source:
                yield from _unwrapped(page, wanted, table) or ()
                table.stated.clear()  # each page may count its own


@dataclass
class _Field:
    name: str
    depth: int
    #: Its column, if it is kept.
    place: int | None
    inner: dict[Any, "_Field"] = field(default_factory=dict)


def _text(value: Any) -> str:
    if isinstance(value, dict | list):
        return PRESENT
    text = "" if value is None else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


class _Flattener:
    def __init__(self, path: Path, wanted: Wanted) -> None:
        self._path, self._wanted, self._fields = path, wanted, 0
        self._root, self._count = _Field("", 0, None), 0
        self.names: list[str] = []
        self.sample: dict[str, list[str]] = defaultdict(lambda: [""] * SAMPLE)

    def _new_field(self, parent: _Field, key: Any) -> _Field:
        name, self._fields = (
            _text(f"{parent.name}.{key}" if parent.depth else key),
            self._fields + 1,
        )
        if parent.depth >= MAX_DEPTH or self._fields > MAX_COLUMNS:
            raise InputError(
                f"{self._path}, record {self._count + 1}: the limits are {MAX_DEPTH} levels of "
                f"nesting and {MAX_COLUMNS:,} different fields, and {name[:80]!r} is beyond them"
            )
        if kept := self._wanted.keeps(name):
            self.names.append(name)
        parent.inner[key] = _Field(name, parent.depth + 1, len(self.names) - 1 if kept else None)
        return parent.inner[key]

    def _walk(self, parent: _Field, items: Any, row: dict[int, str]) -> None:
        known, sampling = parent.inner, self._count < SAMPLE
        for key, value in items:
            item = known.get(key) or self._new_field(parent, key)
            if item.place is not None:
                row[item.place] = _text(value)
            if (kind := type(value)) is dict:
                self._walk(item, value.items(), row)
            elif kind is list:  # each score of a list, but only the first of several gateways
                whole = item.place is not None and value and type(value[0]) is not dict
                self._walk(item, enumerate(value if whole else value[:1]), row)
            elif sampling:
                self.sample[item.name][self._count] = _text(value)

    def add(self, records: Iterator[Record], into: Growing) -> bool:
        """Add a block of rows, and say if there were any."""
        rows: list[dict[int, str]] = []
        for record in itertools.islice(records, _BLOCK):
            rows.append({})
            self._walk(self._root, record.items(), rows[-1])
            self._count += 1
        texts = {
            place: pa.array([row.get(place, "") for row in rows], TEXT)
            for place in set().union(*rows)
        }
        into.add(texts, range(self._count - len(rows) + 1, self._count + 1))
        return bool(rows)


def json_table(path: Path, source: Path, start: str, wanted: Wanted) -> TextTable:
    columns, flattener = Growing(path, ()), _Flattener(path, wanted)
    table = TextTable(path, flattener.names, lambda _: columns.cells(), {}, unit="record")
    with open_text(source) as file:
        objects = _Source(path, source, file)
        records = _records(
            objects.bare() if _BARE.match(start) else objects.after_text(), wanted, table
        )
        while flattener.add(records, columns):
            pass
    texts, rows = columns.cells()
    if not len(rows):
        raise InputError(f"{path} holds no whole JSON record")
    table.read, table.set_aside = (
        lambda places: ({p: texts[p] for p in places}, rows),
        objects.set_aside,
    )
    table.sample = {name: cells[: len(rows)] for name, cells in flattener.sample.items()}
    if objects.cut_short:
        table.warnings.append(f"{path} is cut short; its {len(rows):,} whole records are used")
    return table
