"""One policy's figures in a comparison, a sweep or the report of a training run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from planners import Evaluation, Policy, Schedule, systems
from planners.adapters.probabilities import DeviceCaller
from planners.evaluation import measure
from planners.fleet.optimal import fleet_optimum
from planners.simulation import simulated_tail
from planners.statistics import Interval
from taoi_gym import Fleet, Scenario
from taoi_gym.display import wording
from taoi_gym.errors import spelled
from taoi_gym.fleets.fleet import size_in_words
from taoi_gym.keywords import Setup
from taoi_lab.comparing import scoring
from taoi_lab.comparing.replays import Replay
from taoi_lab.reports.csv_files import Row

_FLEET_COLUMNS = "average_cost", "average_taoi", "worst_device_taoi", "duty_cycle"


@dataclass(frozen=True)
class Entry:
    name: str
    #: An `Evaluation`, or a fleet's optimum. Without one, `gap` and `keeps_limit` are simulated.
    exact: Any
    gap: float
    #: A `Simulation`, or a `FleetSimulation`.
    simulation: Any
    notes: list[str]
    keeps_limit: bool
    gap_interval: Interval | None = None
    on_log: Replay | None = None
    #: The kind of a deployed policy, which `name` need not be.
    deployed: str | None = None

    @property
    def best_known(self) -> Any:
        return self.exact or self.simulation

    @property
    def replay(self) -> Any:
        return self.on_log and self.on_log.run

    @property
    def kind(self) -> str:
        return "exact" if self.exact else "simulated"

    @property
    def problem(self) -> str | None:
        """Why its figures may be too low: the cap binds, or the simulation is too short."""
        return scoring.cap_problem(self.best_known) or getattr(self.best_known, "no_interval", None)

    @property
    def measures_kind(self) -> str:
        """Even a fleet's exact optimum has its other measures from a simulation."""
        return "exact" if isinstance(self.exact, Evaluation) else "simulated"

    def measures(self, deadline: int | None) -> Row:
        exact = isinstance(self.exact, Evaluation)
        return scoring.measure_columns(self.exact if exact else self.simulation, deadline)

    def tail(self) -> np.ndarray:
        """Entry n is the share of slots in which TAoI exceeds n."""
        exact = isinstance(self.exact, Evaluation)
        return self.exact._tail if exact else simulated_tail(self.simulation)

    def _ending(self) -> Row:
        return {"notes": "; ".join(self.notes), "kind": self.kind}

    def scores(self, bound: float, reference: float) -> Row:
        """The columns for a fleet."""
        known = self.best_known
        return {
            "gap": scoring.gap(known.average_cost, reference),
            "gap_to_bound": scoring.gap(known.average_cost, bound),
            **{name: getattr(known, name) for name in _FLEET_COLUMNS},
            **scoring.simulated_columns(self.simulation),
            "cap_problem": known.cap_problem,
        } | self._ending()

    def row(self) -> Row:
        """The columns for one device."""
        row: Row = {"name": self.name, "gap": self.gap}
        if self.exact is None:
            low, high = self.gap_interval or (None, None)
            row |= dict.fromkeys(scoring.EXACT_COLUMNS) | {
                "keeps_limit": self.keeps_limit,
                "gap_low": low,
                "gap_high": high,
                "simulated_cost": self.simulation.average_cost,
                "simulated_duty_cycle": self.simulation.duty_cycle,
            }
        else:
            row |= scoring.exact_columns(self.exact)
        row |= scoring.simulated_columns(self.simulation)
        if (replay := self.on_log) is not None:
            low, high = replay.interval or (None, None)
            row |= {
                "replayed": replay.run.average_taoi,
                "replayed_duty_cycle": replay.run.duty_cycle,
                "replayed_cost": replay.run.average_cost,
                "replayed_cost_low": low,
                "replayed_cost_high": high,
                "busiest_window": replay.busiest,
                "visits_caught": replay.caught,
                "visit_delay": replay.delay,
            }
        return row | self._ending()


def origin_notes(policy: Any, system: Scenario | Fleet) -> list[str]:
    notes = []
    if isinstance(policy, Schedule) and policy.fleet != system:
        notes.append(f"trained on another fleet, of {size_in_words(policy.fleet)}")
    if isinstance(policy, Policy) and policy.scenario != system:
        theirs, ours = policy.scenario.to_dict(), system.to_dict()
        changes = [
            f"{key}={wording.value(theirs.get(key))}, not {wording.value(ours.get(key))}"
            for key in ours | theirs
            if theirs.get(key) != ours.get(key)
        ]
        notes.append(f"trained on another scenario ({'; '.join(changes)})")
    if hasattr(policy, "record") and not getattr(policy, "finished", True):
        notes.append(
            f"training stopped at step {policy.steps:,}, and {spelled('resume', True)} finishes it"
        )
    return notes


def score(
    name: str, policy: Any, setup: Setup, reference: float, decisions: int | None, seed: int
) -> Entry:
    """`policy` is from `systems.prepare`, and gaps are to the cost `reference`."""
    run, limit = systems.sample(setup, policy, decisions, seed), setup.scenario.duty_cycle
    exact: Any = measure(policy) if isinstance(policy, Policy) else None
    if name == "optimal" and setup.is_fleet:
        exact = fleet_optimum(setup.scenario)
    notes, keeps_limit = [], getattr(exact, "keeps_limit", True)
    if isinstance(policy, DeviceCaller):
        why = "is not shown the belief" if policy.hide_belief else "has memory or draws at random"
        notes.append(f"it {why}, so all its figures are simulated")
        keeps_limit = (run.duty_cycle_interval or [run.duty_cycle])[0] <= (limit or 1)
    notes += scoring.result_notes(exact or run, limit, keeps_limit)
    notes += filter(None, [*getattr(policy, "problems", ()), run.no_interval])
    ends = None
    if not exact and run.cost_interval:
        ends = run.cost_interval[0] / reference - 1, run.cost_interval[1] / reference - 1
    gap = scoring.gap((exact or run).average_cost, reference)
    return Entry(name, exact, gap, run, notes, keeps_limit, ends)
