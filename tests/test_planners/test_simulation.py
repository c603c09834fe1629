import pytest

import planners
from taoi_gym import Scenario


@pytest.mark.parametrize(
    "fields", [{}, {"duty_cycle": 0.2, "link_fail": 0.02, "link_recover": 0.1}]
)
@pytest.mark.slow
def test_intervals_cover_the_exact_average_and_are_no_wider_than_needed(fields):
    scenario = Scenario(max_age=1000, **fields)
    best = planners.solve(scenario)
    runs = [planners.simulate(scenario, best.policy, decisions=150_000, seed=s) for s in range(150)]
    errors = [
        abs(run.average_taoi - best.average_taoi) / (run.interval[1] - run.average_taoi)
        for run in runs
    ]
    assert sum(error <= 1 for error in errors) >= 137
    assert sum(error <= 0.25 for error in errors) <= 90
    assert runs[0].duty_cycle == pytest.approx(best.duty_cycle, rel=0.05)


def test_a_periodic_run_is_covered_wherever_it_stops():
    scenario = Scenario(target_prob=1, packet_success=1)
    low, high = planners.simulate(scenario, lambda o: o[0] >= 20, decisions=100_000).interval
    assert low <= 13.5 <= high


def test_a_stuck_policy_averages_the_cap():
    with pytest.warns(planners.CapWarning):
        run = planners.simulate(Scenario(), lambda o: 0, decisions=1000)
    assert (run.average_taoi, run.interval) == (500, (500, 500))


def test_too_few_successes_give_no_interval():
    with pytest.warns(UserWarning, match="had only .* successes"):
        run = planners.simulate(
            Scenario(target_prob=0.01, max_age=5000), lambda o: 1, decisions=3000
        )
    assert run.interval is None


def test_a_default_simulation_grows_until_it_has_an_interval():
    scenario = Scenario(link_fail=5e-5, link_recover=1e-2, max_age=3000)
    policy = planners.always_transmit(scenario)
    run = planners.simulate(scenario, policy)
    assert run.slots == 4 * 4 * 2_000_000
    assert run.interval[0] < planners.evaluate(scenario, policy).average_taoi < run.interval[1]


def test_outages_that_matter_only_to_the_duty_cycle_leave_no_interval():
    sure = {"packets": 1, "target_prob": 1, "packet_success": 1}
    scenario = Scenario(link_fail=2e-6, link_recover=0.002, max_age=110, **sure)
    with pytest.warns(UserWarning, match="only 0.4 long outages"):
        run = planners.simulate(scenario, lambda o: o[0] >= 100, decisions=200_000)
    assert run.duty_cycle_interval is None


def test_a_policy_that_gets_stuck_later_than_any_run_shows():
    with pytest.warns(UserWarning, match="can get stuck"):
        assert (
            planners.simulate(Scenario(), lambda o: o[0] < 150, decisions=99_999).interval is None
        )
