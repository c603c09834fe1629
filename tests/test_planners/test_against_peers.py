import numpy as np
import peers
import pytest
from hypothesis import given, settings
from support import linear_program, scenarios

import planners
from taoi_gym import Scenario

pytestmark = pytest.mark.filterwarnings("ignore::planners.CapWarning")


@given(scenarios())
def test_planners_agree_with_pymdptoolbox(scenario):
    peer = peers.toolbox_rvi(*peers.uniformised(scenario), 1e-9)
    peer.run()
    for planner in (planners.solve, planners.rvi):
        assert planner(scenario).average_cost == pytest.approx(-peer.average_reward, rel=1e-8)


@settings(max_examples=250)
@given(scenarios(mixed=True))
def test_solve_agrees_with_a_linear_program(scenario):
    result = planners.solve(scenario)
    assert result.average_cost == pytest.approx(linear_program(scenario), rel=1e-6)
    assert result.keeps_limit


@pytest.mark.parametrize(
    "fields",
    [
        {"target_prob": 1, "packet_success": 1, "duty_cycle": 0.05},  # mixes in never transmitting
        {"target_prob": 1, "packet_success": 1, "duty_cycle": 0.05, "objective": "per-decision"},
        {"packets": 1, "link_fail": 1, "link_recover": 1},
        {"link_fail": 0, "link_recover": 0},
        {"link_fail": 0.3, "link_recover": 1, "false_positive": 0, "false_negative": 1},
        {"packets": 30},
        {"packets": 2, "retries": 1, "link_fail": 1, "link_recover": 1},  # only after a down slot
        {"packets": 2, "retries": 1, "link_fail": 1, "link_recover": 0.5},
        {"packets": 30, "retries": 9, "packet_success": 0.8},  # a success can end beyond the cap
        {"packets": 2, "retries": 2, "link_fail": 1, "link_recover": 1, "packet_success": 1},
        {
            "packets": 2,
            "retries": 3,
            "link_fail": 1,
            "link_recover": 0.5,
            "objective": "per-decision",
        },
        {"retries": 2, "link_fail": 0, "link_recover": 0},
        {"retries": 3, "link_fail": 0.2, "link_recover": 0.2, "energy_price": 9},
        {"retries": 3, "link_fail": 0.2, "link_recover": 0.2, "energy_price": 1e6},
        {"energy_price": 1e6},
    ],
)
def test_edge_cases_agree_with_a_linear_program(fields):
    scenario = Scenario(max_age=30, **fields)
    result = planners.solve(scenario)
    assert result.keeps_limit
    assert result.average_cost == pytest.approx(linear_program(scenario), rel=1e-7)


@given(scenarios(mixed=True))
def test_evaluation_agrees_with_the_stationary_distribution(scenario):
    table = np.random.default_rng(0).random(scenario.state_shape)
    moves, costs, durations, slots = peers.chain(scenario)
    probs = np.array([1 - table.ravel(), table.ravel()])
    step = sum(prob[:, None] * move.toarray() for prob, move in zip(probs, moves, strict=True))
    equations = np.vstack([step.T - np.eye(len(step)), np.ones(len(step))])
    shares = np.linalg.lstsq(equations, np.eye(len(step) + 1)[-1], rcond=None)[0] * probs
    waits, sends = (shares * slots).sum(axis=1)
    result = planners.evaluate(scenario, planners.Policy(scenario, table))
    assert result.average_cost == pytest.approx((shares * costs).sum() / (shares * durations).sum())
    assert result.duty_cycle == pytest.approx(sends / (waits + sends))
    ages = result.age_distribution
    assert (ages.sum(), ages @ np.arange(len(ages))) == pytest.approx((1, result.average_taoi))


def test_an_optimum_within_a_thousandth_of_the_cap():
    link = {"link_fail": 0.5, "link_recover": 0.01, "retries": 0, "packet_success": 1}
    signal = {"target_prob": 0.1, "false_positive": 0.5, "false_negative": 1}
    scenario = Scenario(packets=2, max_age=12, energy_price=0.96, **link, **signal)
    assert planners.solve(scenario).average_cost == pytest.approx(
        linear_program(scenario), rel=1e-9
    )
