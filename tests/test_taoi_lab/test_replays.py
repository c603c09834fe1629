"""Comparing on a log, and real units."""

import json
import warnings

import numpy as np
import pytest
import recordings

import planners
from taoi_gym import InputError, Recording, Scenario
from taoi_lab import Deployment, Logs, compare, fit, load_recording, load_scenario
from taoi_lab.comparing.bounds import floor, hindsight
from taoi_lab.device import fitted_rows
from taoi_lab.device.deployment import window_for
from taoi_lab.device.lorawan import time_on_air

PLAIN = Scenario(packet_success=1, false_positive=0.02, false_negative=0.02, energy_price=50)


def on_log(targets, signals, scenario=PLAIN, policies=None, **keywords):
    recording = Recording(targets=targets, signals=signals)
    return compare(scenario, policies, replay=recording, decisions=50_000, **keywords)


def test_the_figures_of_a_replay_by_hand():
    targets = np.tile([0] * 90 + [1] * 10 + [0] * 98 + [1] * 2, 50)
    mine = {"mine": lambda seen: seen[1] == 1 and seen[0] > 150}
    comparison = on_log(targets, targets, PLAIN.replace(max_age=1000), mine)
    rows = {row["name"]: row for row in comparison.rows()}
    # It sends the first frame of each short visit, which arrives 4 slots later.
    assert (rows["mine"]["visit_delay"], rows["mine"]["busiest_window"]) == (4, 0.02)
    assert rows["mine"]["visits_caught"] == 49 / 99
    assert rows["periodic"]["replayed_duty_cycle"] == pytest.approx(4 / 14, abs=0.1)
    for name, row in rows.items():
        cost = row["replayed"] + 50 * row["replayed_duty_cycle"]
        assert (row["replayed_cost_low"] or 0) <= row["replayed_cost"] == pytest.approx(cost)
        assert (row["average_cost"] is None) == (name in ("cooldown", "guarded", "periodic"))
    ages = [*range(4, 4 + 91), *[4] * 9, *range(4, 4 + 99), 4]
    assert comparison.floor == pytest.approx(np.mean(ages), rel=0.01)


@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@pytest.mark.parametrize("objective", ["per-slot", "per-decision"])
@pytest.mark.parametrize("seed", range(5))
def test_the_floor_is_a_bound_and_can_be_reached(objective, seed):
    rng = np.random.default_rng(seed)
    targets = np.cumsum(rng.random(600) < 0.05) % 2
    recording = Recording(targets=targets, signals=targets)
    scenario = Scenario(packets=1 + seed, packet_success=1, objective=objective, max_age=60)
    runs = [
        planners.simulate(scenario, policy, replay=recording, decisions=32).average_taoi
        for policy in (lambda _: 1, lambda seen: seen[1], lambda seen: seen[0] > 9, lambda _: 0.5)
    ]
    assert floor(recording, scenario) <= min(runs)
    assert seed or floor(recording, scenario) == pytest.approx(runs[0])


@pytest.mark.parametrize("seed", range(40))
def test_hindsight_is_the_best_of_all_schedules(seed):
    rng = np.random.default_rng(seed)
    targets, packets = np.cumsum(rng.random(150) < 0.2) % 2, 1 + seed % 4
    scenario = Scenario(
        packets=packets, energy_price=rng.uniform(0, 40), max_age=rng.integers(8, 99)
    )
    costs, cap = [{} for _ in range(151)], scenario.max_age  # by slot and age
    costs[0][packets] = 0
    for slot in range(150):
        for age, cost in costs[slot].items():
            moves = [(1, min(age + 1, cap), age)]
            if targets[slot] and slot + packets <= 150:
                ages = sum(min(age + i, cap) for i in range(packets))
                moves.append((packets, packets, ages + packets * scenario.energy_price))
            for length, then, more in moves:
                costs[slot + length][then] = min(
                    costs[slot + length].get(then, np.inf), cost + more
                )
    best = min(min(costs[end].values()) / end for end in range(151 - packets, 151))
    recording = Recording(targets=targets, signals=targets)
    assert floor(recording, scenario) <= hindsight(recording, scenario) == pytest.approx(best)


