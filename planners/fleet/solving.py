"""A fleet's policies by name, and the best that is known of it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from planners.fleet import simulator
from planners.fleet.bound import lower_bound
from planners.fleet.index import IndexPolicy, index_policy
from planners.fleet.optimal import Optimum, fleet_optimum
from planners.fleet.schedules import Randomised, RoundRobin, Schedule, max_weight, oldest
from planners.solution import above_bound
from planners.statistics import Interval
from taoi_gym import Fleet, InputError
from taoi_gym.display import wording
from taoi_gym.errors import choice
from taoi_gym.fleets.fleet import describe, kind_means
from taoi_gym.keywords import Setup


def exact_optimum(fleet: Fleet) -> Optimum:
    if isinstance(found := fleet_optimum(fleet), str):
        raise InputError(f"{found}. The index policy and the lower bound bracket it")
    return found


POLICIES: dict[str, Callable[[Fleet], Schedule]] = {
    "optimal": lambda fleet: exact_optimum(fleet).policy,
    "index": index_policy,
    "oldest-positive": functools.partial(oldest, positive=True),
    "oldest": oldest,
    "round-robin": RoundRobin,
    "max-weight": max_weight,
    "randomised": Randomised,
}


def fleet_policy(fleet: Fleet, name: str) -> Schedule:
    """Make one of the built-in policies for a fleet.

    Args:
        fleet: The devices and their channels.
        name: "index", "oldest-positive", "oldest", "round-robin", "max-weight", "randomised", or
            "optimal", which needs a small fleet.

    Returns:
        A policy with Stable-Baselines3's `predict`, for TAoIFleet-v0.

    Example:
        >>> policy = fleet_policy(Fleet([Scenario()] * 2), "oldest")
        >>> int(policy.predict([5, 0, 1, 0, 9, 0, 1, 0])[0])
        2
    """
    if not isinstance(fleet, Fleet):
        raise InputError(f"expected a taoi_gym.Fleet, not {fleet!r}")
    return POLICIES[choice("fleet policy", name, POLICIES)](fleet)


@dataclass(frozen=True, eq=False)
class FleetSolution:
    """The optimum if the fleet is small, and else the index policy, whose figures are simulated."""

    policy: Schedule
    average_taoi: float
    #: At 95%, of a simulated average.
    interval: Interval | None
    device_taoi: np.ndarray = field(repr=False)
    #: The share of slots that a device spends sending, on average.
    duty_cycle: float
    #: No policy averages less than this. It holds at the price `shadow_price` for a slot.
    lower_bound: float
    shadow_price: float
    #: The index policy, with its `indices` for each kind of device and its `reserve`.
    index: IndexPolicy
    cap_problem: str | None
    #: Why this is not the optimum, if it is not.
    no_optimum: str | None
    #: Devices that are not indexable, and a simulation that was too short.
    doubts: list[str]

    @property
    def average_cost(self) -> float:
        return self.average_taoi

    @property
    def kind(self) -> str:
        return "exact" if self.no_optimum is None else "simulated"

    @property
    def reference(self) -> tuple[str, float]:
        """The name and the value of what gaps refer to."""
        return ("bound", self.lower_bound) if self.no_optimum else ("optimum", self.average_taoi)

    def notes(self) -> list[str]:
        return [note for note in (self.no_optimum, self.cap_problem, *self.doubts) if note]

    def lines(self) -> dict[str, str]:
        if self.no_optimum is None:
            lines = {"Optimal TAoI (exact)": wording.average(self.average_taoi)}
        else:
            average = wording.with_interval(self.average_taoi, self.interval)
            lines = {"Index policy (simulated, 95%)": average}
        own = kind_means(self.policy.fleet, self.device_taoi)
        return lines | {
            "Lower bound on any policy": above_bound(self.average_taoi, self.lower_bound),
            "TAoI by kind of device": f"{own.min():,.2f} to {own.max():,.2f}",
            "Price of a slot, at the bound": wording.average(self.shadow_price),
            "Reserve of the index policy": wording.average(self.index.reserve),
            "Indexable": "no" if self.index.problems else "yes",
        }

    def _repr_html_(self) -> str:
        notes = self.notes()
        return wording.as_html(
            wording.figures("", self.lines()), describe(self.policy.fleet), notes
        )


def solve_fleet(fleet: Fleet, *, exact: bool = True) -> FleetSolution:
    """With no warning. Unless `exact`, the optimum is not sought."""
    bound, index = lower_bound(fleet), index_policy(fleet)
    found = fleet_optimum(fleet) if exact else "the optimum was not sought"
    run = simulator.sample(Setup(fleet), index, None, 0) if isinstance(found, str) else found
    return FleetSolution(
        run.policy if isinstance(run, Optimum) else index,
        run.average_taoi,
        getattr(run, "interval", None),
        run.device_taoi,
        run.duty_cycle,
        bound.value,
        bound.price,
        index,
        run.cap_problem,
        found if isinstance(found, str) else None,
        [*index.problems, *filter(None, [getattr(run, "no_interval", None)])],
    )
