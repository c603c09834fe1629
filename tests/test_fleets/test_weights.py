"""Weights, and the baselines of Kadota, Sinha, Uysal-Biyikoglu, Singh and Modiano (2018)."""

import gymnasium as gym
import numpy as np
import pytest
from support import TINY

import agents
import planners
from taoi_gym import Fleet, InputError, Scenario
from taoi_lab import compare, load_scenario

WEIGHTS, SUCCESS = np.array([4, 1, 2, 1]), np.array([0.9, 0.5, 0.25, 0.7])
CLASSIC = Fleet(
    [
        Scenario(packets=1, target_prob=1, packet_success=p, weight=w)
        for w, p in zip(WEIGHTS, SUCCESS, strict=True)
    ]
)
PAIR = Fleet([Scenario(packets=2, false_positive=0.1, weight=5), Scenario(packets=3)])


def test_the_published_values():
    rows = {row["name"]: row for row in compare(CLASSIC, decisions=2_000_000).rows()}
    assert rows["randomised"]["simulated_low"] < 7.1179 < rows["randomised"]["simulated_high"]
    assert rows["max-weight"]["average_taoi"] == pytest.approx(4.692, rel=0.003)
    assert 4.0589 <= planners.solve(CLASSIC).lower_bound < rows["index"]["average_taoi"] < 4.71
    for row in rows.values():
        assert row["average_taoi"] == pytest.approx(np.average(row["device_taoi"], weights=WEIGHTS))
        assert row["average_aoi"] == pytest.approx(row["average_taoi"])


@pytest.mark.slow
def test_a_scheduler_may_return_priorities_or_probabilities():
    odds = np.sqrt(WEIGHTS / SUCCESS)

    def average(policy):
        return planners.simulate(CLASSIC, policy, decisions=30_000).average_taoi

    built_in = average(planners.fleet_policy(CLASSIC, "max-weight"))
    assert average(lambda seen: WEIGHTS * SUCCESS * seen[::4] * (seen[::4] + 2) - 99) == built_in
    assert average(lambda _: [0, *odds / odds.sum()]) == pytest.approx(7.1179, rel=0.04)
    drawn = planners.fleet_policy(CLASSIC, "randomised").predict(
        np.tile([1, 1, 1, 0] * 4, (9999, 1))
    )
    assert np.bincount(drawn[0])[1:] / 9999 == pytest.approx(odds / odds.sum(), abs=0.02)
    with pytest.warns(UserWarning) as caught:
        average(lambda _: odds / odds.sum())
    assert any("put that of staying idle in front" in str(w.message) for w in caught)
    for answer, words in (
        ([1] * 5, "must be the probab"),
        ([np.nan] * 4, "NaN"),
        ([1] * 3, "4 prio"),
    ):
        with pytest.raises(InputError, match=words):
            average(lambda _, answer=answer: answer)


@pytest.mark.slow
def test_weights_in_the_reward_the_optimum_and_the_indices():
    env = gym.make("TAoIFleet-v0", fleet=PAIR)
    env.reset(seed=0)
    assert env.step(0)[1] == pytest.approx(-(5 * 2 + 3) / 6)
    best, plain = planners.solve(PAIR), planners.solve(PAIR.replace(weight=1))
    run = planners.simulate(PAIR, best.policy, decisions=400_000)
    assert run.interval[0] < best.average_taoi < run.interval[1]
    assert (
        best.lower_bound < best.average_taoi < 0.97 * np.average(plain.device_taoi, weights=[5, 1])
    )
    apart = planners.solve(PAIR.replace(channels=2))
    assert apart.average_taoi == pytest.approx(apart.lower_bound)
    heavy = PAIR.devices[0].replace(max_age=50)
    assert planners.whittle_indices(heavy) == pytest.approx(
        5 * planners.whittle_indices(heavy.replace(weight=1))
    )


@pytest.mark.slow
def test_only_the_ratios_of_weights_matter():
    scaled = Fleet([device.replace(weight=device.weight / 1024) for device in PAIR.devices])
    ours, theirs = (compare(fleet, decisions=20_000).rows() for fleet in (PAIR, scaled))
    assert [r["average_taoi"] for r in ours] == pytest.approx([r["average_taoi"] for r in theirs])


@pytest.mark.slow
def test_a_run_keeps_the_weights_and_its_agent_heeds_them(tmp_path):
    twins = Fleet([Scenario(weight=9), Scenario()])
    agents.train("ppo", twins, out=tmp_path, **TINY)
    assert load_scenario(tmp_path) == twins
    heavy, light = planners.simulate(twins, agents.load(tmp_path), decisions=99_999).device_taoi
    assert heavy < 0.8 * light


@pytest.mark.parametrize("weight", ["0", "-1", "inf", "nan", "true", '"2"'])
def test_bad_weights(weight, taoi, tmp_path):
    (tmp_path / "f.toml").write_text(f"[[devices]]\n[[devices]]\nweight = {weight}")
    result = taoi("solve --scenario f.toml")
    assert result.status == 2 and "table 2: weight must be" in result.err


@pytest.mark.slow
def test_new_baselines_come_only_when_asked_for(taoi):
    def names(flags):
        found = taoi("compare --devices 7 --decisions 9999 --json", flags).json
        return {row["name"] for row in found["policies"]}

    assert names("--policies max-weight randomised") - names("") == {"max-weight", "randomised"}
