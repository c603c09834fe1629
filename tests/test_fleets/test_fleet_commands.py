import csv
from pathlib import Path

import pytest
from fleets import reference_fleet
from support import REFERENCE, TINY_FLAGS

import taoi_lab
from taoi_gym import Fleet, Scenario

FILE = """
Channels = 2
max-age = 900
[[devices]]
count = 5
Target-Prob = 0.3
[[devices]]
count = 2
packets = 2
max_age = 700
"""


def test_files_and_names(tmp_path):
    (path := tmp_path / "fleet.toml").write_text(FILE)
    kinds = Scenario(target_prob=0.3, max_age=900), Scenario(packets=2, max_age=700)
    assert taoi_lab.load_scenario(path) == Fleet([kinds[0]] * 5 + [kinds[1]] * 2, 2)
    for name, place in (("pair", 3), ("fleet", 5)):
        assert taoi_lab.load_scenario(name) == reference_fleet(REFERENCE["fleets"][place])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("channels = 2", "needs a [[devices]] table"),
        ("[devices]\ncount = 2", "double brackets"),
        ("[[device]]\ncount = 2", "did you mean 'devices'"),
        ("devices = 3", "needs a [[devices]] table"),
        ("[[devices]]\ncont = 2", "table 1: unknown device field 'cont'; did you mean 'count'"),
        ("[[devices]]\n[[devices]]\ncount = 0", "table 2: count must be"),
        ("[[devices]]\nchannels = 2", "channels belongs above"),
        ("[[devices]]\nenergy_price = 2", "does not cover energy_price"),
        ("[[devices]]\ncount = 100000\n[[devices]]", "number of devices"),
        ("[[devices]]\n[deployment]\nslot_seconds = 1", "no [fit] or [deployment]"),
    ],
)
def test_bad_files(taoi, text, cause):
    Path("bad.toml").write_text(text)
    result = taoi("solve --scenario bad.toml")
    assert result.status == 2 and cause in result.err and "bad.toml" in result.err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve --scenario fleet --method exact", "too large"),
        ("solve --scenario fleet --method rvi", "for one device"),
        ("solve --method index", "for a fleet"),
        ("solve --devices 2 --slot-seconds 1", "does not cover --slot-seconds"),
        ("solve --scenario scene --devices 2", "does not cover"),
        ("compare --scenario pair --link log.csv", "does not cover --link"),
        ("export --scenario pair", "is a fleet"),
        ("train-dqn --scenario pair", "trains with PPO"),
        ("sweep --scenario pair --policies always", "no policy for a fleet"),
        ("sweep --policies index", "no policy for one device"),
        ("sweep --scenario pair --taoi-limit 30", "needs several --devices"),
    ],
)
def test_refusals(taoi, command, cause):
    result = taoi(command)
    assert result.status == 2 and cause in result.err


@pytest.mark.slow
def test_solve_says_what_kind_its_figure_is(taoi):
    pair, index = (taoi(f"solve --scenario pair --json {m}").json for m in ("", "--method index"))
    assert (pair["kind"], index["kind"], pair["indexable"]) == ("exact", "simulated", True)
    assert pair["lower_bound"] < pair["average_taoi"] < index["interval"][0]
    large = taoi("solve --scenario pair --devices 8 --channels 2 --packets 2")
    assert "4 × (packets=2" in large.out and "simulated" in large.out and "too large" in large.err


@pytest.mark.slow
def test_compare_with_an_agent_of_a_smaller_fleet(taoi):
    run = taoi(f"train-ppo --scenario pair --out runs/<b>=a --json {TINY_FLAGS}").json
    assert run["gap_reference"] == "optimum" and run["gap_to_bound"] > run["gap"] > 0
    small = taoi("compare --scenario runs/<b>=a --json --decisions 50000").json
    assert [row["kind"] for row in small["policies"]] == ["exact"] + ["simulated"] * 4
    assert small["policies"][0]["gap"] == 0
    found = taoi("compare --scenario fleet --agent runs/<b>=a --json --decisions 50000").json
    rows = {row["name"]: row for row in found["policies"]}
    assert rows.keys() == {"index", "oldest-positive", "oldest", "round-robin", "<b>=a"}
    assert "another fleet, of 2 devices" in rows["<b>=a"]["notes"]
    for row in rows.values():
        assert row["gap"] == pytest.approx(sum(row["device_taoi"]) / 12 / found["lower_bound"] - 1)
    page = Path("results/compare/report.html").read_text()
    assert "&lt;b&gt;=a" in page and "<b>" not in page and "Gap to the bound" in page
    assert len(Path("results/compare/devices.csv").read_text().splitlines()) == 1 + 5 * 12
    for command in ("compare", "export --scenario default"):
        assert "schedules a fleet" in taoi(command, "--agent runs/<b>=a").err


@pytest.mark.slow
def test_a_sweep_says_how_many_devices_a_channel_serves(taoi):
    """Devices without chance take turns, and average (N + 1)/2."""
    sure = "--packets 1 --target-prob 1 --packet-success 1 --false-negative 0 --decisions 20000"
    command = f"sweep {sure} --devices 7:12:6 --policies oldest --workers 1 --taoi-limit"
    found = taoi(command, "5.2 --json").json
    assert [(row["devices"], row["next"]) for row in found["capacity"]] == [(9, 10)] * 2
    assert "12 or more" in taoi(command, "50").out and "fewer than 7" in taoi(command, "2").out
    assert "How many devices" in Path("results/sweep/report.html").read_text()
    with Path("results/sweep/results.csv").open() as file:
        assert [float(row["average_taoi"]) for row in csv.DictReader(file)][:2] == [4, 4.5]


def test_a_binding_cap_promises_no_room(taoi):
    result = taoi(
        "sweep --devices 2 40 --max-age 100 --policies oldest --taoi-limit 99 --decisions 9999 "
        "--workers 1 --json"
    )
    assert [(row["policy"], row["next"]) for row in result.json["capacity"]][0][0] == "oldest"
    assert result.json["capacity"][0]["devices"] != 40 and "raise max_age" in result.err


def test_fleets_that_differ_only_far_down_are_different_jobs(tmp_path):
    fleets = [Fleet([Scenario(packets=n) for n in (1, 2, 3, 4, last)]) for last in (5, 9)]
    result = taoi_lab.sweep(fleets, tmp_path, policies=["oldest"], decisions=20_000, workers=1)
    assert result.ran == 2 and result.rows[0]["lower_bound"] < result.rows[1]["lower_bound"]


def test_one_error_rate_does_not_replace_levels_silently(taoi):
    flags = "solve --scenario confidence --false-positive 0.05"
    assert "--false-negative takes its default" in taoi(flags).err
    assert "default" not in taoi(f"{flags} --false-negative 0.1").err
