"""What training is, for one device and for a fleet: a model, its environments and its budget."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv, VectorWrapper
from stable_baselines3.common.callbacks import BaseCallback
from torch.distributions import Distribution

from agents.algorithms import anneal_exploration, new_model
from agents.settings import Settings, total_steps
from taoi_gym import to_sb3
from taoi_gym.files.storage import Arrays


@contextmanager
def isolated() -> Iterator[None]:
    """Put back the global generators, which Stable-Baselines3 seeds, and use one thread. The
    networks are too small to gain from more, and results then ignore the number of cores."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        undo.callback(Distribution.set_default_validate_args, Distribution._validate_args)
        torch.set_num_threads(1)
        Distribution.set_default_validate_args(False)  # its checks take a tenth of PPO's time
        yield


class Counted(VectorWrapper):
    """Counts the steps of the unwrapped environment, and keeps the last `info`."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.steps, self.info = 0, dict[str, Any]()
        #: Rewards, decisions and finished episodes since `episode_means` was last called.
        self._recent = np.zeros(3)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        _, self.info = result = self.env.reset(seed=seed, options=options)
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        _, rewards, terminated, truncated, self.info = result = self.env.step(actions)
        self.steps += int(self.info["steps"].sum()) if "steps" in self.info else self.num_envs
        self._recent += np.array([rewards.sum(), self.num_envs, (terminated | truncated).sum()])
        return result

    def episode_means(self) -> dict[str, float]:
        """The curves of Stable-Baselines3's `VecMonitor`, without its loop over environments."""
        (rewards, decisions, episodes), self._recent = self._recent, np.zeros(3)
        totals = {"rollout/ep_rew_mean": rewards, "rollout/ep_len_mean": decisions}
        return {name: total / episodes for name, total in totals.items() if episodes}


class _AfterUpdates(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call, self._updated = call, False

    def _on_step(self) -> bool:
        self._updated = True
        return True

    def _on_rollout_start(self) -> None:
        if self._updated:
            self._call()

    _on_training_end = _on_rollout_start


class Learner(ABC):
    def __init__(self, envs: VectorEnv, settings: Settings, seed: int, **arguments: Any) -> None:
        self.settings, self.seed, self.envs = settings, seed, Counted(envs)
        self.callbacks: list[BaseCallback] = []
        self.vec_env = to_sb3(self.envs, info_keys=())
        self.model = new_model(self.vec_env, settings, seed, **arguments)

    @property
    def steps(self) -> int:
        """The decisions that the model has trained on."""
        return self.model.num_timesteps

    @property
    def done(self) -> float:
        """The share of the run that is over."""
        return min(self.steps / total_steps(self.settings), 1)

    def go_on_from(self, steps: int, environment_steps: int) -> None:
        """Make `learn` continue a run, with the environments as they are."""
        self.model.num_timesteps, self.envs.steps = steps, environment_steps
        self.vec_env.set_options({"reset_mask": np.zeros(self.envs.num_envs, bool)})

    def learn(self, after_update: Callable[[], None] = lambda: None) -> None:
        """Train to the last step. `after_update` is called between rollouts, and at the end."""

        def between_rollouts() -> None:
            anneal_exploration(self.model, self.settings, self.done)
            self._after_update()
            after_update()

        anneal_exploration(self.model, self.settings, self.done)
        self.model.learn(
            total_steps(self.settings) - self.steps,
            [_AfterUpdates(between_rollouts), *self.callbacks],
            log_interval=None,  # type: ignore[arg-type]
            reset_num_timesteps=False,
        )

    def _after_update(self) -> None:  # noqa: B027
        """A subclass may take note of the network here."""

    @abstractmethod
    def estimates(self) -> dict[str, float]:
        """Its `own_average`, which is ρ, and under a duty cycle the multiplier as `price`."""

    @abstractmethod
    def network_policy(self) -> Any:
        """The greedy policy of the network as it is now."""

    def policy(self) -> Any:
        """The policy to save if training stopped now."""
        return self.network_policy()

    def final_policy(self) -> Any:
        return self.policy()

    @abstractmethod
    def snapshot(self) -> Arrays:
        """What a checkpoint must hold beside the model and the generators."""

    @abstractmethod
    def restore(self, snapshot: Arrays) -> None:
        """Undo `snapshot`, after a reset of the environments."""
