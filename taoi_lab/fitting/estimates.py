"""Shares with their intervals, and tests of whether they differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special  # scipy.stats would take longer to import than most logs to read

from planners.statistics import clopper_pearson

#: Fewer examples than this give only a rough rate.
FEW = 30
SIGNIFICANT = 0.01


@dataclass(frozen=True)
class Estimate:
    """A share, with its exact (Clopper-Pearson) 95% interval for independent rows."""

    count: int
    total: int

    @property
    def value(self) -> float:
        return self.count / self.total

    @property
    def interval(self) -> tuple[float, float]:
        return clopper_pearson(self.count, self.total)

    def __str__(self) -> str:
        low, high = self.interval
        return f"{self.count:,} of {self.total:,}; 95% interval {low:.4g} to {high:.4g}"

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("value", "interval", "count", "total")}


@dataclass(frozen=True)
class Resampled(Estimate):
    """An estimate from rows that come in `runs`. For a run's length, `count` of `total` frames end
    a run; for a hold, they repeat the last signal."""

    runs: int
    point: float
    ends: tuple[float, float]

    @property
    def value(self) -> float:
        return self.point

    @property
    def interval(self) -> tuple[float, float]:
        return self.ends

    def __str__(self) -> str:
        return f"from {self.runs:,} runs; 95% interval {self.ends[0]:.4g} to {self.ends[1]:.4g}"

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"runs": self.runs}


def share(flags: np.ndarray) -> Estimate:
    return Estimate(int(np.count_nonzero(flags)), len(flags))


def transitions(flags: np.ndarray, counted: np.ndarray) -> tuple[Estimate, Estimate]:
    """How often a flag is set after one that is set, and after one that is not."""
    after_set, after_clear = (
        Estimate(int(np.count_nonzero(before & flags[1:])), int(np.count_nonzero(before)))
        for before in (flags[:-1] & counted, ~flags[:-1] & counted)
    )
    return after_set, after_clear


def p_higher(first: Estimate, second: Estimate) -> float:
    """Fisher's one-sided p-value for the first share being higher than the second."""
    if not (first.total and second.total):
        return 1.0
    both, reach = first.count + second.count, int(20 * (first.total + second.total) ** 0.5)
    centre = both * first.total // (first.total + second.total)  # further out, chances are nil
    counts = np.arange(
        max(both - second.total, centre - reach, 0), min(both, first.total, centre + reach) + 1
    )
    cells = counts, first.total - counts, both - counts, second.total - both + counts
    chances = special.softmax(-sum(special.gammaln(cell + 1) for cell in cells))
    return float(chances[counts >= first.count].sum())


def p_unequal(shares: Sequence[Estimate]) -> float:
    """The chi-squared test's p-value for the shares not all being the same."""
    counts, totals = np.array([(e.count, e.total) for e in shares]).T
    pooled = counts.sum() / totals.sum()
    spread = ((counts - pooled * totals) ** 2 / totals).sum() / (pooled * (1 - pooled))
    return float(special.chdtrc(len(shares) - 1, spread))


def differ(first: Estimate, second: Estimate, by: float) -> bool:
    """Whether two shares differ beyond doubt, and by enough to matter."""
    sure = min(p_higher(first, second), p_higher(second, first)) < SIGNIFICANT / 10
    return sure and abs(first.value - second.value) > by


def drift(flags: np.ndarray, what: str) -> list[str]:
    """A warning, if the share differs between the two halves."""
    if len(flags) < 2:
        return []
    early, late = map(share, np.array_split(flags, 2))
    if not differ(early, late, 0.2 * min(flags.mean(), 1 - flags.mean())):
        return []
    return [
        f"the share of {what} drifts, from {early.value:.3g} in the first half to "
        f"{late.value:.3g} in the second, while the model holds it constant"
    ]
