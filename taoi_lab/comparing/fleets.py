"""A fleet's policies beside its lower bound and, where that can be found, its optimum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.fleet import simulation
from planners.fleet.callers import InOrder, ready
from planners.fleet.optimal import Optimum, fleet_optimum
from planners.fleet.schedules import Schedule
from planners.fleet.simulation import FleetSimulation
from planners.fleet.solving import POLICIES, FleetSolution, solve_fleet
from taoi_gym.display import wording
from taoi_gym.display.wording import Table
from taoi_gym.fleets.fleet import describe, kind_means, kind_of, size_in_words, usable_channels
from taoi_gym.fleets.keywords import FleetSetup
from taoi_lab.comparing import scoring
from taoi_lab.reports.csv_files import Row

_KINDS_SHOWN = 12


@dataclass(frozen=True)
class FleetEntry:
    name: str
    simulation: FleetSimulation
    #: Only the optimum has exact figures.
    exact: Optimum | None
    notes: list[str]

    @property
    def best_known(self) -> Optimum | FleetSimulation:
        return self.exact or self.simulation

    def scores(self, bound: float, reference: float) -> Row:
        known = self.best_known
        return {
            "gap": known.average_taoi / reference - 1,
            "gap_to_bound": known.average_taoi / bound - 1,
            "average_cost": known.average_taoi,
            "average_taoi": known.average_taoi,
            "worst_device_taoi": known.worst_device_taoi,
            "duty_cycle": known.duty_cycle,
            **scoring.simulated_columns(self.simulation),
            "cap_problem": known.cap_problem,
            "notes": "; ".join(self.notes),
            "kind": "exact" if self.exact else "simulated",
        }


def score(
    name: str, policy: Schedule | InOrder, setup: FleetSetup, slots: int | None, seed: int
) -> FleetEntry:
    run = simulation.sample(setup, policy, slots, seed)
    found = fleet_optimum(setup.scenario) if name == "optimal" else None
    exact = found if isinstance(found, Optimum) else None
    notes = [*filter(None, [(exact or run).cap_problem]), *getattr(policy, "problems", ())]
    if run.doubt:
        notes.append(run.doubt)
    return FleetEntry(name, run, exact, notes)


@dataclass(frozen=True)
class FleetComparison:
    """`entries` run from best to worst."""

    setup: FleetSetup
    entries: list[FleetEntry]
    best: FleetSolution

    def rows(self) -> list[Row]:
        return [
            {"name": entry.name}
            | entry.scores(self.best.lower_bound, self.best.reference[1])
            | {"device_taoi": entry.best_known.device_taoi.tolist()}
            for entry in self.entries
        ]

    def table(self) -> Table:
        fleet, rows = self.setup.scenario, []
        for entry, row in zip(self.entries, self.rows(), strict=True):
            run, busy = (
                entry.simulation,
                row["duty_cycle"] * len(fleet.devices) / usable_channels(fleet),
            )
            cells = {
                "Policy": wording.plain(entry.name) + " *" * bool(entry.notes),
                "Exact TAoI": wording.average(entry.exact.average_taoi if entry.exact else None),
                "Simulated (95%)": wording.with_interval(run.average_taoi, run.interval),
                "Gap to the optimum": wording.percent(row["gap"], 1),
                "Gap to the bound": wording.percent(row["gap_to_bound"], 1),
                "Worst device": f"{row['worst_device_taoi']:,.1f}",
                "Channels busy": wording.percent(busy, 1),
            }
            if self.best.no_optimum:
                del cells["Exact TAoI"], cells["Gap to the optimum"]
            rows.append(cells)
        return Table(list(rows[0]), [list(row.values()) for row in rows], range(1, len(rows[0])))

    def kinds_table(self) -> Table:
        """The mean TAoI of the devices of each kind, by policy."""
        fleet, rows = self.setup.scenario, []
        by_kind = np.transpose([kind_means(fleet, e.best_known.device_taoi) for e in self.entries])
        for place, means in enumerate(by_kind[:_KINDS_SHOWN]):
            members = np.flatnonzero(kind_of(fleet) == place)
            rows.append([str(members[0]), f"{len(members):,}", *(f"{mean:,.1f}" for mean in means)])
        header = ["Like device", "Count", *(wording.plain(entry.name) for entry in self.entries)]
        return Table(header, rows, range(len(header)))

    def notes(self) -> list[str]:
        best = self.best
        missing = f" There is no optimal row, since {best.no_optimum}." if best.no_optimum else ""
        below = any(
            e.simulation.average_taoi < best.reference[1] for e in self.entries if not e.exact
        )
        noise = " A gap below 0 is the simulation's noise." * below
        return [
            *scoring.footnotes(self.entries),
            f"The lower bound is {wording.average(best.lower_bound)}: no policy beats that. With "
            f"few devices or few channels it can lie well below the optimum.{noise}{missing}",
        ]

    def _repr_html_(self) -> str:
        return wording.as_html(self.table(), describe(self.setup.scenario), self.notes())


def compare_fleet(
    setup: FleetSetup,
    policies: Mapping[str, Any],
    slots: int | None,
    seed: int,
    how: Callable[[str], Mapping[str, Any]] = lambda _: {},
) -> FleetComparison:
    """`how` gives a policy's `scaled` and `transform` by its name."""
    fleet, given = setup.scenario, {}
    scoring.check_names(POLICIES, policies)
    for name, policy in policies.items():
        with scoring.naming(name):
            given[name] = ready(fleet, policy, **how(name))
    best = solve_fleet(fleet)
    names = [name for name in POLICIES if name != "optimal" or not best.no_optimum]
    entries = [
        score(name, policy, setup, slots, seed)
        for name, policy in ({name: POLICIES[name](fleet) for name in names} | given).items()
    ]
    for entry in entries[len(names) :]:
        agent = policies[entry.name]
        entry.notes[:0] = scoring.origin_notes(agent, fleet)
        if isinstance(agent, Schedule) and agent.fleet != fleet:
            entry.notes.insert(0, f"trained on another fleet, of {size_in_words(agent.fleet)}")
    entries.sort(key=lambda entry: (not entry.exact, entry.best_known.average_taoi))
    return FleetComparison(setup, entries, best)
