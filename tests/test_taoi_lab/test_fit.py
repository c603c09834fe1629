import json

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import fisher_exact

from taoi_gym import InputError, Scenario
from taoi_lab import Logs, fit, load_recording, load_scenario
from taoi_lab.fitting import example
from taoi_lab.fitting.estimates import Estimate, p_higher


@pytest.fixture
def table(tmp_path):
    def write(**columns):
        path = tmp_path / f"{'-'.join(columns)}.csv"
        np.savetxt(
            path,
            np.array(list(columns.values()), float).T,
            "%g",
            ",",
            header=",".join(columns),
            comments="",
        )
        return path

    return write


def test_intervals_are_clopper_pearson():
    assert Estimate(0, 10).interval == pytest.approx((0, 1 - 0.025**0.1))
    assert Estimate(5, 10).interval == pytest.approx((0.187086, 0.812914), abs=1e-6)


@pytest.mark.slow
def test_from_logs_to_a_device(taoi, tmp_path):
    logs = "--frames example/frames.csv --link example/link.csv"
    taoi("example")
    fitted = taoi(f"fit {logs} --signal-levels 4 --part 0:0.5 --packets 6 --out s.toml --json").json
    assert fitted["warnings"] == [] and load_scenario("s.toml") == Scenario(**fitted["scenario"])
    for name in ("target_prob", "link_fail", "link_recover"):
        low, high = fitted["estimates"][name]["interval"]
        assert low < getattr(example, name.upper()) < high
    held_out = taoi(f"compare --scenario s.toml {logs} --part 0.5:1 --decisions 200000 --json")
    best = held_out.json["policies"][0]
    assert best["replayed"] == pytest.approx(best["average_taoi"], rel=0.1)
    assert "runs out" in held_out.err and "flatters" not in held_out.err
    assert "flatters" in taoi(f"compare --scenario s.toml {logs} --decisions 200000").err
    taoi("export --scenario s.toml")
    assert (
        json.loads((tmp_path / "policy.json").read_text())["score_edges"] == fitted["score_edges"]
    )

    held = Logs(frames="example/frames.csv", link="example/link.csv", part="0.5:1")
    env = gym.make(
        "TAoIMonitor-v0", scenario=load_scenario("s.toml"), replay=load_recording(held, "s.toml")
    )
    env.reset()
    cost = slots = truncated = 0
    while not truncated:
        _, reward, _, truncated, info = env.step(1)
        cost, slots = cost - reward, slots + info["slots"]
    always = next(row for row in held_out.json["policies"] if row["name"] == "always")
    assert cost / slots == pytest.approx(always["replayed"])


def test_predictions_alone_and_too_few_examples(table):
    result = fit(Logs(frames=table(label=[1, 1, 1, 1, 0, 0], pred=[1, 1, 1, 0, 0, 1])))
    assert result.scenario == Scenario(target_prob=4 / 6, false_positive=0.5, false_negative=0.25)
    assert "too few examples: only 2 frames without" in result.warnings[-1]
    with pytest.raises(InputError, match="no frame without a target"):
        fit(Logs(frames=table(label=[1, 1], pred=[1, 0])))


def test_scores_on_any_scale_in_a_named_column(table, tmp_path):
    logs = Logs(frames=table(y=[0, 1, 0, 1], lux=[-20, 300, 100, 500]), score_column="LUX")
    result = fit(logs)
    assert result.reading["score_edges"] == [200] and result.scenario.false_positive == 0
    result.save(tmp_path / "s.toml")
    assert load_recording(Logs(frames=logs.frames), tmp_path / "s.toml").signals.tolist() == [
        0,
        1,
        0,
        1,
    ]
    with pytest.warns(match="name is vague"), pytest.raises(InputError, match="does not say how"):
        load_recording(logs, "default")


def test_long_runs_and_drift_are_reported(table):
    labels = np.repeat([0, 1, 0, 1, 1, 1], 100)
    warnings = " ".join(fit(Logs(frames=table(label=labels, pred=labels))).warnings)
    assert "long runs" in warnings and "drifts" in warnings


def test_independent_losses_give_no_bursty_link(table):
    delivered = np.random.default_rng(0).random(5000) < 0.9
    result = fit(Logs(link=table(delivered=delivered)), load_scenario("bursty"))
    assert (result.scenario.bursty, result.scenario.packet_success) == (False, delivered.mean())


def test_flags_win_and_other_files_are_safe(taoi, table, tmp_path):
    frames = table(label=[1, 0, 0, 0], pred=[1, 0, 0, 1])
    result = taoi("fit --target-prob 0.5 --json --frames", frames).json
    assert result["scenario"]["target_prob"] == 0.5 and "target_prob" not in result["estimates"]
    (tmp_path / "mine.toml").write_text("packets = 9")
    assert "--overwrite" in taoi("fit --out mine.toml --frames", frames).err
    assert "one of the logs" in taoi("fit --overwrite --out", frames, "--frames", frames).err
    assert (tmp_path / "mine.toml").read_text() == "packets = 9"


def test_public_vehicle_scores(real_logs):
    result = fit(Logs(frames=real_logs / "vehicle_scores.csv"))
    assert result.scenario == Scenario(
        target_prob=0.4, false_positive=50 / 6000, false_negative=56 / 4000
    )
    assert result.warnings == []


def test_public_sigfox_link(real_logs):
    result = fit(Logs(link=real_logs / "sigfox_link.csv"))
    assert result.scenario == Scenario(packet_success=1, link_fail=72 / 903, link_recover=72 / 96)
    assert "904 of 1,000 packets were delivered." in result.notes


def test_public_lorawan_counters(real_logs):
    notes = fit(Logs(link=real_logs / "lorawan_counters.csv")).notes
    assert (
        "Counters, in the whole log: 8,110 rows, 1,966 duplicates, 1 resets, 0 wrap-arounds, "
        "17 packets lost." in notes
    )


@pytest.mark.parametrize("column", ["Light", "CO2"])
def test_public_office_occupancy(real_logs, column):
    result = fit(Logs(frames=real_logs / "office_occupancy.csv", score_column=column))
    assert (result.scenario.target_prob, result.estimates["target_run"].runs) == (972 / 2665, 14)


@pytest.mark.parametrize("count", [55, 70, 90, 100])
def test_the_p_value_is_fishers_or_a_tiny_bound_on_it(count):
    exact = fisher_exact([[count, 100 - count], [400, 600]], "greater").pvalue
    found = p_higher(Estimate(count, 100), Estimate(400, 1000))
    assert found == exact or exact <= found < 1e-9
