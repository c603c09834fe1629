"""Turn a classifier's scores into a few signal levels."""

import numpy as np
from numpy.typing import ArrayLike

from taoi_gym.errors import InputError, whole
from taoi_gym.scenario import MAX_LEVELS

_CANDIDATES = 200  # quantiles of each class


def candidate_edges(absent: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Cuts halfway between neighbouring scores, at evenly spaced quantiles of each class."""
    distinct = np.unique(np.concatenate([absent, target]))
    steps = np.linspace(0, 1, _CANDIDATES + 1)
    marks = np.concatenate([np.quantile(s, steps, method="nearest") for s in (absent, target)])
    places = np.searchsorted(distinct, marks)
    above = np.unique(np.concatenate([places, places + 1]))
    above = above[(above > 0) & (above < len(distinct))]
    low, high = distinct[above - 1], distinct[above]
    return np.maximum(low / 2 + high / 2, np.nextafter(low, np.inf))


def choose_edges(
    absent: np.ndarray, target: np.ndarray, levels: int, target_prob: float
) -> np.ndarray:
    """The edges whose levels tell the most about the truth (mutual information).

    `absent` and `target` are the scores of labelled frames, and the classes are weighted to
    `target_prob`, so that rare targets get their resolution among the high scores.
    """
    levels = whole("signal_levels", levels, 2, MAX_LEVELS)
    cuts = candidate_edges(absent, target)
    if len(cuts) < levels - 1:
        raise InputError(
            f"signal_levels={levels} is too many: the scores allow at most {len(cuts) + 1} levels"
        )
    prior = min(max(target_prob, 0.01), 0.99)
    bounds = np.concatenate([[-np.inf], cuts, [np.inf]])
    masses = []
    for scores, weight in ((absent, 1 - prior), (target, prior)):
        below = np.searchsorted(np.sort(scores), bounds)
        # Half a frame of each class in each level keeps a few lucky frames from earning one.
        masses.append(weight * (np.abs(below - below[:, None]) + 0.5) / len(scores))
    entropy = -sum(mass * np.log(mass / (masses[0] + masses[1])) for mass in masses)
    entropy = np.where(bounds[:, None] < bounds, entropy, np.inf)  # of a level from row to column
    best, previous = entropy[0], []
    for _ in range(levels - 1):
        totals = best[:, None] + entropy
        previous.append(totals.argmin(axis=0))
        best = totals.min(axis=0)
    chosen = [len(bounds) - 1]
    for pointers in reversed(previous):
        chosen.append(pointers[chosen[-1]])
    return bounds[chosen[:0:-1]]


def to_signals(scores: np.ndarray, edges: ArrayLike) -> np.ndarray:
    """The number of edges that each score reaches."""
    return np.searchsorted(np.asarray(edges), scores, side="right")
