"""Exact values from an independent solver."""

import pytest
from support import REFERENCE

import planners
from taoi_gym import Scenario


def cases(group):
    return pytest.mark.parametrize("case", REFERENCE[group])


@cases("paper")
@pytest.mark.parametrize("planner", [planners.solve, planners.threshold_rvi, planners.rvi])
def test_optimum_of_the_paper_model(case, planner):
    result = planner(Scenario(**case["scenario"]))
    assert result.average_cost == pytest.approx(case["optimal"], rel=1e-9)
    assert result.average_taoi == result.average_cost
    if "thresholds" in case:
        assert list(result.policy.thresholds) == case["thresholds"]


@cases("paper")
@pytest.mark.filterwarnings("ignore::planners.CapWarning")
def test_baselines_and_single_threshold(case):
    scenario = Scenario(**case["scenario"])
    baselines = {
        "always": planners.always_transmit,
        "pre_identification": planners.pre_identification,
    }
    for name, make in baselines.items():
        assert planners.evaluate(scenario, make(scenario)).average_cost == pytest.approx(
            case[name], rel=1e-9
        )
    if "single_threshold" in case:
        single = planners.single_threshold(scenario)
        assert single.average_cost == pytest.approx(case["single_threshold"], rel=1e-9)
        assert single.policy.thresholds == (case["single_threshold_age"],) * 2


@cases("small_cap")
@pytest.mark.parametrize("planner", [planners.solve, planners.rvi])
def test_small_caps_are_solved_with_a_warning(case, planner):
    with pytest.warns(planners.CapWarning, match="max_age"):
        result = planner(Scenario(**case["scenario"]))
    assert result.average_cost == pytest.approx(case["optimal"], rel=1e-9)


@cases("extended")
def test_extended(case):
    scenario = Scenario(**case["scenario"])
    result = planners.solve(scenario)
    assert result.average_cost == pytest.approx(
        case["optimal"], rel=1e-6 if scenario.duty_cycle else 1e-9
    )
    assert result.keeps_limit
    assert planners.evaluate(scenario, result.policy).average_cost == result.average_cost
