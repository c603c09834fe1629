import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from support import random_scenario

import planners
from taoi_gym import InputError, Recording, Scenario, for_learning

ID = "TAoIMonitor-v0"
MIXED = {
    "signal_if_absent": [0.5, 0.3, 0.2],
    "signal_if_target": [0.1, 0.2, 0.7],
    "link_fail": 0.1,
    "link_recover": 0.3,
    "energy_price": 2,
    "retries": 2,
}
RECORDED = Recording(
    targets=[1, 0, 1, 1, 0, 1, 0, 1],
    signals=[1, 0, 0, 1, 1, 1, 0, 0],
    delivered=[1, 1, 0, 1, 0, 1, 1, 1],
)


@pytest.mark.parametrize(
    "keywords", [{}, MIXED, {"max_age": 4}, {"replay": RECORDED, "packets": 2}]
)
def test_checkers_have_no_complaint(keywords):
    from stable_baselines3.common.env_checker import check_env as sb3_check

    with warnings.catch_warnings(action="error"):
        check_env(gym.make(ID, **keywords).unwrapped, skip_render_check=bool(keywords))
        sb3_check(gym.make(ID, **keywords).unwrapped)
        sb3_check(for_learning(gym.make(ID, **keywords)))


def run_policy(env, seed, steps=60):
    seen = [env.reset(seed=seed)[0].tolist()]
    for step in range(steps):
        observation, reward, _, truncated, _ = env.step(step % 3 % 2)
        seen += [observation.tolist(), reward, env.reset()[0].tolist() if truncated else None]
    return seen


@pytest.mark.parametrize("wrap", [lambda env: env, for_learning])
def test_one_seed_repeats_a_run_with_its_later_resets(wrap):
    env = wrap(gym.make(ID, horizon=15, **MIXED))
    assert (
        run_policy(env, 1)
        == run_policy(env, 1)
        == run_policy(copy.deepcopy(env), 1)
        != run_policy(env, 2)
    )


def test_spawned_subprocesses_match_this_one():
    runs = []
    for mode, options in (("async", {"context": "spawn"}), ("sync", {})):
        envs = gym.make_vec(f"taoi_gym:{ID}", 2, mode, options, scenario=Scenario(packets=3))
        envs.reset(seed=5)
        runs.append([envs.step(np.array([1, 0]))[0].tolist() for _ in range(20)])
        envs.close()
    assert runs[0] == runs[1]


@pytest.mark.parametrize(
    "objective, costs, durations",
    [("per-slot", [4, 26 + 8, 22 + 8], [1, 4, 4]), ("per-decision", [4, 13, 12], [1, 1, 1])],
)
def test_costs_and_truncation_by_duration(objective, costs, durations):
    env = gym.make(
        ID,
        target_prob=1,
        packet_success=1,
        energy_price=2,
        objective=objective,
        horizon=sum(durations),
    )
    assert env.reset(seed=0)[1].items() >= {"age": 4, "cost": 0, "duration": 0}.items()
    ages = [5, 4, 4]
    for action, age, cost, duration in zip([0, 1, 1], ages, costs, durations, strict=True):
        observation, reward, terminated, truncated, info = env.step(action)
        assert (observation[0], reward, terminated) == (age, -cost, False)
        assert info == {
            "age": age, "signal": observation[1], "slots": 1 + 3 * action, "cost": cost,
            "duration": duration, "delivered": bool(action), "success": bool(action),
        }  # fmt: skip
        assert truncated == (cost == costs[-1])


def test_the_cap_applies_between_decisions_only():
    env = gym.make(ID, target_prob=1e-9, max_age=6)
    env.reset(seed=0)
    assert [env.step(1)[1] for _ in range(3)] == [-22, -30, -30]


def test_action_types():
    env = gym.make(ID).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    for action in (1, np.int64(1), np.uint8(1), np.array(1), True, np.True_, torch.tensor(1)):
        assert env.step(action)[4]["slots"] == 4
    for action in (2, -1, 1.0, 0.5, "1", None, [1], np.array([1]), np.array(1.0)):
        with pytest.raises(InputError, match="0 .wait. or 1"):
            env.step(action)


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"target_probb": 0.5}, "did you mean 'target_prob'"),
        ({"horizon": 0}, "horizon"),
        ({"scenario": 3}, "must be a taoi_gym.Scenario"),
        ({"classifier": "lenet"}, "together with images"),
        ({"replay": RECORDED, "packets": 9}, "8 rows"),
        ({"replay": Recording(targets=[1] * 5, signals=[2] * 5)}, "signal 2"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **keywords)


