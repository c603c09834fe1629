"""Many environments stepped in one compiled loop."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from taoi_gym.errors import InputError, choice, whole
from taoi_gym.keywords import make_setup, refuse_options
from taoi_gym.observations import View
from taoi_gym.sampling import loops
from taoi_gym.sampling.step import last_outcome
from taoi_gym.sampling.tables import ENDLESS
from taoi_gym.scenario import Scenario

if TYPE_CHECKING:
    from taoi_gym.display.rendering import Renderer

Info = dict[str, np.ndarray]


class TAoIMonitorVectorEnv(VectorEnv):
    """`TAoIMonitorEnv`, `num_envs` at a time, with the same keywords and `max_episode_steps`.

    The step after a truncation ignores the action and resets that environment. Its reward is 0,
    and the masks (`_cost` and so on) of the info that describes a step are False for it.
    """

    metadata: dict[str, Any] = {
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": 8,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | None = None,
        *,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        self.num_envs = whole("num_envs", num_envs, 1)
        modes = self.metadata["render_modes"]
        self.render_mode = render_mode and choice("render_mode", render_mode, modes)
        self._setup = setup = make_setup(scenario, **keywords)
        self.horizon = setup.horizon
        setup.warn_of_belief()
        # As in gym.make, -1 is no limit.
        self.max_episode_steps = (
            None
            if max_episode_steps in (None, -1)
            else whole("max_episode_steps", max_episode_steps, 1)
        )
        self._steps = np.zeros(self.num_envs, np.int64)
        self.single_observation_space = setup.view.space
        self.single_action_space = gym.spaces.Discrete(2)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._tables = setup.tables()
        self._chances = np.empty((2, self.num_envs))
        rows = loops.BELIEF + self.scenario.has_memory
        self._state = np.zeros((rows, self.num_envs + loops.PAD), np.int64)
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
    def view(self) -> View:
        return self._setup.view

    @property
    def scenario(self) -> Scenario:
        """As `TAoIMonitorEnv.scenario`, for all the environments at once."""
        return self._setup.scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        setup = self._setup.with_scenario(scenario)
        held = self.state[loops.BELIEF :]
        held[:] = setup.carry_belief(self._setup, self.state[loops.FRAME], held)
        self._setup, self._tables = setup, setup.tables()
        for renderer in self._renderers:
            renderer.setup = setup

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, Info]:
        refuse_options(options, "reset_mask")
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("reset_mask is not supported: environments reset on the next step")
        super().reset(seed=seed)
        self.state[loops.ELAPSED] = ENDLESS
        observations, _, _, _, info = self._advance(np.zeros(self.num_envs, np.int64))
        return observations, {k: v for k, v in info.items() if info[f"_{k.lstrip('_')}"].all()}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        array = np.asarray(actions)
        usable = array.shape == (self.num_envs,) and array.dtype.kind in "biu"
        if not usable or int(np.bitwise_or.reduce(array)) >> 1:
            raise InputError(
                f"actions must be {self.num_envs} integers, each 0 (wait) or 1 (transmit), "
                f"not {actions!r}"
            )
        if self._state[loops.AGE, 0] == 0:
            raise gym.error.ResetNeeded("the episodes have not started; call reset()")
        return self._advance(np.ascontiguousarray(array, np.int64))

    def _advance(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        bursty, memory = self.scenario.bursty, self._tables.memory
        chances = self.np_random.random(out=self._chances)
        observations, (costs, rewards), numbers, flags = loops.step_many(
            self._tables, memory, self.horizon, self._state, actions, chances, bursty
        )
        age, signal, link, slots, duration = numbers
        delivered, success, truncated, stepped, everywhere, terminated = flags
        if self.max_episode_steps is not None:
            self._steps = (self._steps + 1) * stepped
            truncated |= self._steps >= self.max_episode_steps
            self.state[loops.ELAPSED, truncated] = ENDLESS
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
        if self._setup.hide_belief:
            observations[:, -1] = outcome = last_outcome(actions, delivered + 1 * success, slots)
            info |= {"outcome": outcome, "_outcome": everywhere}
        elif memory is not None:
            info |= {"belief": observations[:, -1].astype(float), "_belief": everywhere}
        for i, renderer in enumerate(self._renderers):
            action = actions[i] if stepped[i] else None
            renderer.record(action, {k: v[i] for k, v in info.items()}, self.state[loops.FRAME, i])
        return observations, rewards, terminated, truncated, info

    def render(self) -> Any:
        return tuple(renderer.render() for renderer in self._renderers) or None
