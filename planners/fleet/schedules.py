"""A fleet's policies, which have SB3's `predict`, and the baselines."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planners.chains.sources import fresh_frames
from planners.policies import says_target
from taoi_gym import Fleet
from taoi_gym.fleets.fleet import size_in_words
from taoi_gym.fleets.observations import FleetView, attempt, lay_out, places, states_of
from taoi_gym.fleets.sampling import SENDING


class Schedule(ABC):
    """A policy for `fleet`, as `fleet_policy` and `solve` give it. Call its `predict`."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self._view = fleet, FleetView(fleet)

    @abstractmethod
    def choose(self, states: np.ndarray, memory: Any) -> tuple[np.ndarray, Any]:
        """An action for each of `states`, which are by [fleet, device, part], and the memory."""

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: object = None,
        deterministic: bool = True,
        action_masks: object = None,
    ) -> tuple[np.ndarray, Any]:
        """Actions of TAoIFleet-v0 for one observation or a batch, as in Stable-Baselines3."""
        states = states_of(self._view.check(observation))
        actions, state = self.choose(states.reshape(-1, *states.shape[-2:]), state)
        return actions.reshape(states.shape[:-2]), state

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {size_in_words(self.fleet)}>"


def _flat(tables: Sequence[np.ndarray]) -> np.ndarray:
    both_links = [np.broadcast_to(table, (len(table), 2, table.shape[2])) for table in tables]
    return np.concatenate(both_links, axis=None, dtype=float)


class Ranking(Schedule):
    """A free channel goes to the free device with the highest score, if that is above 0.

    A device's score is its priority, less the mean claim of the others: what it costs them to have
    the channel blocked. Both are tables for each kind of device, by [age − packets, link, signal].
    A tie goes to the first device.
    """

    def __init__(
        self, fleet: Fleet, priorities: Sequence[np.ndarray], claims: Sequence[np.ndarray] = ()
    ) -> None:
        super().__init__(fleet)
        self.tables, self.layout = priorities, lay_out(fleet, [*map(len, priorities)])
        self.priorities = _flat(priorities)
        #: Already divided by the number of other devices. Empty if there are none.
        self.claims = _flat(claims) / max(len(fleet.devices) - 1, 1) if claims else np.zeros(0)

    def choose(self, states: np.ndarray, memory: Any) -> tuple[np.ndarray, Any]:
        where = places(self.layout, states)
        scores = self.priorities[where]
        if len(self.claims):
            scores += self.claims[where] - self.claims[where].sum(axis=1, keepdims=True)
        scores[states[..., SENDING] > 0] = 0
        return np.insert(scores, 0, 0, axis=1).argmax(axis=1), None


class Randomised(Ranking):
    """A free device at random, with a probability in proportion to √(weight / (p · L)). There p is
    the probability that a transmission succeeds if the signal is ignored, and L its mean length."""

    def __init__(self, fleet: Fleet) -> None:
        odds = []
        for kind in fleet.kinds:
            down = (kind.link_fail or 0) / ((kind.link_fail or 0) + (kind.link_recover or 1))
            slots, arrives = np.array(attempt(kind)) @ [down, 1 - down]
            root = np.sqrt(kind.weight / (kind.target_prob * arrives * slots))
            odds.append(np.full((1, 1, kind.levels), root))
        super().__init__(fleet, odds)
        self.seed(0)

    def seed(self, seed: int | None) -> None:
        """Seed the draws of `predict`. They start from seed 0."""
        self._rng = np.random.default_rng(seed)

    def choose(self, states: np.ndarray, memory: Any) -> tuple[np.ndarray, Any]:
        """The highest of odds / E, with exponential draws E, wins in proportion to the odds."""
        odds = self.priorities[places(self.layout, states)] * (states[..., SENDING] == 0)
        scores = odds / self._rng.standard_exponential(odds.shape)
        return np.insert(scores, 0, 0, axis=1).argmax(axis=1), None


class RoundRobin(Schedule):
    """The free devices in turn. The turn is the `state` of `predict`, so pass that back."""

    def choose(self, states: np.ndarray, memory: Any) -> tuple[np.ndarray, Any]:
        size, turn = states.shape[1], np.zeros(len(states), int) if memory is None else memory
        waits = np.where(states[..., SENDING] > 0, size, (np.arange(size) - turn[:, None]) % size)
        actions = (waits.argmin(axis=1) + 1) * (waits.min(axis=1) < size)
        return actions, np.where(actions > 0, actions, turn)


def oldest(fleet: Fleet, *, positive: bool = False) -> Ranking:
    """The device with the highest TAoI. If `positive`, of those whose classifier says "target"."""
    return Ranking(
        fleet,
        [
            np.arange(kind.packets, kind.max_age + 1)[:, None, None]
            * (says_target(kind) | (not positive))
            for kind in fleet.kinds
        ],
    )


def max_weight(fleet: Fleet) -> Ranking:
    """The highest weight · p · h · (h + 2L) / L, at the age h. There p is the probability of a
    success given the signal and the link's state, and L the transmission's mean length. This is the
    fall in the weighted squared age that is expected for each slot of the channel."""
    tables = []
    for kind in fleet.kinds:
        ages = np.arange(kind.packets, kind.max_age + 1)[:, None, None]
        slots, arrives = (by_link[:, None] for by_link in attempt(kind))
        success = arrives * fresh_frames(kind).target[0]
        tables.append(kind.weight * success * ages * (ages + 2 * slots) / slots)
    return Ranking(fleet, tables)
