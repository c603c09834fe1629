"""The lines of a text file as a table, by a regular expression with named groups."""

import itertools
import re
from collections import Counter
from pathlib import Path

import pyarrow as pa

from taoi_gym import InputError
from taoi_gym.files.decoding import open_text
from taoi_lab.tables.delimited import lines_of
from taoi_lab.tables.table import SAMPLE, TEXT, Growing, TextTable

_BLOCK = 50_000


def pattern_table(path: Path, source: Path, pattern: re.Pattern[str]) -> TextTable:
    """A row for each match. Lines without one are set aside."""
    names, last, matched = list(pattern.groupindex), 0, 0
    columns = Growing(path, range(len(names)))
    with open_text(source) as file:
        lines = enumerate((line.rstrip() for line in lines_of(file)), 1)
        while block := list(itertools.islice(lines, _BLOCK)):
            found = [
                (n, match) for n, line in block for match in pattern.finditer(line) if match[0]
            ]
            texts = [pa.array([match[name] or "" for _, match in found], TEXT) for name in names]
            columns.add(dict(enumerate(texts)), numbers := [number for number, _ in found])
            last, matched = last + sum(bool(line) for _, line in block), matched + len({*numbers})
    if not matched:
        raise InputError(f"no line of {path} matches the pattern {pattern.pattern}")
    cells = columns.cells()
    sample = {name: cells[0][place][:SAMPLE].to_pylist() for place, name in enumerate(names)}
    unmatched = Counter({"no match": last - matched})
    table = TextTable(path, names, lambda _: cells, sample, unit="line", set_aside=unmatched)
    if last > 2 * matched:
        table.warnings.append(
            f"the pattern matches only {matched:,} of the {last:,} lines of {path}"
        )
    return table
