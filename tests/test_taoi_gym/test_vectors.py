"""The native vector environments of a device and of a fleet, and their `VecEnv`."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize
from support import random_device

from taoi_gym import Fleet, InputError, Scenario, for_learning, to_sb3

MIXED = Fleet([random_device(seed) for seed in (0, 1, 1, 2, 3)], channels=2)
SURE = {"target_prob": 1, "packet_success": 1, "false_negative": 0}
both = pytest.mark.parametrize("name", ["TAoIMonitor-v0", "TAoIFleetVector-v0"])


@pytest.mark.parametrize("wrap", [lambda env: env, for_learning])
def test_a_vector_of_one_fleet_is_the_fleet_seed_for_seed(wrap):
    envs = wrap(gym.make_vec("TAoIFleetVector-v0", 1, fleet=MIXED, horizon=400))
    env = wrap(gym.make("TAoIFleet-v0", fleet=MIXED, horizon=400))
    assert (envs.reset(seed=3)[0][0] == env.reset(seed=3)[0]).all()
    rng, truncated = np.random.default_rng(0), False
    while not truncated:
        action = int(rng.integers(6))
        (*ours, info), (*theirs, own) = envs.step([action]), env.step(action)
        np.testing.assert_equal([part[0] for part in ours], theirs)
        np.testing.assert_equal({key: info[key][0] for key in own}, own)
        truncated = theirs[3]


@pytest.mark.parametrize("limit", [{"horizon": 8}, {"max_episode_steps": 3}])
def test_fleets_restart_as_separate_environments_do(limit):
    runs = []
    for name in ("TAoIFleetVector-v0", "TAoIFleet-v0"):
        envs = gym.make_vec(name, 2, devices=2, **SURE, **limit)
        envs.reset(seed=0)
        runs.append([envs.step(np.array([0, 2]))[:4] for _ in range(12)])
    np.testing.assert_equal(*runs)


def test_the_released_id_of_a_fleet_still_takes_wrappers():
    envs = gym.make_vec("TAoIFleet-v0", 2, wrappers=[for_learning])
    assert isinstance(envs, gym.vector.SyncVectorEnv)


@both
def test_a_partial_reset_leaves_the_others_alone(name):
    envs = gym.make_vec(name, 3, **SURE)
    with pytest.raises(InputError, match="first reset must restart every"):
        envs.reset(options={"reset_mask": np.array([True, False, True])})
    first, _ = envs.reset(seed=0)
    later = envs.step([0, 0, 0])[0]
    seen, _ = envs.reset(options={"reset_mask": np.array([True, False, True])})
    assert (seen == [first[0], later[1], first[2]]).all()
    assert envs.step([0, 0, 0])[0][:, 0].tolist() == [5, 6, 5]
    with pytest.raises(InputError, match="must be 3 booleans"):
        envs.reset(options={"reset_mask": [0, 2]})


@pytest.mark.parametrize("actions", [[0], [0, 5], [-1, 0], [0.0, 1.0]])
def test_a_fleets_bad_actions_are_refused(actions):
    with pytest.raises(InputError, match="from 0 .idle. to 4"):
        gym.make_vec("TAoIFleetVector-v0", 2).step(actions)


@both
def test_the_vec_env_steps_as_stable_baselines3s_own(name):
    ours = to_sb3(gym.make_vec(name, 2, horizon=8, **SURE))
    theirs = DummyVecEnv([lambda: gym.make(name, horizon=8, **SURE)] * 2)
    assert (ours.reset() == theirs.reset()).all()
    for _ in range(20):
        (*own, infos), (*other, expected) = (envs.step(np.array([0, 1])) for envs in (ours, theirs))
        np.testing.assert_equal(own, other)
        for info, wanted, done in zip(infos, expected, own[2], strict=True):
            np.testing.assert_equal(info | ({} if done else {"TimeLimit.truncated": False}), wanted)


def test_seeds_options_and_attributes_reach_the_environments():
    envs = to_sb3(for_learning(gym.make_vec("TAoIMonitor-v0", 8), repeat=True), info_keys=["age"])
    starts = []
    for seed in (1, 1, 2):
        envs.seed(seed), envs.set_options({"exploring_starts": 1})
        starts.append(envs.reset().tolist())
    assert starts[0] == starts[1] != starts[2] and set(envs.reset_infos[0]) == {"age"}
    envs.set_attr("scenario", Scenario(packets=2))
    assert envs.get_attr("scenario", 3)[0].packets == 2 and envs.get_attr("horizon") == [2000] * 8
    with pytest.raises(InputError, match="set it for all"):
        envs.set_attr("scenario", Scenario(), 0)
    with pytest.raises(InputError, match="one dictionary for all"):
        envs.set_options([{"age": age} for age in range(4, 12)]), envs.reset()
    misspelt = to_sb3(gym.make_vec("TAoIMonitor-v0", 1), info_keys=["cots"])
    with pytest.raises(InputError, match="did you mean 'cost'"):
        misspelt.reset(), misspelt.step(np.zeros(1, int))
    with pytest.raises(InputError, match="takes a vector environment"):
        to_sb3(gym.make("TAoIMonitor-v0"))


def test_stable_baselines3s_tools_work_on_it():
    envs = for_learning(gym.make_vec("TAoIMonitor-v0", 4, horizon=20), repeat=True)
    envs = VecNormalize(VecMonitor(to_sb3(envs)))
    model = PPO("MlpPolicy", envs, n_steps=32, seed=0, device="cpu").learn(128)
    assert len(model.ep_info_buffer) > 4
    assert len(evaluate_policy(model, envs, 8, return_episode_rewards=True)[1]) == 8


def test_maskable_ppo_gets_each_fleets_own_mask():
    envs, masked = to_sb3(for_learning(gym.make_vec("TAoIFleetVector-v0", 4, fleet=MIXED))), []

    def note(variables, _):
        masked.extend(info["masked"] for info in variables["infos"])
        return True

    MaskablePPO("MlpPolicy", envs, n_steps=64, seed=0, device="cpu").learn(256, note)
    assert len(masked) == 256 and not any(masked)


def test_an_entry_of_info_that_is_a_dictionary_comes_whole():
    envs = gym.make_vec("TAoIMonitor-v0", 2, horizon=1)
    envs = to_sb3(gym.wrappers.vector.RecordEpisodeStatistics(envs), info_keys=["episode"])
    envs.reset()
    assert [info["episode"]["r"] for info in envs.step(np.zeros(2, int))[3]] == [-4, -4]
