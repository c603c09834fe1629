import contextlib
import csv
import json
import multiprocessing
import sqlite3
import subprocess
import sys
import time

import pytest

from taoi_gym import Scenario
from taoi_lab import sweep
from taoi_lab.sweeps import jobs, running
from taoi_lab.sweeps.report import bootstrap

POINTS = [Scenario(packets=packets) for packets in range(1, 7)]


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_grid_from_flags_or_a_file(taoi, tmp_path):
    flags = "--packets 4 2 --target-prob 0.3:0.5:3 --policies optimal always --workers 1"
    assert taoi("sweep --out a --json", flags).json["ran"] == 12
    (tmp_path / "s.toml").write_text(
        'policies = ["optimal", "always"]\n[grid]\npackets = [9]\ntarget_prob = "0.3:0.5:3"'
    )
    taoi("sweep --config s.toml --packets 2 4 --out b")
    rows = rows_of(tmp_path / "a/results.csv")
    assert rows == rows_of(tmp_path / "b/results.csv")
    assert [rows[-1][key] for key in ("packets", "target_prob", "policy")] == ["4", "0.5", "always"]
    assert float(rows[-1]["average_taoi"]) == pytest.approx(10.1733262779)
    assert (tmp_path / "a/report.html").read_text().count("<img") == 3  # two axes and a heat map


def test_failing_jobs_do_not_stop_the_rest(taoi, tmp_path):
    result = taoi(
        "sweep --target-prob 0 0.5 --duty-cycle 0.5 1 --policies optimal single-threshold"
    )
    assert (
        result.status == 1
        and "target_prob=0" in result.err
        and "only the paper's model" in result.err
    )
    rows = rows_of(tmp_path / "results/sweep/results.csv")
    assert [bool(row["error"]) for row in rows] == [True, True, False, True, False, False]
    assert (rows[2]["duty_cycle_limit"], float(rows[2]["duty_cycle"])) == (
        "0.5",
        pytest.approx(0.5),
    )


def test_only_what_changed_runs_again(tmp_path, monkeypatch):
    def counts(points=POINTS[:2], **options):
        result = sweep(points, tmp_path, policies=["always"], workers=1, **options)
        return result.ran, result.reused

    assert [counts(), counts(), counts(POINTS[1:3])] == [(2, 0), (0, 2), (1, 1)]
    assert counts([POINTS[0].replace(objective="per-decision")]) == (1, 0)
    assert [counts(decisions=99), counts(decisions=99, seeds=[0, 1]), counts(decisions=98)] == [
        (2, 0),
        (2, 2),
        (2, 0),
    ]
    monkeypatch.setattr(jobs, "code_digest", lambda: "edited code")
    monkeypatch.setattr(running.engines, "code_digest", lambda: "edited code")
    assert counts() == (2, 0)


def test_a_worker_with_other_code_is_refused():
    job = jobs.Job(running._task(POINTS[0]), "always", None, 0, None)
    assert "other versions" in jobs.run_batch([job], "other")[0]["error"]


def test_a_killed_worker_changes_nothing(tmp_path, monkeypatch):
    killed = []

    def kill_one(done, *_):
        if done and not killed:
            killed.append(multiprocessing.active_children()[0])
            killed[0].kill()

    monkeypatch.setattr(running, "_BATCH_WORK", 50_000)
    options = {"decisions": 200_000, "seeds": [0, 1]}
    shaken = sweep(POINTS, tmp_path / "a", workers=2, progress=kill_one, **options)
    assert killed and shaken == sweep(POINTS, tmp_path / "b", workers=1, **options)


def test_a_killed_sweep_does_only_what_is_missing(taoi, tmp_path):
    def kept():
        with (
            contextlib.suppress(sqlite3.Error),
            contextlib.closing(sqlite3.connect("file:out/jobs.sqlite?mode=ro", uri=True)) as db,
        ):
            return db.execute("SELECT count(*) FROM jobs").fetchone()[0]

    flags = (
        "sweep --packets 1:8:8 --policies always --decisions 10000000 --out out --workers 2 --json"
    )
    process = subprocess.Popen(
        [sys.executable, "-m", "taoi_lab", *flags.split()], stderr=subprocess.PIPE
    )
    wait_for(kept)
    process.kill()
    process.communicate(timeout=30)  # the workers hold this pipe, so it closes only if they end too
    counts = taoi(flags).json
    assert counts["ran"] > 0 and counts["reused"] > 0 and counts["ran"] + counts["reused"] == 8


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each in a folder of its own."""
    pytest.importorskip("distributed")
    processes, address_file = [], tmp_path / "scheduler.json"

    def start(*words):
        (folder := tmp_path / f"node{len(processes)}").mkdir()
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, *loopback]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", address_file)
        wait_for(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with sys.modules["distributed"].Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_results_even_as_a_worker_dies(cluster, photos, tmp_path):
    address, worker = cluster
    points = [POINTS[2], {"images": photos}]
    options = {"policies": ["optimal", "ppo"], "seeds": [0, 1], "steps": 30_000, "decisions": 9999}
    remote = sweep(
        points,
        tmp_path / "a",
        scheduler=address,
        progress=lambda done, *_: done and worker.kill(),
        **options,
    )
    assert not remote.failed and remote == sweep(points, tmp_path / "b", workers=1, **options)
    assert not list(tmp_path.glob("node*/*"))


def test_bootstrap():
    assert bootstrap([2.0]) == (2, 2, 2)
    mean, low, high = bootstrap([0.0, 1.0] * 50)
    assert (mean, low, high) == pytest.approx((0.5, 0.4, 0.6), abs=0.015)
