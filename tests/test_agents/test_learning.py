"""Short runs where the answer is known, and a test that fails without each mechanism."""

import numpy as np
import pytest
import torch
from ablations import DEAR, WITHOUT
from support import TINY

import agents
import planners
from agents import final_policy, stepping
from agents.dqn import DQNLearner
from agents.learners import learn
from agents.optimiser import Adam
from agents.ppo import PPOLearner
from agents.practice import Practice
from agents.settings import SETTINGS
from agents.stock import learn_stock
from agents.thresholds import crossings
from agents.trials import Trials
from taoi_gym import Scenario
from taoi_gym.keywords import Setup
from taoi_lab import load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::planners.CapWarning")

SHORT = {"steps": 300_000, "envs": 512}
# Treating a transmission as one step gives the per-decision policy, 6% off per slot here.
TELLING = Scenario(packet_success=1, false_positive=0.5, false_negative=0.5)


def gap(algorithm, scenario):
    result = planners.evaluate(
        scenario, learn(algorithm, Setup(scenario), SETTINGS[algorithm](**SHORT), 0)
    )
    assert result.keeps_limit
    return result.average_cost / planners.solve(scenario).lower_bound - 1


def trials_of(scenario):
    return Trials(Setup(scenario), np.random.default_rng(0))


def practice_of(scenario, count, break_even):
    trials = trials_of(scenario)
    trials.break_even = break_even
    return Practice(Setup(scenario), count, trials, np.random.default_rng(0))


def test_per_decision_short_cycles_get_short_spans_and_young_restarts():
    scenario = Scenario(packets=10, target_prob=0.7, packet_success=1, objective="per-decision")
    learner = DQNLearner(Setup(scenario), agents.DQNSettings(), 0)
    young = learner.practice.observe()[:, 0] < 16
    totals = learner.practice.step(np.zeros(1024, int), learner.trials.leaders()[0])
    assert young.mean() > 0.6 and (totals[young, stepping.SLOTS] == 1).all()


@pytest.mark.parametrize("algorithm", SETTINGS)
@pytest.mark.parametrize(
    "scenario",
    [
        TELLING,
        TELLING.replace(objective="per-decision"),
        Scenario(link_fail=0.05, link_recover=0.1, energy_price=5),
        DEAR,
        load_scenario("lora"),
        load_scenario("scene"),
    ],
)
def test_agents_approach_the_optimum(algorithm, scenario):
    assert gap(algorithm, scenario) < (0.04 if scenario.has_memory else 0.015)


@pytest.mark.parametrize(
    ("mechanism", "scenario"), [("Spans", DEAR), ("Timers first", Scenario(max_age=200_000))]
)
def test_learning_needs(mechanism, scenario):
    algorithm, removal = WITHOUT[mechanism]
    with removal:
        without = gap(algorithm, scenario)
    assert gap(algorithm, scenario) < 0.01 < 0.03 < without


def test_restarts_meet_rare_signals_and_link_states_at_all_ages():
    scenario = Scenario(
        target_prob=0.02, false_positive=0, false_negative=0, link_fail=0.001, link_recover=0.5
    )
    practice = practice_of(scenario, 2000, break_even=50)
    practice.restart(np.arange(2000))
    assert practice.observe().mean(axis=0) == pytest.approx([54, 0.5, 0.5], rel=0.1)


def test_a_choice_stands_for_later_ages_only_where_its_signal_recurs():
    scenario = Scenario(target_prob=0.001, false_positive=0, false_negative=0)
    practice, ages = practice_of(scenario, 4000, break_even=0), np.full((1, 2, 1), 200.0)
    practice.envs[:, stepping.AGE], practice.envs[::2, stepping.SIGNAL] = 200, 1
    practice.step(np.zeros(4000, int), 1.4 * ages)
    common, rare = practice.meant_ages(ages).ravel()
    assert common == pytest.approx(215, abs=0.5) and rare < 202


@pytest.mark.parametrize("price", [0, 5000])
def test_inputs_and_values_have_one_size_whatever_the_cycle(price):
    learner = PPOLearner(Setup(DEAR.replace(energy_price=price)), agents.PPOSettings(envs=2000), 0)
    seen, thresholds = learner.practice.observe(), learner.trials.leaders()[0]
    assert abs(learner.inputs(seen)[:, 0].median()) < 0.01
    totals = learner.practice.step(np.ones(2000, int), thresholds)
    rewards = learner.trials.rewards(totals) / learner.trials.units(seen[:, 0])
    old, young = (rewards[side * seen[:, 0] > side * np.median(seen[:, 0])] for side in (1, -1))
    assert 0.01 < abs(rewards).mean() < 1 and abs(old).mean() < 2.5 * abs(young).mean()


def test_dqn_keeps_its_advantage_apart_and_its_targets_in_bounds():
    learner = DQNLearner(Setup(DEAR.replace(target_prob=0.02)), agents.DQNSettings(**TINY), 0)
    learner.trials.price, learner.trials._limit = 1e9, 0
    learner._learn(learner.trials.tried[0])
    assert learner.metrics["td_loss"] < 1e3 * 1.5**2
    inputs = learner.inputs(learner.practice.observe())
    before = learner.model(inputs).diff().detach()
    for parameter in learner.model.value.parameters():
        parameter.data += 0.1
    assert torch.allclose(learner.model(inputs).diff(), before, atol=1e-5)


