"""What later releases must keep: public names, flags, saved files, and the way imports go."""

import ast
import importlib
import inspect
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import DATA, ROOT

import agents
import planners
from agents.learners import new_learner
from agents.runs import checkpoints
from agents.settings import SETTINGS
from taoi_gym.files.storage import read_arrays, read_json
from taoi_gym.keywords import Setup
from taoi_gym.vision.classifier import Classifier
from taoi_lab import load_scenario
from taoi_lab.cli import COMMANDS
from taoi_lab.sweeps.store import Store

LAYERS = ["taoi_gym", "planners", "agents", "taoi_lab"]
SAVED = DATA / "format-1"
SCORES = {"ppo": 10.234692104, "dqn": 10.173326278}


def surface(thing):
    """A callable's parameters in order, then a class's public attributes."""
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return []
    attributes = [f".{n}" for n in dir(thing) if n[0] != "_"] if inspect.isclass(thing) else []
    return [*inspect.signature(thing).parameters, *attributes]


def public_names():
    modules = map(importlib.import_module, LAYERS)
    return {
        f"{m.__name__}.{name}": surface(getattr(m, name)) for m in modules for name in m.__all__
    }


def test_the_public_surface_is_as_listed(taoi):
    found = public_names()
    manual = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert all(f"`{name.split('.')[1]}`" in manual for name in found)
    for command in COMMANDS:
        found[f"taoi {command}"] = sorted(
            set(re.findall(r"(?m)^\W ?(--\w[\w-]*)", taoi(command, "--help").out))
        )
    assert found == json.loads((DATA / "public.json").read_text())


@pytest.mark.parametrize("package", LAYERS)
def test_imports_go_one_way(package):
    banned = set(LAYERS[LAYERS.index(package) + 1 :]) or {"agents"}  # see our_agents.py
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                assert not banned & {name.split(".")[0] for name in names}, path


def test_light_commands_load_no_heavy_library():
    code = (
        "import sys, taoi_gym, planners; from taoi_lab.cli import main; main([]); main(['solve'])"
    )
    code += "; assert not {'torch', 'matplotlib', 'agents'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_saved_runs_open_and_resume(algorithm, tmp_path):
    agent = agents.load(SAVED / algorithm)
    assert planners.evaluate(agent.scenario, agent).average_cost == pytest.approx(SCORES[algorithm])
    run, steps = shutil.copytree(SAVED / algorithm, tmp_path / "run"), []
    agents.train(
        algorithm,
        out=run,
        resume=True,
        steps=agent.steps + 1,
        progress=lambda step, *_: steps.append(step),
    )
    assert steps[0] == agent.steps + 1 and agents.load(run).finished


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_checkpoint_of_version_1_keeps_its_networks(algorithm):
    agent, path = agents.load(SAVED / algorithm), SAVED / algorithm / "checkpoint.npz"
    settings = SETTINGS[algorithm](**agent.record["settings"])
    learner = new_learner(algorithm, Setup(agent.scenario), settings, 0)
    checkpoints.restore(learner, path)
    old, seen = read_arrays(path, "checkpoint")[1], learner.practice.observe()
    assert learner.steps == agent.steps
    assert np.allclose(hidden := learner.inputs(seen).numpy(), old["observations"])
    layers = [f"q_net.q_net.{k}" for k in (0, 2, 4)]
    if algorithm == "ppo":
        layers = ["mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2", "action_net"]
    for layer in layers:
        outputs = hidden @ old[f"module/{layer}.weight"].T + old[f"module/{layer}.bias"]
        hidden = np.tanh(outputs)
    before = np.diff(outputs)[:, 0] if algorithm == "ppo" else 0.05 * np.sinh(5 * outputs[:, 1])
    now = learner.chooser(learner.inputs(seen)).diff()[:, 0].detach().numpy()
    assert now == pytest.approx(before, abs=1e-4)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_checkpoint_of_version_2_resumes(algorithm, tmp_path):
    run = shutil.copytree(DATA / "format-2" / algorithm, tmp_path / "run")
    assert agents.train(algorithm, out=run, resume=True, steps=2048).steps == 2048


def test_a_saved_fleet_opens_and_resumes(taoi, tmp_path):
    saved = DATA / "format-2" / "fleet"
    fleet, agent = load_scenario(saved / "fleet.toml"), agents.load(saved / "ppo")
    assert agent.scenario == fleet == load_scenario(saved / "ppo")
    scores = agent.tables[0][5, 1, 1], agent.tables[1][20, 0, 0], agent.claims[0]
    assert scores == pytest.approx([0.47598, 2.86322, -0.11206], abs=1e-4)
    run = shutil.copytree(saved / "ppo", tmp_path / "run")
    assert agents.train("ppo", out=run, resume=True, steps=1152).steps == 1152
    old = read_json(saved / "comparison.json", "fleet-comparison")["policies"][0]
    new = taoi("compare --json --out . --decisions 999 --scenario", saved / "fleet.toml").json
    assert old.keys() <= new["policies"][0].keys()
    assert new["policies"][0]["device_taoi"] == pytest.approx(old["device_taoi"], rel=1e-4)
    before, now = ((f / "devices.csv").read_text().split()[0] for f in (saved, tmp_path))
    assert set(before.split(",")) <= set(now.split(","))


def test_saved_weights_open(taoi, photos):
    classifier = Classifier.load(SAVED / "weights.npz")
    assert classifier.about["test_accuracy"]["target"] == 0.9325
    result = taoi(
        "solve --json --signal-levels 2 --images", photos, "--classifier", SAVED / "weights.npz"
    )
    assert result.json["average_taoi"] > 0


def test_saved_scenarios_and_results_open(taoi, tmp_path):
    scenario = load_scenario(SAVED / "fitted.toml")
    assert (scenario.levels, scenario.link_fail) == (4, pytest.approx(335 / 17_737))
    assert taoi("export --out policy.json --scenario", SAVED / "fitted.toml").status == 0
    old, new = (
        read_json(folder / "policy.json", "exported-policy") for folder in (SAVED, tmp_path)
    )
    assert (old["rules"], old["score_edges"]) == (new["rules"], new["score_edges"])
    best = read_json(SAVED / "comparison.json", "comparison")["policies"][0]
    assert best["average_cost"] == pytest.approx(planners.solve(scenario).average_cost)


def test_a_saved_sweep_opens(taoi, tmp_path):
    store = Store(shutil.copy(SAVED / "jobs.sqlite", tmp_path))
    store.close()
    assert sorted(row["average_taoi"] for row in store.rows.values())[-1] == pytest.approx(
        10.1147820763
    )
    assert taoi("sweep --out . --json --config", SAVED / "sweep.toml").json["rows"] == 2
    header = (SAVED / "results.csv").read_text().splitlines()[0].split(",")
    assert set(header) <= set((tmp_path / "results.csv").read_text().splitlines()[0].split(","))
