"""Many environments stepped in one compiled loop."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from taoi_gym.env_base import device_setup
from taoi_gym.keywords import Setup, Source, refuse_options
from taoi_gym.sampling import loops
from taoi_gym.sampling.step import last_outcome
from taoi_gym.sampling.tables import ENDLESS
from taoi_gym.vector_base import Info, NativeVectorEnv, Step, binary_actions, reset_mask

if TYPE_CHECKING:
    from taoi_gym.display.rendering import Renderer


class TAoIMonitorVectorEnv(NativeVectorEnv):
    """`TAoIMonitorEnv`, `num_envs` at a time, with the same keywords and `max_episode_steps`.

    The step after a truncation ignores the action and resets that environment. Its reward is 0,
    and the masks (`_cost` and so on) of the info that describes a step are False for it.
    `reset` takes Gymnasium's option `reset_mask`, to restart only some environments.
    """

    metadata: dict[str, Any] = {
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": 8,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Source = None,
        *,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        self._configure(setup := device_setup(scenario, keywords), render_mode)
        self._make_spaces(num_envs, gym.spaces.Discrete(2), max_episode_steps)
        self._tables = setup.tables()
        self._uniforms = np.empty((2, self.num_envs))
        rows = loops.BELIEF + self.scenario.has_memory
        self._state = np.zeros((rows, self.num_envs + loops.PAD), np.int64)
        #: The last ones, which a partial reset returns again.
        self._observations: np.ndarray = np.zeros(0)
        self._renderers: list[Renderer] = []
        if mode := self.render_mode:
            from taoi_gym.display import rendering

            fps = self.metadata["render_fps"]
            self._renderers = [rendering.Renderer(setup, mode, fps) for _ in range(self.num_envs)]

    @property
    def state(self) -> np.ndarray:
        """One column for each environment; `loops` names the rows."""
        return self._state[:, : self.num_envs]

    @property
    def _started(self) -> bool:
        return bool(self._state[loops.AGE, 0])

    def _carry_over(self, setup: Setup) -> None:
        held = self.state[loops.BELIEF :]
        held[:] = setup.carry_belief(self.setup, self.state[loops.FRAME], held)
        self._tables = setup.tables()
        for renderer in self._renderers:
            renderer.setup = setup

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, Info]:
        refuse_options(options, "reset_mask")
        chosen = reset_mask(options, self.num_envs, started=self._started)
        super().reset(seed=seed)
        observations = np.empty((self.num_envs, len(self.view.columns)), np.float32)
        if not chosen.all():
            observations[:] = self._observations
        places, info = np.flatnonzero(chosen), {}
        state = np.ascontiguousarray(self.state[:, places])
        state[loops.ELAPSED], self._steps[places] = ENDLESS, 0
        uniforms = self.np_random.random((2, len(places)))
        observations[places], *_, about = self._advance(state, 0 * places, uniforms)
        self.state[:, places], self._observations = state, observations
        self._record(places, about, 0 * places)
        for key in self.view.columns:
            info[key], info[f"_{key}"] = np.zeros(self.num_envs, about[key].dtype), chosen.copy()
            info[key][places] = about[key]
        return observations, info

    def step(self, actions: Any) -> Step:
        array = binary_actions(actions, self.num_envs)
        if not self._started:
            raise gym.error.ResetNeeded("the episodes have not started; call reset()")
        result = self._advance(self._state, array, self.np_random.random(out=self._uniforms))
        self._observations, _, _, truncated, info = result
        if self.max_episode_steps is not None:
            self._steps = (self._steps + 1) * info["_cost"]
            truncated |= self._steps >= self.max_episode_steps
            self.state[loops.ELAPSED, truncated] = ENDLESS
        self._record(range(self.num_envs), info, array)
        return result

    def _advance(self, state: np.ndarray, actions: np.ndarray, uniforms: np.ndarray) -> Step:
        """Step the environments in the columns of `state`, or restart those that are over."""
        bursty, memory = self.scenario.bursty, self._tables.memory
        observations, (costs, rewards), numbers, flags = loops.step_many(
            self._tables, memory, self.horizon, state, actions, uniforms, bursty
        )
        age, signal, link, slots, duration = numbers
        delivered, success, truncated, stepped, everywhere, terminated = flags
        info = {
            "age": age, "_age": everywhere,
            "signal": signal, "_signal": everywhere,
            "slots": slots, "_slots": stepped,
            "cost": costs, "_cost": stepped,
            "duration": duration, "_duration": stepped,
            "delivered": delivered, "_delivered": stepped,
            "success": success, "_success": stepped,
        }  # fmt: skip
        if bursty:
            info |= {"link": link, "_link": everywhere}
        if self.setup.hide_belief:
            observations[:, -1] = outcome = last_outcome(actions, delivered + 1 * success, slots)
            info |= {"outcome": outcome, "_outcome": everywhere}
        elif memory is not None:
            info |= {"belief": observations[:, -1].astype(float), "_belief": everywhere}
        return observations, rewards, terminated, truncated, info

    def _record(self, places: Iterable[int], info: Info, actions: np.ndarray) -> None:
        """Tell the renderers of the environments at `places`, whose steps `info` lists in order."""
        for i, place in enumerate(places if self._renderers else ()):
            action, own = (
                actions[i] if info["_cost"][i] else None,
                {k: v[i] for k, v in info.items()},
            )
            self._renderers[place].record(action, own, self.state[loops.FRAME, place])

    def render(self) -> Any:
        return tuple(renderer.render() for renderer in self._renderers) or None
