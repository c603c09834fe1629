"""Resume a run whose checkpoint, of version 1 or 2, holds networks that took other inputs."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from torch.nn import functional

from agents.algorithms import preferences
from agents.base import Learner
from agents.device import DeviceLearner
from agents.runs.agent import load
from agents.runs.checkpoints import VERSION
from planners.policies import Policy
from taoi_gym.files import run_folder
from taoi_gym.files.storage import read_arrays, reading, section
from taoi_gym.files.torch_state import load_module

#: The saved policy runs for this many steps of each environment, and the fit takes this many
#: updates.
_STEPS, _UPDATES, _BATCH, _RATE = 400, 1000, 1024, 3e-3
#: How strongly the fitted network prefers the saved action: in log-odds for PPO, and in action
#: value for DQN. Both leave training room to change its mind.
_MARGIN = {False: 4.0, True: 0.01}


def _saved_actions(learner: DeviceLearner, policy: Policy) -> np.ndarray:
    """By [band, context], whether `policy` transmits at the middle of the band."""
    bands, table = learner.bands, policy.table
    middles, contexts = bands.middles.astype(int) - bands.edges[0], bands.table_contexts().ravel()
    # A context stands for the states in it, or else for those of the nearest one.
    known = np.unique(contexts)
    nearest = known[np.abs(np.arange(bands.contexts)[:, None] - known).argmin(axis=1)]
    members = contexts[:, None] == nearest
    probs = table[np.minimum(middles, len(table) - 1)].reshape(len(middles), -1)
    return probs @ members > members.sum(axis=0) / 2


def _mean_returns(learner: DeviceLearner, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Run `actions`. Returns, by [band, context], the mean return and the number of visits."""
    envs, bands, steps = learner.envs, learner.bands, []
    learner.vec_env.reset()
    _, info = envs.reset()
    for _ in range(_STEPS):
        states = bands.band_of(info["age"]) * bands.contexts + info["context"]
        _, rewards, terminated, truncated, _ = envs.step(actions.ravel()[states])
        steps.append((states, rewards, terminated | truncated))
        _, info = envs.reset(options={"reset_mask": terminated | truncated})
    totals, visits = np.zeros((2, actions.size))
    returns, complete = np.zeros(envs.num_envs), np.zeros(envs.num_envs, bool)
    for states, rewards, ended in reversed(steps[_STEPS // 4 :]):  # ρ has settled by then
        returns, complete = rewards + learner.model.gamma * returns * ~ended, complete | ended
        np.add.at(totals, states[complete], returns[complete])
        np.add.at(visits, states[complete], 1)
    return totals / np.maximum(visits, 1), visits


def _fit_to_policy(learner: DeviceLearner, policy: Policy) -> None:
    """Behaviour cloning, with values from the policy's own episodes."""
    model: Any = learner.model
    actions, is_dqn = _saved_actions(learner, policy), isinstance(model, DQN)
    returns, visits = (
        torch.tensor(a, dtype=torch.float32) for a in _mean_returns(learner, actions)
    )
    inputs, signs = learner.observations.flatten(0, 1), torch.tensor(2.0 * actions.ravel() - 1)
    optimizer, weights = torch.optim.Adam(model.policy.parameters(), _RATE), visits.clamp(max=10)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, _UPDATES)
    for _ in range(_UPDATES):
        batch = torch.randperm(len(inputs))[:_BATCH]
        seen = inputs[batch]
        values = (
            model.q_net(seen).amax(dim=1) if is_dqn else model.policy.predict_values(seen)[:, 0]
        )
        shortfall = functional.relu(1 - signs[batch] * preferences(model, seen) / _MARGIN[is_dqn])
        errors = functional.huber_loss(values, returns[batch], reduction="none") * weights[batch]
        optimizer.zero_grad()
        (shortfall.square().mean() * min(_MARGIN[is_dqn], 1) + errors.mean()).backward()
        optimizer.step()
        schedule.step()
    if is_dqn:
        model.q_net_target.load_state_dict(model.q_net.state_dict())
    learner.mean_preferences[:] = learner.preferences()


def migrate(learner: Learner, folder: Path) -> None:
    """Fit the new network to the run's saved policy, and keep its count of steps."""
    path = folder / run_folder.CHECKPOINT
    header, arrays = read_arrays(path, "checkpoint", VERSION)
    with reading(path, "checkpoint"):
        steps = int(header["steps"])
        if not isinstance(learner, DeviceLearner):  # a fleet's networks have the same form
            load_module(
                learner.model.policy.get_submodule("mlp_extractor"), section("module", arrays)
            )
            learner.vec_env.reset()
    if isinstance(learner, DeviceLearner) and isinstance(saved := load(folder), Policy):
        _fit_to_policy(learner, saved)
    learner.go_on_from(steps, learner.envs.steps)
