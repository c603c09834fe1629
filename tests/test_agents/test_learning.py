"""Short runs where the answer is known. docs/agents.md has the full table."""

import numpy as np
import pytest
from support import TINY

import agents
import planners
from agents.final_policy import final_policy
from agents.runs.loop import learn
from agents.settings import SETTINGS
from agents.stock import learn_stock
from agents.vec_env import TrainingEnv
from taoi_gym import Scenario
from taoi_gym.keywords import Setup, make_setup

SHORT = {"steps": 800_000, "envs": 512, "rollout": 8, "batch_size": 1024}
# Treating a transmission as one step gives the per-decision policy, 6% off per slot here.
TELLING = Scenario(packet_success=1, false_positive=0.5, false_negative=0.5)


@pytest.mark.parametrize("algorithm", SETTINGS)
@pytest.mark.parametrize(
    "scenario",
    [
        TELLING,
        TELLING.replace(objective="per-decision"),
        Scenario(link_fail=0.05, link_recover=0.1, energy_price=5),
    ],
)
def test_agents_approach_the_optimum(algorithm, scenario):
    policy = learn(algorithm, Setup(scenario), SETTINGS[algorithm](**SHORT), 0)
    assert (
        planners.evaluate(scenario, policy).average_cost
        < 1.015 * planners.solve(scenario).average_cost
    )


def test_an_agent_learns_to_keep_a_duty_cycle():
    scenario = Scenario(false_positive=0.2, false_negative=0.2, duty_cycle=0.25)
    result = planners.evaluate(
        scenario, learn("ppo", Setup(scenario), agents.PPOSettings(**SHORT), 0)
    )
    assert 0.97 * 0.25 < result.duty_cycle <= 0.25
    assert result.average_cost < 1.03 * planners.solve(scenario).average_cost


def test_a_loose_limit_is_not_filled():
    scenario = Scenario(false_positive=0.1, false_negative=0.1, duty_cycle=0.95)
    preferences = np.broadcast_to([-1.0, 1.0], scenario.state_shape)
    assert final_policy(Setup(scenario), preferences, 0).thresholds == (None, 4)


@pytest.mark.parametrize("algorithm", SETTINGS)
def test_learning_never_asks_the_oracle(algorithm, monkeypatch, tmp_path):
    charted = agents.train(algorithm, out=tmp_path / "run", duty_cycle=0.5, **TINY)
    monkeypatch.delattr(planners.chains.iteration, "optimise")
    monkeypatch.delattr(planners.chains.cycles, "long_run")
    blind = learn(algorithm, Setup(charted.scenario), SETTINGS[algorithm](**TINY), 0)
    assert np.array_equal(blind.table, charted.table)


def test_scouts_visit_high_ages_but_do_not_count():
    env = TrainingEnv(make_setup(target_prob=1, packet_success=1), 64)
    env.seed(0)
    env.reset()
    rewards = np.array([env.step(np.ones(64, int))[1] for _ in range(50)])
    env.digest(0, 0)
    assert rewards[:, :4].min() < -1000 and env.experience.average == 5.5


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_stock_sb3_model_is_scored_on_the_observations_it_learned_from(wrapped):
    policy = learn_stock(Setup(Scenario(max_age=20)), 0, wrapped=wrapped, steps=0)
    assert policy.table.shape == (17, 1, 2) and not policy.randomised
