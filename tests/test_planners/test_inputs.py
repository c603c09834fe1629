"""Agents that were trained on other inputs, or that answer in other forms."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import planners
from taoi_gym import InputError, Scenario, for_learning, to_sb3
from taoi_lab import compare

DEFAULT = Scenario()
THREE_LEVELS = Scenario(signal_if_absent=[0.5, 0.3, 0.2], signal_if_target=[0.1, 0.2, 0.7])
BURSTY = Scenario(link_fail=0.1, link_recover=0.3)


def make(scenario=DEFAULT):
    return gym.make("TAoIMonitor-v0", scenario=scenario)


def trained(env, kind=PPO):
    """A model that has met `env`, and transmits when its first input is above 0."""
    options = {"n_steps": 64} if kind is PPO else {}
    model = kind("MlpPolicy", env, policy_kwargs={"net_arch": []}, seed=0, device="cpu", **options)
    model.learn(64)
    head = model.policy.action_net if kind is PPO else model.q_net.q_net[0]
    with torch.no_grad():
        head.weight.zero_(), head.bias.zero_()
        head.weight[1, 0] = 1
    return model


def threshold(model, **how):
    (age,) = set(planners.evaluate(DEFAULT, model, **how).policy.thresholds)
    return age


@pytest.mark.parametrize("kind", [PPO, DQN])
@pytest.mark.parametrize(
    "wrap, mean", [(lambda env: env, 11.5), (for_learning, 0.6 * np.log1p(7.5) - 1)]
)
@pytest.mark.slow
def test_vec_normalize(kind, wrap, mean, tmp_path):
    env = VecNormalize(DummyVecEnv([lambda: wrap(make())]))
    model = trained(env, kind)
    env.obs_rms.mean[0] = mean
    assert threshold(model) == threshold(model.predict) == 12
    rows = compare(DEFAULT, {"mine": model}, decisions=999).rows()
    assert rows[-1]["thresholds"] == [12, 12]
    model.save(tmp_path / "model.zip")
    loaded = kind.load(tmp_path / "model.zip", device="cpu")
    with pytest.raises(InputError, match="trained on inputs such as.*transform=env"):
        threshold(loaded)
    assert threshold(loaded, transform=env) == threshold(loaded, transform=env.normalize_obs) == 12
    blank = VecNormalize(DummyVecEnv([lambda: wrap(make())]))
    with pytest.raises(InputError, match="no statistics"):
        threshold(kind.load(tmp_path / "model.zip", blank, device="cpu"))


def test_normalised_rewards_alone_change_nothing():
    assert threshold(trained(VecNormalize(DummyVecEnv([make]), norm_obs=False))) == 4


@pytest.mark.slow
def test_normalize_observation():
    env = wrappers.NormalizeObservation(make())
    model = trained(env)
    env.obs_rms.mean[0], count = 11.5, env.obs_rms.count
    for how in ({}, {"scaled": False}):
        with pytest.raises(InputError, match="transform=env"):
            threshold(model, **how)
    for transform in (env, env.observation, model.get_env(), lambda o: o - 11.5):
        assert threshold(model, transform=transform) == 12
    assert env.obs_rms.count == count and env.update_running_mean


@pytest.mark.parametrize(
    "env, scenario",
    [
        (for_learning(make()), BURSTY),
        (for_learning(make(THREE_LEVELS)), BURSTY),
        (for_learning(make(BURSTY)), THREE_LEVELS),
        (make(BURSTY), DEFAULT),
        (make(THREE_LEVELS), DEFAULT),
        (wrappers.RescaleObservation(make(), np.float32(0), np.float32(1)), DEFAULT),
        (
            wrappers.TransformObservation(make(), lambda o: o / 501, make().observation_space),
            DEFAULT,
        ),
        (wrappers.FrameStackObservation(make(), 2), DEFAULT),
    ],
)
def test_other_inputs_are_refused(env, scenario):
    model = trained(env)
    for score in (planners.evaluate, planners.simulate, lambda s, m: compare(s, {"mine": m})):
        with pytest.raises(InputError, match="transform="):
            score(scenario, model)


def test_another_cap_is_the_same_input():
    assert threshold(trained(make(Scenario(max_age=60)))) == 4


@pytest.mark.parametrize(
    "form", [tuple, list, np.array, torch.tensor, lambda p: (np.array([p]), None)]
)
def test_a_pair_of_probabilities(form):
    expected = planners.evaluate(DEFAULT, lambda o: (0.75, 1)[int(o[1])]).average_cost
    result = planners.evaluate(DEFAULT, lambda o: form([(0.25, 0.75), (0.0, 1.0)][int(o[1])]))
    assert result.average_cost == expected


@pytest.mark.parametrize(
    "policy",
    [
        lambda o: (0.2, 0.7),
        lambda o: [0.2, 3.0],
        lambda o: (1 - int(o[1]), int(o[1])),
        lambda o: (float(o[1]), 1.0),
        lambda o, state=None: (0.3, 0.7),
    ],
)
def test_an_unclear_pair_is_refused(policy):
    with pytest.raises(InputError, match="wait, transmit"):
        planners.evaluate(DEFAULT, policy)


@pytest.mark.parametrize("extra", [None, 0, -12.5, {"value": 3}, np.zeros(2)])
def test_an_action_with_something_beside_it(extra):
    assert planners.evaluate(DEFAULT, lambda state: (1, extra)).duty_cycle == 1


def test_compare_takes_options_for_all_policies_or_for_each():
    def gaps(policies, **how):
        rows = compare(DEFAULT, policies, decisions=999, **how).rows()
        return {row["name"]: row["gap"] for row in rows}

    found = gaps({"scaled": lambda o: o[2]}, scaled=True)
    assert found["scaled"] == found["pre-identification"] > 0
    found = gaps({"scaled": lambda o: o[2], "raw": lambda o: o[1]}, scaled={"scaled": True})
    assert found["scaled"] == found["raw"] == found["pre-identification"]
    with pytest.raises(InputError, match="did you mean 'mine'"):
        gaps({"mine": lambda o: 1}, memory={"mien": True})


def test_a_monitor_inside_for_learning_ranks_policies():
    env = DummyVecEnv([lambda: for_learning(Monitor(make()))])
    model = trained(env)
    for bias in (0, 9):
        with torch.no_grad():
            model.policy.action_net.bias[1] = bias
        reward, _ = evaluate_policy(model, env, 4)
        assert -reward / 2000 == pytest.approx(
            planners.evaluate(DEFAULT, model).average_cost, rel=0.05
        )


class Shrinking(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation / 10, *rest


@pytest.mark.parametrize(
    "env, message",
    [
        (Shrinking(make()), "what Shrinking does"),
        (wrappers.StickyAction(make(), 0.5), "what StickyAction does"),
        (wrappers.TimeAwareObservation(wrappers.TimeLimit(make(), 9)), "what TimeAware"),
        (wrappers.NormalizeObservation(make()), "no statistics"),
        (VecNormalize(DummyVecEnv([make])), "no statistics"),
    ],
)
def test_an_environment_that_cannot_serve_as_a_transform(env, message):
    with pytest.raises(InputError, match=message):
        planners.evaluate(DEFAULT, lambda o: 1, transform=env)


def test_the_wrappers_of_a_vector_environment_are_applied():
    envs, vector = gym.make_vec("TAoIMonitor-v0", 3), wrappers.vector
    shifted = vector.TransformObservation(envs, lambda seen: seen - 11.5)  # in the same space
    one_by_one = vector.VectorizeTransformObservation(
        envs, wrappers.TransformObservation, func=lambda seen: seen - 11.5, observation_space=None
    )
    normalised = vector.NormalizeObservation(envs)
    normalised.reset(seed=0)
    normalised.obs_rms.mean[0] = 11.5
    for env in (shifted, one_by_one, normalised, to_sb3(vector.ClipReward(shifted, -1))):
        assert threshold(lambda seen: seen[0] > 0, transform=env) == 12
    with pytest.raises(InputError, match="what TransformAction does"):
        threshold(lambda _: 1, transform=vector.TransformAction(envs, lambda action: 1 - action))
