"""Every quick example in the manual runs, and the slow commands at least parse."""

import doctest
import importlib
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import gymnasium as gym
import nbclient
import nbformat
import pytest
from support import ROOT

import agents
import planners
import taoi_gym
import taoi_lab

PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    name: getattr(p, name) for p in (taoi_gym, planners, agents, taoi_lab) for name in p.__all__
}
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.slow
@pages
@pytest.mark.filterwarnings("ignore::planners.CapWarning")  # barely trained agents may be stuck
def test_examples(page, taoi, monkeypatch):
    blocks = re.findall(r"^```(\w+)( slow)?\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    for language, slow, code in blocks:
        if language == "python":
            compiled = compile(code, page.name, "exec")
            exec("" if slow else compiled, {"__name__": "__main__"})
            if named := re.match(r"# (\w+\.py)\n", code):
                Path(named[1]).write_text(code)
        elif language == "toml":
            Path(code.split()[1]).write_text(code)
        elif language == "c" and shutil.which("cc"):
            Path("main.c").write_text(code)
            subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-c", "main.c"], check=True)
        elif code.startswith("cc ") and shutil.which("cc"):
            subprocess.run(code, shell=True, check=True)
        elif code.startswith("printf "):
            subprocess.run(code.splitlines()[0], shell=True, check=True)
        for line in re.findall(r"^taoi (.*)", code, re.M):
            with monkeypatch.context() as patch:
                if slow:
                    name = line.split()[0].replace("-", "_")
                    command = importlib.import_module(f"taoi_lab.commands.{name}")
                    patch.setattr(command, "run", lambda *_: None)
                result = taoi(
                    *(word if " " not in word else Path(word) for word in shlex.split(line))
                )
            assert result.status == 0, result.err


@pages
def test_links(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)', page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub("[?',]", "", title).replace(" ", "-") for title in titles], (
                link
            )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # torchrl's own, and a barely trained agent's
def test_the_torchrl_example_runs_when_cut_short(capsys):
    page = (ROOT / "docs" / "own-agent.md").read_text("utf-8")
    (code,) = re.findall(r"^```python slow\n(.*?)^```", page, re.M | re.S)
    exec(code.replace("40_960", "1024"), {})
    assert float(capsys.readouterr().out.split("exact gap:")[1]) >= 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_and_its_example_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (thing := PUBLIC[name]).__doc__
    assert isinstance(thing, type) or all(
        part in text for part in ("Args:", "Returns:", "Example:")
    )
    example = doctest.DocTestParser().get_doctest(text, PUBLIC | {"gym": gym}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert notebook.cells[-1].outputs
