"""`for_learning(env, repeat=True)`."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common import env_checker
from stable_baselines3.common.monitor import Monitor
from support import random_scenario

import planners
from taoi_gym import InputError, Recording, Scenario, for_learning
from taoi_gym.learning.bands import Bands
from taoi_lab import load_scenario

ID = "TAoIMonitor-v0"
TOTALS = ("cost", "duration", "slots")

pytestmark = pytest.mark.filterwarnings("ignore:this scene is too slow")


def single(**keywords):
    return for_learning(gym.make(ID, **keywords), repeat=True)


def vector(count=64, **keywords):
    return for_learning(gym.make_vec(ID, count, **keywords), repeat=True)


def check_against_slot_by_slot(seed, **keywords):
    """A random function of the banded observation plays the wrapper and the plain environment."""
    repeated, batch = single(**keywords), vector(1, **keywords)
    plain = gym.make(ID, horizon=10**9, **keywords)
    bands, rng, choices = Bands(plain.unwrapped.scenario), np.random.default_rng(seed), {}

    def act(observation):
        return choices.setdefault(observation.tobytes(), int(rng.random() < 0.1))

    seen, raw, steps = repeated.reset(seed=seed)[0], plain.reset(seed=seed)[0], 0
    batch.reset(seed=seed)  # which draws more numbers, so start it as the single one
    batch.unwrapped.state[:] = repeated.unwrapped.state[: len(batch.unwrapped.state)]
    batch.np_random = copy.deepcopy(repeated.np_random)
    for _ in range(300):
        action = act(seen)
        seen, reward, terminated, _, info = repeated.step(action)
        assert batch.step([action])[1][0] == reward
        totals, successes = dict.fromkeys((*TOTALS, "transmit_slots"), 0), []
        for _ in range(info["steps"]):
            action = act(bands.observe(raw))
            raw, *_, own = plain.step(action)
            own["transmit_slots"] = action * own["slots"]
            totals = {name: total + own[name] for name, total in totals.items()}
            successes.append(own["success"])
        assert totals == pytest.approx({name: info[name] for name in totals})
        assert successes == [False] * (info["steps"] - 1) + [terminated]
        assert (seen == bands.observe(raw)).all() and info["age"] == own["age"]
        steps += info["steps"]
        if terminated:
            assert (repeated.reset()[0] == seen).all() and (batch.reset()[0] == seen).all()
    return steps


@pytest.mark.parametrize("seed", range(16))
def test_repeating_gives_what_stepping_slot_by_slot_gives(seed):
    scenario = random_scenario(seed, mixed=True, retries=True, scene=seed % 4 > 1)
    assert check_against_slot_by_slot(seed, scenario=scenario.replace(max_age=150)) > 300


def test_the_same_on_images(photos):
    assert check_against_slot_by_slot(0, images=photos, signal_levels=3) > 300


def test_the_agent_is_asked_once_for_each_context_in_a_band():
    env, asked = single(max_age=5000), []
    _, info = env.reset(seed=0)
    while info["age"] < 5000:
        asked.append((int(env.episodes.bands.band_of(info["age"])), info["context"]))
        *_, info = env.step(0)
    assert len(set(asked)) == len(asked) < 100
    slots = sum(env.step(0)[4]["slots"] for _ in range(20))
    assert slots == pytest.approx(10 * 0.14 * 5000, rel=0.2)  # at the cap, a band lasts its width


@pytest.mark.parametrize("name", ["energy", "bursty", "scene"])
def test_both_checkers_pass(name):
    env = single(scenario=load_scenario(name))
    env_checker.check_env(env)
    with pytest.warns(UserWarning, match="is different from the unwrapped version"):
        check_env(env)
    twin = copy.deepcopy(env)
    np.testing.assert_equal(twin.step(1), env.step(1))
    assert gym.make(env.spec).observation_space == env.observation_space


@pytest.mark.parametrize("objective", ["per-slot", "per-decision"])
def test_rewards_centre_on_the_policys_own_average_even_with_exploring_starts(objective):
    scenario = Scenario(energy_price=25, objective=objective)
    envs, returns, finished = vector(256, scenario=scenario), np.zeros(256), []
    policy = planners.Policy.from_thresholds(scenario, [None, 24])
    assert 24 in envs.episodes.bands.edges
    _, info = envs.reset(seed=0, options={"exploring_starts": 0.5})
    for _ in range(1500):
        _, rewards, ended, _, info = envs.step((info["age"] >= 24) & (info["signal"] == 1))
        returns += rewards
        finished += returns[ended & ~info["exploring"]].tolist()
        returns[ended] = 0
    exact = planners.evaluate(scenario, policy).average_cost
    assert info["break_even"][0] == pytest.approx(exact, rel=0.03)
    assert abs(np.mean(finished[len(finished) // 2 :])) < 0.05 * np.std(finished)


def test_waiting_at_young_ages_earns_nothing_and_rewards_are_bounded():
    envs = vector(energy_price=300, max_age=100_000)
    envs.reset(seed=0)
    for _ in range(50):
        envs.step(np.ones(64, int))
    envs.reset(options={"age": 30})
    assert envs.step(np.zeros(64, int))[1] == pytest.approx(0, abs=1e-12)
    envs.reset(options={"age": 100_000})
    assert min(envs.step(np.zeros(64, int))[1].min() for _ in range(2)) == -1.5


def test_the_multiplier_rises_over_the_limit_and_vanishes_under_it():
    multipliers = []
    for limit in (0.1, 0.9):
        envs = vector(duty_cycle=limit)
        _, info = envs.reset(seed=0)
        for _ in range(400):
            *_, info = envs.step(info["age"] >= 24)
        multipliers.append(info["multiplier"][0])
    assert multipliers[0] > 100 and multipliers[1] == 0


def test_exploring_starts_cover_the_ages_and_stay_on():
    envs = vector(4000, max_age=1000)
    assert (envs.reset(seed=0)[1]["age"] == 4).all()
    envs.reset(options={"exploring_starts": 0.5})
    info = envs.reset(seed=1)[1]
    assert info["exploring"].mean() == pytest.approx(0.5, abs=0.03)
    assert (info["age"][~info["exploring"]] == 4).all() and 950 < info["age"].max() <= 1000
    assert single().reset(options={"age": 77})[1]["age"] == 77


def test_chosen_bands_hold_an_action_to_their_end():
    env = single(target_prob=1, false_negative=0)
    env.reset(seed=0, options={"bands": [300]})
    assert env.step(0)[4]["age"] == 300
    env.reset(options={"bands": None})
    assert env.step(0)[4]["age"] == 5


def test_an_episode_without_a_success_is_truncated_and_restarts_on_the_next_step():
    envs = vector(2, horizon=3)
    envs.reset(seed=0)
    played = [envs.step([0, 0]) for _ in range(5)]
    assert [step[3][0] for step in played] == [False, False, True, False, False]
    _, rewards, _, _, info = played[3]
    assert (rewards == 0).all() and (info["age"] == 4).all() and not info["_cost"].any()


def test_a_new_scenario_applies_from_the_next_step():
    env = single()
    env.reset(seed=0)
    env.scenario = Scenario(packets=7)
    assert env.step(1)[4]["slots"] == 7


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gym.make("TAoIFleet-v0"), "fleet does not cover repeat"),
        (lambda: gym.make(ID, max_episode_steps=9), "bypass the TimeLimit"),
        (lambda: gym.make_vec(ID, 2, max_episode_steps=9), "max_episode_steps"),
        (lambda: gym.wrappers.TransformReward(gym.make(ID), abs), "bypass the TransformReward"),
        (lambda: gym.make(ID, target_run=9, hide_belief=True), "hide_belief"),
        (lambda: gym.make(ID, replay=Recording(delivered=[1] * 9)), "replay"),
        (single, "apply it once"),
    ],
)
def test_what_it_cannot_repeat_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        for_learning(make(), repeat=True)


def test_a_monitor_inside_gets_a_warning():
    with pytest.warns(UserWarning, match="records nothing; put it outside"):
        for_learning(Monitor(gym.make(ID)), repeat=True)


@pytest.mark.parametrize("make", [single, vector])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"exploring_start": 1}, "did you mean 'exploring_starts'"),
        ({"exploring_starts": 85}, "did you mean 0.85"),
        ({"age": 501}, "from 4 to 500"),
        ([1], "must be a dictionary"),
        ({"bands": 5}, "must list the ages"),
        ({"bands": [2]}, "from 4 to 500"),
    ],
)
def test_bad_options_are_refused(make, options, cause):
    with pytest.raises(InputError, match=cause):
        make().reset(options=options)
