"""Short runs where the answer is known. Each check of learning also fails with learning off."""

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3
import torch
from controls import threshold_search
from support import TINY

import agents
import planners
from agents import device, duty_cycle
from agents.learners import learn, new_learner
from agents.settings import SETTINGS, settings_for
from agents.stock import learn_stock
from agents.thresholds import as_policy, crossings, read_thresholds
from taoi_gym import Scenario
from taoi_gym.keywords import Setup
from taoi_gym.learning.bands import Bands
from taoi_lab import load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::planners.CapWarning")
algorithms = pytest.mark.parametrize("algorithm", SETTINGS)

EXPENSIVE = Scenario(
    packets=6,
    target_prob=0.15,
    false_positive=0.08,
    false_negative=0.2,
    max_age=3000,
    energy_price=2000,
)
PRICED = Scenario(packets=10, false_positive=0.3, false_negative=0.3, energy_price=10)
LOSSY = load_scenario("retries").replace(packet_success=0.5, energy_price=100)
#: By name: the scenario, the steps to train for, and the highest gaps of the saved policy and of
#: the network alone.
CASES = {
    "per-slot": (PRICED, 200_000, 0.01, 0.02),
    "per-decision": (PRICED.replace(objective="per-decision"), 200_000, 0.01, 0.02),
    "bursty": (Scenario(link_fail=0.05, link_recover=0.1, energy_price=5), 300_000, 0.02, 0.04),
    "retries": (LOSSY, 300_000, 0.02, 0.15),
    "expensive": (EXPENSIVE, 300_000, 0.02, 0.15),
    "duty cycle": (load_scenario("lora"), 300_000, 0.015, 0),
    "scene": (load_scenario("scene"), 400_000, 0.04, 0.08),
}


def has_learned(algorithm, scenario, gap, network_gap, **settings):
    saved, learner = learn(Setup(scenario), settings_for(algorithm, scenario, **settings), 0)
    saved, network = (planners.evaluate(scenario, p) for p in (saved, learner.network_policy()))
    best = planners.solve(scenario)
    ours, its = (each.average_cost / best.lower_bound - 1 for each in (saved, network))
    # The network alone does not keep a duty cycle, but it must tell the signals apart.
    network_learned = its < network_gap or (scenario.duty_cycle and network.success_rate > 0.6)
    return ours < gap and saved.keeps_limit and network_learned


@algorithms
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_agents_approach_the_optimum_only_by_learning(algorithm, case, monkeypatch):
    scenario, steps, *gaps = CASES[case]
    monkeypatch.setattr(duty_cycle, "_MOST_WORK", 2e7)  # only slow
    assert has_learned(algorithm, scenario, *gaps, steps=steps)
    assert not has_learned(algorithm, scenario, *gaps, steps=4096, learning_rate=1e-30)


def test_the_two_objectives_above_tell_whether_durations_are_honoured():
    scenarios = [CASES[objective][0] for objective in ("per-slot", "per-decision")]
    for own, other in (scenarios, scenarios[::-1]):
        wrong = planners.evaluate(own, planners.solve(other).policy)
        assert wrong.average_cost > 1.025 * planners.solve(own).average_cost