def test_hindsight_under_a_duty_cycle():
    ones, scenario = np.ones(20_000, int), Scenario(packet_success=1, duty_cycle=0.02)
    assert hindsight(Recording(targets=ones, signals=ones), scenario) == pytest.approx(
        103, rel=0.01
    )


def test_each_recommendation():
    rng = np.random.default_rng(0)
    fresh, slow = rng.random(40_000) < 0.2, np.cumsum(rng.random(200_000) < 1 / 2000) % 2
    noisy = Scenario(packet_success=0.8, target_prob=0.5, energy_price=500)
    coin = rng.random(200_000) < 0.5
    verdicts = [
        on_log(coin, coin != (rng.random(200_000) < 0.4), noisy).recommendation,
        on_log(fresh, fresh, PLAIN.replace(target_prob=0.2)).recommendation,
        on_log(slow, 0 * slow, PLAIN.replace(max_age=20_000)).recommendation,
        on_log(slow[:9000], slow[:9000]).recommendation,
    ]
    assert [verdict.choice for verdict in verdicts[:3]] == ["guarded", "cooldown", "periodic"]
    assert [verdict.sure for verdict in verdicts] == [True, True, True, False]
    for verdict, words in zip(
        verdicts, ("Deploy", "no reply", "A timer does", "too short"), strict=True
    ):
        assert words in verdict.text


@pytest.mark.parametrize("seed", range(6))
def test_a_short_log_never_gets_a_policy_that_did_clearly_worse(seed):
    rng = np.random.default_rng(seed)
    targets = np.cumsum(rng.random(600) < 0.03) % 2
    comparison = on_log(targets, [0 * targets, targets, 1 - targets][seed % 3])
    costs = {row["name"]: row["replayed_cost"] for row in comparison.rows()[-3:]}
    assert 0.95 * costs[comparison.recommendation.choice] < min(costs.values())
    assert not comparison.recommendation.sure and comparison.hindsight <= min(costs.values())


@pytest.mark.slow
def test_the_rivals_are_tuned_on_the_fitted_rows_alone(tmp_path):
    targets = np.arange(40_000) % 400 < 200
    result = fit(Logs(frames={"label": targets, "prediction": np.roll(targets, 90)}), PLAIN)
    result.save(path := tmp_path / "s.toml")
    scenario = load_scenario(path)
    assert np.array_equal(fitted_rows.unpack(result.reading, scenario).targets, targets)
    notes = [on_log(log, log, scenario).deployment_notes for log in (targets[:999], targets[::50])]
    assert notes[0] == notes[1] and all("the fitted frames" in note for note in notes[0])
    other = on_log(targets, targets, scenario.replace(target_prob=0.2)).deployment_notes
    assert all("tuned on the model" in note for note in other)
    path.write_text(path.read_text().replace('rows = "e', 'rows = "x'))
    with pytest.raises(InputError, match="`rows` .* is damaged"):
        on_log(targets, targets, load_scenario(path))


def test_a_name_of_the_release_is_still_free():
    targets = np.arange(500) % 3 == 0
    rows = on_log(targets, targets, policies={"periodic": lambda _: 1}).rows()
    assert rows[0]["busiest_window"] is None  # the log is shorter than a window
    assert {"periodic", "built-in periodic"} <= {row["name"] for row in rows}


@pytest.mark.slow
def test_the_command_under_a_limit_and_in_real_units(taoi, tmp_path):
    taoi("example --scene")
    lora = "--spreading-factor 9 --frame-bytes 300 --duty-cycle 5%"
    log = "--frames example/frames.csv --frame-seconds 0.5"
    fitted = taoi(f"fit {log} {lora} --part 0:0.5 --independent --out s.toml --json").json
    assert fitted["scenario"]["packets"] == 3 and "to 16,249 slots" in " ".join(fitted["notes"])
    result = taoi("compare --scenario s.toml --frames example/frames.csv --part 0.5:1 --json")
    rows, slot = {row["name"]: row for row in result.json["policies"]}, time_on_air(9, 113)
    assert (result.json["slot_seconds"], result.json["window"]) == (slot, 5850)
    assert rows["guarded"]["busiest_window"] <= 0.05 < rows["optimal"]["busiest_window"]
    assert rows["periodic"]["replayed_frames_a_day"] == pytest.approx(86_400 / slot / 61, rel=0.01)
    assert rows["optimal"]["taoi_seconds"] == rows["optimal"]["average_taoi"] * slot
    page = (tmp_path / "results/compare/report.html").read_text("utf-8")
    assert "floor (a bound)" in page and result.json["recommendation"] in page.split("<h2>")[0]
    assert "Frames sent a day" in taoi("solve --scenario s.toml").out
    assert "frames a day" in taoi("export --scenario s.toml").err
    assert json.loads((tmp_path / "policy.json").read_text())["machine"]["budget"] == 292
    assert "give them to `taoi fit`" in taoi("solve --scenario s.toml --slot-seconds 9").err
    assert "take 3 packets, not --packets 4" in taoi("solve --scenario s.toml --packets 4").err


