"""The sweep behind the figures, with its rows sorted by series and objective."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from taoi_gym import InputError
from taoi_gym.scenario import OBJECTIVES
from taoi_lab.paper.experiments import Series
from taoi_lab.reports.csv_files import Row
from taoi_lab.sweeps.running import sweep

OPTIMAL, SINGLE, ALWAYS, PRE = POLICIES = (
    "optimal",
    "single-threshold",
    "always",
    "pre-identification",
)


class Results:
    def __init__(self) -> None:
        self._rows: dict[tuple[str, str], list[Row]] = defaultdict(list)

    def add(
        self, series: Sequence[Series], out: Path, *, sparse: bool = False, **options: Any
    ) -> None:
        """Sweep each series under both objectives. `sparse` takes only two points of each."""
        places = [
            (one, objective, index)
            for one in series
            for objective in OBJECTIVES
            for index in (
                sorted({len(one.xs) // 4, 3 * len(one.xs) // 4}) if sparse else range(len(one.xs))
            )
        ]
        done = sweep([one.points[i] | {"objective": o} for one, o, i in places], out, **options)
        if done.failed:
            raise InputError(done.failed[0]["error"])
        for row in done.rows:
            one, objective, index = places[row.pop("point")]
            del row["error"]
            self._rows[one.name, objective].append({"series": one.name, "x": one.xs[index]} | row)

    def rows(self, series: Series, objective: str, policy: str | None = None) -> list[Row]:
        return [
            row for row in self._rows[series.name, objective] if policy in (None, row["policy"])
        ]

    def curve(self, series: Series, objective: str, policy: str) -> np.ndarray:
        return np.array([row["average_taoi"] for row in self.rows(series, objective, policy)])
