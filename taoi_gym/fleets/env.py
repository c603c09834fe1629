"""The Gymnasium environment of a fleet."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from taoi_gym.env_base import SingleEnv, as_action, fleet_setup
from taoi_gym.fleets import sampling
from taoi_gym.fleets.observations import masks, observe
from taoi_gym.keywords import Setup, Source, refuse_options

if TYPE_CHECKING:
    from taoi_gym.fleets.rendering import FleetRenderer


class TAoIFleetEnv(SingleEnv):
    """Give each free channel to one of N devices, or leave it idle.

    **Observation.** float32, four numbers for each device in a row: its TAoI, its signal, its
    link's last state (1 for up, and always 1 without bursts), and `sending`. That is 0 for a free
    device, and else 1 + the slots that it has sent for; its signal and link are then those that it
    started with.

    **Actions.** A step decides on one free channel. Action i + 1 gives it to device i, and 0 leaves
    all free channels idle for this slot. No time passes while another channel is free; otherwise
    the step lasts until one is. `action_masks()` rules out the devices that are sending. To choose
    one of them all the same counts as 0.

    **Reward.** Minus the step's cost: the devices' weighted mean TAoI, summed over its slots. The
    goal is the lowest total cost / total slots, which an agent that ignores durations does not
    reach: see `for_learning`. One device on one channel gives the rewards of `TAoIMonitor-v0`, seed
    for seed.

    **Info.** `action_mask`, as int8 for `action_space.sample`, and `free_channels`. The step's
    `cost`, its `slots`, the same as `duration`, and `masked`: whether the action was ruled out.
    These four are 0 after a reset.

    **Episode end.** Never terminated. Truncated after `horizon` slots.

    **Keywords.**

    - `fleet` or `scenario`: a `Fleet`, a name or a file; by default four default devices on one
      channel. `devices`, `channels` and any `Scenario` field change it, as in `Fleet.replace`.
    - `horizon`, `images` with its options, and `render_mode`, as for `TAoIMonitor-v0`. With images,
      each device draws its own, and the attribute `fleet` holds the measured error rates.
    """

    fleet = SingleEnv.scenario

    def __init__(
        self, fleet: Source = None, *, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self._configure(setup := fleet_setup(fleet, keywords), render_mode)
        self.observation_space = self.view.space
        self.action_space = gym.spaces.Discrete(len(self.fleet.devices) + 1)  # type: ignore[assignment]
        self._tables, self._slot = setup.tables(), 0
        self._states = np.zeros((0, len(self.fleet.devices), sampling.COLUMNS), np.int64)
        self._renderer: FleetRenderer | None = None
        if self.render_mode is not None:
            from taoi_gym.fleets import rendering

            self._renderer = rendering.FleetRenderer(
                setup, self.render_mode, self.metadata["render_fps"]
            )

    def _carry_over(self, setup: Setup) -> None:
        self._tables = sampling.carry_over(self.setup, self._tables, setup, self._states)
        if self._renderer is not None:
            self._renderer.setup = setup

    def _started(self) -> np.ndarray:
        if not len(self._states):
            raise gym.error.ResetNeeded("the episode has not started; call reset()")
        return self._states

    def action_masks(self) -> np.ndarray:
        """By action, whether it may be taken, as sb3-contrib's MaskablePPO reads it."""
        return masks(self._started()[0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=seed)
        self._states, self._slot = sampling.start(self._tables, 1, self.np_random), 0
        return self._show({"cost": 0.0, "slots": 0, "duration": 0, "masked": False}, None)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        states, size = self._started(), len(self.fleet.devices)
        action = as_action(action, size, f"an integer from 0 (idle) to {size} (the last device)")
        masked = bool(action and states[0, action - 1, sampling.SENDING])
        costs, lengths = sampling.act(
            self._tables, states, np.array([action]), self.np_random, sampling.UNCOUNTED
        )
        cost, slots = float(costs[0]), int(lengths[0])
        self._slot += slots
        about = {"cost": cost, "slots": slots, "duration": slots, "masked": masked}
        seen, info = self._show(about, action * (not masked))
        return seen, -cost, False, self._slot >= self.horizon, info

    def _show(self, info: dict[str, Any], action: int | None) -> tuple[np.ndarray, dict[str, Any]]:
        state, allowed = self._started()[0], self.action_masks()
        free = self.fleet.channels - int(np.count_nonzero(~allowed))
        if self._renderer is not None:
            self._renderer.record(state, action, info["slots"], free)
        return observe(state), info | {
            "action_mask": allowed.astype(np.int8),
            "free_channels": free,
        }
