import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker
from support import random_device

import planners
from taoi_gym import Fleet, InputError, Scenario, for_learning

MIXED = Fleet([random_device(seed) for seed in (0, 1, 1, 2, 3)], channels=2)


def make(fleet=MIXED, **keywords):
    return gym.make("TAoIFleet-v0", fleet=fleet, **keywords)


@pytest.mark.parametrize("seed", range(20))
def test_one_device_is_the_single_environment_seed_for_seed(seed):
    device = random_device(seed)
    fleet, single = (
        make(Fleet([device]), horizon=300),
        gym.make("TAoIMonitor-v0", scenario=device, horizon=300),
    )
    fleet.reset(seed=seed), single.reset(seed=seed)
    for action in np.random.default_rng(seed).integers(2, size=200):
        (seen, *rest, info), (own, *expected, about) = fleet.step(action), single.step(action)
        assert seen[: len(own)].tolist() == own.tolist() and seen[3] == 0
        assert (rest, info["slots"]) == (expected, about["slots"])


def test_both_checkers_pass():
    check_env(make(render_mode="ansi").unwrapped, skip_render_check=True)
    env_checker.check_env(make().unwrapped)
    env_checker.check_env(for_learning(make()))


def test_channels_are_held_and_time_waits_for_a_free_one():
    sure = Scenario(target_prob=1, packet_success=1, false_negative=0)
    env = make(Fleet([sure.replace(packets=n) for n in (2, 5, 3)], 2))
    env.reset(seed=0)
    seen, reward, *_, info = env.step(2)
    assert (reward, info["slots"], info["free_channels"]) == (0, 0, 1)
    assert info["action_mask"].tolist() == [True, True, False, True]
    seen, reward, *_, info = env.step(1)
    assert seen.reshape(3, 4).tolist() == [[2, 1, 1, 0], [7, 1, 1, 3], [5, 1, 1, 0]]
    assert reward == pytest.approx(-(10 + 13) / 3) and not info["masked"]
    twin = copy.deepcopy(env)
    (idle, *_), (masked, *_, info) = twin.step(0), env.step(2)
    assert idle.tolist() == masked.tolist() and info["masked"] and info["slots"] == 1


def test_random_play_stays_in_the_space_and_within_the_channels():
    env = make(horizon=3000)
    env.reset(seed=0), env.action_space.seed(0)
    truncated, slots = False, 0
    while not truncated:
        seen, _, terminated, truncated, info = env.step(env.action_space.sample())
        slots += info["slots"]
        assert seen in env.observation_space and not terminated
        assert 1 <= info["free_channels"] == 2 - np.count_nonzero(seen[3::4])
    assert 3000 <= slots < 3020


UNMASKED = pytest.mark.filterwarnings("ignore:.*choices were of a device that was sending")


@pytest.mark.parametrize("algorithm", [pytest.param(PPO, marks=UNMASKED), MaskablePPO])
def test_stock_agents_train_and_are_scored(algorithm):
    model = algorithm("MlpPolicy", for_learning(make()), n_steps=64, seed=0, device="cpu").learn(64)
    small = MIXED.replace(max_age=10)
    with pytest.raises(InputError, match="observation_space"):
        planners.simulate(small.replace(devices=3), model)
    with pytest.warns(planners.CapWarning), pytest.warns(UserWarning, match="too short"):
        assert planners.simulate(small, model, decisions=100).average_taoi < 15


@pytest.mark.slow
def test_renderings_show_each_device(photos):
    env = make(
        Fleet([Scenario(packets=3, target_prob=1, packet_success=1)] * 14), render_mode="ansi"
    )
    env.reset(seed=0), env.step(0), env.step(2)
    lines = env.render().splitlines()
    assert "first 12" in lines[0] and "....  TAoI 7" in lines[1] and ".==o  TAoI 3" in lines[2]
    env = gym.make("TAoIFleet-v0", images=photos, devices=3, render_mode="rgb_array")
    single = gym.make("TAoIMonitor-v0", images=photos).unwrapped
    assert env.unwrapped.fleet.devices == (single.scenario,) * 3
    env.reset(seed=0)
    first = env.render()
    env.step(1)
    assert first.shape == (280, 800, 3) and (first != env.render()).any()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"objective": "per-decision"}, "does not cover objective"),
        ({"energy_price": 1, "duty_cycle": 0.5}, "energy_price or duty_cycle"),
        ({"target_run": 30}, "scene with memory"),
        ({"hide_belief": True}, "does not cover hide_belief"),
        ({"channels": 0}, "channels must be"),
        ({"devices": []}, "number of devices"),
        ({"devices": 2.5}, "devices must be"),
        ({"devices": [3]}, "must be a taoi_gym.Scenario"),
        ({"fleet": Scenario()}, "must be a taoi_gym.Fleet"),
        ({"chanels": 2}, "did you mean 'channels'"),
    ],
)
def test_what_a_fleet_does_not_cover_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("TAoIFleet-v0", **keywords)


@pytest.mark.parametrize("action", [-1, 6, 0.5, [1], None])
def test_bad_actions_are_refused(action):
    env = make().unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="from 0 .idle. to 5"):
        env.step(action)


def test_a_resized_fleet_keeps_its_proportions_and_holds_each_smaller_one():
    a, b = Scenario(), Scenario(packets=2)
    fleet = Fleet([a] * 3 + [b])
    counts = [[fleet.replace(devices=n).devices.count(k) for k in (a, b)] for n in range(1, 41)]
    assert counts[3] == [3, 1] and counts[-1] == [30, 10] and np.diff(counts, axis=0).min() == 0
    assert Fleet.from_dict(MIXED.to_dict()) == MIXED
