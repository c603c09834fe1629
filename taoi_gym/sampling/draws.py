"""A table to draw from, which is all that the sampling rule knows of a source or a link."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_SMALL_GUIDE, _LARGE_GUIDE = 128, 4096


class Draws(NamedTuple):
    """Rows of outcomes. The outcomes are numbered through all the rows, one row after another."""

    #: By outcome, the probability of it or an earlier one in its row.
    cumulative: np.ndarray
    #: Where to start looking for a draw u: at guide[row, int(u * guide.shape[1])].
    guide: np.ndarray
    #: By [row, slot], the outcome that a recording dictates. Empty where it is drawn.
    recorded: np.ndarray


def by_probability(rows: Sequence[np.ndarray]) -> Draws:
    """`rows` hold the probabilities of their outcomes."""
    size = _LARGE_GUIDE if max(map(len, rows)) > _SMALL_GUIDE // 16 else _SMALL_GUIDE
    sums = [total / total[-1] for total in map(np.cumsum, rows)]
    firsts = np.cumsum([0, *map(len, rows)])
    marks = np.arange(size) / size
    guide = [
        first + np.searchsorted(s, marks, "right") for first, s in zip(firsts, sums, strict=False)
    ]
    return Draws(np.concatenate(sums), np.array(guide, np.uint32), np.zeros((0, 0), np.uint32))


def by_record(outcomes: np.ndarray) -> Draws:
    """`outcomes` are by [row, slot]."""
    return Draws(
        np.zeros(0), np.zeros((0, 0), np.uint32), np.ascontiguousarray(outcomes, np.uint32)
    )


def joined(tables: Sequence[Draws]) -> Draws:
    """The rows of several tables of probabilities, one after another."""
    size = max(table.guide.shape[1] for table in tables)
    firsts = np.cumsum([0, *(len(table.cumulative) for table in tables)])
    guides = [
        first + table.guide.repeat(size // table.guide.shape[1], axis=1)
        for first, table in zip(firsts, tables, strict=False)
    ]
    cumulative = np.concatenate([table.cumulative for table in tables])
    return Draws(cumulative, np.concatenate(guides).astype(np.uint32), tables[0].recorded)