@pytest.mark.slow
def test_a_link_log_alone_has_no_floor(taoi):
    taoi("example")
    result = taoi("compare --scenario bursty --link example/link.csv --decisions 99999 --json").json
    assert result["floor"] is None and result["policies"][-2]["visits_caught"] is None


@pytest.mark.parametrize(
    ("factor", "size", "milliseconds"), [(7, 14, 46.336), (8, 15, 92.672), (11, 25, 823.296)]
)
def test_time_on_air(factor, size, milliseconds):
    deployment = Deployment(spreading_factor=factor, frame_bytes=size - 13)
    assert (deployment.packets, 1000 * deployment.slot) == (1, pytest.approx(milliseconds))
    window = window_for(deployment, Scenario(packets=1, duty_cycle=0.01))
    assert window.slots * deployment.slot >= 3600 and window.budget * deployment.slot <= 36


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"spreading_factor": 7}, "needs both"),
        ({"spreading_factor": 6, "frame_bytes": 9}, "from 7 to 12"),
        ({"spreading_factor": 12, "frame_bytes": 9, "slot_seconds": 1}, "does not fit"),
        ({"slot_seconds": 0}, "slot_seconds"),
        ({"heartbeat": -1}, "heartbeat"),
    ],
)
def test_impossible_deployments(fields, words):
    with pytest.raises(InputError, match=words):
        Deployment(**fields)


def test_frames_are_resampled_to_slots(tmp_path):
    (path := tmp_path / "f.csv").write_text("label,pred\n" + "1,1\n0,0\n0,1\n1,0\n0,0\n0,0\n")
    for slot, expected in (
        (2, "100100"),
        (1, "110000110000"),
        (3, "1010"),
        (0.8, "111000001100000"),
    ):
        result = fit(Logs(frames=path, frame_seconds=2), deployment=Deployment(slot_seconds=slot))
        result.save(tmp_path / "s.toml")
        targets = load_recording(Logs(frames=path), tmp_path / "s.toml").targets
        assert "".join(map(str, targets.astype(int))) == expected
    with pytest.raises(InputError, match="needs the length of a slot"):
        fit(Logs(frames=path, frame_seconds=2))


@pytest.mark.slow
def test_a_scene_too_slow_for_its_slots_says_what_to_give(taoi):
    taoi("example --scene")
    lora = "--spreading-factor 7 --frame-bytes 99 --duty-cycle 1% --frame-seconds 30 --part 0:0.2"
    warning = taoi(f"fit --frames example/frames.csv {lora} --json").json["warnings"][-1]
    flags = [warning.split(flag)[1].split()[0].rstrip(",%") for flag in ("-seconds", "-cycle")]
    again = taoi(
        "fit --frames example/frames.csv --json", lora, "--duty-cycle 1 --slot-seconds", flags[0]
    )
    assert "distorts" in warning and float(flags[1]) > 1
    assert "distorts" not in " ".join(again.json["warnings"])


def test_a_scenario_file_may_give_the_units(tmp_path):
    (path := tmp_path / "s.toml").write_text("[deployment]\nspreading_factor=12\nframe_bytes=103")
    assert load_scenario(path).packets == 3


@pytest.mark.slow
def test_the_targets_on_public_recordings(real_scenes):
    halves = recordings.HALVES, recordings.HALVES[::-1]
    cases = [(real_scenes / "campus_cameras.csv", setting) for setting in recordings.SETTINGS]
    cases.append((real_scenes / "office_co2.csv", "100"))
    with warnings.catch_warnings():
        assert recordings.report({c: [recordings.one_way(*c, *h) for h in halves] for c in cases})
