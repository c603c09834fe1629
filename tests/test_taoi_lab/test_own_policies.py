"""A user's own policy in a sweep, and the figures that come out."""

import csv
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from taoi_gym import Fleet, InputError, Scenario
from taoi_lab import sweep

MINE = """import dataclasses, functools, importlib
import helper

SEEN = {"a", "b", "c"}

@dataclasses.dataclass
class Rule:
    power: int

    def __call__(self, seen):
        lazy = importlib.import_module("lazy")
        return helper.ages(seen) ** self.power * lazy.SIGN + len(SEEN)

@functools.cache
def mine(fleet):
    assert len(fleet.devices) < 5, "too many"
    return Rule(2)
"""
FILES = {
    "mine.py": MINE,
    "helper.py": "def ages(seen):\n    return seen[::4]\n",
    "lazy.py": "SIGN = 1\n",
}


def rows_of(path):
    return list(csv.DictReader(Path(path).open()))


@pytest.mark.slow
def test_a_file_runs_on_workers_and_runs_again_after_any_change(tmp_path):
    def run(devices="2 3", workers=1):
        flags = f"--devices {devices} --workers {workers} --decisions 3000"
        command = [
            sys.executable,
            "-B",
            "-m",
            "taoi_lab",
            "sweep",
            *flags.split(),
            "--policies",
            "oldest",
            "mine.py:mine",
        ]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert run(workers=2).stdout.startswith("4 jobs ran, 0 were already done, 0 failed")
    oldest, mine = rows_of(tmp_path / "results/sweep/results.csv")[:2]
    assert float(mine["average_taoi"]) == pytest.approx(float(oldest["average_taoi"]), rel=0.15)
    failing = run("5")
    assert re.search(
        r"point 0 \(.*devices=5.*mine.py, line 16, in mine: .*too many", failing.stderr
    )
    assert run("2").stdout.startswith("0 jobs ran")
    for name, old, new in (("helper.py", "[::4]", "[::4] + 1"), ("lazy.py", "1", "2")):
        (tmp_path / name).write_text(FILES[name].replace(old, new))
        assert run("2").stdout.startswith("1 jobs ran, 1 were")


def test_functions_for_one_device(tmp_path):
    def from_age(age):
        return lambda scenario: lambda seen: seen[0] >= age

    def coin(scenario, seed):
        return lambda seen: int(np.random.random() < 0.5)

    def counts(age):
        policies = ["always", {"late": from_age(age)}, coin]
        result = sweep(
            [{"packets": 2}], tmp_path, policies=policies, decisions=9999, deadline=9, workers=1
        )
        return result, (result.ran, result.reused)

    before, (result, first) = np.random.get_state()[1].copy(), counts(2)
    assert [first, counts(2)[1], counts(3)[1]] == [(3, 0), (0, 3), (1, 2)]
    always, late, drawn = result.rows
    assert late["violation"] == always["violation"] and late["kind"] == "exact"
    assert drawn["kind"] == "simulated" and drawn["violation_low"] > always["violation"]
    assert np.array_equal(before, np.random.get_state()[1])
    lock = threading.Lock()
    for policy, words in (
        (from_age(2), "a name of its own"),
        ({"a": lambda _: lock}, "cannot be sent"),
    ):
        with pytest.raises(InputError, match=words):
            sweep([{}], tmp_path, policies=[policy])


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("def mine(:", "p.py:mine", "p.py, line 1: SyntaxError"),
        ("x = 1\n1 / 0", "p.py:mine", "p.py, line 2, in <module>: ZeroDivisionError"),
        ("def mine(s): pass", "p.py:mien", "did you mean 'mine'"),
        ("def mine(s): pass", "p.py", "name the function too"),
        ("def mine(s): pass", "p.py:mine", "returned None"),
        ("def mine(s):\n    return lambda seen: seen[9]", "p.py:mine", "p.py, line 2, in <lambda>"),
    ],
)
def test_errors_name_their_line(text, name, words, taoi):
    Path("p.py").write_text(text)
    for command in ("compare", "sweep --workers 1"):
        result = taoi(command, "--policies", name)
        assert result.status in (1, 2) and words in result.err


def test_figures_fit_a_column_and_the_report_has_every_interval(tmp_path):
    kinds = [Scenario(weight=2, max_age=60), Scenario(packets=2, max_age=60)]
    points = [Fleet(kinds * count, channels=count) for count in (1, 2, 4)]
    result = sweep(points, tmp_path, policies=["oldest"], decisions=50_000, deadline=15, workers=1)
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/mine.csv").write_text("a"), (tmp_path / "figures/mine.pdf").write_text("b")
    result.save()
    page, pdfs = (
        (tmp_path / "report.html").read_text(),
        [*tmp_path.glob("figures/*_by_devices.pdf")],
    )
    assert page.count("<img") == len(pdfs) == 5 and (tmp_path / "figures/mine.pdf").exists()
    for pdf in pdfs:
        assert b"/MediaBox [ 0 0 252 " in pdf.read_bytes() and b"/Type3" not in pdf.read_bytes()
    drawn = rows_of(tmp_path / "figures/average_taoi_by_devices.csv")
    assert [float(row["low"]) for row in drawn[:3]] == pytest.approx(
        [r["simulated_low"] for r in result.rows]
    )
    assert [row["kind"] for row in drawn] == ["simulated"] * 3 + ["bound"] * 3
    for row in result.rows:
        for name in ("simulated", "average_aoi", "peak_taoi"):
            assert f"{row[f'{name}_low']:,.3f} to {row[f'{name}_high']:,.3f}" in page
        assert f"{row['violation_low']:.3%} to" in page
    assert "max_age" in drawn[2]["problem"] or "max_age" in drawn[0]["problem"]
    assert all(words in page for words in ("The cap binds", "channels also vary", ">weight<"))


def test_a_binding_cap_is_reported_in_the_terminal(taoi):
    assert "warning: max_age distorts 1 of 1" in taoi("sweep --max-age 9 --policies always").err
