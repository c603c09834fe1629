"""A quick part of benchmarks/interval_coverage.py."""

import interval_coverage as benchmark
import numpy as np
import pytest

from planners import statistics

CASES = benchmark.simulations() | benchmark.measures() | benchmark.replays(long_log=30_000)
QUICK = {
    "Default scenario": 100,
    "4 devices": 40,
    "Peak TAoI, 3 weighted devices": 60,
    "Time over 20, one device": 100,
    "Outages, about 200": 100,
    "A scene, 100 visits": 60,
    "A scene, 1,200 visits": 100,
    "A policy with rare long cycles": 30,
    "A slow device in a fleet, 120 successes": 20,
    **{f"{what}, {n} visits, geometric": 150 for what in ("Cost", "Saving") for n in (30, 60)},
}


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.slow
def test_an_interval_covers_or_is_withheld(name):
    found = benchmark.coverage(CASES[name], QUICK[name])
    assert found.meets(benchmark.TARGET, ordinary=CASES[name].ordinary), found


@pytest.mark.parametrize("seeds", [3, 5, 10, 40])
def test_an_interval_over_seeds(seeds):
    rng = np.random.default_rng(0)
    normal = rng.normal(1, size=(1000, seeds))
    rare_failures = rng.exponential(1 / np.log(2), normal.shape)  # with a median of 1
    rare_failures *= np.where((rare_failures > 1) & (rng.random(normal.shape) < 0.1), 100, 1)
    for draws, skewed in ((normal, False), (rare_failures, True)):
        low, high = np.transpose([statistics.mean_interval(row, skewed=skewed) for row in draws])
        assert 0.93 < np.mean((low < 1) & (high > 1)) <= (1 if skewed else 0.97)


def test_a_mean_over_seeds_says_why_it_has_no_interval():
    assert statistics.mean_interval([1, 2], skewed=True) == "fewer than 3 seeds"
    assert "all seeds agree" in statistics.mean_interval([1, 1, 1], skewed=True)
