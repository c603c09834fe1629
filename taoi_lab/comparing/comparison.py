"""Planners, baselines and agents beside the optimum, exactly and by simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from planners import Evaluation, Policy, Simulation, Solution
from planners.adapters.callers import Caller
from planners.evaluation import measure
from planners.optimal import optimum
from planners.simulation import sample, table_or_caller
from planners.solution import gap_problem
from taoi_gym import InputError, Scenario
from taoi_gym.display import wording
from taoi_gym.display.wording import Table
from taoi_gym.errors import choice
from taoi_gym.keywords import Setup, make_setup
from taoi_lab.comparing import scoring
from taoi_lab.reports.csv_files import Row


@dataclass(frozen=True)
class Entry:
    name: str
    #: None for a policy with memory, whose `gap` and `keeps_limit` are then simulated.
    exact: Evaluation | None
    gap: float
    simulation: Simulation
    replay: Simulation | None
    notes: list[str]
    keeps_limit: bool
    gap_interval: tuple[float, float] | None = None

    @property
    def best_known(self) -> Evaluation | Simulation:
        return self.exact or self.simulation

    def row(self) -> Row:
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
        if self.replay is not None:
            row |= {
                "replayed": self.replay.average_taoi,
                "replayed_duty_cycle": self.replay.duty_cycle,
            }
        kind = "simulated" if self.exact is None else "exact"
        return row | {"notes": "; ".join(self.notes), "kind": kind}


@dataclass(frozen=True)
class Comparison:
    """`entries` run from best to worst, with those that exceed the duty cycle last."""

    setup: Setup
    entries: list[Entry]
    #: The planner's result, to which the gaps refer.
    best: Solution | None = None

    @property
    def task(self) -> Setup:
        """`setup`, by the name that it has in release 0.1.0."""
        return self.setup

    def _repr_html_(self) -> str:
        return wording.as_html(self.table(), wording.scenario(self.setup.scenario), self.notes())

    def rows(self) -> list[Row]:
        return [entry.row() for entry in self.entries]

    def table(self) -> Table:
        scenario = self.setup.scenario
        columns = {
            "Policy": lambda e: wording.plain(e.name) + " *" * bool(e.notes),
            "Exact cost": lambda e: wording.average(e.exact and e.exact.average_cost),
            "Exact TAoI": lambda e: wording.average(e.exact and e.exact.average_taoi),
            "Gap": _gap,
            "Simulated (95%)": lambda e: wording.with_interval(
                e.simulation.average_taoi, e.simulation.interval
            ),
            "Replayed": _replayed,
            "Duty": lambda e: wording.percent(e.best_known.duty_cycle, 2),
            "Thresholds": lambda e: scoring.thresholds(e.exact.policy) if e.exact else "has memory",
        }
        if not scenario.energy_price:
            del columns["Exact cost"]
        if self.setup.recording is None:
            del columns["Replayed"]
        rows = [[cell(entry) for cell in columns.values()] for entry in self.entries]
        return Table(list(columns), rows, range(1, len(columns) - 1))

    def notes(self) -> list[str]:
        notes = [
            f"* {wording.plain(e.name)}: {'; '.join(e.notes)}." for e in self.entries if e.notes
        ]
        scenario, recording = self.setup.scenario, self.setup.recording
        if scenario.has_memory and self.best is not None:
            notes.append(
                f"{scoring.bound_note(self.best)} independent is the plan for independent frames."
            )
        if scenario.extensions:
            notes.append(
                "paper-model is what the paper's model would choose. That model, and so its "
                f"single-threshold policy, does not cover {' or '.join(scenario.extensions)}."
            )
        if recording is not None:
            logs = {"frames": len(recording.targets), "link": len(recording.delivered)}
            sources = [
                f"{name}: {f'{rows:,} rows' if rows else 'drawn from the model'}"
                for name, rows in logs.items()
            ]
            notes.append(
                f"Replay takes one row for each slot ({'; '.join(sources)}) and stops when the "
                f"shorter log runs out, after {recording.slots:,} slots; nothing is repeated. "
                "The optimum and the gaps are the model's. On the logs another policy may do "
                "better, and a replayed TAoI far from the exact one means that the model fits "
                "them badly or that they are short."
            )
        return notes


def _gap(entry: Entry) -> str:
    if not entry.keeps_limit:
        return "over limit"
    if entry.exact is not None:
        return wording.percent(entry.gap)
    half = entry.gap_interval and entry.gap_interval[1] - entry.gap
    return f"{wording.percent(entry.gap, 1)} ± {'?' if half is None else wording.percent(half, 1)}"


def _replayed(entry: Entry) -> str:
    assert entry.replay is not None
    taoi = entry.replay.average_taoi
    return f"{taoi:,.2f} ({taoi / entry.best_known.average_taoi - 1:+.0%})"


def _score(
    name: str,
    policy: Policy | Caller,
    setup: Setup,
    best: Evaluation,
    decisions: int | None,
    seed: int,
) -> Entry:
    run, cap_problem = sample(replace(setup, recording=None), policy, decisions, seed)
    replay = None if setup.recording is None else sample(setup, policy, decisions, seed)[0]
    notes = []
    if run.interval is None:
        notes.append(f"the simulation had {run.successes:,} successes, too few for an interval")
    if isinstance(policy, Policy):
        exact = measure(policy)
        notes = scoring.result_notes(exact) + notes
        return Entry(name, exact, scoring.gap(exact, best), run, replay, notes, exact.keeps_limit)
    notes.insert(0, "it has memory or draws at random, so all its figures are simulated")
    limit = setup.scenario.duty_cycle or 1
    if not (keeps_limit := (run.duty_cycle_interval or [run.duty_cycle])[0] <= limit):
        notes.append(scoring.over_limit(run.duty_cycle, limit))
    if cap_problem:
        notes.append(cap_problem)
    gap, *ends = (c / best.average_cost - 1 for c in (run.average_cost, *(run.cost_interval or ())))
    return Entry(
        name, None, gap, run, replay, notes, keeps_limit, (ends[0], ends[1]) if ends else None
    )


def _for_each(option: str, value: Any, policies: Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(value, Mapping):
        return {choice(f"policy in {option}:", name, policies): v for name, v in value.items()}
    return {name: value for name, policy in policies.items() if not isinstance(policy, Policy)}


def compare(
    scenario: Scenario | None = None,
    policies: Mapping[str, Any] | None = None,
    *,
    decisions: int | None = None,
    seed: int = 0,
    scaled: bool | Mapping[str, bool] | None = None,
    transform: Any = None,
    memory: bool | Mapping[str, bool] = False,
    **keywords: Any,
) -> Comparison:
    """Score the built-in policies and `policies`, which are anything that `simulate` takes.

    `scaled`, `transform` and `memory` are as for `evaluate`. Each is one value for all `policies`
    but `Policy` tables, or a mapping from a policy's name to its own value. `keywords` are the
    environment's, such as `images` or `replay`.
    """
    if not isinstance(policies := policies or {}, Mapping):
        raise InputError('policies must map names to policies, as in {"mine": policy}')
    setup = make_setup(scenario, **keywords)
    scenario, best = setup.scenario, optimum(setup.scenario)
    given = {
        name: best.policy if name == "optimal" else scoring.built_in(name, scenario)
        for name in scoring.built_in_names(scenario)
    }
    if taken := given.keys() & policies:
        raise InputError(f"the name {taken.pop()!r} belongs to a built-in policy; choose another")
    given |= policies
    options = {"scaled": scaled, "transform": transform, "memory": memory}
    options = {key: _for_each(key, value, policies) for key, value in options.items()}
    ready = {}
    for name, policy in given.items():
        try:
            how = {key: values[name] for key, values in options.items() if name in values}
            ready[name] = table_or_caller(setup, policy, **how)
        except InputError as error:
            raise InputError(f"{name} cannot run here: {error}") from None
    entries = [_score(name, policy, setup, best, decisions, seed) for name, policy in ready.items()]
    for entry in entries:
        entry.notes[:0] = scoring.origin_notes(given[entry.name], scenario)
        if entry.name == "optimal" and (problem := gap_problem(best)):
            entry.notes.append(problem)
    entries.sort(key=lambda entry: (not entry.keeps_limit, round(entry.gap, 11)))
    return Comparison(setup, entries, best)
