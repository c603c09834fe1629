import numpy as np
import pytest
from hypothesis import given
from support import REFERENCE, scenarios

import planners
from planners.paper.closed_form import uncapped_average
from taoi_gym import InputError, Scenario

ALGORITHMS = [planners.rvi, planners.threshold_rvi, planners.single_threshold]


def test_the_shortcut_saves_minimisations():
    scenario = Scenario(
        packets=10, target_prob=0.8, packet_success=1, false_positive=0.3, false_negative=0.3
    )
    plain, short = (planner(scenario, tolerance=0.02) for planner in ALGORITHMS[:2])
    assert plain.minimisations == plain.sweeps * 491 * 2
    assert short.minimisations < plain.minimisations / 2


@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@given(scenarios())
def test_error_bounds_hold_at_a_loose_tolerance(scenario):
    best = planners.solve(scenario).average_cost
    for planner in ALGORITHMS[:2]:
        result = planner(scenario, tolerance=0.5)
        assert -1e-9 <= result.average_cost - best <= result.error_bound + 1e-9


@pytest.mark.parametrize("planner", ALGORITHMS[:2])
def test_not_converging_raises(planner):
    with pytest.raises(planners.ConvergenceError, match="3 sweeps"):
        planner(Scenario(), max_sweeps=3)


@pytest.mark.filterwarnings("ignore:max_age=20 distorts")
def test_threshold_rvi_says_when_the_cap_breaks_its_shape():
    case = REFERENCE["small_cap"][0]
    with pytest.warns(planners.CapWarning, match="breaks the threshold shape"):
        result = planners.threshold_rvi(Scenario(**case["scenario"]))
    assert result.error_bound == pytest.approx(result.average_cost - case["optimal"])


@pytest.mark.parametrize("planner", ALGORITHMS)
@pytest.mark.parametrize("index", [0, 2, 3, 6])
def test_extensions_are_refused(planner, index):
    with pytest.raises(InputError, match="only the paper's model"):
        planner(Scenario(**REFERENCE["extended"][index]["scenario"]))


@given(scenarios())
def test_closed_form_and_its_search(scenario):
    scenario = scenario.replace(max_age=5000)
    ages = range(scenario.packets, 80)
    for age in ages[::25]:
        exact = planners.evaluate(scenario, planners.Policy.from_thresholds(scenario, (age, age)))
        assert uncapped_average(scenario, age) == pytest.approx(exact.average_taoi)
    found = planners.single_threshold(scenario)
    assert found.average_taoi == pytest.approx(min(uncapped_average(scenario, a) for a in ages))
    if scenario.objective == "per-slot":
        assert found.policy.thresholds[0] == scenario.packets


def test_the_per_decision_threshold_is_worse_per_slot():
    scenario = Scenario(packet_success=1, false_positive=0.5, false_negative=0.5)
    policy = planners.solve(scenario.replace(objective="per-decision")).policy
    assert planners.evaluate(scenario, policy).average_taoi == pytest.approx(10.1)  # 6.3% over 9.5


def test_per_slot_the_optimum_gains_little_over_the_better_baseline():
    gains = []
    for draw in np.random.default_rng(0).random((2000, 5)):
        scenario = Scenario(
            packets=1 + int(10 * draw[0]),
            target_prob=0.1 + 0.9 * draw[1],
            packet_success=0.95 + 0.05 * draw[2],
            false_positive=draw[3] / 2,
            false_negative=draw[4] / 2,
            max_age=5000,
        )
        baselines = planners.always_transmit(scenario), planners.pre_identification(scenario)
        better = min(planners.evaluate(scenario, policy).average_cost for policy in baselines)
        gains.append(better / planners.solve(scenario).average_cost - 1)
    assert np.mean(np.array(gains) < 1e-9) == 0.9285
    assert max(gains) == pytest.approx(0.01446, abs=1e-5)


def test_the_paper_model_ignores_what_it_cannot_see():
    plain = Scenario(objective="per-decision")
    same = plain.replace(
        signal_if_absent=[0.3, 0.3, 0.2, 0.2],
        signal_if_target=[0.1, 0.3 - 1e-9, 0.3, 0.3 + 1e-9],
        energy_price=9,
    )
    assert planners.paper_model_policy(same).thresholds == (8, 8, 5, 5)


def test_the_gain_from_knowing_the_link():
    scenario = Scenario(**REFERENCE["extended"][3]["scenario"])
    blind = planners.evaluate(scenario, planners.pre_identification(scenario)).average_cost
    best = planners.solve(scenario)
    assert blind / best.average_cost - 1 == pytest.approx(0.095, abs=0.011)
    assert best.policy.thresholds_link_down != best.policy.thresholds
