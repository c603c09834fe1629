"""How a state is laid out: as an observation, as a place in a table, and as a network's input.

An agent sees [age, signal], then the link's last state (1 for up) on a bursty link. A table has the
shape `Scenario.state_shape`. All of a state but its age is its context.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from taoi_gym.errors import InputError
from taoi_gym.scenario import Scenario

_AGE_GAIN = 0.6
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
    """In the order of a table."""
    return [
        Context((link, signal), {"signal": signal} | ({"link": link} if scenario.bursty else {}))
        for link, signal in np.ndindex(scenario.state_shape[1:])
    ]


def describe(scenario: Scenario) -> str:
    """A policy runs on any scenario with the same description."""
    return f"{scenario.levels} signal levels and {'a' if scenario.bursty else 'no'} link state"


def observation_space(scenario: Scenario) -> Box:
    high = [scenario.max_age, scenario.levels - 1] + [1] * scenario.bursty
    return Box(0, np.array(high, np.float32), dtype=np.float32)


def states_as_observations(scenario: Scenario, flat_indices: np.ndarray) -> np.ndarray:
    """The observation of each state, counted in the order of `Scenario.state_shape`."""
    offset, link, signal = np.unravel_index(flat_indices, scenario.state_shape)
    columns = [offset + scenario.packets, signal] + [link] * scenario.bursty
    return np.stack(columns, axis=-1).astype(np.float32)


def all_observations(scenario: Scenario) -> Iterator[np.ndarray]:
    """Every state's observation in the order of a table, in batches."""
    count = int(np.prod(scenario.state_shape))
    for start in range(0, count, _BATCH):
        yield states_as_observations(scenario, np.arange(start, min(start + _BATCH, count)))


def locate(scenario: Scenario, observations: ArrayLike) -> tuple[np.ndarray | int, ...]:
    """Their places in a table. An age beyond it counts as the nearest one in it."""
    state = check_observations(scenario, observations).astype(np.int64)
    age = np.clip(state[..., 0], scenario.packets, scenario.max_age) - scenario.packets
    return age, state[..., 2] if scenario.bursty else 0, state[..., 1]


def check_observations(scenario: Scenario, observations: ArrayLike) -> np.ndarray:
    """One observation or a batch of them as an array, if `scenario` could be their source."""
    array = np.asarray(observations, dtype=float)
    layout = "[age, signal, link]" if scenario.bursty else "[age, signal]"
    if array.ndim == 0 or array.shape[-1] != 2 + scenario.bursty:
        raise InputError(f"this policy observes {layout}, but got an array of shape {array.shape}")
    high = [2**53, scenario.levels - 1] + [1] * scenario.bursty
    if (wrong := ~((array >= 0) & (array <= high) & (array == np.floor(array))).all(-1)).any():
        raise InputError(
            f"this policy observes {layout} as whole numbers with {scenario.levels} signal levels, "
            f"but got {array[wrong][0].tolist()}"
        )
    return array


def scaled_space(scenario: Scenario) -> Box:
    """The space of `scale`'s results. It is always wider than the raw observation."""
    return Box(-8, 8, (1 + scenario.levels + scenario.bursty,), np.float32)


def scale(scenario: Scenario, observations: np.ndarray) -> np.ndarray:
    """Inputs for a neural network: the log of the age, the signal one-hot, and the link as ±1.

    The age counts from `packets`, which spreads out the first few ages: most thresholds lie there.
    """
    observations = np.asarray(observations, np.float32)
    age = np.clip(observations[..., :1], scenario.packets, scenario.max_age)
    parts = [
        _AGE_GAIN * np.log1p(age - scenario.packets) - 1,
        observations[..., 1:2] == np.arange(scenario.levels),
        2 * observations[..., 2:] - 1,
    ]
    return np.concatenate(parts, axis=-1, dtype=np.float32)


def unscale_age(scenario: Scenario, scaled: np.ndarray) -> np.ndarray:
    """The age behind each of `scale`'s results, up to rounding."""
    return scenario.packets + np.expm1((scaled[..., 0] + 1) / _AGE_GAIN)


def looks_scaled(scenario: Scenario, inputs: np.ndarray) -> bool:
    """Whether `scale` could have given this batch."""
    signal, link = np.split(np.asarray(inputs)[:, 1:], [scenario.levels], axis=1)
    one_hot = np.isin(signal, (0, 1)).all() and (signal.sum(axis=1) == 1).all()
    return bool(one_hot and (np.abs(link) == 1).all())
