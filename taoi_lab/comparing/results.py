"""A comparison's figures, as rows, tables and notes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from planners import Evaluation, Simulation, Solution
from taoi_gym.display import wording
from taoi_gym.display.wording import Table
from taoi_gym.errors import spelled
from taoi_gym.keywords import Setup
from taoi_lab.comparing import replays, scoring
from taoi_lab.comparing.recommendation import Recommendation, recommend
from taoi_lab.comparing.replays import Replay
from taoi_lab.device import words
from taoi_lab.device.deployment import Deployment
from taoi_lab.reports.csv_files import Row

#: A replay that spends more than this share of its decisions at the cap gets a note.
_AT_CAP = 0.01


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
    on_log: Replay | None = None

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
        kind = "simulated" if self.exact is None else "exact"
        return row | {"notes": "; ".join(self.notes), "kind": kind}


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


@dataclass(frozen=True)
class Comparison:
    """`entries` run from best to worst, with those that exceed the duty cycle last. On a log, the
    guarded policy and the timer follow them."""

    setup: Setup
    entries: list[Entry]
    #: The planner's result, to which the gaps refer.
    best: Solution | None = None
    deployment: Deployment = field(default_factory=Deployment)
    deployment_notes: list[str] = field(default_factory=list)
    #: On a log, the slots of the windows of which each policy has a busiest.
    window: int | None = None

    @property
    def task(self) -> Setup:
        """`setup`, by the name that it has in release 0.1.0."""
        return self.setup

    @cached_property
    def floor(self) -> float | None:
        """On a log of frames, the TAoI that no policy's replay can beat."""
        recording = self.setup.recording
        return None if recording is None else replays.floor(recording, self.setup.scenario)

    @cached_property
    def recommendation(self) -> Recommendation | None:
        guarded, timer = (entry.on_log for entry in self.entries[-2:])
        return recommend(guarded, timer, self.floor) if guarded and timer else None

    def _repr_html_(self) -> str:
        page = wording.as_html(self.table(), wording.scenario(self.setup.scenario), self.notes())
        if self.recommendation is None:
            return page
        notes = [*self.log_notes(), self.recommendation.text]
        return page + wording.as_html(self.log_table(), "Replayed on the log", notes)

    def rows(self) -> list[Row]:
        rows = [entry.row() for entry in self.entries]
        for row, entry in zip(rows, self.entries, strict=True):
            row |= words.in_units(entry.best_known, self.deployment)
            if entry.replay is not None:
                units = words.in_units(entry.replay, self.deployment)
                row |= {f"replayed_{name}": value for name, value in units.items()}
        return rows

    def _unit_cells(self, result: Evaluation | Simulation) -> dict[str, str]:
        if not (units := words.in_units(result, self.deployment)):
            return {}
        return {
            "TAoI in seconds": words.seconds(units["taoi_seconds"]),
            "Frames a day": words.a_day(units["frames_a_day"]),
        }

    def table(self) -> Table:
        columns: dict[str, Callable[[Entry], str]] = {
            "Policy": lambda e: wording.plain(e.name) + " *" * bool(e.notes),
            "Exact cost": lambda e: wording.average(e.exact.average_cost if e.exact else None),
            "Exact TAoI": lambda e: wording.average(e.exact.average_taoi if e.exact else None),
            "Gap": _gap,
            "Simulated (95%)": lambda e: wording.with_interval(
                e.simulation.average_taoi, e.simulation.interval
            ),
            "Replayed": _replayed,
            "Duty": lambda e: wording.percent(e.best_known.duty_cycle, 2),
        }
        if not self.setup.scenario.energy_price:
            del columns["Exact cost"]
        if self.setup.recording is None:
            del columns["Replayed"]
        rows = [
            {title: cell(entry) for title, cell in columns.items()}
            | ({} if entry.replay else self._unit_cells(entry.best_known))
            | {
                "Thresholds": scoring.thresholds(entry.exact.policy)
                if entry.exact
                else "has memory"
            }
            for entry in self.entries
        ]
        return Table(
            list(rows[0]), [list(row.values()) for row in rows], range(1, len(rows[0]) - 1)
        )

    def _log_cells(self, replay: Replay) -> dict[str, str]:
        run, slot, limit = replay.run, self.deployment.slot, self.setup.scenario.duty_cycle or 1
        ends = "?" if replay.interval is None else "{:,.1f} to {:,.1f}".format(*replay.interval)
        delay = replay.delay and (
            words.seconds(replay.delay * slot) if slot else f"{replay.delay:,.1f}"
        )
        return {
            "Replayed cost": f"{run.average_cost:,.2f}",
            "95% interval": ends,
            "Duty": wording.percent(run.duty_cycle, 2),
            "Busiest window": wording.percent(replay.busiest, 2)
            + " !" * ((replay.busiest or 0) > limit),
            "Visits caught": wording.percent(replay.caught, 0),
            "Delay": delay or "-",
        } | self._unit_cells(run)

    def log_table(self) -> Table:
        """On a log: the lowest replayed cost first, after the floor."""
        replayed = [(wording.plain(e.name), e.on_log) for e in self.entries if e.on_log]
        replayed.sort(key=lambda pair: pair[1].run.average_cost)
        rows = [{"Policy": name} | self._log_cells(replay) for name, replay in replayed]
        if self.floor is not None:
            bound = {"Policy": "floor (a bound)", "Replayed cost": f"{self.floor:,.2f}"}
            if self.deployment.slot:
                bound["TAoI in seconds"] = words.seconds(self.floor * self.deployment.slot)
            rows.insert(0, dict.fromkeys(rows[0], "") | bound)
        return Table(list(rows[0]), [list(row.values()) for row in rows], range(1, len(rows[0])))

    def notes(self) -> list[str]:
        notes, scenario = scoring.footnotes(self.entries), self.setup.scenario
        if scenario.has_memory and self.best is not None:
            notes.append(
                f"{scoring.bound_note(self.best)} independent is the plan for independent frames."
            )
        if scenario.extensions:
            notes.append(
                "paper-model is what the paper's model would choose. That model, and so its "
                f"single-threshold policy, does not cover {' or '.join(scenario.extensions)}."
            )
        if (recording := self.setup.recording) is not None:
            logs = {"frames": len(recording.targets), "link": len(recording.delivered)}
            sources = [
                f"{name}: {f'{rows:,} rows' if rows else 'drawn from the model'}"
                for name, rows in logs.items()
            ]
            notes.append(
                f"Replay takes one row for each slot ({'; '.join(sources)}) and stops when the "
                f"shorter log runs out, after {recording.slots:,} slots; nothing is repeated. "
                "The gaps are the model's. A replayed TAoI far from the exact one means that the "
                "model fits the logs badly or that they are short."
            )
        return notes + self.deployment_notes

    def log_notes(self) -> list[str]:
        """Those of `log_table`."""
        scenario, recording, guarded = self.setup.scenario, self.setup.recording, self.entries[-2]
        assert recording is not None and self.window is not None and guarded.on_log is not None
        notes = [
            f"A window is {words.slots(self.window, self.deployment)}"
            + ", more than the log" * (self.window > recording.slots)
            + ", and ! marks one over the limit" * (scenario.duty_cycle is not None)
            + ". A visit is a run of frames with a target; the delay is from its start until the "
            "first of them arrives."
        ]
        if any(entry.on_log and entry.on_log.interval is None for entry in self.entries):
            notes.append("? marks too few visits or successes for an interval.")
        if not (len(recording.targets) and len(recording.delivered)):
            notes.append("What is drawn from the model is drawn several times, and averaged over.")
        if self.floor is not None:
            notes.append(
                "The floor is the TAoI if every frame with a target arrived, at no cost. No policy "
                "can avoid the time in which there is no target."
            )
        if scenario.bursty and not self.deployment.beacon:
            notes.append(
                "All but guarded and periodic are told the link's state while they wait, which "
                "takes a beacon."
            )
        if guarded.on_log.at_cap > _AT_CAP:
            notes.append(
                f"max_age={scenario.max_age} makes the replayed figures too low: guarded is at the "
                f"cap in {guarded.on_log.at_cap:.0%} of its decisions. Raise {spelled('max_age')}."
            )
        return notes
