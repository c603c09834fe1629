"""Estimate a scenario from logs, and check the model's assumptions on them."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from taoi_gym import InputError, Scenario, wording
from taoi_gym.binning import candidate_edges, choose_edges, to_signals
from taoi_gym.errors import number, spelled
from taoi_gym.frames import count_signals
from taoi_gym.scenario import DISTRIBUTIONS, signal_fields
from taoi_gym.storage import PathLike
from taoi_lab.logs.counters import Packets
from taoi_lab.logs.reading import ROLES, Frames, Logs
from taoi_lab.scenario_files import ScenarioFile, write_scenario_file

HEADING = "A scenario from `taoi fit`."

_FEW = 30
_FEW_BURSTS = 3
_SIGNIFICANT = 0.01
_NOTABLE_CORRELATION = 0.1


@dataclass(frozen=True)
class Estimate:
    """A share, with its exact (Clopper-Pearson) 95% interval for independent rows."""

    count: int
    total: int

    @property
    def value(self) -> float:
        return self.count / self.total

    @property
    def interval(self) -> tuple[float, float]:
        count, rest = self.count, self.total - self.count
        low = stats.beta.ppf(0.025, count, rest + 1) if count else 0
        return float(low), float(stats.beta.ppf(0.975, count + 1, rest) if rest else 1)

    def __str__(self) -> str:
        low, high = self.interval
        return f"{self.count:,} of {self.total:,}; 95% interval {low:.4g} to {high:.4g}"


@dataclass
class Fit:
    """A fitted scenario. `warnings` say where the logs contradict the model's assumptions."""

    scenario: Scenario
    estimates: dict[str, Estimate] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: What replay and export need: score_edges, named columns, and what was fitted on.
    reading: dict[str, Any] = field(default_factory=dict)

    def override(self, fields: dict[str, Any]) -> None:
        """Set fields by hand, in place of their estimates."""
        self.scenario = self.scenario.replace(**fields)
        kept = self.scenario.to_dict().keys() - fields.keys()
        if dropped := [name for name in self.estimates if name.split("[")[0] not in kept]:
            self.notes.append(f"The values given replace the estimates of {', '.join(dropped)}.")
        self.estimates = {k: e for k, e in self.estimates.items() if k not in dropped}

    def table(self) -> wording.Table:
        rows = [
            [
                name,
                f"{e.value:.4f}",
                "{:.4f} to {:.4f}".format(*e.interval),
                f"{e.count:,} of {e.total:,}",
            ]
            for name, e in self.estimates.items()
        ]
        return wording.Table(["Field", "Estimate", "95% interval", "Counted"], rows, (1, 2, 3))

    def _repr_html_(self) -> str:
        notes = [*self.notes, *(f"Warning: {text}" for text in self.warnings)]
        return wording.as_html(self.table(), wording.scenario(self.scenario), notes)

    def save(self, path: PathLike) -> None:
        """Write commented TOML, for --scenario."""
        comments = {}
        for item in dataclasses.fields(Scenario):
            found = [
                str(e) for name, e in self.estimates.items() if name.split("[")[0] == item.name
            ]
            comments[item.name] = f"{item.metadata['help']} ({' | '.join(found) or 'not fitted'})"
        heading = [HEADING, *self.notes, *(f"Warning: {w}" for w in self.warnings)]
        write_scenario_file(
            Path(path), ScenarioFile(self.scenario, self.reading), heading, comments
        )


def _share(flags: np.ndarray) -> Estimate:
    return Estimate(int(flags.sum()), len(flags))


def _p_higher(first: Estimate, second: Estimate) -> float:
    """Fisher's one-sided p-value for the first share being higher than the second."""
    if not (first.total and second.total):
        return 1.0
    table = [[e.count, e.total - e.count] for e in (first, second)]
    return float(stats.fisher_exact(table, alternative="greater").pvalue)


def _differ(first: Estimate, second: Estimate, by: float) -> bool:
    """Whether two shares differ beyond doubt, and by enough to matter."""
    sure = min(_p_higher(first, second), _p_higher(second, first)) < _SIGNIFICANT / 10
    return sure and abs(first.value - second.value) > by