@algorithms
@pytest.mark.slow
def test_the_model_is_stable_baselines3s_own_and_every_step_is_counted(algorithm, monkeypatch):
    made, steps, make = [], [], device.repeating_envs

    class Watched(gym.vector.VectorWrapper):
        """It has spaces, `reset` and `step`, and hides the environment's attributes."""

        unwrapped = None

        def step(self, actions):
            result = self.env.step(actions)
            steps.append(result[4]["steps"].sum())
            return result

    def watched(*arguments, **keywords):
        made.append(make(*arguments, **keywords))
        return Watched(made[-1])

    monkeypatch.setattr(device, "repeating_envs", watched)
    _, learner = learn(Setup(Scenario(duty_cycle=0.3)), SETTINGS[algorithm](**TINY), 0)
    assert type(learner.model) is getattr(stable_baselines3, algorithm.upper())
    assert [envs.spec.id for envs in made] == ["TAoIMonitor-v0"] * 2  # training, and evaluation
    assert learner.envs.steps == sum(steps) > sum(steps[: 4096 // 64]) > learner.steps == 4096


@algorithms
@pytest.mark.slow
def test_learning_never_asks_the_oracle(algorithm, monkeypatch, tmp_path):
    charted = agents.train(algorithm, out=tmp_path / "run", duty_cycle=0.5, **TINY)
    monkeypatch.delattr(planners.chains.iteration, "optimise")
    monkeypatch.delattr(planners.chains.cycles, "long_run")
    blind, _ = learn(Setup(charted.scenario), SETTINGS[algorithm](**TINY), 0)
    assert np.array_equal(blind.table, charted.table)


def test_training_leaves_the_global_generators_alone():
    np.random.seed(5), torch.manual_seed(5)
    expected = np.random.random(), torch.rand(1)
    np.random.seed(5), torch.manual_seed(5)
    learn(Setup(Scenario()), agents.PPOSettings(**TINY), 0)
    assert (np.random.random(), torch.rand(1)) == expected


def test_an_action_that_has_died_out_is_pulled_back():
    learner = new_learner(Setup(EXPENSIVE), agents.PPOSettings(**TINY), 0)
    learner.model.policy.action_net.bias.data[0] = 40
    learner.learn()
    assert learner.model.policy.action_net.bias[1] > 0.01


def test_a_context_that_always_waits_has_no_threshold_however_high_the_cap():
    bands = Bands(Scenario(max_age=100_000))
    preferences = np.linspace([-1, 1], [-2, 2], len(bands.edges) - 1)
    assert read_thresholds(bands, preferences, 1e6 * (preferences == -1)).tolist() == [np.inf, 4]


def test_a_stray_gain_does_not_set_a_threshold():
    gains = np.array([[1, -1, -1, -1, 3, 1], [-1] * 6, [1] * 6], float).T
    assert crossings(np.arange(4, 10), gains, np.ones((6, 1))).tolist() == [7.25, np.inf, 4]


@pytest.mark.parametrize(
    "scenario", [EXPENSIVE, load_scenario("bursty"), load_scenario("scene").replace(retries=1)]
)
def test_evaluation_rollouts_give_the_exact_averages(scenario):
    bands = Bands(scenario)
    thresholds = np.linspace(60.5, 20.25, bands.contexts)
    estimates = device.evaluator_for(Setup(scenario), 0).estimates(thresholds)
    run = next(each for each in estimates if each.duty_error < 0.004)
    exact = planners.evaluate(scenario, as_policy(bands, thresholds))
    assert run.cost == pytest.approx(exact.average_cost, rel=0.01)
    assert run.duty_cycle == pytest.approx(exact.duty_cycle, rel=4 * run.duty_error)


def fitted(scenario, thresholds, binding=True):
    evaluator, limit = device.evaluator_for(Setup(scenario), 0), scenario.duty_cycle
    found = duty_cycle.fit_to_limit(evaluator, np.array(thresholds), limit, binding=binding)
    return planners.evaluate(scenario, as_policy(Bands(scenario), found))


@pytest.mark.parametrize(
    ("fields", "thresholds"),
    [
        ({"duty_cycle": 0.1}, [np.inf, 4.0]),
        ({"duty_cycle": 0.1}, [400, 200.0]),
        ({"duty_cycle": 0.79}, [np.inf, 4.0]),  # just under that of the lowest threshold
        ({"duty_cycle": 0.05, "max_age": 60}, [np.inf, 40.0]),  # which needs waits beyond the cap
        ({"duty_cycle": 0.3, "target_prob": 1, "packet_success": 1}, [4.0, 4.0]),  # with no noise
    ],
)
@pytest.mark.slow
def test_thresholds_are_scaled_to_just_within_the_limit(fields, thresholds):
    result = fitted(Scenario(**fields), thresholds)
    assert 0.99 < result.duty_cycle / fields["duty_cycle"] <= 1


def test_a_loose_limit_is_not_filled():
    assert fitted(Scenario(duty_cycle=0.95), [30.0, 9.0], False).policy.thresholds == (30, 9)


def test_the_search_without_a_network_finds_good_thresholds(monkeypatch):
    monkeypatch.setattr("controls._WORK", 3e5)  # only slow
    policy, _ = threshold_search(Setup(scenario := load_scenario("energy")), 0)
    best = planners.solve(scenario).average_cost
    assert planners.evaluate(scenario, policy).average_cost < 1.02 * best


def test_a_stuck_run_says_what_to_try(tmp_path, monkeypatch):
    monkeypatch.setattr(device, "read_thresholds", lambda *_: np.full(2, np.inf))
    with pytest.warns(planners.CapWarning, match="is stuck.*So does the optimum; raise `max_age`"):
        agents.train("ppo", out=tmp_path, energy_price=1e6, **TINY)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_stock_sb3_model_is_scored_on_the_observations_it_learned_from(wrapped):
    policy = learn_stock(Setup(Scenario(max_age=20)), 0, wrapped=wrapped, steps=0)
    assert policy.table.shape == (17, 1, 2) and not policy.randomised
