"""How long targets stay and signals hold, with intervals that respect how few runs a log has."""

import numpy as np

from planners.statistics import bootstrap_interval, clopper_pearson
from taoi_gym.errors import spelled
from taoi_gym.scenario import DISTRIBUTIONS, MAX_SCENE_LEVELS, shortest_run
from taoi_lab.fitting.estimates import Estimate, Resampled, differ, drift, transitions
from taoi_lab.fitting.result import SAMPLE_SIZE, Fit, ranked
from taoi_lab.logs.frames import FrameLog

#: By how much a frame must change the probabilities of the next one to count as memory.
_NOTABLE = 0.05
_FEW_RUNS, _ROUGH_RUNS = 3, 30
_BLOCKS, _RESAMPLES = 500, 4000
#: The two classes hold their signals unlike if one does so this many times as long.
_UNLIKE = 3
#: Gaps are far from geometric if they change the time since a target by this factor.
_FAR = 1.3

#: Columns of a block's counts. Those of the frames, by truth and signal, follow.
_STAYS, _LEAVES, _PAIRS_ABSENT, _CHANGES_ABSENT, _CHANGES_TARGET, _FRAMES = range(6)


def _block_counts(frames: FrameLog, signals: np.ndarray, levels: int) -> np.ndarray:
    """A block is one or more whole runs, each with the gap after it, or a whole sequence."""
    truth, follows = frames.targets, frames.follows
    starts = np.flatnonzero((truth[1:] & ~truth[:-1]) | ~follows) + 1
    starts = np.append(0, starts[len(starts) // _BLOCKS :: len(starts) // _BLOCKS + 1])
    same = follows & (truth[1:] == truth[:-1])
    pairs = same & truth[1:], follows & truth[:-1] & ~same, same & ~truth[1:]
    changes = (pair & (signals[1:] != signals[:-1]) for pair in (pairs[2], pairs[0]))
    flags = [np.append(flag, False) for flag in (*pairs, *changes)]
    kinds = truth * np.uint8(levels) + signals.astype(np.uint8)
    columns = (*flags, *(kinds == kind for kind in range(2 * levels)))
    return np.stack([np.add.reduceat(c, starts, dtype=np.int64) for c in columns], axis=1)


def _figures(counts: np.ndarray) -> dict[str, np.ndarray]:
    """The estimates from each row of counts."""
    seen = counts[:, _FRAMES:].reshape(len(counts), 2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = seen / seen.sum(axis=2, keepdims=True)
        # Without a hold, the signal would change so often while the truth stays.
        expected = counts[:, [_PAIRS_ABSENT, _STAYS]] * (1 - (shares**2).sum(axis=2))
        changes = counts[:, [_CHANGES_ABSENT, _CHANGES_TARGET]]
        found = {
            "target_prob": seen[:, 1].sum(axis=1) / seen.sum(axis=(1, 2)),
            "target_run": 1 + counts[:, _STAYS] / counts[:, _LEAVES],
            "signal_hold": np.clip(1 - changes.sum(axis=1) / expected.sum(axis=1), 0, 1),
            "expected changes": expected.sum(axis=1),
            # By truth, the mean slots for which a signal is held.
            "held": (expected + 1) / (changes + 1),
            "false_positive": shares[:, 0, 1],
            "false_negative": shares[:, 1, 0],
        }
    for truth, name in enumerate(DISTRIBUTIONS):
        found |= {f"{name}[{level}]": each for level, each in enumerate(shares[:, truth].T)}
    return found


def _resample(blocks: np.ndarray) -> dict[str, np.ndarray]:
    count = len(blocks)
    weights = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    return _figures(weights @ blocks)


def _least_interval(name: str, counted: Estimate, values: dict[str, np.ndarray]) -> list[float]:
    """The interval that the model itself implies. Resampling knows nothing of what a log lacks,
    such as a rare error that would last."""
    hold, expected = (np.nan_to_num(values[key][0]) for key in ("signal_hold", "expected changes"))
    if name == "target_run":
        return [1 / prob for prob in counted.interval]
    if name == "signal_hold":  # changes come in pairs
        changes = min(counted.total - counted.count, expected)
        return [1 - end for end in clopper_pearson(changes / 2, expected / 2)]
    lasts = hold * (1 - 1 / values["target_run"][0]) * (name != "target_prob")
    return [*clopper_pearson(counted.count * (1 - lasts), counted.total * (1 - lasts))]


def _intervals(
    values: dict[str, np.ndarray],
    spread: dict[str, np.ndarray],
    plain: dict[str, Estimate],
    runs: int,
    blocks: int,
) -> dict[str, Estimate]:
    found: dict[str, Estimate] = {}
    for name, counted in plain.items():
        value = float(values[name][0])
        ends = [*bootstrap_interval(spread[name], blocks), *_least_interval(name, counted, values)]
        interval = float(min(*ends, value)), float(max(*ends, value))
        found[name] = Resampled(counted.count, counted.total, runs, value, interval)
    return found


def _unlike_holds(held: np.ndarray, spread: np.ndarray) -> list[str]:
    low, high = np.nanquantile(spread[:, 1] / spread[:, 0], [0.025, 0.975])
    if low < _UNLIKE and high > 1 / _UNLIKE:
        return []
    effect = ". The classifier may miss whole visits, so the predicted TAoI is too low"
    return [
        f"signals are held for about {held[1]:,.0f} slots with a target and {held[0]:,.0f} "
        f"without, while the model has one signal_hold for both{effect * bool(low > 1)}"
    ]


def _gaps(frames: FrameLog) -> np.ndarray:
    targets = frames.targets
    edges = np.flatnonzero((targets[1:] != targets[:-1]) | ~frames.follows) + 1
    gaps = np.diff(np.r_[0, edges, len(targets)])
    return gaps[~targets[np.append(0, edges)]].astype(float)


def _gap_warnings(gaps: np.ndarray, whole: bool) -> list[str]:
    """The mean time since a target goes with E[gap²]/E[gap], which the model takes to be about
    2·E[gap]. `whole` says that the frames are one sequence."""
    ratio = np.mean(gaps**2) / (2 * gaps.mean() ** 2 - gaps.mean())
    # Its standard error for geometric gaps is at most 1/√count. Short sequences cut long gaps.
    if (
        abs(ratio - 1) * np.sqrt(len(gaps)) < 2
        or 1 / _FAR < ratio < _FAR
        or (ratio < 1 and not whole)
    ):
        return []
    kind, side = ("uneven", "low") if ratio > 1 else ("regular", "high")
    return [
        f"the gaps between targets are far from geometric: they are more {kind} (mean "
        f"{gaps.mean():,.1f} slots, longest {gaps.max():,.0f}). So the predicted TAoI is too "
        f"{side}: on these rows, the time since a target is {ratio:.2g} times the model's"
    ]


def _signal_holds(frames: FrameLog, signals: np.ndarray, levels: int) -> bool:
    truth = frames.targets
    for value in (False, True):
        pairs = (truth[:-1] == value) & (truth[1:] == value) & frames.follows
        for cut in {1, levels // 2, levels - 1}:
            after_high, after_low = transitions(signals >= cut, pairs)
            if differ(after_high, after_low, _NOTABLE) and after_high.value > after_low.value:
                return True
    return False


def _obstacle(independent: bool, levels: int, ended: int) -> str | None:
    if independent:
        return f"{spelled('independent', True)} is given"
    if levels > MAX_SCENE_LEVELS:
        return f"a scene with memory may have only {MAX_SCENE_LEVELS} signal levels"
    if ended < _FEW_RUNS:
        return (
            f"only {ended} runs end, as when the rows are sorted by label or each sequence has one"
        )
    return None


def fit_scene(
    frames: FrameLog, signals: np.ndarray, levels: int, independent: bool, result: Fit
) -> dict[str, float | None]:
    """Also puts resampled intervals in the place of those that `result` has."""
    targets, fields = frames.targets, dict[str, float | None](target_run=None, signal_hold=None)
    stays, appears = transitions(targets, frames.follows)
    depends, runs = differ(stays, appears, _NOTABLE), int(targets.sum()) - stays.count
    in_runs, holds = depends and stays.value > appears.value, _signal_holds(frames, signals, levels)
    leaves = Estimate(stays.total - stays.count, stays.total)
    length = 1 / leaves.value if leaves.count >= _FEW_RUNS else targets.sum() / runs
    lengths = (
        f"{length:.1f} slots in a row on average, against {1 / (1 - targets.mean()):.1f} for "
        "independent frames"
    )
    obstacle, gaps = _obstacle(independent, levels, leaves.count), _gaps(frames)
    effect = "The fit's TAoI and intervals cannot be trusted"
    if depends and not in_runs:
        result.warnings.append(f"targets alternate ({lengths}). {effect}")
    elif in_runs and obstacle:
        result.warnings.append(
            f"targets come in long runs ({lengths}), but are fitted as independent because "
            f"{obstacle}. {effect}"
        )
    else:
        result.warnings += _gap_warnings(gaps, bool(frames.follows.all()))
    if holds and obstacle:
        result.warnings.append("the classifier's errors come in runs, but the fit draws each anew")
    if obstacle or not (in_runs or holds):
        result.warnings += drift(targets, "targets")
        return fields
    blocks, result.longest_gap = _block_counts(frames, signals, levels), int(gaps.max())
    total = blocks.sum(axis=0).tolist()
    pairs = total[_STAYS] + total[_PAIRS_ABSENT]
    counted = {"target_run": leaves} if in_runs else {}
    counted |= (
        {"signal_hold": Estimate(pairs - total[_CHANGES_ABSENT] - total[_CHANGES_TARGET], pairs)}
        if holds
        else {}
    )
    values, spread = _figures(blocks.sum(axis=0, keepdims=True)), _resample(blocks)
    result.estimates = _intervals(values, spread, result.estimates | counted, runs, len(blocks))
    result.warnings += _unlike_holds(values["held"][0], spread["held"])
    fields |= {name: result.estimates[name].value for name in counted}
    if in_runs:
        fields["target_run"] = max(1 / leaves.value, shortest_run(float(targets.mean())))
    found = [f"targets come in runs ({lengths})"] * in_runs + ["errors come in runs"] * holds
    result.notes.append(
        f"The scene is fitted with memory, since {' and '.join(found)}; "
        f"{spelled('independent', True)} fits it without. The log has {runs:,} runs of targets"
        f"{'' if frames.follows.all() else ' or pieces of them'}, and the intervals "
        "come from resampling whole ones."
    )
    if runs < _ROUGH_RUNS:
        result.warnings.append(
            ranked(SAMPLE_SIZE, f"only {runs} runs of targets, so the scene's figures are rough")
        )
    # Frames this far apart are nearly independent.
    result.warnings += drift(targets[:: int(3 / (leaves.value + appears.value))], "targets")
    return fields
