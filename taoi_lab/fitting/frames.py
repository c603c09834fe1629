"""The target's and the classifier's rates, and checks that the frames suit the model."""

from typing import Any

import numpy as np

from taoi_gym import InputError
from taoi_gym.display import wording
from taoi_gym.errors import number, spelled
from taoi_gym.sampling.binning import candidate_edges, choose_edges, to_signals
from taoi_gym.sampling.real_data import count_signals
from taoi_gym.scenario import DISTRIBUTIONS, signal_fields
from taoi_lab.fitting.estimates import FEW, Estimate, differ, share
from taoi_lab.fitting.result import READING, SAMPLE_SIZE, Fit, ranked
from taoi_lab.fitting.scene import fit_scene
from taoi_lab.logs.frames import FrameLog
from taoi_lab.logs.questions import Question

_ENOUGH = 100_000  # scores of a class, to find where its cuts may lie
#: A cut-off is poor if another lowers the sum of the error rates by this much, and by this share.
_BETTER_BY, _BETTER_SHARE = 0.05, 0.2


def _errors(absent: np.ndarray, target: np.ndarray, cuts: Any) -> tuple[Any, Any]:
    """The two error rates at each cut, from sorted scores."""
    passed, missed = (np.searchsorted(scores, cuts) / len(scores) for scores in (absent, target))
    return 1 - passed, missed


