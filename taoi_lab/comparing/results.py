"""A comparison's figures, as rows, tables and notes."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from planners import Evaluation, Simulation
from taoi_gym.display import wording
from taoi_gym.display.wording import Table
from taoi_gym.errors import spelled
from taoi_gym.files.storage import PathLike
from taoi_gym.fleets.fleet import describe, kind_means, kind_of, kinds_and_counts, usable_channels
from taoi_gym.keywords import Setup
from taoi_gym.scenario import file_tables
from taoi_lab.comparing import bounds, scoring, summaries
from taoi_lab.comparing.entries import Entry
from taoi_lab.comparing.recommendation import Recommendation, recommend
from taoi_lab.comparing.replays import Replay
from taoi_lab.device import energy, words
from taoi_lab.device.deployment import Deployment, has_budget
from taoi_lab.reports.csv_files import Row

_KINDS_SHOWN = 12
_MEASURES = {
    "average_aoi": "Plain AoI",
    "peak_taoi": "Peak TAoI",
    "violation": "Time over {} slots",
}
#: A replay counts as over its energy budget beyond this share.
_OVER_BUDGET = 0.1


def _table(rows: list[dict[str, str]]) -> Table:
    numeric = [
        i for i, title in enumerate(rows[0]) if title not in ("Policy", "Thresholds", "Kind")
    ]
    return Table(list(rows[0]), [list(row.values()) for row in rows], numeric)


def _gap(entry: Entry) -> str:
    if not entry.keeps_limit:
        return "over limit"
    if entry.exact is not None:
        return wording.percent(entry.gap)
    half = entry.gap_interval and entry.gap_interval[1] - entry.gap
    return f"{wording.percent(entry.gap, 1)} ± {'?' if half is None else wording.percent(half, 1)}"


def _measure(row: Row, name: str, entry: Entry) -> str:
    value, low, high = (row.get(name + end) for end in ("", "_low", "_high"))
    if value is None:
        return "-"
    text = "{:.3%}" if name == "violation" else "{:,.3f}"
    if row["measures_kind"] == "exact" or (entry.exact and value == entry.exact.average_taoi):
        return text.format(value)
    half = "?" if low is None or high is None else text.format((high - low) / 2)
    return f"{text.format(value)} ± {half}"


def _replayed(entry: Entry) -> str:
    taoi = entry.replay.average_taoi
    return f"{taoi:,.2f} ({taoi / entry.best_known.average_taoi - 1:+.0%})"


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns, for one device or a fleet. `rows()` has its figures.

    `entries` run from best to worst, with those that exceed the duty cycle last. On a log, the
    deployed policies follow them.
    """

    setup: Setup
    entries: list[Entry]
    #: The `Solution` or the `FleetSolution`, to whose `reference` the gaps refer.
    best: Any
    deployment: Deployment = field(default_factory=Deployment)
    deployment_notes: list[str] = field(default_factory=list)
    #: On a log, the slots of the windows of which each policy has a busiest.
    window: int | None = None
    #: The rows' `violation` is the share of slots in which TAoI exceeds this.
    deadline: int | None = None

    @property
    def task(self) -> Setup:
        """Another name for `setup`."""
        return self.setup

    @cached_property
    def floor(self) -> float | None:
        """On a log of frames, the TAoI that no policy's replay can beat."""
        recording = self.setup.recording
        return None if recording is None else bounds.floor(recording, self.setup.scenario)

    @cached_property
    def hindsight(self) -> float | None:
        """On a log of frames, the least cost of a policy that knows every label in advance."""
        recording = self.setup.recording
        return None if recording is None else bounds.hindsight(recording, self.setup.scenario)

    def _deployed(self) -> dict[str, Replay]:
        return {e.deployed: e.on_log for e in self.entries if e.deployed and e.on_log}

    @cached_property
    def recommendation(self) -> Recommendation | None:
        """On a log, which policy to deploy."""
        scenario, replays = self.setup.scenario, self._deployed()
        if not replays:
            return None
        if not has_budget(self.deployment):
            return recommend({kind: replay.blocks for kind, replay in replays.items()})
        # Each was tuned to the same budget, so TAoI decides among those that still keep it.
        uses = {k: energy.activity(replay.run, scenario.packets) for k, replay in replays.items()}
        shares = {k: energy.share_of_budget(use, self.deployment) for k, use in uses.items()}
        most = (1 + _OVER_BUDGET) * max(min(shares.values()), 1)
        ages = {
            kind: r.blocks._replace(costs=r.blocks.costs - scenario.energy_price * r.sending)
            for kind, r in replays.items()
            if shares[kind] <= most
        }
        found = recommend(ages, "TAoI")
        over = [
            f" On this log, {kind} was {share - 1:.0%} over the energy budget"
            + (", and so is left out." if share > most else ".")
            for kind, share in shares.items()
            if share > 1 + _OVER_BUDGET
        ]
        return found._replace(text=found.text + "".join(over))

    def __repr__(self) -> str:
        return f"<Comparison: {self.headline()} rows() has every figure.>"

    def _repr_html_(self) -> str:
        page = wording.as_html(self.table(), describe(self.setup.scenario), self.notes())
        if self.recommendation is None:
            return page
        notes = [*self.log_notes(), self.recommendation.text]
        return page + wording.as_html(self.log_table(), "Replayed on the log", notes)

    def rows(self) -> list[Row]:
        """A dictionary for each policy, as in `taoi compare --json`."""
        if self.setup.is_fleet:
            return [
                {"name": entry.name}
                | entry.scores(self.best.lower_bound, self.best.reference[1])
                | {"device_taoi": entry.best_known.device_taoi.tolist()}
                | self._measures(entry)
                for entry in self.entries
            ]
        rows = [entry.row() for entry in self.entries]
        for row, entry in zip(rows, self.entries, strict=True):
            row |= self._units(entry, entry.best_known)
            if entry.replay is not None:
                row |= {f"replayed_{k}": v for k, v in self._units(entry, entry.replay).items()}
            row |= self._measures(entry)
        return rows

    def _measures(self, entry: Entry) -> Row:
        row, kinds = entry.measures(self.deadline), kinds_and_counts(self.setup.scenario)[0]
        if entry.exact and self.setup.is_fleet and all(kind.target_prob == 1 for kind in kinds):
            row |= {"average_aoi": entry.exact.average_taoi}
            row |= dict.fromkeys(("average_aoi_low", "average_aoi_high"))
        if entry.replay is not None:
            replayed = scoring.measure_columns(entry.replay, self.deadline)
            row |= {f"replayed_{name}": replayed[name] for name in _MEASURES if name in replayed}
        return row

    def save(self, folder: PathLike) -> None:
        """Write report.html, CSV and JSON, and each chart as a PDF with its data."""
        from taoi_lab.comparing.report import write_report  # loads matplotlib

        write_report(self, Path(folder).expanduser())

    def headline(self) -> str:
        """The result, in one sentence."""
        return summaries.headline(self)

    def measures_table(self) -> Table:
        rows = []
        for entry in self.entries:
            row, cells = self._measures(entry), {"Policy": wording.plain(entry.name)}
            for name, title in _MEASURES.items():
                if name in row:
                    cells[title.format(self.deadline)] = _measure(row, name, entry)
            rows.append(cells | {"Kind": row["measures_kind"]})
        return _table(rows)

    def measures_notes(self) -> list[str]:
        return summaries.measures_notes(self)

    def _units(self, entry: Entry, result: Evaluation | Simulation) -> dict[str, float]:
        plan = entry.exact and entry.exact.policy
        return words.in_units(result, self.deployment, self.setup.scenario.packets, plan)

    def _cells(self, entry: Entry) -> dict[str, str]:
        system, known, run = self.setup.scenario, entry.best_known, entry.simulation
        cells = {"Policy": wording.plain(entry.name) + " *" * bool(entry.notes)}
        if system.energy_price:
            cells["Exact cost"] = wording.average(entry.exact and known.average_cost)
        if any(each.exact for each in self.entries):
            cells["Exact TAoI"] = wording.average(entry.exact and known.average_taoi)
        title = f"Gap to the {self.best.reference[0]}" if self.setup.is_fleet else "Gap"
        cells[title] = _gap(entry)
        title = "Simulated TAoI (95%)" if system.energy_price else "Simulated (95%)"
        cells[title] = wording.with_interval(run.average_taoi, run.interval)
        if self.setup.is_fleet:
            busy = known.duty_cycle * len(system.devices) / usable_channels(system)
            above = wording.percent(known.average_taoi / self.best.lower_bound - 1, 1)
            cells.setdefault("Gap to the bound", above)
            cells["Worst device"] = f"{known.worst_device_taoi:,.1f}"
            return cells | {"Channels busy": wording.percent(min(busy, 1), 1)}
        if entry.replay:
            cells["Replayed TAoI"] = _replayed(entry)
        cells["Duty"] = wording.percent(known.duty_cycle, 2)
        cells |= {} if entry.replay else words.unit_cells(self._units(entry, known))
        cells["Thresholds"] = scoring.thresholds(entry.exact) if entry.exact else "has memory"
        return cells

    def table(self) -> Table:
        return _table([self._cells(entry) for entry in self.entries])

    def kinds_table(self) -> Table:
        """For a fleet, the mean TAoI of the devices of each kind, by policy."""
        fleet, rows = self.setup.scenario, []
        by_kind = np.transpose([kind_means(fleet, e.best_known.device_taoi) for e in self.entries])
        for place, means in enumerate(by_kind[:_KINDS_SHOWN]):
            members = np.flatnonzero(kind_of(fleet) == place)
            rows.append([str(members[0]), f"{len(members):,}", *(f"{mean:,.1f}" for mean in means)])
        header = ["Like device", "Count", *(wording.plain(entry.name) for entry in self.entries)]
        return Table(header, rows, range(len(header)))

    def _log_cells(self, entry: Entry, replay: Replay) -> dict[str, str]:
        run, slot, limit = replay.run, self.deployment.slot, self.setup.scenario.duty_cycle or 1
        ends = "?" if replay.interval is None else "{:,.1f} to {:,.1f}".format(*replay.interval)
        delay = replay.delay and (
            words.seconds(replay.delay * slot) if slot else f"{replay.delay:,.1f}"
        )
        return {
            "Policy": wording.plain(entry.name),
            "Replayed cost": f"{run.average_cost:,.2f}",
            "95% interval": ends,
            "Duty": wording.percent(run.duty_cycle, 2),
            "Busiest window": wording.percent(replay.busiest, 2)
            + " !" * ((replay.busiest or 0) > limit),
            "Visits caught": wording.percent(replay.caught, 0),
            "Delay": delay or "-",
        } | words.unit_cells(self._units(entry, run))

    def log_table(self) -> Table:
        """On a log: the lowest replayed cost first, after the bounds."""
        entries = sorted(self.entries, key=lambda entry: entry.replay.average_cost)
        rows = [self._log_cells(entry, entry.on_log) for entry in entries if entry.on_log]
        for name, cost in (("hindsight", self.hindsight), ("floor", self.floor)):
            if cost is not None:
                bound = {"Policy": f"{name} (a bound)", "Replayed cost": f"{cost:,.2f}"}
                if self.deployment.slot and (
                    name == "floor" or not self.setup.scenario.energy_price
                ):
                    bound["TAoI in seconds"] = words.seconds(cost * self.deployment.slot)
                rows.insert(0, dict.fromkeys(rows[0], "") | bound)
        return _table(rows)

    def notes(self) -> list[str]:
        scenario, best = self.setup.scenario, self.best
        notes = [
            f"* {wording.plain(e.name)}: {'; '.join(e.notes)}." for e in self.entries if e.notes
        ]
        if any(e.gap < 0 and e.gap_interval and e.gap_interval[1] >= 0 for e in self.entries):
            notes.append("A simulated gap below 0 is the simulation's noise.")
        if self.setup.is_fleet:
            missing = f" There is no optimal row, since {best.no_optimum}." * bool(best.no_optimum)
            return [
                *notes,
                f"The lower bound is {wording.average(best.lower_bound)}: no policy beats that. "
                f"With few devices or few channels it can lie well below the optimum.{missing}",
            ]
        if scenario.has_memory:
            notes.append(
                f"{scoring.bound_note(best)} independent is the plan for independent frames."
            )
        if scenario.extensions:
            notes.append(
                "paper-model is the plan for the paper's model, and so ignores these: "
                f"{', '.join(scenario.extensions)}. single-threshold does not apply here."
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
        scenario, recording = self.setup.scenario, self.setup.recording
        assert recording is not None and self.window is not None
        notes = [
            f"A window is {words.slots(self.window, self.deployment)}"
            + ", more than the log" * (self.window > recording.slots)
            + ", and ! marks one over the limit" * (scenario.duty_cycle is not None)
            + ". A visit is a run of frames with a target; the delay is from its start until the "
            "first of them arrives."
        ]
        reasons = {entry.on_log.no_interval for entry in self.entries if entry.on_log}
        notes += [f"? marks {reason} for an interval." for reason in sorted(filter(None, reasons))]
        if None in reasons:
            notes.append("Upper limits allow for a longer time without a success than the log has.")
        if not (len(recording.targets) and len(recording.delivered)):
            notes.append("What is drawn from the model is drawn several times, and averaged over.")
        if self.floor is not None:
            notes.append(
                "The floor is the TAoI if every frame with a target arrived, at no cost. No policy "
                "can avoid the time in which there is no target."
            )
        if self.hindsight is not None:
            notes.append(
                "Hindsight is the least cost of a policy that knows every label in advance and "
                "loses no frame"
                + ", within the duty cycle on average" * bool(scenario.duty_cycle)
                + "."
            )
        if scenario.bursty and not self.deployment.beacon:
            notes.append(
                "Only periodic, cooldown and guarded run without knowing the link's state. The "
                "others would need a beacon."
            )
        if capped := [wording.plain(e.name) for e in self.entries if e.replay.cap_problem]:
            notes.append(
                f"max_age={scenario.max_age} makes the replayed figures too low for "
                f"{', '.join(capped)}. Raise {spelled('max_age')}."
            )
        fitted = file_tables(scenario).get("fit", {})
        if len(edges := fitted.get("score_edges", ())) == 1:
            notes.append(
                f"All policies use the cut-off {edges[0]:g}, and another may rank them "
                f"differently. Fit with another {spelled('cutoff')}, or let each choose its own "
                f"with {spelled('signal_levels', 4)}, which takes longer."
            )
        return notes
