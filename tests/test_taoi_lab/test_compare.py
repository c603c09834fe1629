import csv
import json
import re
import shutil

import pytest
from support import DATA

import planners
from taoi_gym import Scenario
from taoi_lab import compare, load_scenario
from taoi_lab.comparing.report import write_report

RUN = DATA / "format-1" / "ppo"


def test_with_no_arguments(taoi, tmp_path):
    printed = taoi("compare --json").json
    rows = {row["name"]: row for row in printed["policies"]}
    assert list(rows) == ["optimal", "single-threshold", "always", "pre-identification"]
    assert rows["always"]["gap"] == pytest.approx(10.1733262779 / 10.1147820763 - 1)
    assert all(r["simulated_low"] < r["average_taoi"] < r["simulated_high"] for r in rows.values())
    out = tmp_path / "results/compare"
    assert json.loads((out / "comparison.json").read_text()) == printed
    with (out / "comparison.csv").open() as file:
        assert [float(row["gap"]) for row in csv.DictReader(file)] == [
            r["gap"] for r in rows.values()
        ]
    page = (out / "report.html").read_text()
    assert (
        page.count('src="data:image/png') == len([*out.glob("figures/*.pdf")]) == 5
        and "http" not in page.split("base64")[0]
    )


@pytest.mark.slow
def test_agents_from_another_scenario_are_flagged_or_refused(taoi, tmp_path):
    shutil.copytree(RUN, tmp_path / "optimal")
    result = taoi("compare --packets 5 --decisions 99999 --json --agent optimal --agent", RUN)
    notes = {row["name"]: row["notes"] for row in result.json["policies"]}
    assert notes["optimal"] == "" and "packets=4, not 5" in notes["ppo"] == notes["agent optimal"]
    assert "trained on another scenario" in result.err
    refused = taoi("compare --scenario confidence --agent", RUN)
    assert refused.status == 2 and "ppo cannot run here" in refused.err


@pytest.mark.slow
def test_policies_over_the_limit_rank_last(tmp_path):
    comparison = compare(load_scenario("lora"), {"rare": lambda o: o[0] > 1500}, decisions=200_000)
    assert [(row["name"], row["keeps_limit"]) for row in comparison.rows()][:3] == [
        ("optimal", True), ("rare", True), ("paper-model", False),
    ]  # fmt: skip
    write_report(comparison, tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "over limit" in page and "TAoI against duty cycle" in page


@pytest.mark.slow
def test_names_stay_text(tmp_path):
    name = "=<script>$\\x$"
    scenario = Scenario(energy_price=1)
    write_report(
        compare(scenario, {name: planners.always_transmit(scenario)}, decisions=50_000), tmp_path
    )
    assert (
        "<script>" not in (page := (tmp_path / "report.html").read_text())
        and "&lt;script&gt;" in page
    )
    assert f"\n'{name}," in (tmp_path / "comparison.csv").read_text()


@pytest.mark.slow
def test_on_cifar(taoi, cifar):
    for row in taoi("compare --json --images", cifar).json["policies"]:
        assert row["simulated"] == pytest.approx(row["average_taoi"], rel=0.004)


def test_the_table_says_when_a_policy_is_no_threshold_rule():
    policies = {
        "pauses": lambda seen: not 8 <= seen[0] < 20,
        "pauses unseen": lambda seen: not 400 <= seen[0] < 420,
    }
    comparison = compare(Scenario(), policies, decisions=20_000)
    shown = {row[0]: row[-1] for row in comparison.table().rows}
    assert shown["pauses"] == "4, 4; may wait again from 8"
    assert shown["pauses unseen"] == shown["always"] == "4, 4" and shown["optimal"] == "8, 4"
    assert comparison.headline() in repr(comparison) and len(repr(comparison)) < 400


def test_a_run_that_hides_a_named_scenario_is_announced(taoi):
    assert "hides" not in taoi("solve --scenario energy").err
    shutil.copytree(RUN, "energy")
    assert "hides the built-in scenario" in taoi("solve --scenario energy").err
    assert "hides" not in taoi("solve --scenario ./energy").err


def test_wrong_kinds_of_file_are_named(taoi, tmp_path):
    (tmp_path / "frames.csv").write_text("label,score\n1,0.9\n")
    assert "`taoi fit`" in taoi("solve --scenario frames.csv").err
    assert "it is a file" in taoi("compare --agent frames.csv").err
    (tmp_path / "mine.zip").write_text("no model")
    assert "mine.zip" in taoi("compare --agent mine").err


@pytest.mark.slow
def test_the_suggested_export_keeps_the_budget_of_the_comparison(taoi):
    taoi("example")
    taoi("fit --frames example/frames.csv --part 0:0.5 --max-age 60 --out my.toml")
    flags = "--scenario my.toml --slot-seconds 5 --frames-a-day 200 --packet-success 90% --beacon"
    said = taoi("compare --frames example/frames.csv --part 0.5:1 --decisions 20000", flags).err
    command = said.split("Next: taoi ")[1].strip()
    assert (suggested := taoi(command)).status == 0
    assert suggested.err == taoi("export", flags, command[command.index("--policy") :]).err
    assert "energy budget" in suggested.err and "All policies use the cut-off 0.5" in said
    assert re.search("makes the replayed figures too low for .*periodic", said)
