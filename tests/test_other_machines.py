"""Read-only installs, upgrades, Windows' consoles and shells, and notebooks."""

import io
import os
import subprocess
import sys

import pytest
from IPython.core.formatters import DisplayFormatter
from support import TINY, copy_of_source

import agents
import planners
from taoi_gym import InputError, Scenario
from taoi_gym.display import console
from taoi_lab import Logs, compare, fit, sweep

STEP = (
    "import gymnasium, taoi_gym; envs = gymnasium.make_vec('TAoIMonitor-v0'); envs.reset(seed=0);"
    "print(envs.step([1])[1][0])"
)


def python(folder, *words, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    result = subprocess.run(
        [sys.executable, *words], cwd=folder, env=inherited | variables, capture_output=True
    )
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout


def test_nowhere_to_keep_a_cache(tmp_path):
    """Files stand where the folders would be made, which stops root too."""
    install = copy_of_source(tmp_path)
    for path in [*install.rglob("__init__.py")]:
        (path.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = f"import planners, taoi_lab.logs.reading; {STEP}"
    assert float(python(install, "-c", code, HOME=str(tmp_path / "home"))) == -22


@pytest.mark.slow
def test_compiled_code_does_not_outlive_another_file(tmp_path):
    install = copy_of_source(tmp_path)
    assert float(python(install, "-c", STEP)) == -22
    cached = set(install.rglob("*.nbc"))
    tables = install / "taoi_gym" / "sampling" / "tables.py"
    swapped = tables.read_text("utf-8").replace("\n    max_age: int\n", "\n")
    tables.write_text(swapped.replace("    packets: int\n", "    max_age: int\n    packets: int\n"))
    assert float(python(install, "-c", STEP)) == -22
    assert cached and not cached & set(install.rglob("*.nbc"))


def test_output_in_a_windows_code_page(tmp_path):
    code = "from taoi_lab.cli import main; main(['example']); print('Ω ≤ Δ − ε')"
    assert python(tmp_path, "-c", code, PYTHONIOENCODING="cp1252") == b"Omega <= Delta - epsilon\n"
    assert console.encodable("▁█ é 猫", io.TextIOWrapper(io.BytesIO(), "cp1252")) == r"_# é \u732b"


@pytest.mark.parametrize(
    "platform, expected",
    [("win32", r'runs\ppo "my runs\a" "R&D"'), ("linux", r"'runs\ppo' 'my runs\a' 'R&D'")],
)
def test_hints_are_quoted_for_the_users_shell(platform, expected, monkeypatch):
    monkeypatch.setattr(sys, "platform", platform)
    assert console.command_line(r"runs\ppo", r"my runs\a", "R&D") == expected


def test_a_notebook_shows_tables_and_pictures(tmp_path):
    def shown(result):
        return DisplayFormatter().format(result)[0]

    scenario = Scenario()
    best = planners.solve(scenario)
    (tmp_path / "link.csv").write_text("delivered\n1\n1\n1\n0\n")
    assert shown(best.policy)["image/png"] and "from age 8" in repr(best.policy)
    for result, text in (
        (best, "10.1148"),
        (planners.simulate(scenario, best.policy, decisions=9999), "Simulated"),
        (compare(scenario, {"<b>": best.policy}, decisions=9999), "&lt;b&gt;"),
        (sweep([scenario], tmp_path / "out", workers=1), "10.17"),
        (fit(Logs(link=tmp_path / "link.csv")), "3 of 4"),
    ):
        assert "<table>" in (html := shown(result)["text/html"]) and text in html


def test_errors_name_arguments_in_python_and_flags_in_commands(taoi, tmp_path):
    agents.train("ppo", out="run", **TINY)
    (tmp_path / "log.csv").write_text("a,score\n1,0.5\n")
    for call, words, argument, flag in (
        (lambda: agents.train("ppo", out="run"), "train-ppo --out run", "resume=True", "--resume"),
        (
            lambda: fit(Logs(frames="log.csv")),
            "fit --frames log.csv",
            "label_column",
            "--label-column",
        ),
        (lambda: fit(Logs()), "fit", "frames=", "--frames"),
    ):
        assert flag in taoi(words).err
        with pytest.raises(InputError, match=argument) as error:
            call()
        assert "--" not in str(error.value)
