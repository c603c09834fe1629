"""The summary of a simulation, of one device or of a fleet."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planners import statistics
from planners.statistics import Interval, Runs, Waits
from taoi_gym import Fleet, Scenario
from taoi_gym.display import wording
from taoi_gym.display.sawtooth import Decision
from taoi_gym.errors import InputError, spelled, whole
from taoi_gym.fleets.fleet import kind_of, kinds_and_counts, weights_of
from taoi_gym.keywords import Setup

#: The share of the average TAoI, or of the time, that the cap may take before it counts as binding.
CAP_TOLERANCE = 1e-4
#: A simulation of the default length that gets no interval is repeated this many times as long,
#: while its slots × devices stay within the limit.
_LONGER, _MOST_WORK = 4, 3e8


@dataclass(frozen=True)
class Simulation:
    """A policy's simulated or replayed averages, as `simulate` returns them."""

    average_cost: float
    average_taoi: float
    #: The 95% confidence interval of `average_taoi`. None if `no_interval` says why, or if a
    #: recording makes the runs depend on each other.
    interval: Interval | None
    duty_cycle: float
    slots: int
    successes: int
    #: The first decisions of the first run.
    trace: tuple[Decision, ...] = field(repr=False)
    #: The same for `average_cost` and `duty_cycle`.
    cost_interval: Interval | None = None
    duty_cycle_interval: Interval | None = None
    #: Whether a recording gave the frames or the link.
    replayed: bool = False
    transmissions: int = 0
    #: How `max_age` distorts the average, if it does.
    cap_problem: str | None = None
    #: Why the simulation is too short for intervals, if it is.
    no_interval: str | None = None
    #: Of `slots`, those in which a deployed policy slept and captured no frame.
    slots_asleep: int = 0
    #: The average age of the newest frame that arrived, whatever it showed.
    average_aoi: float = math.nan
    #: The mean TAoI in the last slot before a success lowers it. None without a success.
    peak_taoi: float | None = None
    _runs: Any = field(default=None, repr=False, compare=False)
    _system: Any = field(default=None, repr=False, compare=False)

    def violation(self, deadline: int) -> float:
        """The share of slots in which TAoI exceeds `deadline`, which must be below `max_age`."""
        return float(_late(self, deadline).sum() / self.slots)

    def _repr_html_(self) -> str:
        lines = {"Average TAoI": wording.with_interval(self.average_taoi, self.interval)}
        if self.average_cost != self.average_taoi:
            cost = wording.with_interval(self.average_cost, self.cost_interval)
            lines["Average cost, with energy"] = cost
        lines["Duty cycle"] = wording.percent(self.duty_cycle, 2)
        lines["Slots, successes"] = f"{self.slots:,}, {self.successes:,}"
        kind = "Replayed" if self.replayed else "Simulated (95%)"
        return wording.as_html(wording.figures(kind, lines), "", [self.no_interval or ""])


@dataclass(frozen=True, kw_only=True)
class FleetSimulation(Simulation):
    """A fleet's `Simulation`, whose averages are over the devices too."""

    #: By device: its average TAoI, its share of slots spent sending, and its highest age.
    device_taoi: np.ndarray = field(repr=False)
    device_duty_cycle: np.ndarray = field(repr=False)
    device_oldest: np.ndarray = field(repr=False)
    #: The standard error of each of `device_taoi`, and the highest that is not mere noise.
    device_error: np.ndarray = field(repr=False)
    worst_device_taoi: float

    @property
    def doubt(self) -> str | None:
        """Another name for `no_interval`."""
        return self.no_interval


def check_deadline(system: Scenario | Fleet, deadline: object) -> int:
    cap = min(kind.max_age for kind in kinds_and_counts(system)[0])
    if (slots := whole("deadline", deadline, 1)) >= cap:
        raise InputError(
            f"ages stop at max_age={cap}, so a deadline of {slots} needs a higher "
            f"{spelled('max_age')}"
        )
    return slots


def _late(run: Simulation, deadline: int) -> np.ndarray:
    """By run, the slots over the deadline. Weights leave a rounding error where there are none."""
    runs, deadline = run._runs, check_deadline(run._system, deadline)
    late = runs.slots - runs.by_age[:, : deadline + 1].sum(axis=1)
    return np.where(late > 1e-9 * runs.slots, late, 0)


