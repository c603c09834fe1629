"""The lines of a text file as a table, by a regular expression with named groups."""

import itertools
import re
from collections import Counter
from pathlib import Path

import pyarrow as pa

from taoi_gym import InputError
from taoi_gym.files.decoding import open_text
from taoi_lab.tables.delimited import plain_lines
from taoi_lab.tables.table import SAMPLE, TEXT, Growing, TextTable

_BLOCK = 50_000
#: A digit, and then more of the same number.
_GOES_ON = re.compile(r"\d(\d|[eE][-+]\d|[A-F]+(\d|\b))")


def _start(line: str) -> str:
    """The first word."""
    return "".join(re.findall(r"[^\W\d]{2,}", line[:200])[:1])


def pattern_table(path: Path, source: Path, pattern: re.Pattern[str]) -> TextTable:
    """A row for each match. Lines without one are set aside."""
    names, unmatched, matched_starts, cut = list(pattern.groupindex), Counter[str](), set(), ""
    columns, examples = Growing(path, range(len(names))), dict[str, str]()
    with open_text(source) as file:
        lines = enumerate(plain_lines(file), 1)
        while block := list(itertools.islice(lines, _BLOCK)):
            found = [(n, m) for n, line in block for m in pattern.finditer(line) if m[0]]
            texts = [pa.array([match[name] or "" for _, match in found], TEXT) for name in names]
            columns.add(dict(enumerate(texts)), [number for number, _ in found])
            matched_starts |= {_start(match.string) for _, match in found[:SAMPLE]}
            ends = ((m.string, m.end(name)) for _, m in found[:1000] for name in names if m[name])
            cut = cut or next((line for line, end in ends if _GOES_ON.match(line, end - 1)), "")
            for line in (line for _, line in block if line and not pattern.search(line)):
                unmatched[start := _start(line)] += 1
                examples.setdefault(start, line)
    if not len((cells := columns.cells())[1]):
        raise InputError(f"no line of {path} matches the pattern {pattern.pattern}")
    sample = {name: cells[0][place][:SAMPLE].to_pylist() for place, name in enumerate(names)}
    table = TextTable(path, names, lambda _: cells, sample, unit="line")
    table.set_aside["no match"] = unmatched.total()
    if alike := sorted(matched_starts & unmatched.keys()):
        table.warnings.append(
            f"the pattern misses {sum(map(unmatched.__getitem__, alike)):,} lines that start as "
            f"those it matches do, such as {examples[alike[0]][:100]!r}"
        )
    if cut:
        table.warnings.append(f"the pattern takes only a part of a number in {cut[:100]!r}")
    return table
