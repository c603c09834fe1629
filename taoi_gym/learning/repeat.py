"""Episodes in which an agent's actions are repeated within bands of age, and how they start."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from taoi_gym.errors import InputError, choice, number, whole
from taoi_gym.files.storage import Arrays
from taoi_gym.keywords import reset_options
from taoi_gym.learning.bands import Bands
from taoi_gym.learning.rewards import CycleRewards
from taoi_gym.sampling.loops import AGE, BELIEF, FRAME, LINK
from taoi_gym.sampling.repeat import TOTALS, UNASKED, repeat_actions
from taoi_gym.scenario import Scenario
from taoi_gym.vector_base import Info

#: An exploring start is at least this share of the way from `packets` to the break-even age.
_YOUNGEST_START = 0.2
#: The logarithm of its age is uniform to this power, which favours the ages where thresholds lie.
_SKEW = 1.5
#: This share of them starts at `packets` instead, so that the youngest ages are explored too.
_AT_PACKETS = 0.1


def checked_options(options: Mapping[str, Any], scenario: Scenario, count: int) -> dict[str, Any]:
    """The options of `reset`; see `for_learning`."""
    checked: dict[str, Any] = {}
    for key, value in reset_options(options).items():
        if choice("reset option", key, ("exploring_starts", "age", "bands")) == "age":
            checked[key] = whole(key, value, scenario.packets, scenario.max_age)
        elif key == "exploring_starts":
            checked[key] = np.array(
                [number(key, share, 0, 1) for share in np.ravel(value).tolist()]
            )
            if len(checked[key]) not in (1, count):
                raise InputError(
                    f"{key} must be one share, or one for each of {count} environments"
                )
        elif value is None:
            checked[key] = Bands(scenario).edges
        elif isinstance(value, Iterable):
            starts = [whole("each of bands", a, scenario.packets, scenario.max_age) for a in value]
            checked[key] = np.unique([scenario.packets, *starts, scenario.max_age + 1])
        else:
            raise InputError(f"bands must list the ages at which bands start, not {value!r}")
    return checked


class Episodes:
    """The episodes of `count` environments under action repeat. `base` is the unwrapped
    environment, and each `state` is laid out as its own, with a column for each environment."""

    def __init__(self, base: Any, count: int) -> None:
        self._base = base
        self._load_setup()
        self._exploring_shares = np.zeros(count)
        self._held = np.full((count, self.bands.contexts), UNASKED, np.int8)
        self._slots_left, self._decisions = np.zeros((2, count), np.int64)
        self._exploring, self._succeeded = np.zeros((2, count), bool)

    def _load_setup(self) -> None:
        self._setup = setup = self._base.setup
        self.bands, self.rewards = Bands(setup.scenario), CycleRewards(setup.scenario)
        self._tables, self._edges = setup.tables(), self.bands.edges
        self._contexts = self.bands.context_table()

    def forget(self) -> None:
        """After a reset of the environment itself."""
        self._follow_scenario()
        self.rewards = CycleRewards(self._setup.scenario)
        self._succeeded[:] = False

    def _follow_scenario(self) -> None:
        if self._setup is not self._base.setup:
            self._load_setup()
            self._slots_left[:] = 0

    def begin(self, state: np.ndarray, chosen: np.ndarray, options: Mapping[str, Any]) -> None:
        """Start an episode where `chosen`. Only the age is set: the link and the scene go on."""
        self._follow_scenario()
        self._exploring_shares[:] = options.get("exploring_starts", self._exploring_shares)
        self._edges = options.get("bands", self._edges)
        scenario, rng, places = self._setup.scenario, self._base.np_random, np.flatnonzero(chosen)
        state[AGE, places[~self._succeeded[places]]] = scenario.packets
        self._slots_left[places] = self._decisions[places] = 0
        self._exploring[places] = self._succeeded[places] = False
        if "age" in options:
            state[AGE, places], self._exploring[places] = options["age"], True
        elif self._exploring_shares.any():
            places = places[rng.random(len(places)) < self._exploring_shares[places]]
            # Counting from 1 at `packets`.
            low = 1 + _YOUNGEST_START * max(self.rewards.break_even - scenario.packets, 0)
            high = scenario.max_age - scenario.packets + 2
            ages = low * (high / low) ** (rng.random(len(places)) ** _SKEW)
            ages[rng.random(len(places)) < _AT_PACKETS] = 1
            state[AGE, places], self._exploring[places] = scenario.packets - 1 + ages, True

    def step(
        self, state: np.ndarray, actions: np.ndarray, active: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Info]:
        """Step where `active`. Returns rewards, terminations, truncations and the steps' totals."""
        self._follow_scenario()
        tables, before = self._tables, state[AGE].copy()
        totals = repeat_actions(
            tables, tables.memory, self._edges, self._contexts, state, self._held,
            self._slots_left, actions, active, self._base.np_random,
        )  # fmt: skip
        info = dict(zip(TOTALS, (totals[0], *totals[1:].astype(np.int64)), strict=True))
        info["success"] = terminated = info["success"] > 0
        self._decisions += active
        self._succeeded[active] = terminated[active]
        self.rewards.record(info, active & ~self._exploring)
        truncated = active & ~terminated & (self._decisions >= self._base.horizon)
        return self.rewards.of_steps(info, before, state[AGE]), terminated.copy(), truncated, info

    def observe(self, state: np.ndarray) -> tuple[np.ndarray, Info]:
        memory, ages, links = self._tables.memory, state[AGE].copy(), state[LINK].copy()
        signals = self._tables.frames.signals[state[FRAME]].astype(np.int64)
        contexts = self._contexts[links, signals, 0 if memory is None else state[BELIEF]]
        info = {"age": ages, "signal": signals}
        if self._setup.scenario.bursty:
            info["link"] = links
        if memory is not None:
            info["belief"] = memory.beliefs[signals, state[BELIEF]].astype(float)
        info |= {
            "context": contexts,
            "exploring": self._exploring.copy(),
            "break_even": np.full(len(ages), self.rewards.break_even),
            "multiplier": np.full(len(ages), self.rewards.multiplier),
        }
        return self.bands.encode(self.bands.band_of(ages), contexts), info

    def _live_arrays(self) -> Arrays:
        return {
            "state": self._base.state,
            "exploring_shares": self._exploring_shares,
            "held": self._held,
            "slots_left": self._slots_left,
            "decisions": self._decisions,
            "exploring": self._exploring,
            "succeeded": self._succeeded,
        }

    def snapshot(self) -> Arrays:
        """For a checkpoint of a vector environment, beside its generator."""
        return self._live_arrays() | {"estimates": self.rewards.snapshot()}

    def restore(self, snapshot: Arrays) -> None:
        for name, array in self._live_arrays().items():
            array[:] = snapshot[name]
        self.rewards.restore(snapshot["estimates"])
