"""Plain AoI, peak TAoI, and the share of time over a deadline, for a device and for a fleet."""

import gymnasium as gym
import numpy as np
import pytest
from support import random_scenario

import planners
from planners.simulation import measure_intervals
from taoi_gym import Fleet, InputError, Scenario
from taoi_lab import compare

pytestmark = pytest.mark.filterwarnings(
    "ignore::planners.CapWarning", "ignore:the simulation is too short"
)


def figures(result, deadline):
    return [result.average_aoi, result.peak_taoi, result.violation(deadline)]


def test_by_hand():
    """With one packet and a coin for the target and for the link, both ages are geometric."""
    coins = Scenario(packets=1, target_prob=0.5, packet_success=0.5)
    assert figures(planners.evaluate(coins, lambda _: 1), 3) == pytest.approx([2, 4, 0.75**3])
    sure = Fleet([Scenario(packets=2, target_prob=1, packet_success=1)] * 3)
    run = planners.simulate(sure, planners.fleet_policy(sure, "round-robin"), decisions=96_000)
    assert figures(run, 5) == pytest.approx([4.5, 7, 2 / 6])  # the ages run from 2 to 7


@pytest.mark.parametrize("seed", range(16))
def test_exact_and_simulated_measures_agree(seed):
    scenario = random_scenario(seed, mixed=True, retries=True, scene=seed % 4 == 0)
    scenario = scenario.replace(max_age=1500, duty_cycle=None)
    policy = planners.Policy.from_thresholds(scenario, [9] + [0] * (scenario.levels - 1))
    exact = planners.evaluate(scenario, policy)
    run, deadline = planners.simulate(scenario, policy, decisions=500_000), int(exact.average_taoi)
    assert figures(run, deadline) == pytest.approx(figures(exact, deadline), rel=0.06)
    for (low, high), value in zip(
        measure_intervals(run, deadline).values(), figures(exact, deadline), strict=False
    ):
        assert low - (high - low) <= value <= high + (high - low)


def test_aoi_is_exact_even_where_taoi_is_mostly_at_the_cap():
    rare = Scenario(packets=1, target_prob=0.001, packet_success=0.5, max_age=50)
    assert planners.evaluate(rare, lambda _: 1).average_aoi == pytest.approx(2)
    silent = planners.evaluate(rare, lambda _: 0)
    assert figures(silent, 49) == [pytest.approx(50), None, 1]
    with pytest.raises(InputError, match="needs a higher `max_age`"):
        silent.violation(50)


@pytest.mark.slow
def test_a_policy_with_memory_is_measured_as_the_environment_plays():
    scenario, ages, aois, peaks = Scenario(retries=1, packet_success=0.8), [], [], []
    env, aoi = gym.make("TAoIMonitor-v0", scenario=scenario, horizon=10**9), 4
    seen, _ = env.reset(seed=0)
    for _ in range(30_000):
        age, (seen, *_, info) = seen[0], env.step(int(seen[1]))
        ages += [age + k for k in range(info["slots"])]
        aois += [aoi + k for k in range(info["slots"])]
        peaks += ages[-1:] * info["success"]
        aoi = aoi * (not info["delivered"]) + info["slots"]
    run = planners.simulate(scenario, lambda seen: seen[1], memory=True, decisions=30_000)
    expected = [np.mean(aois), np.mean(peaks), np.mean(np.array(ages) > 20)]
    assert figures(run, 20) == pytest.approx(expected, rel=0.08)


def test_a_fleets_measures_are_the_weighted_means_of_its_devices():
    devices = [Scenario(weight=3), Scenario(packets=2, retries=2, packet_success=0.7, max_age=99)]
    alone = [figures(planners.evaluate(device, lambda _: 1), 12) for device in devices]
    fleet = Fleet(devices, channels=2)
    rows = {row["name"]: row for row in compare(fleet, deadline=12, decisions=10**6).rows()}
    means = np.average(alone, axis=0, weights=[3, 1])
    for name, mean in zip(("average_aoi", "peak_taoi", "violation"), means, strict=True):
        low, high = rows["oldest"][f"{name}_low"], rows["oldest"][f"{name}_high"]
        assert low - 0.002 * mean < mean < high + 0.002 * mean and high - low < 0.03 * mean


@pytest.mark.slow
def test_the_command_says_what_minimising_plain_aoi_loses(taoi):
    said = taoi("compare --false-positive 0.1 --false-negative 0.1 --deadline 15")
    assert "Time over 15 slots" in said.out and "always has the lowest plain AoI" in said.err
    assert (
        "outlasted the deadline" in taoi("compare --devices 7 --deadline 400 --decisions 99999").err
    )
