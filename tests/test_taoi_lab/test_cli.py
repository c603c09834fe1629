import os
import subprocess
import sys

import pytest
from support import ROOT

from taoi_gym.files.scenarios import scenario_names
from taoi_lab import load_scenario
from taoi_lab.cli import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_help(taoi, command):
    assert command in taoi("--help").out
    result = taoi(command, "--help")
    assert result.status == 0 and f"usage: taoi {command}" in result.out


@pytest.mark.parametrize("method", ["exact", "rvi", "threshold-rvi"])
def test_solve(taoi, method):
    result = taoi("solve --json --method", method).json
    assert result["average_cost"] == result["average_taoi"] == pytest.approx(10.1147820763)
    assert result["thresholds"] == [8, 4]
    assert "transmit from age 8" in taoi("solve --method", method).out


def test_warnings_stay_off_standard_output(taoi):
    result = taoi("solve --max-age 10 --json")
    assert result.json["cap_problem"] and result.err.startswith("warning: max_age=10")


@pytest.mark.parametrize("name", scenario_names())
@pytest.mark.slow
def test_named_scenarios(taoi, name):
    result = taoi("solve --scenario", name)
    assert result.status == 0 and "warning" not in result.err
    assert ("Indexable" if name in ("fleet", "pair") else "Signal 1") in result.out


@pytest.mark.parametrize(
    "words, message",
    [
        ("solv", "did you mean 'solve'"),
        ("solve --target-prob nan", "target_prob must be a number from 0 to 1"),
        ("solve --packets 2.5", "2.5"),
        ("solve --pakets 2", "--packets"),
        ("solve --target-prob 0,8", "did you mean 0.8?"),
        ("solve --target-prob 80", "did you mean 0.8, which is 80%"),
        ("solve --packets 50%", "not a whole number"),
        ("sweep --target-prob 0,2 0,8", "did you mean 0.2?"),
        ("train-dqn --steps 300,000", "did you mean 300000?"),
        ("solve --objective per_decision", "did you mean 'per-decision'"),
        ("sweep --objective per_decision", "did you mean 'per-decision'"),
        ("solve --q 0.8", "did you mean --target-prob?"),
        ("sweep --T_u=3", "did you mean --packets?"),
        ("train-ppo --p_A 0.1", "did you mean --false-positive?"),
        ("compare --p-b 0.1", "did you mean --false-negative?"),
        ("train-classifier --device cuda:99", "no device 'cuda:99' here, only cpu"),
        ("train-classifier --device gpu", "no device 'gpu'"),
        ("solve --scenario burst", "did you mean 'bursty'"),
        ("solve --scenario missing.toml", "does not exist"),
        ("solve --scenario lora --method rvi", "only the paper's model"),
        ("compare --agent nowhere", "no such folder"),
        ("compare --decisions 3", "decisions"),
        ("train-ppo --seed -1", "seed"),
        ("export --out policy.txt", ".json, .h or .py"),
        ("export --prefix 1x", "C name"),
        ("fit", "--frames FILE"),
        ("sweep --packets 1:2:3", "whole number"),
        ("sweep --target-prob 7", "target_prob"),
        ("sweep --policies best", "unknown policy"),
        ("sweep --target-prob 0:1:9999 --false-positive 0:1:9999", "limit"),
        ("reproduce --steps 5", "--agents"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(taoi, words, message, tmp_path):
    result = taoi(words)
    assert (result.status, result.out) == (2, "") and message in result.err
    assert not list(tmp_path.iterdir())


def test_percentages_and_exponents(taoi, tmp_path):
    fields = taoi("solve --json --target-prob 80% --false-positive=7% --max-age 1e3").json[
        "scenario"
    ]
    assert (fields["target_prob"], fields["false_positive"], fields["max_age"]) == (0.8, 0.07, 1000)
    assert (
        taoi("sweep --json --target-prob 20%:80%:3 --policies always --seeds 1e1").json["rows"] == 3
    )
    assert ",0.5," in (tmp_path / "results/sweep/results.csv").read_text().splitlines()[2]
    assert taoi("train-ppo --json --envs 64 --rollout 8 --steps 1e3").json["steps"] == 1024


def test_an_output_that_cannot_be_written(taoi, tmp_path):
    (tmp_path / "file").touch()
    result = taoi("export --out file/policy.h")
    assert result.status == 2 and "cannot use file" in result.err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_scenario_files_as_people_save_them(taoi, tmp_path, encoding, newline):
    text = '# café\nPackets = 6\n\ntarget-prob = 0.8\nobjective = "Per-Decision"\n'
    (tmp_path / "s.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_scenario("s.toml") == load_scenario("default").replace(
        packets=6, target_prob=0.8, objective="per-decision"
    )
    scenario = taoi("solve --scenario s.toml --packets 4 --json").json["scenario"]
    assert (scenario["packets"], scenario["target_prob"]) == (4, 0.8)


@pytest.mark.parametrize(
    "text, message",
    [
        ("packets = 3\ntarget_prob = 0,8", "with a point"),
        ("objective = per-slot", "line 1"),
        ("target_prob = 80%", "write the share as 0.8"),
        ("T_u = 3", "did you mean 'packets'"),
        ("packets = 3\nPackets = 4", "twice"),
        ("pakets = 3", "did you mean 'packets'"),
        ("format_version = 2\npackets = 3", "format version 2"),
        ("", "no scenario field"),
        ("packets = 3\n[fit]\nscore_edges = [2, 1]", "rising"),
    ],
)
def test_bad_scenario_files(taoi, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    result = taoi("solve --scenario s.toml")
    assert result.status == 2 and "s.toml" in result.err and message in result.err


@pytest.mark.slow
def test_another_package_named_agents(tmp_path):
    (tmp_path / "agents.py").write_text("raise SystemExit('imported')")

    def run(script, *words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, ROOT / "scripts" / script, *words]
        return subprocess.run(
            command, capture_output=True, text=True, env=environment, cwd=tmp_path
        )

    assert run("compare_to_optimal.py", "--decisions", "50000").returncode == 0
    for script in ("train_ppo.py", "train_dqn.py"):
        clash = run(script)
        assert clash.returncode == 2 and str(tmp_path / "agents.py") in clash.stderr