def _check_drift(result: Fit, flags: np.ndarray, what: str) -> None:
    if len(flags) < 2:
        return
    early, late = map(_share, np.array_split(flags, 2))
    if _differ(early, late, 0.2 * min(flags.mean(), 1 - flags.mean())):
        result.warnings.append(
            f"the share of {what} drifts, from {early.value:.3g} in the first half to "
            f"{late.value:.3g} in the second, while the model holds it constant"
        )


def _edges(frames: Frames, levels: int | None, cutoff: float | None, result: Fit) -> np.ndarray:
    if levels is not None and cutoff is not None:
        raise InputError("give signal_levels or cutoff, not both")
    if not frames.scored:
        if levels not in (None, 2) or cutoff is not None:
            raise InputError(
                f"signal_levels and cutoff need scores; name them with {spelled('score_column')}"
            )
        return np.array([0.5])
    absent, target = np.sort(frames.scores[~frames.targets]), np.sort(frames.scores[frames.targets])
    if levels is not None:
        edges = choose_edges(absent, target, levels, float(frames.targets.mean()))
    elif cutoff is not None or 0 <= frames.scores.min() <= frames.scores.max() <= 1:
        edges = np.array([0.5 if cutoff is None else number("cutoff", cutoff)])
    else:
        if not (cuts := candidate_edges(absent, target)).size:
            raise InputError("all scores are equal, so they say nothing about the target")
        gain = np.searchsorted(absent, cuts) / len(absent) - np.searchsorted(target, cuts) / len(
            target
        )
        edges = cuts[[np.abs(gain).argmax()]]
        result.notes.append(
            "The scores are not probabilities, so the cut-off is the most accurate one."
        )
    result.reading["score_edges"] = edges.tolist()
    result.notes.append(
        f"The signal is how many of these a score reaches: {wording.value(edges.tolist())}."
    )
    return edges


def _fit_frames(
    frames: Frames, levels: int | None, cutoff: float | None, result: Fit
) -> dict[str, Any]:
    targets, prior = frames.targets, _share(frames.targets)
    for count, kind in ((prior.count, "with"), (prior.total - prior.count, "without")):
        if count == 0:
            raise InputError(f"no frame {kind} a target is in the log; it needs both kinds")
        if count < _FEW:
            result.warnings.append(
                f"too few examples: only {count} frames {kind} a target, so the rates are rough"
            )
    edges = _edges(frames, levels, cutoff, result)
    signals = to_signals(frames.scores, edges)
    counts = count_signals(targets, signals, len(edges) + 1)
    result.estimates["target_prob"] = prior
    if len(edges) == 1:
        result.estimates["false_positive"] = _share(signals[~targets] == 1)
        result.estimates["false_negative"] = _share(signals[targets] == 0)
    else:
        for name, row in zip(DISTRIBUTIONS, counts.tolist(), strict=True):
            result.estimates |= {f"{name}[{k}]": Estimate(n, sum(row)) for k, n in enumerate(row)}
        if counts.sum(axis=0).min() < _FEW:
            result.warnings.append(f"a signal level has under {_FEW} frames; use fewer levels")
    if signals.min() == signals.max():
        result.warnings.append(f"every frame gets the same signal; try another {spelled('cutoff')}")
    elif signals[targets].mean() < signals[~targets].mean():
        result.warnings.append(
            "targets get the lower signals; the optimum copes, the baseline does not"
        )
    _check_independence(targets, signals > (len(edges) / 2), result)
    return {"target_prob": prior.value, **signal_fields(counts)}


