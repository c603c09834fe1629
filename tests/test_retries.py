"""Links that send lost packets again, in every part of the product."""

import csv
import json
import shutil
import subprocess

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from support import REFERENCE, TINY, scenarios

import agents
import planners
from taoi_gym import InputError, Recording, Scenario, for_learning
from taoi_lab import export, load_scenario

ID = "TAoIMonitor-v0"
LOSSY = Scenario(packets=3, retries=2, packet_success=0.6, false_positive=0.2, false_negative=0.2)
uncapped = pytest.mark.filterwarnings("ignore::planners.CapWarning")


def always(scenario):
    return planners.evaluate(scenario, planners.always_transmit(scenario))


@uncapped
@pytest.mark.parametrize("case", REFERENCE["retries"])
def test_reference_values(case):
    scenario = Scenario(**case["scenario"])
    assert planners.solve(scenario).average_cost == pytest.approx(case["optimal"], rel=1e-9)
    assert always(scenario).average_cost == pytest.approx(case["always"], rel=1e-9)


@pytest.mark.parametrize("packets, loss", [(1, 0.5), (4, 0.02), (10, 0.1), (25, 0.6), (900, 0.3)])
def test_the_closed_form_without_a_limit(packets, loss):
    scenario = Scenario(
        packets=packets, packet_success=1 - loss, target_prob=1, retries=1000, max_age=3000
    )
    expected = packets / (1 - loss) * (3 / 2 + loss / (2 * packets)) - 1 / 2
    assert always(scenario).average_taoi == pytest.approx(expected, rel=1e-10)
    assert planners.paper_model_policy(scenario).table.shape == scenario.state_shape


@uncapped
@given(scenarios(mixed=True))
def test_where_retries_change_nothing(scenario):
    perfect = scenario.replace(packet_success=1, link_fail=None, link_recover=None)
    for plain, retries in ((perfect, 3), (scenario.replace(packets=1), 0)):
        costs = [planners.solve(plain.replace(retries=r)).average_cost for r in (None, retries)]
        assert costs[0] == pytest.approx(costs[1], rel=1e-9)


@uncapped
@pytest.mark.parametrize("objective", ["per-slot", "per-decision"])
def test_cap_bias_counts_a_success_that_ends_beyond_the_cap(objective):
    free = LOSSY.replace(
        retries=6, link_fail=0.1, link_recover=0.3, objective=objective, max_age=3000
    )
    capped = always(free.replace(max_age=5))
    assert capped.average_taoi + capped.cap_bias == pytest.approx(always(free).average_taoi)


def test_a_solve_of_many_minutes_is_announced():
    scenario = Scenario(packets=20_000, retries=0, packet_success=0.9999, max_age=10**6)
    with pytest.raises(UserWarning, match="many minutes"):  # the tests turn warnings into errors
        planners.solve(scenario)


def test_the_papers_algorithms_refuse_it():
    for algorithm in (planners.rvi, planners.threshold_rvi, planners.single_threshold):
        with pytest.raises(InputError, match="lacks retries"):
            algorithm(Scenario(retries=0))


def test_replay_and_rendering_follow_each_packet():
    log = Recording(
        targets=[1] * 12, signals=[1] * 12, delivered=[1, 0, 1, 0, 0, 1, 1, 0, 0, 1, 1, 1]
    )
    fields = {"packets": 2, "retries": 1, "link_fail": 0.1, "link_recover": 0.1, "energy_price": 10}
    env = gym.make(ID, replay=log, render_mode="ansi", **fields)
    env.reset()
    steps = [env.step(action) for action in (1, 1, 0, 1, 1)]
    assert [(s[4]["slots"], s[4]["age"], s[4]["link"]) for s in steps] == [
        (3, 3, 1), (2, 5, 0), (1, 6, 1), (3, 9, 0), (2, 2, 1),
    ]  # fmt: skip
    assert [-s[1] for s in steps] == [39, 27, 5, 51, 39] and [s[3] for s in steps][-2:] == [
        False,
        True,
    ]
    assert "action ==o=x.==x=o\n" in env.render()
    with pytest.raises(InputError, match="12 rows, fewer than the 13 slots"):
        gym.make(ID, replay=log, packets=2, retries=11)


def test_a_long_recording_agrees_with_the_model():
    log = Recording(delivered=np.random.default_rng(0).random(400_000) < 0.6)
    best = planners.solve(LOSSY)
    assert planners.simulate(LOSSY, best.policy, replay=log).average_taoi == pytest.approx(
        best.average_taoi, rel=0.02
    )
    low, high = planners.simulate(LOSSY, best.policy).interval
    assert low < best.average_taoi < high


def test_for_learning_centres_on_the_true_durations():
    envs = for_learning(gym.make_vec(ID, 256, scenario=LOSSY, horizon=10**9))
    envs.reset(seed=0)
    _, rewards, _, _, info = [envs.step(np.ones(256, int)) for _ in range(600)][-1]
    (per_cost, per_slot), *_ = np.linalg.lstsq(np.c_[info["cost"], info["duration"]], rewards)
    assert -per_slot / per_cost == pytest.approx(always(LOSSY).average_taoi, rel=0.02)


@pytest.mark.slow
def test_flags_files_and_reports(taoi, tmp_path):
    rows = taoi("compare --scenario retries --decisions 200000 --json").json["policies"]
    assert rows[0]["average_taoi"] == pytest.approx(20.787420469) and "paper-model" in str(rows)
    assert taoi("sweep --scenario retries --retries 0:8:5 --policies optimal").status == 0
    with (tmp_path / "results/sweep/results.csv").open() as file:
        swept = {row["retries"]: float(row["average_taoi"]) for row in csv.DictReader(file)}
    assert (swept["0"], swept["2"]) == pytest.approx((33.342528886, 21.963771775))
    for words in ("solve --retries -1", "solve --retries 1.5", "sweep --retries 0.5"):
        assert "whole number" in taoi(words).err
    agents.train("dqn", out="run", retries=0, **TINY)
    assert load_scenario("run").retries == 0
    taoi("export --agent run")
    assert json.loads((tmp_path / "policy.json").read_text())["scenario"]["retries"] == 0


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_header_takes_the_length_of_each_step(tmp_path):
    export(planners.solve(LOSSY).policy, tmp_path / "policy.h")
    assert "next_age" not in (tmp_path / "policy.h").read_text()
    checks = "TAOI_RETRIES == 2 && taoi_age_after(9, 5, 1) == 5 && taoi_age_after(9, 3, 0) == 12"
    checks += " && taoi_age_after(9, 600, 1) == 500"
    (tmp_path / "main.c").write_text(
        f'#include "policy.h"\nint main(void) {{ return !({checks}); }}'
    )
    subprocess.run(
        ["cc", "-Wall", "-Wextra", "-Werror", "main.c", "-o", "main"], cwd=tmp_path, check=True
    )
    assert subprocess.run(tmp_path / "main").returncode == 0