@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@pytest.mark.parametrize("seed", range(36))
def test_stepping_agrees_with_exact_evaluation(seed):
    scenario = random_scenario(seed, mixed=seed >= 6, retries=seed >= 18)
    best = planners.solve(scenario)
    envs = gym.make_vec(ID, 256, scenario=scenario, horizon=10**9)
    observations, totals = envs.reset(seed=seed)[0], np.zeros((4, 256))
    for step in range(1200):
        actions, _ = best.policy.predict(observations)
        observations, rewards, _, _, info = envs.step(actions)
        totals += (step >= 200) * np.array(
            [-rewards, info["duration"], actions * info["slots"], info["slots"]]
        )
    for (amount, length), exact in zip(
        (totals[:2], totals[2:]), (best.average_cost, best.duty_cycle), strict=True
    ):
        error = (amount - exact * length).std() / length.mean() / 16
        assert amount.sum() / length.sum() == pytest.approx(exact, abs=4 * error + 1e-3 * exact)


def test_the_vector_environment_is_the_single_one():
    single, vector = (
        gym.make(ID, horizon=10**6, **MIXED),
        gym.make_vec(ID, 1, horizon=10**6, **MIXED),
    )
    vector.reset(seed=3)
    single.reset(seed=3)
    vector.unwrapped.np_random = copy.deepcopy(single.unwrapped.np_random)
    single.step(0), vector.step([0])  # now both hold the same frame
    for action in np.random.default_rng(0).integers(2, size=300):
        one, many = single.step(action), vector.step(np.array([action]))
        assert (one[0].tolist(), one[1]) == (many[0][0].tolist(), many[1][0])
        assert one[4] == {key: value[0] for key, value in many[4].items() if key[0] != "_"}


def test_the_vector_environment_resets_on_the_next_step():
    envs = gym.make_vec(ID, 2, horizon=4)
    assert envs.metadata["autoreset_mode"] == gym.vector.AutoresetMode.NEXT_STEP
    assert set(envs.reset(seed=0)[1]) == {"age", "_age", "signal", "_signal"}
    assert envs.step([1, 0])[3].tolist() == [True, False]
    observations, rewards, _, truncated, info = envs.step([1, 0])
    assert (observations[:, 0].tolist(), rewards.tolist()) == ([4, 6], [0, -5])
    assert (truncated.any(), info["_cost"].tolist()) == (False, [False, True])
    for actions in ([1], [0, 2], [-1, 0], [0.0, 1.0]):
        with pytest.raises(InputError, match="2 integers"):
            envs.step(actions)


def test_replay_takes_one_row_for_each_slot_and_stops_at_the_end():
    env = gym.make(ID, replay=RECORDED, packets=2, link_fail=0.1, link_recover=0.1)
    for _ in range(2):
        assert env.reset()[0].tolist() == [2, 1, 1]
        steps = [env.step(action) for action in (1, 0, 1, 1)]
        assert [step[0].tolist() for step in steps] == [[2, 0, 1], [3, 1, 0], [5, 1, 0], [2, 0, 1]]
        assert [step[3] for step in steps] == [False, False, False, True]
        with pytest.raises(gym.error.ResetNeeded, match="run out"):
            env.step(0)


def test_rendering_shows_the_sawtooth_and_the_decisions(capsys):
    frames = {}
    for mode in ("ansi", "rgb_array", "human"):
        env = gym.make(
            ID, render_mode=mode, replay=RECORDED, packets=2, link_fail=0.1, link_recover=0.1
        )
        env.reset()
        first = env.render()
        for action in (1, 0, 1):
            env.step(action)
        frames[mode] = first, env.render()
        env.close()
    assert "slot 5, TAoI 5, link down" in frames["ansi"][1]
    assert "action =o.=x\n" in frames["ansi"][1]
    before, after = frames["rgb_array"]
    assert (after.shape, after.dtype) == ((320, 800, 3), np.uint8) and (before != after).any()
    assert frames["human"] == (None, None)
    assert frames["ansi"][1] in capsys.readouterr().out  # there is no display in the tests


def test_the_vector_environment_renders_each_one():
    envs = gym.make_vec(ID, 2, render_mode="ansi")
    envs.reset(seed=0)
    envs.step([0, 1])
    assert [text[:6] for text in envs.render()] == ["slot 1", "slot 4"]
