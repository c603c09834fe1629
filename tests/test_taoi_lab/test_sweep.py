import contextlib
import csv
import json
import multiprocessing
import os
import re
import sqlite3
import subprocess
import sys
import time

import pytest
from support import copy_of_source

from taoi_gym import InputError, Scenario
from taoi_lab import sweep
from taoi_lab.sweeps import cluster as clusters
from taoi_lab.sweeps import jobs, running, store

POINTS = [Scenario(packets=packets) for packets in range(1, 7)]


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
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
    assert (tmp_path / "a/report.html").read_text().count(
        "<img"
    ) == 2 * 4 + 2  # curves, and heat maps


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


def test_a_locked_database_is_not_called_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_LOCK_SECONDS", 0.01)
    monkeypatch.setattr(running, "_BATCH_WORK", 1)

    def run(points, **options):
        return sweep(points, tmp_path, policies=["always"], workers=1, **options)

    run(POINTS[:1])
    with contextlib.closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as viewer:
        viewer.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match="locked by another program") as error:
            run(POINTS)
        assert "remove" not in str(error.value)
        viewer.rollback()

        def lock_for_a_while(done, *_):
            viewer.execute("BEGIN EXCLUSIVE") if done == 2 else done == 4 and viewer.rollback()

        with pytest.warns(UserWarning, match="wait in memory"):
            assert run(POINTS, progress=lock_for_a_while).ran == 5
    assert run(POINTS).reused == 6
    (tmp_path / "jobs.sqlite").write_text("not a database" * 99)
    with pytest.raises(InputError, match="damaged"):
        run(POINTS)


@pytest.mark.slow
def test_a_missing_main_guard_is_named(tmp_path):
    (tmp_path / "script.py").write_text(
        "import taoi_lab\n"
        "taoi_lab.sweep([{}], 'out', policies=['always'], decisions=10**7, seeds=[0, 1], workers=2)"
    )
    result = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stderr.count("Traceback") == 1 and "memory" not in result.stderr
    assert 'if __name__ == "__main__":' in result.stderr.splitlines()[-1]


@pytest.mark.slow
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


@pytest.mark.slow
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
    """A scheduler and workers on loopback, each in a folder of its own."""
    pytest.importorskip("distributed")
    processes, address_file = [], tmp_path / "scheduler.json"

    def start(*words, path=""):
        (folder := tmp_path / f"node{len(processes)}").mkdir()
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, *loopback]
        environment = os.environ | {"PYTHONPATH": str(path)}
        processes.append(
            subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        )

    def add_workers(**paths):
        """Each is named, and finds its code first on the given path."""
        for name, path in paths.items():
            start("worker", address, "--nthreads", "1", "--no-nanny", "--name", name, path=path)
        with sys.modules["distributed"].Client(address) as client:
            client.wait_for_workers(len(processes) - 1, timeout=120)
        return processes[-1]

    try:
        start("scheduler", "--port", "0", "--scheduler-file", address_file)
        wait_for(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        yield address, add_workers
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_even_as_a_worker_dies(cluster, photos, tmp_path):
    address, add_workers = cluster
    worker = add_workers(first="", second="")
    points = [POINTS[2], {"images": photos}]
    options = {
        "policies": ["optimal", "ppo", {"mine": lambda s: lambda seen: seen[0] > s.packets}],
        "seeds": [0, 1],
        "steps": 30_000,
        "decisions": 9999,
    }
    remote = sweep(
        points,
        tmp_path / "a",
        scheduler=address,
        progress=lambda done, *_: done and worker.kill(),
        **options,
    )
    assert not remote.failed and remote == sweep(points, tmp_path / "b", workers=1, **options)
    assert not list(tmp_path.glob("node*/*"))


@pytest.mark.slow
def test_workers_with_other_code_are_left_out_and_named(cluster, tmp_path, monkeypatch):
    address, add_workers = cluster
    edited = copy_of_source(tmp_path / "edited")
    with (edited / "planners" / "optimal.py").open("a") as file:
        file.write("# edited")
    (broken := tmp_path / "broken").mkdir()
    (broken / "taoi_lab.py").write_text("raise ImportError('not installed')")
    add_workers(edited=edited, broken=broken)
    monkeypatch.setattr(running, "_BATCH_WORK", 1)
    monkeypatch.setattr(clusters, "_PATIENCE_SECONDS", 0)
    with pytest.warns(UserWarning), pytest.raises(InputError, match="no worker has this sweep's"):
        sweep(POINTS, tmp_path / "a", scheduler=address)
    add_workers(fit="")
    with pytest.warns(UserWarning, match="left out") as caught:
        remote = sweep(POINTS, tmp_path / "a", scheduler=address)
    broken, edited = sorted(str(warning.message) for warning in caught)
    assert re.match(r"the worker broken at tcp://127.0.0.1:\d+ .* cannot load", broken)
    assert re.match(r"the worker edited at tcp://127.0.0.1:\d+ .* other versions", edited)
    assert remote.ran == 24 and remote == sweep(POINTS, tmp_path / "b", workers=1)
