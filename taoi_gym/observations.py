"""How a state is laid out: as an observation, as a place in a table, and as a network's input.

An agent sees [age, signal], then the link's last state (1 for up) on a bursty link, then the belief
in a scene with memory. A table has the shape `Scenario.state_shape`. All of a state but its age is
its context.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from taoi_gym.errors import InputError
from taoi_gym.scenario import Scenario, scene_of
from taoi_gym.scenes import grid_of, log_odds

#: What became of the last step, which is observed in place of a hidden belief.
OUTCOMES = ("waited", "lost", "no target", "success")

_AGE_GAIN = 0.6
_ODDS_GAIN = 0.25
_BATCH = 65_536


class Context(NamedTuple):
    #: Its place in a table, after the age.
    place: tuple[int, int]
    #: What is observed, by name.
    parts: dict[str, int]

    @property
    def words(self) -> str:
        """Such as "1, link up"."""
        link = ("", ", link down", ", link up")[self.parts.get("link", -1) + 1]
        return f"{self.parts['signal']}{link}"


def contexts(scenario: Scenario) -> list[Context]:
    """In the order of a table, and leaving the belief open."""
    return [
        Context((link, signal), {"signal": signal} | ({"link": link} if scenario.bursty else {}))
        for link, signal in np.ndindex(scenario.state_shape[1:3])
    ]


def beliefs(scenario: Scenario) -> np.ndarray:
    """By [signal, index], those that can be observed."""
    return grid_of(scene_of(scenario)).beliefs


def states_as_observations(scenario: Scenario, flat_indices: np.ndarray) -> np.ndarray:
    """The observation of each state, counted in the order of `Scenario.state_shape`."""
    offset, link, signal, *belief = np.unravel_index(flat_indices, scenario.state_shape)
    columns = [offset + scenario.packets, signal] + [link] * scenario.bursty
    columns += [beliefs(scenario)[signal, index] for index in belief]
    return np.stack(columns, axis=-1).astype(np.float32)


def all_observations(scenario: Scenario) -> Iterator[np.ndarray]:
    """Every state's observation in the order of a table, in batches."""
    count = int(np.prod(scenario.state_shape))
    for start in range(0, count, _BATCH):
        yield states_as_observations(scenario, np.arange(start, min(start + _BATCH, count)))


def locate(scenario: Scenario, observations: ArrayLike) -> tuple[np.ndarray | int, ...]:
    """Their places in a table. An age or a belief that it lacks counts as the nearest one in it."""
    seen = View(scenario).check(observations)
    state = seen.astype(np.int64)
    age = np.clip(state[..., 0], scenario.packets, scenario.max_age) - scenario.packets
    place = age, state[..., 2] if scenario.bursty else 0, state[..., 1]
    if scenario.has_memory:
        return *place, grid_of(scene_of(scenario)).nearest(state[..., 1], seen[..., -1])
    return place


def _is_one_hot(columns: np.ndarray) -> bool:
    return bool(np.isin(columns, (0, 1)).all() and (columns.sum(axis=1) == 1).all())


class View(NamedTuple):
    """What an agent sees of a scenario."""

    scenario: Scenario
    hide_belief: bool = False

    @property
    def columns(self) -> dict[str, int]:
        """The name and the highest value of each."""
        scenario = self.scenario
        memory = {"outcome": len(OUTCOMES) - 1} if self.hide_belief else {"belief": 1}
        return (
            {"age": scenario.max_age, "signal": scenario.levels - 1}
            | ({"link": 1} if scenario.bursty else {})
            | (memory if scenario.has_memory else {})
        )

    @property
    def form(self) -> object:
        """An environment can change its scenario while this stays the same."""
        return self.columns

    @property
    def ages(self) -> slice:
        """The columns that hold an age."""
        return slice(1)

    @property
    def words(self) -> str:
        """A policy runs wherever these are the same."""
        link, last = "a" if self.scenario.bursty else "no", [*self.columns][-1]
        memory = f", with the {last}" if self.scenario.has_memory else ""
        return f"{self.scenario.levels} signal levels and {link} link state{memory}"

    @property
    def space(self) -> Box:
        return Box(0, np.array([*self.columns.values()], np.float32), dtype=np.float32)

    def check(self, observations: ArrayLike) -> np.ndarray:
        """One observation or a batch of them as an array, if they could be from this view."""
        array, columns = np.asarray(observations, dtype=float), self.columns | {"age": 2**53}
        layout = f"[{', '.join(columns)}]"
        if array.ndim == 0 or array.shape[-1] != len(columns):
            raise InputError(
                f"this policy observes {layout}, but got an array of shape {array.shape}"
            )
        whole = (array == np.floor(array)) | [name == "belief" for name in columns]
        if (wrong := ~((array >= 0) & (array <= [*columns.values()]) & whole).all(-1)).any():
            belief = " (the belief from 0 to 1)" * ("belief" in columns)
            raise InputError(
                f"this policy observes {layout} as whole numbers{belief} with "
                f"{self.scenario.levels} signal levels, but got {array[wrong][0].tolist()}"
            )
        return array

    @property
    def scaled_space(self) -> Box:
        """The space of `scale`'s results. It is always wider than the raw observation."""
        return Box(-8, 8, self.scale(np.zeros(len(self.columns))).shape, np.float32)

    def scale(self, observations: np.ndarray) -> np.ndarray:
        """Inputs for a neural network: the log of the age, the signal one-hot, the link as ±1, and
        the belief both from −1 to 1 and in log-odds, or else the outcome one-hot.

        The age counts from `packets`, which spreads out the first few ages, where most thresholds
        lie.
        """
        scenario, observations = self.scenario, np.asarray(observations, np.float32)
        age = np.clip(observations[..., :1], scenario.packets, scenario.max_age)
        parts = [
            _AGE_GAIN * np.log1p(age - scenario.packets) - 1,
            observations[..., 1:2] == np.arange(scenario.levels),
            2 * observations[..., 2 : 2 + scenario.bursty] - 1,
        ]
        last = observations[..., -1:]
        if self.hide_belief:
            parts.append(last == np.arange(len(OUTCOMES)))
        elif scenario.has_memory:
            parts += [2 * last - 1, _ODDS_GAIN * log_odds(last)]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def looks_scaled(self, inputs: np.ndarray) -> bool:
        """Whether `scale` could have given this batch."""
        ends = np.cumsum([1, self.scenario.levels, self.scenario.bursty])
        _, signal, link, memory = np.split(np.asarray(inputs), ends, axis=1)
        if self.hide_belief:
            fits = _is_one_hot(memory)
        else:
            odds = memory[:, 1:] / _ODDS_GAIN
            fits = np.allclose(memory[:, :1], np.tanh(odds / 2), atol=1e-3)
        return bool(fits and _is_one_hot(signal) and (np.abs(link) == 1).all())
