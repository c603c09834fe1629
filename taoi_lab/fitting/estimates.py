"""Shares with their intervals, and tests of whether they differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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
    """Fisher's one-sided p-value for the first share being higher, or 1 if it is not. Below 1e-9,
    it may be Hoeffding's upper bound, which saves a slow import."""
    if not (first.total and second.total) or first.value <= second.value:
        return 1.0
    excess = first.value - (first.count + second.count) / (first.total + second.total)
    if (bound := float(np.exp(-2 * first.total * excess**2))) < 1e-9:
        return bound
    from scipy.stats import fisher_exact

    cells = [[each.count, each.total - each.count] for each in (first, second)]
    return float(fisher_exact(cells, "greater").pvalue)


def p_unequal(shares: Sequence[Estimate]) -> float:
    """The chi-squared test's p-value for the shares not all being the same."""
    from scipy.stats import chi2_contingency

    return float(chi2_contingency([[e.count, e.total - e.count] for e in shares], False).pvalue)


def differ(first: Estimate, second: Estimate, by: float) -> bool:
    """Whether two shares differ by enough to matter, and significantly."""
    if not (first.total and second.total) or abs(first.value - second.value) <= by:
        return False
    return min(p_higher(first, second), p_higher(second, first)) < SIGNIFICANT / 10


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
