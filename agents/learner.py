"""What PPO and DQN share: one rollout and update at a time, and a state that can be saved whole."""

import copy
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import polyak_update

from agents.settings import Settings
from agents.vec_env import TrainingEnv
from taoi_gym.files.storage import Arrays, prefixed, read_arrays, reading, section, write_arrays
from taoi_gym.files.torch_state import load_module, load_training, module_arrays, training_arrays
from taoi_gym.observations import all_observations

_AVERAGED_FROM = 0.5  # of the run
_MEMORY = 0.03  # of the experience that sets ρ, as a share of the run
_PRICE_RATE = 15.0  # over the whole run


class Learner(ABC):
    """An average-cost semi-Markov learner on an SB3 model.

    Every success renews the process, so a return runs undiscounted to the next success, and sums
    −(cost − ρ·duration). ρ is the learner's own recent average. Improving that return lowers the
    average, which lowers ρ, until both settle at the optimum.
    """

    #: SB3's names of the figures worth a chart, and ours.
    charted: ClassVar[dict[str, str]]

    def __init__(
        self, model: BaseAlgorithm, env: TrainingEnv, settings: Settings, chooser: torch.nn.Module
    ) -> None:
        """`chooser` is the part of the model whose higher output is the greedy action."""
        self._chooser, self._averaged = chooser, copy.deepcopy(chooser)
        self.model, self.env, self.settings = model, env, settings
        model.set_logger(Logger(None, []))
        model._update_info_buffer = lambda *_: None  # type: ignore[method-assign, assignment]
        model._last_obs = env.reset()
        model._last_episode_starts = np.ones(env.num_envs, bool)

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    @property
    def done(self) -> float:
        """The share of the run behind us, from which all schedules follow."""
        return min(self.steps / self.settings.steps, 1)

    def iterate(self) -> None:
        """One rollout and its updates.

        The result of a run is the mean of the weights over its second half. Near a threshold the
        two actions differ by less than the noise of any single update.
        """
        before = self.done
        rate = self.settings.learning_rate * (1 - before)
        self.model.lr_schedule = lambda _: rate
        self._schedule()
        steps = self.settings.envs * self.settings.rollout
        self.model.learn(steps, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        weight = (self.done - before) / max(self.done - _AVERAGED_FROM, self.done - before)
        polyak_update(self._chooser.parameters(), self._averaged.parameters(), weight)

    def digest(self) -> None:
        """Update ρ and the price. Subclasses call this between a rollout and its updates."""
        share = self.settings.envs * self.settings.rollout / self.settings.steps
        memory = _MEMORY * max(self.done, 0.1) * self.settings.steps / self.settings.envs
        if self.env.experience.slots:
            # With a memory shorter than a cycle, ρ would rise with the age during a long wait,
            # and make waiting still longer look right.
            memory = max(memory, self.env.experience.cycle)
        keep = np.exp(-self.settings.rollout / memory)
        self.env.digest(float(keep), min(_PRICE_RATE * share, 0.5) * (1 - self.done))
        self.env.ceiling = min(0.5 + self.done, 1) * self.env.scenario.max_age

    @abstractmethod
    def _schedule(self) -> None:
        """Set what else changes during the run."""

    def metrics(self) -> dict[str, float]:
        """SB3's figures for the last update."""
        logged = self.model.logger.name_to_value
        return {name: float(logged[key]) for key, name in self.charted.items() if key in logged}

    def preferences(self) -> np.ndarray:
        """For every state, how much the network prefers transmitting to waiting."""
        scenario, parts = self.env.scenario, []
        with torch.no_grad():
            for raw in all_observations(scenario):
                values = self._averaged(torch.tensor(self.env.core.view.scale(raw)))
                parts.append((values[:, 1] - values[:, 0]).numpy())
        return np.concatenate(parts).reshape(scenario.state_shape)

    def _state(self) -> tuple[dict[str, Any], Arrays]:
        model, env = self.model, self.env
        numpy_rng: Any = np.random.get_state()
        header = {
            "steps": self.steps,
            "updates": model._n_updates,
            "experience": vars(env.experience),
            "env_rng": env.core.np_random.bit_generator.state,
            "numpy_rng": [numpy_rng[0], numpy_rng[1].tolist(), *numpy_rng[2:]],
        }
        return header, training_arrays(model.policy, model.policy.optimizer) | {
            **prefixed("averaged", module_arrays(self._averaged)),
            "torch_rng": torch.get_rng_state().numpy(),
            "env": env.core.state,
            "observations": np.asarray(model._last_obs),
            "starts": np.asarray(model._last_episode_starts),
        }

    def _set_state(self, header: dict[str, Any], arrays: Arrays) -> None:
        model, env = self.model, self.env
        model.num_timesteps, model._n_updates = header["steps"], header["updates"]
        vars(env.experience).update(header["experience"])
        env.core.np_random.bit_generator.state = header["env_rng"]
        np.random.set_state(tuple(header["numpy_rng"]))
        load_training(model.policy, model.policy.optimizer, arrays)
        load_module(self._averaged, section("averaged", arrays))
        torch.set_rng_state(torch.tensor(arrays["torch_rng"]))
        env.core.state[:] = arrays["env"]
        model._last_obs, model._last_episode_starts = arrays["observations"], arrays["starts"]

    def save(self, path: Path) -> None:
        write_arrays(path, "checkpoint", *self._state())

    def restore(self, path: Path) -> None:
        """Continue exactly as the run that saved `path` would have."""
        header, arrays = read_arrays(path, "checkpoint")
        with reading(path, "checkpoint"):
            self._set_state(header, arrays)
