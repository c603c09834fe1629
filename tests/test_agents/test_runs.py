import json
import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import TINY, TINY_FLAGS
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from agents.runs import loop
from taoi_gym import InputError, Scenario
from taoi_gym.files import run_folder
from taoi_gym.files.storage import read_arrays

pytestmark = pytest.mark.filterwarnings("ignore::planners.CapWarning")  # tiny runs may be stuck


def same_state(first, second):
    (header, arrays), (other_header, others) = (
        read_arrays(run / "checkpoint.npz", "checkpoint", 3) for run in (first, second)
    )
    return header == other_header and all(
        np.array_equal(arrays[k], others[k]) for k in arrays | others
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "ppo"
    agents.train("ppo", Scenario(packets=3), out=folder, seed=7, command="taoi train-ppo", **TINY)
    return folder


def test_a_run_records_how_it_was_made(run):
    agent = agents.load(run)
    assert (agent.scenario, agent.steps, agent.finished) == (Scenario(packets=3), 4096, True)
    record = agent.record
    assert (record["seed"], record["command"], record["settings"]["envs"]) == (
        7,
        "taoi train-ppo",
        64,
    )
    assert {"taoi-gym", "torch", "stable-baselines3"} <= record["versions"].keys()


def test_the_dashboard_has_its_charts(run):
    agent, optimal = (
        EventAccumulator(str(run / "tensorboard" / n)).Reload() for n in ("agent", "optimal")
    )
    shared = {"1_score/average_taoi", "1_score/duty_cycle", "2_policy/threshold_signal_1"}
    assert shared <= set(agent.Tags()["scalars"]) & set(optimal.Tags()["scalars"])
    ours, best = (events.Scalars("1_score/average_taoi")[-1].value for events in (agent, optimal))
    assert agent.Scalars("1_score/exact_gap_percent")[-1].value == pytest.approx(
        100 * (ours / best - 1), abs=1e-3
    )
    usual = {"train/loss", "train/approx_kl", "rollout/ep_rew_mean", "time/fps"}
    assert usual | {"1_score/network_gap_percent"} <= set(agent.Tags()["scalars"])
    assert agent.Tags()["images"] == ["2_policy/agent_and_optimum"]
    assert agent.PluginTagToContent("hparams") and agent.PluginTagToContent("custom_scalars")


@pytest.mark.slow
def test_pictures_are_drawn_between_the_points_of_a_curve_too(tmp_path):
    agents.train("ppo", out=tmp_path, **TINY | {"steps": 120 * 512, "epochs": 1})
    events = EventAccumulator(str(tmp_path / "tensorboard/agent")).Reload()
    assert [image.step // 512 for image in events.Images("2_policy/agent_and_optimum")] == [
        40,
        80,
        120,
    ]


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_ctrl_c_and_resume_change_nothing(algorithm, tmp_path, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def press(step, *_):
        if step == 1536:
            signal.raise_signal(signal.SIGINT)

    options = TINY | ({"buffer_size": 1000} if algorithm == "dqn" else {})
    monkeypatch.setattr(loop.Dashboard, "log", lambda *_, **__: "")  # only slow
    agents.train(algorithm, out=tmp_path / "whole", **options)
    agents.train(algorithm, out=tmp_path / "other", seed=1, **options)
    with pytest.raises(KeyboardInterrupt):
        agents.train(algorithm, out=tmp_path / "parts", progress=press, **options)
    assert not agents.load(tmp_path / "parts").finished
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, None)
    steps = []
    agents.train(
        algorithm, out=tmp_path / "parts", resume=True, progress=lambda step, *_: steps.append(step)
    )
    assert steps[0] == 2560
    assert same_state(tmp_path / "whole", tmp_path / "parts")
    assert not same_state(tmp_path / "whole", tmp_path / "other")
    whole, parts = (agents.load(tmp_path / name) for name in ("whole", "parts"))
    assert np.array_equal(whole.table, parts.table)
    assert whole.environment_steps == parts.environment_steps


@pytest.mark.slow
def test_a_killed_run_resumes(taoi, tmp_path):
    flags = f"train-dqn {TINY_FLAGS} --steps 20000"
    process = subprocess.Popen(
        [sys.executable, "-m", "taoi_lab", *flags.split()], stderr=subprocess.DEVNULL
    )
    while not (tmp_path / "runs/dqn/policy.npz").exists():
        assert process.poll() is None
        time.sleep(0.01)
    process.kill()
    process.wait()
    assert not agents.load("runs/dqn").finished
    assert taoi("train-dqn --resume --json").json["steps"] == 20_480
    assert taoi(flags, "--out whole").status == 0
    assert same_state(tmp_path / "whole", tmp_path / "runs/dqn")


def test_a_new_process_takes_the_same_actions_without_torch(run):
    code = "import agents, sys; print(agents.load(sys.argv[1]).table.tolist())"
    code += "; assert 'torch' not in sys.modules"
    printed = subprocess.run(
        [sys.executable, "-c", code, run], capture_output=True, check=True
    ).stdout
    assert json.loads(printed) == agents.load(run).table.tolist()


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({}, "already holds a run"),
        ({"resume": True, "packets": 5}, "packets=3, not 5"),
        ({"resume": True, "energy_price": 2}, "energy_price"),
        ({"resume": True, "duty_cycle": 0.5}, "duty_cycle"),
        ({"resume": True, "learning_rate": 0.1}, "learning_rate"),
        ({"resume": True, "overwrite": True}, "not both"),
        ({"overwrite": True, "steps": 0}, "steps"),
        ({"overwrite": True, "stepz": 5}, "stepz"),
    ],
)
def test_an_existing_run_is_left_alone(run, keywords, message):
    before = {path: path.read_bytes() for path in run.glob("[!.]*.*")}
    with pytest.raises(InputError, match=message):
        agents.train("ppo", out=run, **keywords)
    assert {path: path.read_bytes() for path in run.glob("[!.]*.*")} == before


def test_fewer_steps_leave_a_runs_record_alone(run):
    with pytest.warns(UserWarning, match="stays as it is"):
        assert (
            agents.train("ppo", out=run, resume=True, steps=100).record["settings"]["steps"] == 4096
        )


def test_a_run_in_use_or_a_folder_of_other_files_is_refused(run, tmp_path):
    with run_folder.locked(run), pytest.raises(InputError, match="another process"):
        agents.train("ppo", out=run, resume=True)
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds files but no run"):
        agents.train("ppo", out=tmp_path)


@pytest.mark.parametrize("name", ["run.json", "policy.npz"])
@pytest.mark.parametrize("damage", [None, 0, 150])
def test_damaged_runs_are_named(run, tmp_path, name, damage):
    for path in run.glob("[!.]*.*"):
        if path.name != name or damage is not None:
            (tmp_path / path.name).write_bytes(
                path.read_bytes()[: damage if path.name == name else None]
            )
    with pytest.raises(InputError, match=name):
        agents.load(tmp_path)


def test_training_on_images_resumes_without_repeating_flags(taoi, photos):
    first = taoi(f"train-ppo {TINY_FLAGS} --signal-levels 3 --json --images", photos).json
    longer = taoi("train-ppo --resume --steps 5120 --json").json
    assert (longer["steps"], longer["scenario"]) == (5120, first["scenario"])
    assert len(agents.load("runs/ppo").record["score_edges"]) == 2
