import random

import numpy as np
import pytest

import planners
from planners import Policy
from planners.chains import chain, links
from taoi_gym import InputError, Scenario

DEFAULT = Scenario()
COIN = random.Random(0)


def test_every_figure_of_always_transmitting():
    scenario = Scenario(packet_success=1)
    result = planners.evaluate(scenario, lambda observation: 1)
    assert (result.taoi_per_slot, result.taoi_per_decision) == pytest.approx((9.5, 8))
    assert (result.duty_cycle, result.success_rate, result.successes_per_slot) == pytest.approx(
        (1, 0.5, 1 / 8)
    )
    assert result.age_distribution[:9] == pytest.approx([0] * 4 + [1 / 8] * 4 + [1 / 16])


class Bare:
    def predict(self, observation):
        return int(observation[0] >= (8, 4)[int(observation[1])])


class Moody:
    def predict(self, observation, state=None, deterministic=False):
        return np.array(Bare().predict(observation) if deterministic else 0), None


@pytest.mark.parametrize(
    "policy", [Bare(), Moody(), Bare().predict, lambda o: o[1] == 1 or o[0] >= 8]
)
def test_any_policy_is_scored(policy):
    assert planners.evaluate(DEFAULT, policy).average_cost == pytest.approx(10.1147820763)


def test_a_function_of_scaled_observations():
    result = planners.evaluate(DEFAULT, lambda scaled: scaled[2], scaled=True)
    assert result.average_cost == pytest.approx(10.2347148728)


@pytest.mark.parametrize(
    "policy, message",
    [
        (lambda o: 2, "returned 2"),
        (lambda o: float("nan"), "returned nan"),
        (lambda o: "yes", "returned 'yes'"),
        (lambda o: COIN.random() < 0.5, "answers differently"),
        (3, "predict method"),
        (planners.always_transmit(Scenario(link_fail=0.1, link_recover=0.1)), "link state"),
    ],
)
def test_what_is_no_policy_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        planners.evaluate(DEFAULT, policy)


def test_waiting_at_ages_too_rare_for_floating_point_still_counts():
    scenario = Scenario(target_prob=0.9, max_age=20_000)
    table = np.ones(scenario.state_shape)
    table[-10:] = 0
    with pytest.warns(planners.CapWarning, match="for good"):
        result = planners.evaluate(scenario, Policy(scenario, table))
    assert (result.average_taoi, result.duty_cycle, result.stuck) == (20_000, 0, True)


def test_waiting_at_ages_that_cannot_occur_does_not():
    scenario = Scenario(target_prob=1, packet_success=1)
    assert planners.evaluate(scenario, lambda o: o[0] == 4).average_taoi == 5.5


@pytest.mark.parametrize("link", [{}, {"link_fail": 0.1, "link_recover": 0.3}])
@pytest.mark.parametrize("objective", ["per-slot", "per-decision"])
def test_cap_bias_is_exactly_what_the_cap_cuts_off(objective, link):
    free = Scenario(objective=objective, max_age=3000, **link)
    policy = Policy.from_thresholds(free, (None, 6))
    with pytest.warns(planners.CapWarning, match="raise max_age"):
        capped = planners.evaluate(free.replace(max_age=15), policy)
    assert capped.average_taoi + capped.cap_bias == pytest.approx(
        planners.evaluate(free, policy).average_taoi
    )


def test_predict_takes_one_observation_or_a_batch():
    policy = planners.solve(DEFAULT).policy
    action, state = policy.predict(np.array([7, 0], np.float32))
    assert (action.shape, int(action), state) == ((), 0, None)
    assert policy.predict([[7, 0], [8, 0], [4, 1], [9999, 1]])[0].tolist() == [0, 1, 1, 1]
    for wrong in ([4], [4, 2], [4.5, 1], [np.nan, 0], [4, -1]):
        with pytest.raises(InputError, match="observes"):
            policy.predict(wrong)


def test_predict_randomises_even_when_deterministic():
    policy = planners.solve(Scenario(false_positive=0.2, false_negative=0.2, duty_cycle=0.1)).policy
    (age, prob), (_, after) = policy.spans(0, 1)[1:3]
    assert 0 < prob < after == 1
    actions, _ = policy.predict(np.tile([age, 1], (20_000, 1)), deterministic=True)
    assert actions.mean() == pytest.approx(prob, abs=0.015)


def test_a_new_link_needs_only_its_table(monkeypatch):
    def link(*lengths):
        prob = np.zeros((3, 1, 3, 1))
        prob[links.WAITED, 0, 0], prob[links.ARRIVED, 0, 1:] = 1, 0.5
        monkeypatch.setattr(chain, "link_of", lambda _: links.Link(np.array([1, *lengths]), prob))

    link(4, 7)  # the mean age is the last frame's mean length, plus E[L(L−1)/2] / E[L]
    assert planners.solve(Scenario(target_prob=1)).average_taoi == pytest.approx(5.5 + 13.5 / 5.5)
    link(2, 4)
    with pytest.raises(ValueError, match="fewer than `packets` slots"):
        planners.solve(DEFAULT)
