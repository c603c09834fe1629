"""Energy budgets, battery life, and LoRaWAN's regions."""

import json
import runpy

import gymnasium as gym
import numpy as np
import pytest

import planners
from taoi_gym import InputError, Scenario
from taoi_lab import Deployment, export, load_scenario
from taoi_lab.device.lorawan import OVERHEAD, REGIONS, time_on_air

BATTERY = "--battery-wh 10 --transmit-joules 0.5 --capture-joules 0.01 --sleep-watts 1e-4"


def test_frames_a_day_give_the_price(taoi):
    found = taoi("solve --slot-seconds 1 --frames-a-day 200 --json").json
    assert 196 < found["frames_a_day"] <= 200 and not found["cap_problem"]
    cheaper = Scenario(**found["scenario"]).replace(
        energy_price=0.9 * found["scenario"]["energy_price"]
    )
    assert planners.solve(cheaper).duty_cycle / 4 * 86_400 > 200
    assert "even with no price" in taoi("solve --slot-seconds 1 --frames-a-day 50000").err
    assert "Raise --max-age" in taoi("solve --slot-seconds 1 --frames-a-day 20 --max-age 500").err
    assert (
        "leave --energy-price"
        in taoi("solve --slot-seconds 1 --frames-a-day 9 --energy-price 1").err
    )


def test_a_file_may_give_the_budget(tmp_path):
    (path := tmp_path / "s.toml").write_text("[deployment]\nslot_seconds=60\nframes_a_day=100")
    assert 90 < planners.solve(load_scenario(path)).duty_cycle / 4 * 1440 <= 100
    with pytest.raises(InputError, match="leaves its energy_price to"):
        gym.make("TAoIMonitor-v0", scenario=path)


@pytest.mark.parametrize("policy", ["guarded", "cooldown", "periodic"])
@pytest.mark.slow
def test_a_device_that_sleeps_as_told_lasts_as_long_as_reported(policy, taoi, tmp_path):
    flags = f"--slot-seconds 5 {BATTERY} --battery-days 365 --out p.py p.json --policy {policy}"
    assert "expected to last" in taoi("export --target-prob 0.1 --packet-success 1", flags).err
    reported = json.loads((tmp_path / "p.json").read_text())["machine"]["simulated"]["battery_days"]
    machine, rng = runpy.run_path("p.py")["Policy"](), np.random.default_rng(0)
    slots = joules = 0
    while slots < 10_000_000:
        outcome, length = 0, machine.sleep()
        if not length:
            target, length, joules = rng.random() < 0.1, 1, joules + 0.01
            if machine.decide(int(target != (rng.random() < 0.4))):
                outcome, length, joules = 2 + target, 4, joules + 0.5
        machine.report(outcome, length)
        slots += length
    assert 36_000 / (joules / slots / 5 + 1e-4) / 86_400 == pytest.approx(reported, rel=0.03)
    assert reported == pytest.approx(365, rel=0.04)


@pytest.mark.slow
def test_a_budget_from_fit_to_compare(taoi):
    taoi("example")
    log = "--frames example/frames.csv"
    fitted = taoi(
        f"fit {log} --part 0:0.5 --slot-seconds 5 {BATTERY} --battery-days 90 --out s.toml --json"
    )
    found = taoi(f"compare --scenario s.toml {log} --part 0.5:1 --decisions 99999 --json").json
    assert found["scenario"]["energy_price"] == fitted.json["scenario"]["energy_price"] > 0
    for row in found["policies"][-3:]:
        assert row["replayed_battery_days"] == pytest.approx(90, rel=0.1)
    assert "less TAoI" in found["recommendation"] and found["recommended"] != "periodic"
    assert (
        170 < taoi("solve --scenario s.toml --battery-days 180 --json").json["battery_days"] < 190
    )
    assert taoi("solve --scenario s.toml --energy-price 5 --json").json["battery_days"] < 90


@pytest.mark.parametrize("factor", range(7, 13))
def test_no_hour_has_more_airtime_than_eu868_allows(factor, tmp_path):
    device = Deployment(region="eu868", spreading_factor=factor, frame_bytes=240)
    airtime = time_on_air(factor, -(-240 // device.packets) + OVERHEAD)
    assert device.slot == pytest.approx(airtime + 2 + 1.155072)
    scenario = Scenario(packets=device.packets, max_age=5000)
    export(planners.always_transmit(scenario), tmp_path / "p.py", deployment=device)
    machine, sending = runpy.run_path(tmp_path / "p.py")["Policy"](), []
    while len(sending) < 20_000:
        send = machine.decide(int(len(sending) % 3000 < 1500))
        machine.report(3 * send, device.packets if send else 1)
        sending += [send] * (device.packets if send else 1)
    starts = np.flatnonzero(sending) * device.slot
    in_an_hour = np.searchsorted(starts, starts + 3600) - np.arange(len(starts))
    assert 18 < in_an_hour.max() * airtime <= 36


def test_us915_keeps_each_packet_within_its_dwell_time():
    for factor, payload in REGIONS["US915"].payloads.items():
        assert 0.37 < time_on_air(factor, payload + OVERHEAD) <= 0.4
        assert (
            Deployment(region="US915", spreading_factor=factor, frame_bytes=payload + 1).packets
            == 2
        )


LORA = "--spreading-factor 9 --frame-bytes 300"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--region EU868", "also needs --spreading-factor and --frame-bytes"),
        (f"--region EU686 {LORA}", "did you mean 'eu868'"),
        ("--region US915 --spreading-factor 11 --frame-bytes 9", "at most 400 ms"),
        (f"--region EU868 {LORA} --duty-cycle 10%", "1.63% of airtime"),
        (f"--region EU868 {LORA} --slot-seconds 2", "with its receive windows takes 3.77"),
        (f"--region EU868 {LORA} --window 99", "counts each hour"),
        ("--region EU868 --spreading-factor 12 --frame-bytes 900", "a lower spreading factor"),
        ("--frames-a-day 10", "needs the length of a slot"),
        ("--slot-seconds 1 --battery-days 9", "also needs --battery-wh and --transmit-joules"),
        (f"--slot-seconds 1 {BATTERY} --battery-days 5000", "alone empties the battery in 4,167"),
        ("--slot-seconds 1 --frames-a-day 0", "must be above 0"),
    ],
)
def test_bad_radios_and_budgets(flags, words, taoi):
    result = taoi("export", flags)
    assert result.status == 2 and words in result.err


def test_an_export_keeps_a_given_heartbeat_and_tells_what_it_cannot_promise(taoi):
    said = taoi("export --slot-seconds 5 --frames-a-day 500 --heartbeat 720").err
    assert "arrived for 720 slots" in said and "If replies stop" in said
    assert (
        "raise --heartbeat" in taoi("export --slot-seconds 5 --frames-a-day 100 --heartbeat 20").err
    )
    assert (
        "max_age makes" in taoi("export --policy periodic --slot-seconds 5 --frames-a-day 50").err
    )
    assert "leaves it only" in taoi("export --scenario retries --duty-cycle 0.1 --window 400").err
