"""What later releases must keep: public names, flags, saved files, and the way imports go."""

import ast
import importlib
import inspect
import json
import pickle
import re
import shutil
import subprocess
import sys

import gymnasium as gym
import pytest
import stable_baselines3
from support import DATA, ROOT, TINY

import agents
import planners
from agents.learners import new_learner
from agents.runs import migration
from planners.evaluation import measure
from taoi_gym import InputError
from taoi_gym.files.storage import read_json
from taoi_gym.keywords import Setup
from taoi_gym.vision.classifier import Classifier
from taoi_lab import load_scenario
from taoi_lab.cli import COMMANDS
from taoi_lab.sweeps.store import Store

LAYERS = ["taoi_gym", "planners", "agents", "taoi_lab"]
SAVED = DATA / "format-1"
#: Of the saved runs of each format.
SCORES = {"ppo": (10.234692104, 10.173326278), "dqn": (10.173326278, 10.173326278)}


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


@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
@pytest.mark.slow
def test_saved_runs_open_and_resume(algorithm, version, tmp_path, monkeypatch):
    saved = DATA / f"format-{version}" / algorithm
    agent, run, steps = agents.load(saved), shutil.copytree(saved, tmp_path / "run"), []
    score = planners.evaluate(agent.scenario, agent).average_cost
    assert score == pytest.approx(SCORES[algorithm][version - 1])
    assert agents.train(algorithm, out=run, resume=True).environment_steps is None  # it is finished
    agents.train(algorithm, agent.scenario, out=tmp_path / "new", **TINY)  # numba loads its cache
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, None)
    more = {"out": run, "resume": True, "progress": lambda step, *_: steps.append(step)}
    with pytest.warns(UserWarning, match="fitted to its saved policy.*checkpoint.npz stays"):
        resumed = agents.train(algorithm, steps=agent.steps + 1, **more)
    assert steps[0] == agent.steps + 1 and resumed.finished and (run / "model.zip").exists()
    for policy in (resumed, resumed.network_policy):
        assert planners.evaluate(agent.scenario, policy).average_cost == pytest.approx(
            score, rel=0.01
        )
    assert resumed.record["versions"] == agent.record["versions"] != resumed.record["migrated"]
    again = agents.train(algorithm, steps=resumed.steps + 1, **more)  # with no second migration
    assert again.steps - resumed.steps == resumed.steps - agent.steps
    assert (run / "checkpoint.npz").read_bytes() == (saved / "checkpoint.npz").read_bytes()


@pytest.mark.parametrize("settings", [agents.PPOSettings(envs=64), agents.DQNSettings(envs=64)])
@pytest.mark.slow
def test_a_migration_fits_the_network_to_the_saved_policy(settings):
    scenario = load_scenario("bursty").replace(energy_price=100)
    best, learner = planners.solve(scenario), new_learner(Setup(scenario), settings, 0)
    assert measure(learner.network_policy()).average_cost > 1.1 * best.average_cost
    migration._fit_to_policy(learner, best.policy)
    for policy in (learner.policy(), learner.network_policy()):
        assert measure(policy).average_cost < 1.005 * best.average_cost


def test_an_old_run_without_its_policy_is_left_alone(tmp_path):
    run = shutil.copytree(SAVED / "ppo", tmp_path / "run", ignore=lambda *_: ["policy.npz"])
    with pytest.raises(InputError, match="policy.npz is missing; start again with overwrite=True"):
        agents.train("ppo", out=run, resume=True, steps=10**6)
    assert (run / "run.json").read_bytes() == (SAVED / "ppo" / "run.json").read_bytes()


@pytest.mark.slow
def test_a_saved_fleet_opens_and_resumes(taoi, tmp_path):
    saved = DATA / "format-2" / "fleet"
    fleet, agent = load_scenario(saved / "fleet.toml"), agents.load(saved / "ppo")
    assert agent.scenario == fleet == load_scenario(saved / "ppo")
    scores = agent.tables[0][5, 1, 1], agent.tables[1][20, 0, 0], agent.claims[0]
    assert scores == pytest.approx([0.47598, 2.86322, -0.11206], abs=1e-4)
    run = shutil.copytree(saved / "ppo", tmp_path / "run")
    with pytest.warns(UserWarning, match="a run of an earlier release"):
        resumed = agents.train("ppo", out=run, resume=True, steps=1152)
    assert resumed.steps == 1152 and resumed.priorities == pytest.approx(agent.priorities, abs=0.1)
    old = read_json(saved / "comparison.json", "fleet-comparison")["policies"][0]
    new = taoi("compare --json --out . --decisions 999 --scenario", saved / "fleet.toml").json
    assert old.keys() <= new["policies"][0].keys()
    assert new["policies"][0]["device_taoi"] == pytest.approx(old["device_taoi"], rel=1e-4)
    before, now = ((f / "devices.csv").read_text().split()[0] for f in (saved, tmp_path))
    assert set(before.split(",")) <= set(now.split(","))


@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@pytest.mark.parametrize(
    ("name", "algorithm", "score"),
    [("ppo", "ppo", 35.1733), ("dqn", "dqn", 1000), ("fleet", "ppo", 8.107)],
)
@pytest.mark.slow
def test_runs_of_version_3_open_and_resume(name, algorithm, score, tmp_path):
    run = shutil.copytree(DATA / "format-3" / name, tmp_path / "run")
    agent = agents.load(run)
    model = getattr(stable_baselines3, algorithm.upper()).load(run / "model.zip", device="cpu")
    if name == "fleet":
        assert agent.scenario == load_scenario(DATA / "format-3" / "fleet.toml")
        assert [device.weight for device in agent.scenario.devices] == [3, 1]
        found = planners.simulate(agent.scenario, agent).average_taoi
        assert found == pytest.approx(score, abs=0.03)
        observation = gym.make("TAoIFleet-v0", fleet=agent.scenario).reset(seed=0)[0]
        assert model.predict(observation, deterministic=True)[0] == agent.predict(observation)[0]
    else:
        for policy in (agent, agent.network_policy, model):
            found = planners.evaluate(agent.scenario, policy).average_cost
            assert found == pytest.approx(score, abs=1e-3)
    resumed = agents.train(algorithm, out=run, resume=True, steps=1280)
    assert resumed.steps == 1280 and resumed.environment_steps > agent.environment_steps


def test_a_fit_with_its_rows_gives_the_same_export(taoi, tmp_path):
    saved = DATA / "format-3"
    taoi("export --policy cooldown --out policy.json --scenario", saved / "fitted.toml")
    old, new = (read_json(f / "policy.json", "exported-policy") for f in (saved, tmp_path))
    assert old.keys() <= new.keys() and (old["id"], old["output"]) == (new["id"], new["output"])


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
