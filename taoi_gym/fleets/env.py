"""The Gymnasium environment of a fleet."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from taoi_gym.env import RENDER_MODES, Rendered, as_action
from taoi_gym.errors import InputError, choice
from taoi_gym.fleets import sampling
from taoi_gym.fleets.fleet import Fleet
from taoi_gym.fleets.keywords import make_fleet_setup
from taoi_gym.fleets.observations import FleetView, masks, observe

if TYPE_CHECKING:
    from taoi_gym.fleets.rendering import FleetRenderer


class TAoIFleetEnv(Rendered):
    """Give each free channel to one of N devices, or leave it idle.

    **Observation.** float32, four numbers for each device in a row: its TAoI, its signal, its
    link's last state (1 for up, and always 1 without bursts), and `sending`. That is 0 for a free
    device, and else 1 + the slots that it has sent for; its signal and link are then those that it
    started with.

    **Actions.** A step decides on one free channel. Action i + 1 gives it to device i, and 0 leaves
    all free channels idle for this slot. No time passes while another channel is free; otherwise
    the step lasts until one is. `action_masks()` rules out the devices that are sending. To choose
    one of them all the same counts as 0.

    **Reward.** Minus the step's cost: the devices' mean TAoI, summed over its slots. The goal is
    the lowest total cost / total slots, which an agent that ignores durations does not reach: see
    `for_learning`. One device on one channel gives the rewards of `TAoIMonitor-v0`, seed for seed.

    **Info.** `action_mask` and `free_channels`. After a step, also its `cost`, its `slots`, the
    same as `duration`, and `masked`: whether the action was ruled out.

    **Episode end.** Never terminated. Truncated after `horizon` slots.

    **Keywords.**

    - `fleet`: by default four default devices on one channel. `devices`, `channels` and any
      `Scenario` field change it, as in `Fleet.replace`.
    - `horizon`, `images` with its options, and `render_mode`, as for `TAoIMonitor-v0`. With images,
      each device draws its own, and the attribute `fleet` holds the measured error rates.
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 8}

    def __init__(
        self, fleet: Fleet | None = None, *, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self.render_mode = render_mode and choice("render_mode", render_mode, RENDER_MODES)
        setup = make_fleet_setup(fleet, **keywords)
        self.view, self.horizon = FleetView(setup.scenario), setup.horizon
        self.observation_space = self.view.space
        self.action_space = gym.spaces.Discrete(len(self.fleet.devices) + 1)  # type: ignore[assignment]
        self._tables, self._slot = setup.tables(), 0
        self._states: np.ndarray | None = None
        self._renderer: FleetRenderer | None = None
        if self.render_mode is not None:
            from taoi_gym.fleets import rendering

            self._renderer = rendering.FleetRenderer(
                setup, self.render_mode, self.metadata["render_fps"]
            )

    @property
    def fleet(self) -> Fleet:
        return self.view.fleet

    def _started(self) -> np.ndarray:
        if self._states is None:
            raise gym.error.ResetNeeded("the episode has not started; call reset()")
        return self._states

    def action_masks(self) -> np.ndarray:
        """By action, whether it may be taken, as sb3-contrib's MaskablePPO reads it."""
        return masks(self._started()[0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if options:
            raise InputError("reset takes no options: every device starts as just after a success")
        super().reset(seed=seed)
        self._states, self._slot = sampling.start(self._tables, 1, self.np_random), 0
        return self._show({}, 0)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        states, size = self._started(), len(self.fleet.devices)
        action = as_action(action, size, f"an integer from 0 (idle) to {size} (the last device)")
        masked = bool(action and states[0, action - 1, sampling.SENDING])
        costs, lengths = sampling.act(self._tables, states, np.array([action]), self.np_random)
        cost, slots = float(costs[0]), int(lengths[0])
        self._slot += slots
        about = {"cost": cost, "slots": slots, "duration": slots, "masked": masked}
        seen, info = self._show(about, action * (not masked))
        return seen, -cost, False, self._slot >= self.horizon, info

    def _show(self, info: dict[str, Any], action: int) -> tuple[np.ndarray, dict[str, Any]]:
        state, allowed = self._started()[0], self.action_masks()
        free = self.fleet.channels - int(np.count_nonzero(~allowed))
        if self._renderer is not None:
            self._renderer.record(state, action, info.get("slots"), free)
        return observe(state), info | {"action_mask": allowed, "free_channels": free}
