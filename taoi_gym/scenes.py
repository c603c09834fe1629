"""Scenes with memory, and the belief with which a receiver follows one.

In a slot the truth x (1 for a target) moves by a two-state chain P. If it stays, the signal s is
held with probability h; otherwise it is drawn from E(s | x). So over L slots

    P(x', s' | x, s) = (h·P[x, x])^L · [x' = x, s' = s] + redrawn_L[x, x'] · E(s' | x'),

where redrawn_L is P^L less that first factor on its diagonal. The belief is the probability of x =
1 given all that the receiver has seen. After each update by Bayes' rule it is rounded to a grid, so
that there are finitely many observations and any function of them has an exact average.
"""

import functools
from typing import NamedTuple

import numpy as np

#: What a step can show of its frame.
UNSEEN, ABSENT, PRESENT = range(3)

#: Beliefs for each signal: at least and at most, and at most for all the signals together.
_FEWEST, _MOST, _MOST_IN_ALL = 160, 512, 1024
#: Log-odds beyond this count as certain. Up to it, float32 still tells neighbours apart.
_CERTAIN = 12.0
#: How near, in log-odds, a path must come to its end. The first that leaves room applies.
_ARRIVED = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)
_PATH_SHARE = 0.85  # of a grid, at most
_DOUBLINGS = 16  # of a path's length


def log_odds(beliefs: np.ndarray) -> np.ndarray:
    probs = np.asarray(beliefs, float)
    with np.errstate(divide="ignore"):
        return np.clip(np.log(probs) - np.log1p(-probs), -_CERTAIN, _CERTAIN)


