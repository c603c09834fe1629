"""Policies whose decisions depend on more than the observation."""

import itertools
import random

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import RecurrentPPO

import planners
from taoi_gym import InputError, Recording, Scenario, for_learning
from taoi_lab import compare
from taoi_lab.comparing.report import write_report

DEFAULT = Scenario()
#: A wait and a transmission take 5 slots. The age before them is 4, and 5 for each failure since
#: the last success; on average it is 2 higher within them.
EVERY_SECOND = 4 + 5 * (1 / (0.5 * 0.98**4) - 1) + 2


def every(period):
    count = itertools.count(1)
    return lambda observation: next(count) % period == 0


def after_ones(needed):
    streak = 0

    def policy(observation):
        nonlocal streak
        streak = (streak + 1) * int(observation[1])
        return streak >= needed

    return policy


def backs_off():
    """Waits once after a failure, which only the ages of a real run reveal."""
    last = None

    def policy(observation):
        nonlocal last
        failed, last = last is not None and observation[0] == last + 4, observation[0]
        return not failed

    return policy


class Alternating:
    def __init__(self):
        self.calls = []

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        self.calls.append((state, bool(episode_start[0])))
        return state or 0, 1 - (state or 0)


class Forwarding:
    def predict(self, observation, **keywords):
        return keywords.get("state") or 0, 1 - (keywords.get("state") or 0)


class Subclassed(planners.Policy):
    def __init__(self):
        super().__init__(DEFAULT, np.ones(DEFAULT.state_shape))
        self.rule = every(2)

    def predict(self, observation, **_):
        return self.rule(observation), None


SECOND = {
    "closure": lambda: every(2),
    "state": Alternating,
    "keywords": Forwarding,
    "subclass": Subclassed,
    "function": lambda: lambda observation, state=0: (state, 1 - state),
    "default": lambda: lambda o, state=itertools.count(): next(state) % 2,  # noqa: B008
}


@pytest.mark.parametrize(
    "make",
    [
        *SECOND.values(),
        backs_off,
        lambda: every(997),
        lambda: after_ones(2),
        lambda: after_ones(40),
    ],
)
def test_evaluate_refuses_memory(make):
    with pytest.raises(InputError, match="memory.*no exact score. Use planners.simulate"):
        planners.evaluate(DEFAULT, make())


@pytest.mark.parametrize("make", SECOND.values(), ids=SECOND)
@pytest.mark.slow
def test_simulate_runs_it_in_order(make):
    low, high = planners.simulate(DEFAULT, make(), decisions=20_000).interval
    assert low < EVERY_SECOND < high < 1.1 * low


@pytest.mark.slow
def test_sending_after_two_ones():
    low, high = planners.simulate(DEFAULT, after_ones(2)).interval
    assert low < 14.07 < high < 1.03 * low


def test_a_policy_that_draws_its_action_is_simulated():
    coin, exact = random.Random(0), planners.evaluate(DEFAULT, lambda o: 0.5).average_taoi
    low, high = planners.simulate(DEFAULT, lambda o: coin.random() < 0.5, decisions=20_000).interval
    assert low < exact < high


@pytest.mark.filterwarnings("ignore:the simulation is too short")
def test_each_run_starts_without_a_state():
    policy = Alternating()
    planners.simulate(DEFAULT, policy, decisions=320, memory=True)
    starts = [index for index, (_, start) in enumerate(policy.calls) if start]
    assert starts == [index for index, (state, _) in enumerate(policy.calls) if state is None]
    assert starts == list(range(0, len(policy.calls), len(policy.calls) // 32))


def test_memory_too_long_to_find_can_be_declared():
    def tires():
        count = itertools.count()
        return lambda observation: next(count) < 10_000 or observation[0] >= 30

    with pytest.raises(InputError, match="declared"):
        planners.evaluate(DEFAULT, tires(), memory=True)
    assert planners.simulate(DEFAULT, tires(), decisions=50_000, memory=True).average_taoi > 15


def test_a_cache_or_a_constant_state_is_no_memory():
    seen = {}
    for policy in (lambda o: seen.setdefault(tuple(o), 1), lambda o, state=None: (1, ())):
        assert planners.evaluate(DEFAULT, policy).average_taoi == pytest.approx(10.1733262779)


@pytest.mark.filterwarnings("ignore:the simulation is too short")
def test_the_cap_and_a_recording():
    with pytest.warns(planners.CapWarning, match="at the cap"):
        planners.simulate(Scenario(max_age=10), every(2), decisions=3200)
    log = Recording(targets=[0, 1, 0, 0, 0, 0], signals=[0] * 6, delivered=[1] * 6)
    run = planners.simulate(Scenario(packets=2), Alternating(), replay=log)
    assert (run.average_taoi, run.replayed) == (np.mean([2, 3, 4, 2, 3, 4]), True)


@pytest.mark.slow
def test_compare_marks_it_as_simulated(tmp_path):
    scenario = Scenario(energy_price=2, duty_cycle=0.5)
    comparison = compare(scenario, {"second": every(2), "rare": every(9)}, decisions=40_000)
    rows = {row["name"]: row for row in comparison.rows()}
    second, best = rows["second"], rows["optimal"]["average_cost"]
    assert (second["kind"], second["average_taoi"], rows["always"]["kind"]) == (
        "simulated",
        None,
        "exact",
    )
    assert second["simulated_low"] < EVERY_SECOND < second["simulated_high"]
    assert second["gap_low"] < (EVERY_SECOND + 2 * 0.8) / best - 1 < second["gap_high"]
    assert (second["keeps_limit"], rows["rare"]["keeps_limit"]) == (False, True)
    write_report(comparison, tmp_path)
    assert "all its figures are simulated" in (tmp_path / "report.html").read_text()


def test_recurrent_ppo_is_scored_with_its_state():
    """Its weights are set so that one unit flips at every step, and decides."""
    import torch

    env = for_learning(gym.make("TAoIMonitor-v0"))
    shape = {"lstm_hidden_size": 1, "net_arch": []}
    model = RecurrentPPO("MlpLstmPolicy", env, policy_kwargs=shape, device="cpu")
    cell, head = model.policy.lstm_actor, model.policy.action_net
    with torch.no_grad():
        for weights in (*cell.parameters(), *head.parameters()):
            weights.zero_()
        cell.bias_ih_l0[:] = torch.tensor([20, -20, 1, 20])  # input, forget, cell, output
        cell.weight_hh_l0[2], head.weight[1] = -9, -1
    for policy in (model, model.predict, model.policy):
        with pytest.raises(InputError, match="has memory"):
            planners.evaluate(DEFAULT, policy)
    with pytest.raises(InputError, match="cannot be given back"):
        planners.simulate(DEFAULT, lambda o: model.predict(o, deterministic=True), scaled=True)
    low, high = planners.simulate(DEFAULT, model, decisions=30_000).interval
    assert low < EVERY_SECOND < high


def test_a_state_under_another_name_is_refused():
    def policy(observation, hidden=None):
        return 1, np.ones(2) if hidden is None else hidden + 1

    with pytest.raises(InputError, match="name its parameter for that `state`"):
        planners.simulate(DEFAULT, policy)