def _check_independence(targets: np.ndarray, high: np.ndarray, result: Fit) -> None:
    after_target, after_none = _share(targets[1:][targets[:-1]]), _share(targets[1:][~targets[:-1]])
    if _differ(after_target, after_none, _NOTABLE_CORRELATION):
        runs = max(int((np.diff(targets.astype(np.int8), prepend=0) == 1).sum()), 1)
        pattern = "come in long runs" if after_target.value > after_none.value else "alternate"
        result.warnings.append(
            f"targets {pattern} ({targets.sum() / runs:.1f} frames in a row on average, against "
            f"{1 / (1 - targets.mean()):.1f} for the independent frames that the model assumes). "
            "Its TAoI and these intervals cannot be trusted; check by replaying the log"
        )
    for truth in (False, True):
        pairs = (targets[:-1] == truth) & (targets[1:] == truth)
        before, after = high[:-1][pairs], high[1:][pairs]
        if _differ(_share(after[before]), _share(after[~before]), _NOTABLE_CORRELATION):
            result.warnings.append(
                "the classifier's errors come in runs, but the model draws each anew"
            )
            break
    _check_drift(result, targets, "targets")


def _fit_link(packets: Packets, result: Fit) -> dict[str, Any]:
    delivered, overall = packets.delivered, _share(packets.delivered)
    if overall.count == 0:
        raise InputError("no packet in the link log was delivered")
    result.notes += [
        *packets.notes,
        f"{overall.count:,} of {overall.total:,} packets were delivered.",
    ]
    known = np.ones(len(delivered) - 1, bool)
    known[packets.breaks - 1] = False
    before, after = delivered[:-1][known], delivered[1:][known]
    fail, recover = _share(~after[before]), _share(after[~before])
    if (lost := overall.total - overall.count) < _FEW:
        result.warnings.append(
            f"too few examples: only {lost} lost packets, so the link's rates are rough"
        )
    _check_drift(result, ~after[before], "deliveries followed by a loss")
    clustered = _p_higher(_share(~after[~before]), fail) < _SIGNIFICANT
    if clustered and min(fail.count, recover.count) >= _FEW_BURSTS:
        result.notes.append(
            "Losses cluster, so the link is fitted as bursty: down exactly when it loses."
        )
        result.estimates |= {"link_fail": fail, "link_recover": recover}
        twice = known[1:] & known[:-1] & delivered[1:-1]
        earlier, later = delivered[:-2][twice], ~delivered[2:][twice]
        if _differ(_share(later[~earlier]), _share(later[earlier]), 0.05):
            result.warnings.append("the link remembers more than its last slot, unlike the model's")
        return {"packet_success": 1, "link_fail": fail.value, "link_recover": recover.value}
    if clustered:
        result.warnings.append("losses cluster, but in too few bursts to fit a bursty link")
    else:
        result.notes.append("The log shows no bursts, so losses are fitted as independent.")
    result.estimates["packet_success"] = overall
    return {"packet_success": overall.value, "link_fail": None, "link_recover": None}


def fit(
    logs: Logs,
    scenario: Scenario | None = None,
    *,
    signal_levels: int | None = None,
    cutoff: float | None = None,
) -> Fit:
    """Estimate what the logs show. `scenario` supplies the rest, such as `packets`."""
    if logs.frames is None and logs.link is None:
        raise InputError(f"give {spelled('frames', 'FILE')}, {spelled('link', 'FILE')} or both")
    result = Fit(scenario or Scenario())
    fields: dict[str, Any] = {}
    columns: dict[str, str] = {}
    binned = signal_levels is not None or cutoff is not None
    if frames := logs.read_frames(scored=binned):
        fields |= _fit_frames(frames, signal_levels, cutoff, result)
        columns |= frames.columns
    elif binned:
        raise InputError(f"signal_levels and cutoff need {spelled('frames')}")
    if link := logs.read_link():
        fields |= _fit_link(link[0], result)
        columns |= link[1]
    result.notes.insert(0, f"Columns: {', '.join(f'{k} = {v!r}' for k, v in columns.items())}.")
    named = {key: getattr(logs, key) for key in (f"{role.name}_column" for role in ROLES)}
    result.reading |= {k: v for k, v in named.items() if v} | {"part": logs.part} | logs.digests()
    result.scenario = result.scenario.replace(**fields)
    return result