def _check_cutoff(absent: np.ndarray, target: np.ndarray, result: Fit) -> None:
    some = (scores[:: len(scores) // _ENOUGH + 1] for scores in (absent, target))
    cuts = np.append(candidate_edges(*some), 0.5)
    totals = np.add(*_errors(absent, target, cuts))
    best = cuts[totals.argmin()]
    rounded = (round(float(best), digits) for digits in range(1, 20))
    cut = next(
        (c for c in rounded if sum(_errors(absent, target, c)) <= totals.min() + 0.002), best
    )
    now, then = (_errors(absent, target, c) for c in (0.5, cut))
    noise = np.sqrt(abs(now[0] - then[0]) / len(absent) + abs(now[1] - then[1]) / len(target))
    if sum(now) - sum(then) > max(_BETTER_BY, _BETTER_SHARE * sum(now), 2 * noise):
        result.warnings.append(
            f"0.5 is a poor cut-off: it misses {now[1]:.1%} of the targets and passes {now[0]:.1%} "
            f"of the rest. {spelled('cutoff', cut)} misses {then[1]:.1%} and passes {then[0]:.1%}"
        )


def _near_chance(counts: np.ndarray) -> bool:
    absent, target = counts / counts.sum(axis=1, keepdims=True)
    return bool(np.abs(target - absent).sum() / 2 < _BETTER_BY)


def _edges(frames: FrameLog, levels: int | None, cutoff: float | None, result: Fit) -> np.ndarray:
    if levels is not None and cutoff is not None:
        raise InputError("give signal_levels or cutoff, not both")
    if not frames.scored:
        if levels not in (None, 2) or cutoff is not None:
            raise InputError(
                f"signal_levels and cutoff need scores; name them with {spelled('score_column')}"
            )
        return np.array([0.5])
    # An edge must not fall between sums that differ only by rounding.
    scores = frames.scores.round(12) if frames.output.form == "sum" else frames.scores
    absent, target = np.sort(scores[~frames.targets]), np.sort(scores[frames.targets])
    # Two levels of a predicted class's confidence are the predictions themselves.
    if levels is not None and not (levels == 2 and frames.from_confidence):
        edges = choose_edges(absent, target, levels, float(frames.targets.mean()))
    elif cutoff is not None or 0 <= frames.scores.min() <= frames.scores.max() <= 1:
        edges = np.array([0.5 if cutoff is None else number("cutoff", cutoff)])
        if cutoff is None:
            _check_cutoff(absent, target, result)
    else:
        if not (cuts := candidate_edges(absent, target)).size:
            raise InputError("all scores are equal, so they say nothing about the target")
        edges = cuts[[np.abs(1 - np.add(*_errors(absent, target, cuts))).argmax()]]
        result.notes.append(
            "The scores are not probabilities, so the cut-off is the most accurate one."
        )
    result.reading["score_edges"] = edges.tolist()
    result.notes.append(
        f"A score of {wording.value(float(edges[0]))} or more is a detection."
        if len(edges) == 1
        else f"The signal counts the cut-offs reached by a score: {wording.value(edges.tolist())}."
    )
    return edges


def _check_unlabelled(frames: FrameLog) -> None:
    """Leaving frames out is fair only if the signal played no part in which got a label."""
    cut = 0.5 if 0 <= frames.scores.min() <= frames.scores.max() <= 1 else np.median(frames.scores)
    known, unknown = share(frames.scores >= cut), share(frames.unlabelled >= cut)
    all_labelled = len(frames.unlabelled) < 0.02 * len(frames.scores)
    if all_labelled or not differ(known, unknown, _BETTER_BY):
        return
    precision = share(frames.targets[frames.scores >= cut])
    raise InputError(
        f"{len(frames.unlabelled):,} frames have no label (it is blank, unknown or the like), and "
        "the signal decides which do, as when only fetched frames were checked: "
        f"{known.value:.0%} of those with a label reach {cut:.3g}, and {unknown.value:.0%} of the "
        "others. So the miss rate (false_negative) cannot be known, nor target_prob or "
        f"false_positive. All that the log shows is that {precision.count:,} of "
        f"{precision.total:,} detections were right. Label every frame of some stretch, and fit "
        "that"
    )


def fit_frames(
    frames: FrameLog, levels: int | None, cutoff: float | None, independent: bool, result: Fit
) -> dict[str, Any]:
    result.reading |= {"confidence": frames.from_confidence} if frames.scored else {}
    result.reading["output"] = frames.output.to_dict()
    targets, prior = frames.targets, share(frames.targets)
    if len(frames.unlabelled):
        _check_unlabelled(frames)
    for count, kind in ((prior.count, "with"), (prior.total - prior.count, "without")):
        if count == 0:
            raise InputError(f"no frame {kind} a target is in the log; it needs both kinds")
        if count < FEW:
            problem = (
                f"too few examples: only {count} frames {kind} a target, so the rates are rough"
            )
            result.warnings.append(ranked(SAMPLE_SIZE, problem))
    edges = _edges(frames, levels, cutoff, result)
    signals = to_signals(frames.scores, edges)
    counts = count_signals(targets, signals, len(edges) + 1)
    result.estimates["target_prob"] = prior
    if len(edges) == 1:
        result.estimates["false_positive"] = share(signals[~targets] == 1)
        result.estimates["false_negative"] = share(signals[targets] == 0)
    else:
        for name, row in zip(DISTRIBUTIONS, counts.tolist(), strict=True):
            result.estimates |= {f"{name}[{k}]": Estimate(n, sum(row)) for k, n in enumerate(row)}
        if counts.sum(axis=0).min() < FEW:
            result.warnings.append(
                ranked(SAMPLE_SIZE, f"a signal level has under {FEW} frames; use fewer levels")
            )
    if signals.min() == signals.max():
        if frames.scored and cutoff is None and levels is None and np.ptp(frames.scores):
            problem = (
                f"every score is on one side of {edges[0]:g}, so every frame gets the same signal"
            )
            if frames.scores.min() >= 0.5:
                problem += (
                    ". If the score is the confidence of the predicted class, name the column of "
                    f"that class with {spelled('prediction_column')}"
                )
            raise Question(problem, [{"signal_levels": 2}])
        result.warnings.append(
            ranked(READING, f"every frame gets the same signal; try another {spelled('cutoff')}")
        )
    elif frames.scored and len(targets) > 10 * FEW and _near_chance(counts):
        result.warnings.append(
            "the signal is hardly better than chance. The score may be the confidence of a "
            f"predicted class, whose column {spelled('prediction_column')} names"
        )
    elif signals[targets].mean() < signals[~targets].mean():
        result.warnings.append(
            "targets get the lower signals; the optimum copes, the baseline does not"
        )
    memory = fit_scene(frames, signals, len(edges) + 1, independent, result)
    return {"target_prob": prior.value, **signal_fields(counts), **memory}
