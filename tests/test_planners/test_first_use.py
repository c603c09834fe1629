"""The passes give the same results whether they are compiled or not."""

import os
import subprocess
import sys

import pytest
from support import random_scenario

from planners.chains import first_use
from planners.optimal import optimum


@pytest.mark.parametrize("seed", range(25))
def test_python_gives_what_the_compiled_passes_give(seed, monkeypatch):
    def figures():
        best = optimum(random_scenario(seed, mixed=True, retries=True))
        return [best.average_cost, best.average_aoi, best.peak_taoi or 0, *best.age_distribution]

    compiled = figures()
    monkeypatch.setattr(first_use.Allowance, "seconds", 1000)
    monkeypatch.setattr(first_use._Pass, "_is_cached", property(lambda _: False))
    assert figures() == pytest.approx(compiled, rel=1e-9)
    assert first_use.Allowance.seconds < 1000


@pytest.mark.slow
def test_a_first_use_compiles_only_what_it_needs_and_says_so(tmp_path):
    def run(*words):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-m", "taoi_lab", *words]
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert "10.1148" in done.stdout
        return done.stderr, [path.name.partition("_source")[0] for path in tmp_path.rglob("*.nbi")]

    assert run("solve") == ("", [])
    said, compiled = run("compare")
    assert said.count("Compiling") == 1 and compiled == ["loops.follow"]
