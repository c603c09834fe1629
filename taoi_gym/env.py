"""The Gymnasium environment."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from taoi_gym.env_base import SingleEnv, as_action, device_setup
from taoi_gym.keywords import Setup, Source, refuse_options
from taoi_gym.sampling import step as rule
from taoi_gym.sampling.tables import for_python

if TYPE_CHECKING:
    from taoi_gym.display.rendering import Renderer

#: What `reset` reports in place of a step, so that every `info` has the same keys.
_NO_STEP = {"slots": 0, "cost": 0.0, "duration": 0, "delivered": False, "success": False}


class TAoIMonitorEnv(SingleEnv):
    """Decide, frame by frame, whether to fetch what a remote device has just captured.

    **Observation.** float32 `[age, signal]`: the TAoI in slots, and the classifier's signal for
    the fresh frame. A bursty link adds its state in the last slot, 1 for up. A scene with memory
    then adds the belief: the probability that the frame shows the target, given all that the
    receiver has seen. A run starts as just after a success, at age `packets` with the link up.

    **Actions.** 0 waits for one slot. 1 transmits for `packets` slots, and succeeds if the frame
    shows the target and every packet arrives. With `retries`, it lasts until the frame is whole or
    given up. Success sets the age to the slots spent; otherwise it grows by them, up to `max_age`.

    **Reward.** Minus the step's cost. Per slot, a step of L slots costs L·age + L(L−1)/2 and has
    duration L. Per decision, it costs the age and has duration 1. `energy_price` adds to the cost
    of each slot spent transmitting. The goal is the lowest total cost / total duration, which an
    agent that ignores durations does not reach: see `for_learning`. A `duty_cycle` limits a
    policy's long-run behaviour, so the environment does not enforce it.

    **Info.** The new observation's parts: `age`, `signal`, and any `link`, `belief` or `outcome`.
    The step's `slots`, `cost`, `duration`, `delivered` and `success`, which are 0 after a reset.

    **Episode end.** Never terminated. Truncated after `horizon` units of duration, or when fewer
    rows of a recording remain than a transmission can take. A reset goes back to its first row.

    **Keywords.**

    - `scenario`: a `Scenario`, a name such as "bursty", or a file. Any field overrides it.
    - `horizon`: 2,000 by default, or the whole of a recording.
    - `images`: CIFAR-10 or a folder of classes, with `classifier` (a name, a weights file or a
      `torch.nn.Module`), `targets`, `image_size`, `model_classes`, `pixel_range`, and
      `signal_levels` or `cutoff`. The attribute `scenario` then holds the measured error rates.
    - `replay`: a `Recording`.
    - `hide_belief`: in its place, observe the last step's outcome: 0 waited, 1 lost, 2 arrived
      without the target, 3 succeeded.
    - `render_mode`: "human", "rgb_array" or "ansi".
    """

    def __init__(
        self, scenario: Source = None, *, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self._configure(setup := device_setup(scenario, keywords), render_mode)
        self.observation_space = setup.view.space
        self.action_space = gym.spaces.Discrete(2)  # type: ignore[assignment]
        self._tables, self._bursty = for_python(setup.tables()), self.scenario.bursty
        self._age = self._link = self._frame = self._belief = self._slot = self._elapsed = 0
        self._renderer: Renderer | None = None
        if self.render_mode is not None:
            from taoi_gym.display import rendering

            self._renderer = rendering.Renderer(
                setup, self.render_mode, self.metadata["render_fps"]
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": None}  # views cannot be copied

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _tables=for_python(state["setup"].tables()))

    @property
    def state(self) -> np.ndarray:
        """A copy, laid out as the state of a vector of one environment."""
        rows = [self._age, self._link, self._frame, self._slot, self._elapsed, self._belief]
        return np.array(rows, np.int64)[:, None]

    @state.setter
    def state(self, state: np.ndarray) -> None:
        rows = state[:, 0].tolist()
        self._age, self._link, self._frame, self._slot, self._elapsed, self._belief = rows

    def _carry_over(self, setup: Setup) -> None:
        self._belief = int(setup.carry_belief(self.setup, self._frame, self._belief))
        self._tables = for_python(setup.tables())
        if self._renderer is not None:
            self._renderer.setup = setup

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=seed)
        self._age, self._link, self._slot, self._elapsed = self.scenario.packets, 1, 0, 0
        info = dict(_NO_STEP)
        return self._capture(info, None), info

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if type(action) is not int or not 0 <= action <= 1:
            action = as_action(action, 1, "the integer 0 (wait) or 1 (transmit)")
        tables = self._tables
        if self._age == 0 or self._slot >= tables.last_slot:
            cause = "the recording has run out" if self._age else "the episode has not started"
            raise gym.error.ResetNeeded(f"{cause}; call reset()")
        outcome = rule.link_outcome(tables, self._link, action, self._slot, self.np_random.random())
        self._age, self._link, slots, cost, duration, delivered, success = rule.advance(
            tables, self._age, self._frame, action, outcome
        )
        self._slot += slots
        self._elapsed += duration
        info = {
            "slots": slots,
            "cost": cost,
            "duration": duration,
            "delivered": delivered,
            "success": success,
        }
        truncated = rule.is_over(tables, self.horizon, self._slot, self._elapsed)
        return self._capture(info, action), -cost, False, truncated, info

    def _capture(self, info: dict[str, Any], action: int | None) -> np.ndarray:
        """Draw a fresh frame, and describe the new state in `info` and as an observation."""
        tables, last, slots = self._tables, self._frame, info["slots"]
        memory, uniform = tables.memory, self.np_random.random()
        self._frame = rule.next_frame(tables, memory, last, slots, self._slot, uniform)
        info["age"] = age = self._age
        info["signal"] = signal = tables.frames.signals[self._frame]
        seen: tuple[float, ...] = (age, signal)
        if self._bursty:
            info["link"] = self._link
            seen += (self._link,)
        if memory is not None:
            shown = slots and info["delivered"] + info["success"]
            if self.setup.hide_belief:
                info["outcome"] = known = rule.last_outcome(action or 0, shown, slots)
            else:
                self._belief = rule.next_belief(
                    memory, self._belief, tables.frames.signals[last], shown, slots, signal
                )
                info["belief"] = known = memory.beliefs[signal, self._belief]
            seen += (known,)
        if self._renderer is not None:
            self._renderer.record(action, info, self._frame)
        return np.array(seen, np.float32)