def _belief(joint: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    """From weights whose last axis is the truth."""
    total = joint.sum(axis=-1)
    return np.where(total > 0, joint[..., 1] / np.where(total > 0, total, 1), otherwise)


class Scene(NamedTuple):
    """The fields of a scenario that its frames depend on."""

    target_prob: float
    #: The probabilities in a slot that a target appears, and that it leaves.
    appear: float
    leave: float
    hold: float
    #: E, by [truth, signal].
    signals: tuple[tuple[float, ...], ...]

    def over(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By [length, x], the probability that the frame is held; and `redrawn`, by [length, x,
        x']."""
        usual, powers = np.array([1 - self.target_prob, self.target_prob]), slots[:, None]
        fades = (1 - self.appear - self.leave) ** powers[..., None]
        held = (self.hold * np.array([1 - self.appear, 1 - self.leave])) ** powers
        redrawn = usual * (1 - fades) + np.eye(2) * (fades - held[..., None])
        return held, redrawn.clip(0)

    def alone(self) -> np.ndarray:
        """The belief that each signal gives by itself."""
        joint = np.transpose(self.signals) * [1 - self.target_prob, self.target_prob]
        return _belief(joint, self.target_prob)

    def joint(self, beliefs: np.ndarray, signals: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """By [case, length, s', x'], the probabilities after each case's belief and signal."""
        before, (held, redrawn) = np.stack([1 - beliefs, beliefs], axis=1), self.over(slots)
        joint = np.einsum("cx,lxy,ys->clsy", before, redrawn, np.array(self.signals))
        joint[np.arange(len(signals)), :, signals] += before[:, None] * held
        return joint

    def update(self, beliefs: np.ndarray, signals: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Bayes' rule, by [case, length, s']. A signal that cannot be, as in a replay, stands
        alone."""
        return _belief(self.joint(beliefs, signals, slots), self.alone())

    def first(self, packets: int) -> np.ndarray:
        """The probabilities of the first frame by [s, x]: a target was captured `packets` slots
        ago."""
        held, redrawn = self.over(np.array([packets]))
        return np.transpose(self.signals) * (redrawn[0, 1] + [0, held[0, 1]])


def _path(step: np.ndarray, starts: np.ndarray, end: float) -> np.ndarray:
    """By [slot, start], the log-odds while the signal stays the same, until all are at `end`."""
    weights = np.stack([1 - starts, starts], axis=-1)[None]
    for _ in range(_DOUBLINGS):
        if np.abs(log_odds(_belief(weights[-1], end)) - log_odds(np.array(end))).max() < 0.01:
            break
        weights, step = np.concatenate([weights, weights @ step]), step @ step
        step /= step.max() or 1
    return log_odds(_belief(weights, end))


def _limit(step: np.ndarray, otherwise: float) -> float:
    """The belief after an endless run of one signal."""
    for _ in range(60):
        step = step @ step
        step /= step.max() or 1
    return float(_belief(step.sum(axis=0), otherwise))


def _landmarks(
    step: np.ndarray, ends: np.ndarray, end: float, room: int
) -> tuple[np.ndarray, bool]:
    """The log-odds that a run of one signal passes, from either of `ends` to its `end`.

    With these on the grid, such a run needs no rounding. On an even grid, a belief that drifts by
    less than half a step in a slot would never move. Also returns whether all of them had room.
    """
    path, goal = _path(step, ends, end), log_odds(np.array(end))
    for near in _ARRIVED:
        if len(marks := np.unique(path[np.abs(path - goal) > near])) <= room:
            break
    kept = np.linspace(0, len(marks) - 1, min(len(marks), room)).round().astype(int)
    return np.unique([*marks[kept], *log_odds(ends), goal]), len(marks) <= room


def _filled(marks: np.ndarray, ends: np.ndarray, count: int) -> np.ndarray:
    """`count` beliefs, from splitting the widest gaps evenly. They reach to `ends`."""
    gaps, parts = np.diff(marks), np.ones(len(marks) - 1, int)
    for _ in range(count - len(marks) if len(gaps) else 0):
        parts[np.argmax(gaps / parts)] += 1
    places = np.append(0, parts.cumsum())
    beliefs = 1 / (1 + np.exp(-np.interp(np.arange(places[-1] + 1), places, marks)))
    beliefs = np.concatenate([ends, beliefs[1:-1].clip(*ends)])
    distinct = beliefs[np.unique(beliefs.astype(np.float32), return_index=True)[1]][:count]
    return np.pad(distinct, (0, count - len(distinct)), "edge")


class Grid(NamedTuple):
    #: By [signal, index], rising values that differ in float32. A short row repeats its last.
    beliefs: np.ndarray
    #: By signal, the index at which an endless run of it ends.
    settled: np.ndarray
    #: False if the scene is so slow that its beliefs must settle faster than Bayes' rule has them.
    keeps_pace: bool

    def nearest(self, signals: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        signals, beliefs = np.broadcast_arrays(signals, np.asarray(beliefs, float))
        found = np.zeros(signals.shape, np.int64)
        for signal, row in enumerate(self.beliefs):
            row, chosen = np.unique(row), signals == signal
            found[chosen] = np.searchsorted((row[1:] + row[:-1]) / 2, beliefs[chosen])
        return found


@functools.lru_cache(maxsize=16)
def grid_of(scene: Scene) -> Grid:
    """It spans every belief that each signal can come with, whatever the link and the policy."""
    levels, one = len(scene.signals[0]), np.array([1])
    truths, signals = np.divmod(np.arange(2 * levels), levels)
    joint = scene.joint(truths.astype(float), signals, one)[:, 0]
    alone = scene.alone()
    reach = _belief(joint, alone)
    ends = np.stack([reach.min(axis=0), reach.max(axis=0)], axis=1)
    steps = [joint[[signal, levels + signal], signal] for signal in range(levels)]
    limits = np.clip(list(map(_limit, steps, alone)), *ends.T)
    most = min(_MOST, _MOST_IN_ALL // levels)
    paths = zip(steps, ends, limits, strict=True)
    marks, whole = zip(*(_landmarks(*path, int(_PATH_SHARE * most)) for path in paths), strict=True)
    count = min(_FEWEST + max(map(len, marks)), most) if np.ptp(ends, axis=1).max() > 1e-12 else 1
    rows = [_filled(*of_signal, count) for of_signal in zip(marks, ends, strict=True)]
    grid = Grid(np.array(rows), np.zeros(0), all(whole))
    return grid._replace(settled=grid.nearest(np.arange(levels), limits))


class Filter(NamedTuple):
    """The rounded belief as a table. A belief is its index in the `Grid` of the present signal."""

    #: By signal, at the start of a run.
    first: np.ndarray
    #: By [what the step shows, signal, belief], a row of the next.
    row: np.ndarray
    #: By [row, length, next signal]. A step of L slots has length L − 1, or else the last.
    after: np.ndarray


def filter_cases(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The belief and the signal behind each row of `Filter.after`."""
    levels, count = grid.beliefs.shape
    signals = np.arange(levels)
    beliefs = np.concatenate([grid.beliefs.ravel(), np.zeros(levels), np.ones(levels)])
    return beliefs, np.concatenate([signals.repeat(count), signals, signals])


@functools.lru_cache(maxsize=4)
def filter_of(scene: Scene, packets: int, lengths: tuple[int, ...]) -> Filter:
    grid = grid_of(scene)
    (levels, count), (beliefs, signals) = grid.beliefs.shape, filter_cases(grid)
    exact = scene.update(beliefs, signals, np.array(lengths))
    after = grid.nearest(np.arange(levels), exact)
    # Where the grid has no room for a whole path, a belief moves too fast rather than not at all.
    unseen = np.arange(levels * count)
    signal, index = np.divmod(unseen, count)
    stalls = after[unseen, 0, signal] == index
    towards = np.sign(grid.settled[signal] - index) * stalls
    drifts = np.sign(exact[unseen, 0, signal] - beliefs[unseen]) == towards
    after[unseen, 0, signal] += towards * drifts
    shown = levels * count + np.arange(2 * levels).reshape(2, levels, 1).repeat(count, axis=2)
    return Filter(
        grid.nearest(np.arange(levels), _belief(scene.first(packets), scene.alone())),
        np.concatenate([unseen.reshape(1, levels, count), shown]),
        after.astype(np.uint16),
    )
