"""Stable-Baselines3's files: those that runs write, and those that `compare` opens."""

import zipfile

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.vec_env import VecNormalize
from support import TINY_FLAGS

import agents
import planners
from taoi_gym import InputError, Scenario, for_learning, to_sb3
from taoi_lab import load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::planners.CapWarning")

SMALL = Scenario(max_age=60)


def repeating(scenario):
    return to_sb3(for_learning(gym.make_vec("TAoIMonitor-v0", 4, scenario=scenario), repeat=True))


def varied(envs):
    """A model that has met `envs`, and whose actions differ from state to state."""
    model = sb3.PPO("MlpPolicy", envs, n_steps=16, seed=2, device="cpu").learn(64)
    seen = torch.tensor(np.array([envs.step(np.zeros(4, int))[0] for _ in range(20)])).flatten(0, 1)
    logits = model.policy.get_distribution(seen).distribution.logits
    model.policy.action_net.bias.data[1] -= logits.diff().mean().item()
    return model


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
@pytest.mark.slow
def test_a_runs_model_opens_and_has_the_network_gap(algorithm, taoi, tmp_path):
    run = taoi(f"train-{algorithm} --scenario bursty --out run --json {TINY_FLAGS}").json
    model, scenario = getattr(sb3, algorithm.upper()).load("run/model.zip"), load_scenario("bursty")
    assert model.num_timesteps == run["steps"] < run["environment_steps"]
    assert model.policy_class.__module__.startswith("stable_baselines3")
    own = planners.evaluate(scenario, model)
    assert np.array_equal(own.policy.table, agents.load("run").network_policy.table)
    gap = own.average_cost / planners.solve(scenario).average_cost - 1
    rows = taoi("compare --scenario run --agent run run/model.zip --decisions 999 --json").json
    gaps = {row["name"]: row["gap"] for row in rows["policies"]}
    assert [gaps["model"], run["network_gap"], gaps["run"]] == pytest.approx([gap, gap, run["gap"]])
    assert taoi(f"train-{algorithm} --out run --resume --json").json == run
    model.set_env(
        to_sb3(for_learning(gym.make_vec("TAoIMonitor-v0", 64, scenario=scenario), repeat=True))
    )
    assert model.learn(512, reset_num_timesteps=False).num_timesteps == run["steps"] + 512
    assert "not a run's folder" in taoi("export --agent run/model.zip").err


@pytest.mark.parametrize(
    "scenario", [SMALL, SMALL.replace(link_fail=0.1, link_recover=0.3, target_run=9)]
)
@pytest.mark.slow
def test_a_model_trained_with_repeat_is_scored_with_no_argument(scenario):
    model = varied(envs := repeating(scenario))
    exact = planners.evaluate(scenario, model)
    assert 0 < exact.policy.table.mean() < 1
    envs.set_options({"exploring_starts": 1})
    seen = envs.reset()
    for _ in range(50):
        actions = model.predict(seen, deterministic=True)[0]
        seen, _, dones, infos = envs.step(actions)
        raw = [[info[key] for key in envs.get_attr("view")[0].columns] for info in infos]
        assert (exact.policy.predict(raw)[0] == model.predict(seen, deterministic=True)[0])[
            ~dones
        ].all()
    run = planners.simulate(scenario, model, decisions=200_000)
    assert run.average_cost == pytest.approx(exact.average_cost, rel=0.05)

    def function(observation):
        return model.predict(observation, deterministic=True)[0]

    single = for_learning(gym.make("TAoIMonitor-v0", scenario=scenario), repeat=True)
    for env in () if scenario.has_memory else (single, envs, envs.vector_env):
        assert (
            planners.evaluate(scenario, function, transform=env).average_cost == exact.average_cost
        )


def test_it_runs_under_another_cap_and_is_refused_where_its_inputs_mean_something_else():
    model = varied(
        repeating(Scenario(signal_if_absent=[0.5, 0.3, 0.2], signal_if_target=[0, 0, 1]))
    )
    own = model.get_env().get_attr("scenario")[0]
    tables = [
        planners.evaluate(own.replace(max_age=cap), model).policy.table for cap in (500, 9000)
    ]
    assert np.array_equal(tables[0], tables[1][:497])
    for other in (Scenario(), Scenario(link_fail=0.1, link_recover=0.3)):
        with pytest.raises(InputError, match="other signal levels"):
            planners.evaluate(other, model)


def test_lost_statistics_are_noticed(tmp_path):
    varied(VecNormalize(repeating(SMALL))).save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="trained on inputs such as"):
        planners.evaluate(SMALL, sb3.PPO.load(tmp_path / "model.zip"))


@pytest.mark.filterwarnings("ignore:the simulation is too short")
@pytest.mark.parametrize(
    ("kind", "policy", "repeat"),
    [
        (sb3.A2C, "MlpPolicy", True),
        (sb3.DQN, "MlpPolicy", False),
        (sb3_contrib.QRDQN, "MlpPolicy", True),
        (sb3_contrib.TRPO, "MlpPolicy", False),
        (sb3_contrib.MaskablePPO, "MlpPolicy", True),
        (sb3_contrib.RecurrentPPO, "MlpLstmPolicy", True),
    ],
)
@pytest.mark.slow
def test_compare_takes_anyones_model(kind, policy, repeat, taoi):
    env = for_learning(gym.make("TAoIMonitor-v0", scenario=SMALL), repeat=repeat)
    (model := kind(policy, env, seed=0, device="cpu")).save("theirs.zip")
    rows = taoi("compare --max-age 60 --decisions 3200 --json --agent theirs.zip").json["policies"]
    (row,) = (row for row in rows if row["name"] == "theirs")
    assert row["simulated"] == planners.simulate(SMALL, model, decisions=3200).average_taoi


def test_files_that_are_no_models_are_named(taoi, tmp_path):
    (tmp_path / "text.zip").write_text("not a zip")
    for name, members in (("photos.zip", ["a.png"]), ("broken.zip", ["data", "policy.pth"])):
        with zipfile.ZipFile(name, "w") as archive:
            for member in members:
                archive.writestr(member, "x")
    for name in ("text.zip", "photos.zip", "broken.zip", "missing.zip"):
        result = taoi("compare --agent", name)
        assert result.status == 2 and name in result.err
    assert "runs the code in it" in " ".join(taoi("compare --help").out.replace("│", "").split())
