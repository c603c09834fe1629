"""The summary of a simulation, of one device or of a fleet."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planners import statistics
from planners.statistics import Interval, Runs, Waits
from taoi_gym import Fleet
from taoi_gym.display import wording
from taoi_gym.display.sawtooth import Decision
from taoi_gym.errors import spelled
from taoi_gym.fleets.fleet import kind_of
from taoi_gym.keywords import Setup

#: The share of the average TAoI, or of the time, that the cap may take before it counts as binding.
CAP_TOLERANCE = 1e-4
#: A simulation of the default length that gets no interval is repeated so many times as long, while
#: its slots × devices stay within the limit.
_LONGER, _MOST_WORK = 4, 3e8


@dataclass(frozen=True)
class Simulation:
    """A policy's averages, as the environment's own sampling rule produces them."""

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
    ages, sending = runs.ages.sum(axis=1), runs.sending.sum(axis=1)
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


def long_enough(setup: Setup, play: Callable[[int], Simulation], *, may_grow: bool) -> Any:
    """`play` takes a factor on its length, which grows while the result has no interval."""
    factor, run, size = 1, play(1), len(kind_of(setup.scenario))
    while may_grow and run.no_interval and _LONGER * size * run.slots <= _MOST_WORK:
        run = play(factor := _LONGER * factor)
    return run
