"""The Gymnasium environment."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from taoi_gym.errors import InputError, choice
from taoi_gym.keywords import make_setup, refuse_options
from taoi_gym.observations import View
from taoi_gym.sampling import step as rule
from taoi_gym.sampling.tables import for_python
from taoi_gym.scenario import Scenario

if TYPE_CHECKING:
    from taoi_gym.display.rendering import Renderer, Screen

RENDER_MODES = ["human", "rgb_array", "ansi"]


class Rendered(gym.Env[np.ndarray, int]):
    """An environment whose `_renderer` shows it."""

    _renderer: "Screen | None"

    def render(self) -> Any:
        if self._renderer is None:
            gym.logger.warn(
                "render() needs a render_mode, such as gym.make(..., render_mode='ansi')"
            )
            return None
        return self._renderer.render()

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()


class TAoIMonitorEnv(Rendered):
    """Decide, frame by frame, whether to fetch what a remote device has just captured.

    **Observation.** float32 `[age, signal]`: the TAoI in slots, and the classifier's signal for
    the fresh frame. A bursty link adds its state in the last slot, 1 for up. A scene with memory
    then adds the belief: the chance that the frame shows the target, given all that the receiver
    has seen. A run starts as just after a success, at age `packets` with the link up.

    **Actions.** 0 waits for one slot. 1 transmits for `packets` slots, and succeeds if the frame
    shows the target and every packet arrives. With `retries`, it lasts until the frame is whole or
    given up. Success sets the age to the slots spent; otherwise it grows by them, up to `max_age`.

    **Reward.** Minus the step's cost. Per slot, a step of L slots costs L·age + L(L−1)/2 and has
    duration L. Per decision, it costs the age and has duration 1. `energy_price` adds to the cost
    of each slot spent transmitting. The goal is the lowest total cost / total duration, which an
    agent that ignores durations does not reach: see `for_learning`. A `duty_cycle` limits a
    policy's long-run behaviour, so the environment does not enforce it.

    **Info.** The new observation's parts: `age`, `signal`, and any `link`, `belief` or `outcome`.
    After a step, also its `slots`, `cost`, `duration`, `delivered` and `success`.

    **Episode end.** Never terminated. Truncated after `horizon` units of duration, or when fewer
    rows of a recording remain than a transmission can take. A reset goes back to its first row.

    **Keywords.**

    - `scenario`, and any `Scenario` field, which overrides it.
    - `horizon`: 2,000 by default, or the whole of a recording.
    - `images`: CIFAR-10 or a folder of classes, with `classifier` (a name, a weights file or a
      `torch.nn.Module`), `targets`, `image_size`, `model_classes`, `pixel_range`, and
      `signal_levels` or `cutoff`. The attribute `scenario` then holds the measured error rates.
    - `replay`: a `Recording`.
    - `hide_belief`: in its place, observe the last step's outcome: 0 waited, 1 lost, 2 arrived
      without the target, 3 succeeded.
    - `render_mode`: "human", "rgb_array" or "ansi".
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 8}

    def __init__(
        self, scenario: Scenario | None = None, *, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self.render_mode = render_mode and choice("render_mode", render_mode, RENDER_MODES)
        self.setup = setup = make_setup(scenario, **keywords)
        self.horizon = setup.horizon
        setup.warn_of_belief()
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

    @property
    def view(self) -> View:
        return self.setup.view

    @property
    def scenario(self) -> Scenario:
        """A new one applies from the next step on, and must keep the observation space."""
        return self.setup.scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        setup = self.setup.with_scenario(scenario)
        self._belief = int(setup.carry_belief(self.setup, self._frame, self._belief))
        self.setup, self._tables = setup, for_python(setup.tables())
        if self._renderer is not None:
            self._renderer.setup = setup

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=seed)
        self._age, self._link, self._slot, self._elapsed = self.scenario.packets, 1, 0, 0
        info: dict[str, Any] = {}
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
        tables, last, slots = self._tables, self._frame, info.get("slots", 0)
        memory, chance = tables.memory, self.np_random.random()
        self._frame = rule.next_frame(tables, memory, last, slots, self._slot, chance)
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


def as_action(action: Any, highest: int, expected: str) -> int:
    value = action.item() if getattr(action, "ndim", None) == 0 else action
    if isinstance(value, int) and 0 <= value <= highest:
        return int(value)
    raise InputError(f"an action must be {expected}, not {action!r}")
