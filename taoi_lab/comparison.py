"""Planners, baselines and agents beside the optimum, exactly and by simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import planners
from planners import Evaluation, Policy, Simulation
from planners.evaluation import measure
from planners.optimal import optimum
from planners.simulation import DECISIONS
from planners.tabulate import tabulate
from taoi_gym import InputError, Scenario
from taoi_gym.task import Task, make_task
from taoi_lab import scoring, wording
from taoi_lab.sheets import Row
from taoi_lab.wording import Table


@dataclass(frozen=True)
class Entry:
    name: str
    exact: Evaluation
    gap: float
    simulation: Simulation
    replay: Simulation | None
    notes: list[str]

    def row(self) -> Row:
        row = {"name": self.name, "gap": self.gap} | scoring.exact_columns(self.exact)
        row |= scoring.simulated_columns(self.simulation)
        if self.replay is not None:
            row |= {
                "replayed": self.replay.average_taoi,
                "replayed_duty_cycle": self.replay.duty_cycle,
            }
        return row | {"notes": "; ".join(self.notes)}


@dataclass(frozen=True)
class Comparison:
    """`entries` run from best to worst, with those that exceed the duty cycle last."""

    task: Task
    entries: list[Entry]

    def rows(self) -> list[Row]:
        return [entry.row() for entry in self.entries]

    def table(self) -> Table:
        scenario = self.task.scenario
        columns = {
            "Policy": lambda e: wording.plain(e.name) + " *" * bool(e.notes),
            "Exact cost": lambda e: wording.average(e.exact.average_cost),
            "Exact TAoI": lambda e: wording.average(e.exact.average_taoi),
            "Gap": lambda e: wording.percent(e.gap) if e.exact.keeps_limit else "over limit",
            "Simulated (95%)": lambda e: _with_interval(e.simulation),
            "Replayed": _replayed,
            "Duty": lambda e: wording.percent(e.exact.duty_cycle, 2),
            "Thresholds": lambda e: _thresholds(e.exact.policy),
        }
        if not scenario.energy_price:
            del columns["Exact cost"]
        if self.task.recording is None:
            del columns["Replayed"]
        rows = [[cell(entry) for cell in columns.values()] for entry in self.entries]
        return Table(list(columns), rows, range(1, len(columns) - 1))

    def notes(self) -> list[str]:
        notes = [
            f"* {wording.plain(e.name)}: {'; '.join(e.notes)}." for e in self.entries if e.notes
        ]
        scenario, recording = self.task.scenario, self.task.recording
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


def _with_interval(run: Simulation) -> str:
    half = "?" if run.interval is None else f"{(run.interval[1] - run.interval[0]) / 2:.3f}"
    return f"{run.average_taoi:,.3f} ± {half}"


def _replayed(entry: Entry) -> str:
    assert entry.replay is not None
    taoi = entry.replay.average_taoi
    return f"{taoi:,.2f} ({taoi / entry.exact.average_taoi - 1:+.0%})"


def _thresholds(policy: Policy) -> str:
    up, down = wording.thresholds(policy.thresholds), policy.thresholds_link_down
    return (
        up
        if down in (None, policy.thresholds)
        else f"{up} (down: {wording.thresholds(down or ())})"
    )


def compare(
    scenario: Scenario | None = None,
    policies: Mapping[str, Any] | None = None,
    *,
    decisions: int = DECISIONS,
    seed: int = 0,
    **keywords: Any,
) -> Comparison:
    """Score the built-in policies and `policies`, which are anything that `evaluate` takes.

    `keywords` are the environment's, such as `images` or `replay`.
    """
    task = make_task(scenario, **keywords)
    scenario, best = task.scenario, optimum(task.scenario)
    given = {name: scoring.built_in(name, scenario) for name in scoring.built_in_names(scenario)}
    if taken := scoring.BUILT_IN.keys() & (policies or {}):
        raise InputError(f"the name {taken.pop()!r} belongs to a built-in policy; choose another")
    given |= policies or {}
    tables = {}
    for name, policy in given.items():
        try:
            tables[name] = tabulate(scenario, policy)
        except InputError as error:
            raise InputError(f"{name} cannot run here: {error}") from None
    entries = []
    for name, table in tables.items():
        options: dict[str, Any] = {"decisions": decisions, "seed": seed, "images": task.pool}
        exact, run = measure(table), planners.simulate(scenario, table, **options)
        replay = None
        if task.recording is not None:
            replay = planners.simulate(scenario, table, replay=task.recording, **options)
        notes = scoring.origin_notes(given[name], scenario) + scoring.result_notes(exact)
        if run.interval is None:
            notes.append(f"the simulation had {run.successes:,} successes, too few for an interval")
        entries.append(Entry(name, exact, scoring.gap(exact, best), run, replay, notes))
    entries.sort(key=lambda entry: (not entry.exact.keeps_limit, round(entry.gap, 11)))
    return Comparison(task, entries)
