"""A sweep's rows by their place on its axes, with means and intervals over the seeds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from planners.statistics import Interval, mean_interval
from taoi_gym.display import wording
from taoi_gym.fleets.fleet import SIZES
from taoi_gym.scenario import FIELDS
from taoi_lab.reports.csv_files import Row
from taoi_lab.sweeps.jobs import LEARNED

#: The columns that describe a point. The name duty_cycle goes to what a policy really uses.
COLUMNS = tuple("duty_cycle_limit" if name == "duty_cycle" else name for name in SIZES + FIELDS)


class Estimate(NamedTuple):
    mean: float
    #: At 95%. Or "exact", or why there is none.
    interval: Interval | str


def _own_interval(row: Row, column: str) -> Interval | None:
    """That of one simulation."""
    if column == "gap" and row.get("gap_low") is None and row.get("simulated_low") is not None:
        bound = row["lower_bound"]
        return row["simulated_low"] / bound - 1, row["simulated_high"] / bound - 1
    if column == "average_cost" and (gaps := _own_interval(row, "gap")):
        reference = row["average_cost"] / (1 + row["gap"])
        return reference * (1 + gaps[0]), reference * (1 + gaps[1])
    ends = row.get(f"{column}_low"), row.get(f"{column}_high")
    return None if ends[0] is None else ends  # type: ignore[return-value]


def kind_of_figure(row: Row, column: str) -> str:
    """Whether it is "exact" or "simulated"."""
    return row["kind" if column in ("average_cost", "gap") else "measures_kind"]


def over_seeds(rows: Sequence[Row], column: str) -> Estimate:
    if any(row.get(column) is None for row in rows):
        return Estimate(np.nan, "no value")
    values = [row[column] for row in rows]
    mean, trained = float(np.mean(values)), rows[0]["policy"] in LEARNED
    if kind_of_figure(rows[0], column) == "exact":
        if not trained and len({*values}) == 1:
            return Estimate(mean, "exact")
        trained = True  # a user's function made another policy from each seed
    else:
        own = [_own_interval(row, column) for row in rows]
        if None in own:
            return Estimate(mean, "simulation too short")
        if len(rows) == 1 and own[0] and not trained:
            return Estimate(mean, own[0])
    if isinstance(ends := mean_interval(values, skewed=trained), str):
        return Estimate(mean, ends)
    best = rows[0]["average_cost"] / (1 + rows[0]["gap"]) if column == "average_cost" else 0
    return Estimate(mean, (max(ends[0], min(best, *values)), ends[1]))


def problem_of(row: Row) -> str | None:
    """Why a row's figures may be too low: the cap binds, or the simulation is too short."""
    too_short = row["kind"] == "simulated" and row["simulated_low"] is None
    return row["cap_problem"] or (row["notes"] if too_short else None)


def keep_limit(rows: Sequence[Row]) -> bool:
    return all(row.get("keeps_limit", True) for row in rows)


def _axes(points: Sequence[Row]) -> list[str]:
    """The fields that vary, but for those that follow from earlier ones. If they are not all
    numbers, or do not tell the points apart, a point's number is the only axis."""
    axes, distinct = list[str](), 1
    for name in COLUMNS:
        if (count := len({repr([p.get(n) for n in (*axes, name)]) for p in points})) > distinct:
            axes, distinct = [*axes, name], count
    plain = all(isinstance(p.get(name), int | float | str) for p in points for name in axes)
    return axes if plain and distinct == len(points) else ["point"]


class Results:
    """The rows that succeeded."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = [row for row in rows if not row["error"]]
        self.points = [*{row["point"]: row for row in self.rows}.values()]
        self.axes = {name: sorted({p[name] for p in self.points}) for name in _axes(self.points)}
        self.groups: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
        for row in self.rows:
            self.groups[self._key(row, row["policy"])].append(row)
        self.policies = list(dict.fromkeys(key[-1] for key in self.groups))
        self.numeric = [name for name in self.axes if name != "objective"]
        self.objectives = self.axes.get("objective", [p["objective"] for p in self.points[:1]])
        self.of_fleets = any("devices" in point for point in self.points)
        scenes = any("lower_bound" in point for point in self.points)
        self.reference = "bound" if self.of_fleets else "planner's policy" if scenes else "optimum"
        priced = any(point.get("energy_price") for point in self.points)
        self.measure = "Average cost" if priced else "Average TAoI"

    def _key(self, place: Mapping[str, Any], policy: str) -> tuple[Any, ...]:
        return (*(place[name] for name in self.axes), policy)

    def middle(self, *free: str) -> dict[str, Any]:
        held = (name for name in self.numeric if name not in free)
        return {name: self.axes[name][(len(self.axes[name]) - 1) // 2] for name in held}

    def at(self, place: Mapping[str, Any], policy: str) -> list[Row]:
        """None for a job that failed, or a policy that exceeds the duty cycle."""
        rows = self.groups.get(self._key(place, policy), [])
        return rows if keep_limit(rows) else []


def describe_job(row: Row, rows: Sequence[Row]) -> str:
    """Which job a row is: its point and what varies, its policy and its seed."""
    varied = [n for n in COLUMNS if n in row and any(row[n] != other.get(n) for other in rows)]
    varied = varied or [name for name in SIZES if name in row]
    names = [*varied[:6], *(name for name in ("policy", "seed") if row.get(name) is not None)]
    return f"point {row['point']} ({', '.join(f'{n}={wording.value(row[n])}' for n in names)})"