def simulated_tail(run: Simulation) -> np.ndarray:
    """Entry n is the share of slots in which TAoI exceeds n, as far as the run shows that."""
    tail = 1 - run._runs.by_age.sum(axis=0).cumsum() / run.slots
    return tail[tail > 1e-9]


def measure_intervals(run: Simulation, deadline: int | None) -> dict[str, Interval | str]:
    """Those of plain AoI, peak TAoI and any violation, or why one is missing. There are none if
    TAoI itself has none."""
    if run.interval is None:
        return {}
    runs, weights = run._runs, weights_of(run._system)
    lengths, found = len(weights) * runs.durations, dict[str, Interval | str]()
    found["average_aoi"] = statistics.ratio_interval(runs.aois @ weights, lengths, run.successes)
    if run.peak_taoi is not None:
        found["peak_taoi"] = statistics.peak_interval(runs, weights)
    if deadline is not None:  # each wait that outlasts the deadline has one slot just over it
        waits = runs.by_age[:, deadline : deadline + 2][:, -1:].sum() * len(weights) / weights.max()
        found["violation"] = statistics.violation_interval(_late(run, deadline), runs.slots, waits)
    return found


def _cap_problem(runs: Runs) -> str | None:
    shares = runs.at_cap.sum(axis=0) / runs.durations.sum()
    if shares.mean() <= CAP_TOLERANCE:
        return None
    worst = f", and {shares.max():.2%} of device {shares.argmax()}'s" * (len(shares) > 1)
    return (
        f"max_age makes the average too low: {shares.mean():.2%} of the time is spent at the cap"
        f"{worst}; raise max_age"
    )


def summarise(setup: Setup, runs: Runs, *known: Waits, **fields: Any) -> Any:
    """A `Simulation`, or a `FleetSimulation`, with these further `fields`."""
    system, size, successes = setup.scenario, runs.ages.shape[1], int(runs.successes.sum())
    replayed = setup.recording is not None
    problem = None if replayed else statistics.simulation_problem(system, runs, *known)
    weights = weights_of(system)
    ages, sending = runs.ages @ weights, runs.sending.sum(axis=1)
    for average, interval, amounts, lengths in (
        ("average_taoi", "interval", ages, runs.durations),
        ("average_cost", "cost_interval", ages + system.energy_price * sending, runs.durations),
        ("duty_cycle", "duty_cycle_interval", sending, runs.slots),
    ):
        fields[average], fields[interval] = float(amounts.sum() / (size * lengths.sum())), None
        if not (replayed or problem):
            fields[interval] = statistics.ratio_interval(amounts, size * lengths, successes)
    if problem:
        fields["no_interval"] = (
            "the simulation is too short for an interval, and its average may be far too low: "
            f"{problem}. Give more {spelled('decisions')}"
        ) + ", unless the policy starves a device" * (size > 1)
    slots = int(runs.slots.sum())
    fields |= {"slots": slots, "successes": successes, "transmissions": int(runs.sends.sum())}
    fields.setdefault("trace", ())
    fields |= {"replayed": replayed, "cap_problem": _cap_problem(runs)}
    fields["average_aoi"] = float(np.sum(runs.aois @ weights) / (size * runs.durations.sum()))
    if (each := runs.successes.sum(axis=0)).all():
        fields["peak_taoi"] = float(np.mean(weights * runs.peaks.sum(axis=0) / each))
    fields |= {"_runs": runs, "_system": system}
    if not isinstance(system, Fleet):
        return Simulation(**fields)
    taoi, errors = runs.ages.sum(axis=0) / slots, statistics.ratio_error(runs.ages.T, runs.slots)
    return FleetSimulation(
        **fields,
        device_taoi=taoi,
        device_error=errors,
        worst_device_taoi=statistics.worst_device(system, taoi, errors, len(runs.slots)),
        device_duty_cycle=runs.sending.sum(axis=0) / slots,
        device_oldest=runs.oldest.max(axis=0),
    )


def long_enough(setup: Setup, attempt: Callable[[int], Simulation], *, may_grow: bool) -> Any:
    """`attempt` takes a factor on its length, which grows while the result has no interval."""
    factor, run, size = 1, attempt(1), len(kind_of(setup.scenario))
    while may_grow and run.no_interval and _LONGER * size * run.slots <= _MOST_WORK:
        run = attempt(factor := _LONGER * factor)
    return run
