import gymnasium as gym
import numpy as np
import pytest

from taoi_gym import InputError, for_learning


def settle(envs, act, steps=1500):
    """The last step's rewards and info, and the mean reward of the last half."""
    observations, history = envs.reset(seed=0)[0], []
    for _ in range(steps):
        observations, rewards, _, _, info = envs.step(act(observations))
        assert envs.observation_space.contains(observations)
        history.append(rewards)
    return np.array(history[steps // 2 :]), info


def make(**fields):
    return for_learning(gym.make_vec("TAoIMonitor-v0", 64, horizon=10**9, **fields))


def test_rewards_are_centred_on_the_agents_own_average():
    rewards, info = settle(make(), lambda o: np.ones(len(o), int))
    assert abs(rewards.mean()) < 0.02 * rewards.std()
    slope, intercept = np.polyfit(info["cost"], rewards[-1], 1)
    assert -intercept / slope / 4 == pytest.approx(10.1733, rel=0.02)  # not the optimum's or 0


def test_transmitting_over_the_limit_is_priced():
    actions = np.arange(64) % 8 > 0
    penalties = []
    for limit in ({}, {"duty_cycle": 0.1}):
        rewards, _ = settle(make(max_age=4, **limit), lambda o: actions.astype(int), 300)
        penalties.append(rewards[:, ~actions].mean() - rewards[:, actions].mean())
    assert penalties[1] > 10 * penalties[0] > 0


def test_other_environments_are_refused():
    for env in (gym.make("CartPole-v1"), for_learning(gym.make("TAoIMonitor-v0"))):
        with pytest.raises(InputError, match="for_learning"):
            for_learning(env)
