import gymnasium as gym
import numpy as np
import pytest

import planners
from taoi_gym import Scenario
from taoi_lab import Logs, fit, load_recording
from taoi_lab.fitting import example

GIVEN = Scenario(max_age=500)
TRUTH = {
    "target_prob": 0.3,
    "false_positive": 0.1,
    "false_negative": 0.2,
    "target_run": 20,
    "signal_hold": 0.8,
}


def logs_of(folder, labels, predictions, **more):
    columns = {"label": labels, "prediction": predictions, **more}
    path, rows = folder / "frames.csv", np.array(list(columns.values()), int).T
    np.savetxt(path, rows, "%d", ",", header=",".join(columns), comments="")
    return Logs(frames=path)


def recorded(count, slots, **fields):
    """By environment, the labels and the signals."""
    envs = gym.make_vec(
        "TAoIMonitor-v0", count, packets=1, packet_success=1, horizon=10**9, **fields
    )
    signals, labels = [envs.reset(seed=0)[1]["signal"]], []
    for _ in range(slots):
        info = envs.step(np.ones(count, int))[-1]
        signals.append(info["signal"]), labels.append(info["success"])
    return zip(np.transpose(labels), np.transpose(signals[:-1]), strict=True)


@pytest.mark.parametrize("left_out", [None, "target_run", "signal_hold"])
@pytest.mark.slow
def test_fields_are_recovered_from_the_environment(left_out, tmp_path):
    fields = {name: value for name, value in TRUTH.items() if name != left_out}
    result = fit(logs_of(tmp_path, *next(recorded(1, 100_000, **fields))), GIVEN)
    assert result.estimates.keys() == fields.keys() and result.warnings == []
    for name, value in fields.items():
        assert getattr(result.scenario, name) == pytest.approx(value, rel=0.15)


@pytest.mark.slow
def test_intervals_cover_with_few_runs(tmp_path):
    fits = [fit(logs_of(tmp_path, *log), GIVEN) for log in recorded(100, 1500, **TRUTH)]
    assert all(
        f"has {each.estimates['target_run'].runs} runs" in " ".join(each.notes) for each in fits
    )
    for name, value in TRUTH.items():
        ends = np.array([each.estimates[name].interval for each in fits])
        assert np.mean((ends[:, 0] <= value) & (value <= ends[:, 1])) >= 0.87
    assert sum("geometric" in " ".join(each.warnings) for each in fits) <= 6


@pytest.mark.parametrize(("gaps", "side"), [([100], "too high"), ([5] * 9 + [900], "too low")])
def test_gaps_that_are_not_geometric(gaps, side, tmp_path):
    labels = np.concatenate([[0] * gap + [1] * 10 for gap in gaps * 40])
    *_, warning = warnings = fit(logs_of(tmp_path, labels, labels), GIVEN).warnings
    assert any(text.startswith("do not use the predicted cost") for text in warnings[:-1])
    assert "far from geometric" in warning and side in warning


def test_runs_do_not_span_sequences(tmp_path):
    labels = np.tile([1] * 10 + [0] * 10 + [1] * 10, 50)
    result = fit(logs_of(tmp_path, labels, labels, camera=np.arange(1500) // 30), GIVEN)
    assert (result.scenario.target_run, result.estimates["target_run"].runs) == (19, 100)


def test_the_example_scene_and_the_cap(taoi):
    taoi("example --scene")
    command = "fit --frames example/frames.csv --json"
    found = taoi(command).json
    assert found["warnings"] == [] and found["scenario"]["max_age"] > 500
    assert planners.solve(Scenario(**found["scenario"])).cap_problem() is None
    for name in ("target_prob", "target_run", "signal_hold"):
        low, high = found["estimates"][name]["interval"]
        assert low < getattr(example, name.upper()) < high
    assert taoi(command, "--max-age 500").json["scenario"]["max_age"] == 500
    plain = taoi(command, "--independent").json
    assert not Scenario(**plain["scenario"]).has_memory and "long runs" in plain["warnings"][1]


@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@pytest.mark.parametrize("name", ["office_four_sensors", "office_co2", "campus_cameras"])
def test_predictions_on_public_recordings(name, real_scenes, tmp_path):
    base, costs = Scenario(packet_success=1, max_age=1500, energy_price=100), np.zeros(2)
    for fitted, held in (("0:0.5", "0.5:1"), ("0.5:1", "0:0.5")):
        result = fit(Logs(frames=real_scenes / f"{name}.csv", part=fitted), base)
        result.save(saved := tmp_path / "scene.toml")
        recording = load_recording(Logs(frames=real_scenes / f"{name}.csv", part=held), saved)
        best = planners.solve(result.scenario)
        run = planners.simulate(result.scenario, best.policy, replay=recording)
        costs += best.average_cost, run.average_cost
    assert 1 / 2.5 < costs[1] / costs[0] < 2.5


def test_an_error_that_was_never_seen_may_still_be_there(tmp_path):
    log = next(recorded(1, 8000, **TRUTH | {"signal_hold": 0.99, "false_negative": 0}))
    assert fit(logs_of(tmp_path, *log), GIVEN).estimates["false_negative"].interval[1] > 0.02


def test_a_classifier_that_misses_whole_visits(tmp_path):
    rng = np.random.default_rng(0)
    spell = np.cumsum(rng.random(30_000) < 1 / 30)
    signals = np.where(
        spell % 2, rng.random(spell.max() + 1)[spell] < 0.7, rng.random(30_000) < 0.1
    )
    *_, warning = fit(logs_of(tmp_path, spell % 2, signals), GIVEN).warnings
    assert "may miss whole visits" in warning
