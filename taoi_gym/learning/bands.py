"""The coarse states that an agent sees under action repeat: a band of ages, and a context.

A context is all of a state but its age: the signal, the link's state on a bursty link, and a band
of the belief in a scene. The observations depend on none of a scenario's probabilities or prices.
"""

import numpy as np
from gymnasium.spaces import Box

from taoi_gym.observations import beliefs
from taoi_gym.scenario import Scenario
from taoi_gym.scenes import log_odds

#: The first band holds one age, and each further one is this many times as wide, before rounding.
_GROWTH = 1.15
#: How far above `packets` each band starts. The last entry lies beyond any cap.
_OFFSETS = np.unique(((_GROWTH ** np.arange(88) - 1) / (_GROWTH - 1) + 1e-9).astype(np.int64))
#: The thermometer code has an entry for every `_SPACING` bands, which rises over `_RISE` bands.
_SPACING, _RISE = 2, 3
#: The log-odds at the middle of each band of the belief. The outer two reach to 0 and 1.
_LOG_ODDS = np.arange(-6, 6.1, 0.5)
#: Each part of an observation has other bounds, so a saved model's space tells what it expects.
_AGE, _SIGNAL, _LINK, _BELIEF = (0, 1), (0, 2), (-1, 1), (-3, 3)


def age_entries(space: object) -> int:
    """The length of the thermometer code in a space of `Bands`, or 0 for any other space."""
    if not (isinstance(space, Box) and len(space.shape) == 1):
        return 0
    bounds = list(zip(space.low.tolist(), space.high.tolist(), strict=True))
    count = bounds.count(_AGE)
    return count * (bounds[: count + 2] == [_AGE] * count + [_SIGNAL] * 2)


class Bands:
    def __init__(self, scenario: Scenario, entries: int | None = None) -> None:
        """`entries` is the length of the thermometer code. By default, it just reaches the cap."""
        self.scenario, edges = scenario, scenario.packets + _OFFSETS
        #: The first age of each band, and then the end of the band that holds the cap.
        self.edges = edges[: np.searchsorted(edges, scenario.max_age, "right") + 1]
        bands = np.arange(len(self.edges) - 1)[:, None]
        middles = _SPACING * np.arange(entries or len(bands) // _SPACING + 1)
        self._band_codes = np.clip((bands - middles) / _RISE + 0.5, 0, 1).astype(np.float32)
        #: Contexts are numbered by [link, signal, band of the belief].
        self._shape = *scenario.state_shape[1:3], len(_LOG_ODDS) if scenario.has_memory else 1
        link, signal, belief = np.indices(self._shape).reshape(3, -1, 1)
        self.contexts = len(signal)
        parts = {_SIGNAL: signal == np.arange(scenario.levels)}
        if scenario.bursty:
            parts[_LINK] = 2 * link - 1
        if scenario.has_memory:
            parts[_BELIEF] = np.c_[np.tanh(_LOG_ODDS[belief] / 2), _LOG_ODDS[belief] / 2]
        self._context_codes = np.concatenate([*parts.values()], axis=1, dtype=np.float32)
        parts = {_AGE: self._band_codes} | parts
        bounds = np.array([part for part, codes in parts.items() for _ in codes.T], np.float32)
        self.space = Box(bounds[:, 0], bounds[:, 1], dtype=np.float32)

    @property
    def middles(self) -> np.ndarray:
        """The age in the middle of each band."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    def band_of(self, ages: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], ages, "right")

    def context_of(self, links: np.ndarray, signals: np.ndarray, probs: np.ndarray) -> np.ndarray:
        """`probs` are beliefs. Parts that the scenario lacks are ignored."""
        contexts = links * self.scenario.bursty * self.scenario.levels + signals
        if not self.scenario.has_memory:
            return contexts
        limits = (_LOG_ODDS[1:] + _LOG_ODDS[:-1]) / 2
        odds = log_odds(np.asarray(probs, np.float32))
        return contexts * len(_LOG_ODDS) + np.searchsorted(limits, odds)

    def context_table(self) -> np.ndarray:
        """The context by [link, signal, index of the belief], with both states of the link."""
        scenario = self.scenario
        grid = beliefs(scenario) if scenario.has_memory else np.zeros((scenario.levels, 1))
        links, signals, indices = np.indices((2, *grid.shape))
        return self.context_of(links, signals, grid[signals, indices])

    def table_contexts(self) -> np.ndarray:
        """The context of each place in a policy's table, after the age."""
        shape = self.scenario.state_shape[1:]
        return self.context_table()[-shape[0] :].reshape(shape)

    def encode(self, bands: np.ndarray, contexts: np.ndarray) -> np.ndarray:
        """The band as a smooth thermometer code, the signal one-hot, the link as ±1, and the belief
        both from −1 to 1 and as half its log-odds."""
        parts = self._band_codes.take(bands, axis=0), self._context_codes.take(contexts, axis=0)
        return np.concatenate(parts, axis=-1)

    def observe(self, raw: np.ndarray) -> np.ndarray:
        """The same for raw observations of TAoIMonitor-v0."""
        whole = raw.astype(np.int64)
        links = whole[..., 1 + self.scenario.bursty]
        contexts = self.context_of(links, whole[..., 1], raw[..., -1])
        return self.encode(self.band_of(whole[..., 0]), contexts)

    def could_give(self, inputs: np.ndarray) -> bool:
        """Whether a batch could be from `encode`, with any cap."""
        ages, contexts = np.split(np.asarray(inputs), [self._band_codes.shape[1]], axis=1)
        known = all((self._context_codes == row).all(axis=1).any() for row in contexts)
        return known and bool(((ages >= 0) & (ages <= 1)).all() and (np.diff(ages) <= 0).all())
