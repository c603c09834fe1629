"""Many fleets stepped in one compiled loop."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from taoi_gym.env_base import fleet_setup
from taoi_gym.errors import InputError
from taoi_gym.fleets import sampling
from taoi_gym.fleets.observations import masks, observe
from taoi_gym.keywords import Setup, Source, refuse_options
from taoi_gym.vector_base import Info, NativeVectorEnv, Step, reset_mask, with_mask


class TAoIFleetVectorEnv(NativeVectorEnv):
    """`TAoIFleetEnv`, `num_envs` at a time, with the same keywords and `max_episode_steps`.

    Episodes restart as in `TAoIMonitorVectorEnv`. It does not render.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}
    fleet = NativeVectorEnv.scenario

    def __init__(
        self,
        num_envs: int = 1,
        fleet: Source = None,
        *,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("a vector of fleets does not render; use gym.make('TAoIFleet-v0')")
        self._configure(setup := fleet_setup(fleet, keywords), None)
        self._size = len(self.fleet.devices)
        self._make_spaces(num_envs, gym.spaces.Discrete(self._size + 1), max_episode_steps)
        self._tables = setup.tables()
        #: By [environment, device]; `sampling` names the columns.
        self.state = np.zeros((self.num_envs, self._size, sampling.COLUMNS), np.int64)
        self._slots, self._ended = np.zeros(self.num_envs, np.int64), np.zeros(self.num_envs, bool)

    def _carry_over(self, setup: Setup) -> None:
        self._tables = sampling.carry_over(self.setup, self._tables, setup, self.state)

    @property
    def _started(self) -> bool:
        return bool(self.state[0, 0, sampling.AGE])

    def action_masks(self) -> np.ndarray:
        """By [environment, action], whether it may be taken."""
        return masks(self.state)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, Info]:
        refuse_options(options, "reset_mask")
        chosen = reset_mask(options, self.num_envs, started=self._started)
        super().reset(seed=seed)
        self._restart(chosen)
        self._ended &= ~chosen
        return observe(self.state), self._describe()

    def _restart(self, chosen: np.ndarray) -> None:
        self.state[chosen] = sampling.start(self._tables, int(chosen.sum()), self.np_random)
        self._slots[chosen] = self._steps[chosen] = 0

    def _describe(self) -> Info:
        allowed = self.action_masks()
        free = self.fleet.channels - np.count_nonzero(~allowed, axis=1)
        everywhere = np.ones(self.num_envs, bool)
        return with_mask(
            {"action_mask": allowed.astype(np.int8), "free_channels": free}, everywhere
        )

    def step(self, actions: Any) -> Step:
        array = np.asarray(actions)
        usable = array.shape == (self.num_envs,) and array.dtype.kind in "iu"
        if not (usable and array.min() >= 0 and array.max() <= self._size):
            raise InputError(
                f"actions must be {self.num_envs} integers, each from 0 (idle) to {self._size} "
                f"(the last device), not {actions!r}"
            )
        if not self._started:
            raise gym.error.ResetNeeded("the episodes have not started; call reset()")
        array, stepped = np.ascontiguousarray(array, np.int64), ~self._ended
        sending = self.state[np.arange(self.num_envs), array - 1, sampling.SENDING]
        masked = stepped & (array > 0) & (sending > 0)
        costs, slots = sampling.act(
            self._tables, self.state, array, self.np_random, sampling.UNCOUNTED
        )
        self._slots += slots
        self._steps += 1
        if not stepped.all():
            costs[~stepped] = slots[~stepped] = 0
            self._restart(~stepped)
        self._ended = self._slots >= self.horizon
        if self.max_episode_steps is not None:
            self._ended |= self._steps >= self.max_episode_steps
        about = {"cost": costs, "slots": slots, "duration": slots, "masked": masked}
        info = with_mask(about, stepped) | self._describe()
        return observe(self.state), -costs, np.zeros_like(stepped), self._ended.copy(), info