def test_an_action_that_has_died_out_is_pulled_back():
    learner = PPOLearner(Setup(DEAR), agents.PPOSettings(**TINY), 0)
    learner.chooser[-1].bias.data[0] = 40
    learner._learn(learner.trials.tried[0])
    assert learner.chooser[-1].bias[1] > 0.01


def test_the_optimiser_is_torchs_adam():
    ours, theirs = torch.nn.Linear(2, 1), torch.nn.Linear(2, 1)
    theirs.load_state_dict(ours.state_dict())
    optimiser, peer = Adam(ours), torch.optim.Adam(theirs.parameters(), lr=0.1)
    for inputs in torch.arange(10.0).reshape(5, 2):
        optimiser.step(ours(inputs).square().sum(), 0.1)
        peer.zero_grad(), theirs(inputs).square().sum().backward(), peer.step()
    assert torch.allclose(ours.weight, theirs.weight, atol=1e-6)
    assert np.allclose(
        optimiser.arrays()["0/exp_avg"], peer.state[theirs.weight]["exp_avg"], atol=1e-4
    )


def test_a_run_off_keeps_a_slightly_better_earlier_policy():
    trials, best = trials_of(Scenario()), np.array([[[7.0], [4.0]]])
    trials.try_policy(best)
    assert np.array_equal(final_policy.finish(trials, np.array([[[np.inf], [4.0]]])), best)


def test_a_stray_gain_does_not_set_a_threshold():
    gains = np.array([[1, -1, -1, -1, 3, 1], [-1] * 6, [1] * 6], float).T
    assert crossings(np.arange(4, 10), gains, np.ones(6)).tolist() == [7.25, np.inf, 4]


@pytest.mark.parametrize(
    "scenario", [DEAR, load_scenario("bursty"), load_scenario("scene").replace(retries=1)]
)
def test_a_trial_that_skips_waits_has_the_exact_average(scenario):
    trials = trials_of(scenario)
    thresholds = np.full_like(trials.tried[0], 300.5)
    run = trials.run(thresholds, 2_000_000)
    exact = planners.evaluate(scenario, final_policy.as_policy(scenario, thresholds))
    assert run.cost == pytest.approx(exact.average_cost, abs=4 * run.cost_error)
    assert run.duty_cycle == pytest.approx(exact.duty_cycle, rel=4 * run.duty_error)
    assert run.successes > 1.2 * 2_000_000 / 300 or scenario.has_memory


def test_a_bad_spell_does_not_raise_the_average_and_is_not_the_result():
    trials, good = trials_of(DEAR), np.array([[[np.inf], [194.0]]])
    for thresholds in (good, good / 20, good * 10):
        trials.try_policy(thresholds)
    assert trials.average == pytest.approx(212, rel=0.01)
    assert np.array_equal(final_policy.finish(trials, good * np.inf), good)


def test_a_limit_is_kept_beyond_the_cap():
    scenario = Scenario(packets=10, target_prob=0.3, false_positive=0.1, duty_cycle=0.02)
    thresholds = final_policy._within_limit(trials_of(scenario), np.array([[[np.inf], [400.0]]]))
    result = planners.evaluate(scenario, final_policy.as_policy(scenario, thresholds))
    assert result.keeps_limit and result.average_cost < 1.02 * planners.solve(scenario).average_cost


def test_a_loose_limit_is_not_filled():
    trials = trials_of(Scenario(false_positive=0.1, false_negative=0.1, duty_cycle=0.95))
    trials.try_policy(thresholds := np.array([[[30.0], [4.0]]]))
    assert np.array_equal(final_policy.finish(trials, thresholds), thresholds)


def test_a_stuck_run_says_what_to_try(tmp_path):
    with pytest.warns(planners.CapWarning, match="is stuck.*So does the optimum; raise `max_age`"):
        agents.train("ppo", out=tmp_path, energy_price=1e6, **TINY)


@pytest.mark.parametrize("algorithm", SETTINGS)
def test_learning_never_asks_the_oracle(algorithm, monkeypatch, tmp_path):
    monkeypatch.setattr(final_policy, "_LONG", 1_000_000)  # only slow
    charted = agents.train(algorithm, out=tmp_path / "run", duty_cycle=0.5, **TINY)
    monkeypatch.delattr(planners.chains.iteration, "optimise")
    monkeypatch.delattr(planners.chains.cycles, "long_run")
    blind = learn(algorithm, Setup(charted.scenario), SETTINGS[algorithm](**TINY), 0)
    assert np.array_equal(blind.table, charted.table)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_stock_sb3_model_is_scored_on_the_observations_it_learned_from(wrapped):
    policy = learn_stock(Setup(Scenario(max_age=20)), 0, wrapped=wrapped, steps=0)
    assert policy.table.shape == (17, 1, 2) and not policy.randomised
