"""What an export promises a device: its classifier's own output, any stored state, and sleep."""

import csv
import ctypes
import json
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import DATA, TINY_FLAGS

import agents
import planners
from taoi_gym import Scenario
from taoi_lab import Deployment, Logs, compare, export, fit, load_recording, load_scenario

pytestmark = [
    pytest.mark.filterwarnings("ignore::planners.CapWarning"),
    pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler"),
]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
WAITED, LOST, NO_TARGET, SUCCESS = range(4)
WRAPPER = """#include "policy.h"
void start(taoi_state *s) { taoi_start(s); }
int decide(taoi_state *s, unsigned level, int link) { return taoi_decide(s, level, link); }
void report(taoi_state *s, int outcome, uint32_t slots) { taoi_report(s, outcome, slots); }
uint32_t sleep_(taoi_state *s) { return taoi_sleep(s); }
uint32_t heartbeat(taoi_state *s) { return taoi_until_heartbeat(s); }
void wake(taoi_state *s) { taoi_wake(s); }
"""


def library(folder, source):
    (folder / "main.c").write_text(source)
    checks = ["-fsanitize=undefined,bounds", "-fsanitize-undefined-trap-on-error"]
    command = ["cc", *STRICT, *checks, "-shared", "-fPIC", "main.c", "-o", "main.so", "-lm"]
    subprocess.run(command, cwd=folder, check=True)
    return ctypes.CDLL(folder / "main.so")


class Header:
    """The header, with the methods of the exported module's `Policy`."""

    def __init__(self, code, state=None):
        self.code, self.memory = code, ctypes.create_string_buffer(state or bytes(32), 32)

    def decide(self, signal, link=1):
        return bool(self.code.decide(self.memory, int(signal), int(link)))

    def report(self, outcome, slots=1):
        self.code.report(self.memory, int(outcome), ctypes.c_uint32(slots))

    def sleep(self):
        return self.code.sleep_(self.memory) % 2**32

    def until_heartbeat(self):
        return self.code.heartbeat(self.memory) % 2**32

    def wake(self):
        self.code.wake(self.memory)


SCENE = load_scenario("scene").replace(max_age=300)
BURSTY = load_scenario("bursty").replace(energy_price=200, retries=2)
CASES = {
    "scene": (SCENE, {}),
    "limited": (load_scenario("lora").replace(duty_cycle=0.06), {}),
    "back-off": (BURSTY, {}),
    "beacon": (
        BURSTY.replace(duty_cycle=0.1),
        {"deployment": Deployment(beacon=True, heartbeat=0)},
    ),
    "cooldown": (SCENE, {"cooldown": True}),
    "limited cooldown": (load_scenario("lora"), {"cooldown": True}),
    "timer": (BURSTY, {"timer": True}),
}


@pytest.fixture(scope="module", params=CASES)
def exported(request, tmp_path_factory):
    (scenario, how), folder = CASES[request.param], tmp_path_factory.mktemp("export")
    plan = planners.solve(scenario).policy
    for suffix in ("h", "py", "json"):
        export(plan, folder / f"policy.{suffix}", name='"""\n*/ é\\', **how)
    content = json.loads((folder / "policy.json").read_text())
    return library(folder, WRAPPER), runpy.run_path(folder / "policy.py"), content


def test_the_module_decides_as_the_header_and_neither_oversleeps(exported):
    (code, module, content), rng = exported, np.random.default_rng(0)
    header, python, sends = Header(code), module["Policy"](), 0
    sure = len(content["machine"]["thresholds"][0][0]) == 1  # with no belief, sleep is the longest
    for _ in range(3000):
        wait, due = python.sleep(), python.until_heartbeat()
        assert (header.sleep(), header.until_heartbeat()) == (wait, due)
        for slots, possible in ((wait - 1, False), (wait, True)) if 1 < wait < 10**6 else ():
            (later := module["Policy"](python.state)).report(WAITED, slots)
            states = np.ndindex(2, 2)
            could = any(module["Policy"](later.state).decide(*state) for state in states)
            assert could == possible or (possible and not sure)
        signal, link = rng.integers(2, size=2)
        assert (send := python.decide(signal, link)) == header.decide(signal, link)
        assert (wait == 0 or not send) and (due > 0 or send)
        usual = content["scenario"]["packets"] if send else 1
        slots = int(rng.choice([usual, 0, 5, 40, 700, 2**32 - 1], p=[0.8, *[0.049] * 4, 0.004]))
        outcome, asleep = rng.integers(1, 4) * send, rng.random() < 0.02
        for machine in (header, python):
            machine.report(outcome, slots)
            machine.wake() if asleep else None
        python, sends = module["Policy"](json.loads(json.dumps(python.state))), sends + send
        assert python.restored
    assert sends > 100


def test_any_stored_state_is_safe(exported):
    (code, module, content), rng = exported, np.random.default_rng(0)
    code.start((fresh := Header(code)).memory)
    assert int.from_bytes(fresh.memory.raw[:4], sys.byteorder) == content["id"] == module["ID"]
    for _ in range(2000):
        damaged = np.frombuffer(fresh.memory.raw, np.uint8).copy()
        places = rng.integers(32, size=rng.integers(1, 9))
        damaged[places] = rng.integers(256, size=len(places))
        header = Header(code, damaged.tobytes())
        longest = content["machine"]["longest_silence"]
        assert (
            longest is None or header.until_heartbeat() <= longest + content["scenario"]["packets"]
        )
        header.report(SUCCESS * Header(code, damaged.tobytes()).decide(1))
    good = module["Policy"]().state
    for state in ([good[0] + 1, *good[1:]], good[:5], [*good[:2], 10**6, *good[3:]], "x", [], {}):
        assert not (machine := module["Policy"](state)).restored and machine.state == good


def test_a_wait_for_a_reply_is_no_airtime_and_waking_earns_no_tokens(exported):
    code, _, content = exported
    machine, longest = Header(code), content["machine"]["longest_silence"]
    for outcome in (LOST, SUCCESS) * 3:
        machine.report(outcome, 30)
        assert longest is None or machine.until_heartbeat() <= max(
            longest - 30 + content["machine"]["most_slots"], 0
        )
        machine.report(WAITED, machine.sleep())
    sends = 0
    for _ in range(200):
        machine.wake()
        sends += (send := machine.decide(1))
        machine.report(SUCCESS * send, content["scenario"]["packets"] if send else 1)
    assert sends <= 20 if "duty_cycle" in content["scenario"] else sends == 200


def made_up(form):
    """A log's columns in this form, and the arguments of `Logs`."""
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=900)
    logits = (rng.normal(size=(900, 3)) + 1.5 * np.eye(3)[truth]).round(3)
    shares = np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)
    names, top = np.array(["Red Fox", 'o"wl?', "empty"]), shares.max(axis=1).round(3)
    named, classes = {"targets": ["red fox", 'o"wl?']}, {"label": names[truth]}

    def each(values):
        return classes | {f"p_{name}": values[:, i] for i, name in enumerate(names)}, named

    return {
        "logits": each(logits),
        "probabilities": each(shares.round(4)),
        "percentages": each((100 * shares).round(1)),
        "with a percent sign": each(np.char.mod("%.1f%%", 100 * shares)),
        "uint8": each((256 * shares).round().clip(0, 255).astype(int)),
        "sigmoids": each((1 / (1 + np.exp(-logits))).round(3)),
        "a name and a confidence": (
            classes | {"prediction": names[logits.argmax(1)], "confidence": top},
            named,
        ),
        "a number and a confidence": (
            {"label": truth, "prediction": logits.argmax(1), "confidence": (100 * top).round(1)},
            {"targets": ["0", "2"]},
        ),
        "a name": (classes | {"prediction": names[logits.argmax(1)]}, named),
        "a score": ({"label": 1 * (truth == 0), "score": logits[:, 0]}, {}),
        "a score in percent": (
            {"label": 1 * (truth == 0), "score": np.char.mod("%.1f%%", 100 * shares[:, 0])},
            {},
        ),
    }[form]


FILES = {"confidence.csv": {}, "int8_pair.csv": {"targets": ["person"]}, "minus_one.csv": {}}
FILES |= {"correct_confidence.csv": {}, "boxes.csv": {}}
FORMS = ["logits", "probabilities", "percentages", "with a percent sign", "uint8", "sigmoids"]
FORMS += ["a name and a confidence", "a number and a confidence", "a name", "a score"]
FORMS += ["a score in percent"]


@pytest.mark.filterwarnings("ignore:.*(merged|taken to mean)")
@pytest.mark.parametrize("form", [*FORMS, *FILES])
def test_the_export_takes_the_rows_of_the_log(form, tmp_path):
    path, keywords = DATA / "cases" / form, FILES.get(form)
    if keywords is None:
        (columns, keywords), path = made_up(form), tmp_path / "log.csv"
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    levels = None if form in ("a name", "minus_one.csv") else 4
    result = fit(
        Logs(frames=path, **keywords), Scenario(max_age=40), signal_levels=levels, independent=True
    )
    result.save(tmp_path / "s.toml")
    plan = planners.solve(load_scenario(tmp_path / "s.toml")).policy
    for suffix in ("h", "py"):
        export(plan, tmp_path / f"policy.{suffix}", timer=True)
    output, rows = result.reading["output"], list(csv.DictReader(path.open()))

    def value(row, name):
        if name not in row:  # the device has the prediction that `correct` implies
            return int(row["label"] == row["correct"])
        text = row[name].rstrip("%")
        return json.loads(text) if text[-1].isdigit() else text

    inputs = [[value(row, name) for name in output["columns"]] for row in rows]
    by_class, module = (
        len(output["columns"]) > 1 and output["form"] != "confidence",
        runpy.run_path(tmp_path / "policy.py"),
    )
    in_python = [module["signal_from"](*([each] if by_class else each)) for each in inputs]
    texts = [json.dumps(each)[1:-1] for each in inputs]
    calls = [f"taoi_signal_from({f'(taoi_output[]){{{t}}}' if by_class else t})" for t in texts]
    lines = "".join(f"out[{i}] = {call};\n" for i, call in enumerate(calls[:900]))
    code = library(tmp_path, f'#include "policy.h"\nvoid all(unsigned *out) {{ {lines} }}')
    code.all(in_c := (ctypes.c_uint * min(len(rows), 900))())
    assert list(in_c) == in_python[:900]
    if output.get("boxes"):
        firsts = np.unique([int(row["frame"]) for row in rows], return_index=True)[1]
        in_python = np.maximum.reduceat(in_python, firsts).tolist()
    signals = load_recording(Logs(frames=path), tmp_path / "s.toml").signals
    assert in_python == signals.tolist() and len(set(in_python)) == (levels or 2)


def test_a_scenario_from_before_outputs_were_recorded(tmp_path):
    """Its edges are for the softmax of quantised scores, and an export says that it cannot know."""
    log = DATA / "cases" / "int8_pair.csv"
    (path := tmp_path / "s.toml").write_text(
        '[fit]\nscore_edges = [4e-26]\ntargets = ["person"]\nframes_digest = "0"'
    )
    scores = np.loadtxt(log, delimiter=",", skiprows=1, usecols=(1, 2))
    expected = scores[:, 0] - scores[:, 1] >= np.log(4e-26)
    assert np.array_equal(load_recording(Logs(frames=log), path).signals, expected)
    with pytest.warns(UserWarning, match="does not record the form.*fit again"):
        export(planners.solve(load_scenario(path)).policy, tmp_path / "policy.h")


DEPLOYED = "duty_cycle=0.1\n[deployment]\nslot_seconds=10\n[fit]\nscore_edges=[0.3]"


@pytest.mark.slow
def test_nothing_drops_the_deployment_or_the_edges(taoi, tmp_path):
    def kept(result=None):
        assert result is None or result.status == 0, result.err
        text = (tmp_path / "policy.h").read_text()
        (tmp_path / "policy.h").unlink()
        return "any 360 slots" in " ".join(text.split()).replace(" * ", " ") and "{ 0.3 }" in text

    (tmp_path / "s.toml").write_text(DEPLOYED)
    (tmp_path / "bare.toml").write_text("duty_cycle=0.1")
    scenario = load_scenario("s.toml")
    assert kept(export(planners.solve(scenario.replace(packets=5)).policy, "policy.h"))
    assert kept(
        export(planners.solve(scenario).policy, "policy.h", deployment=Deployment(heartbeat=99))
    )
    assert compare(scenario, decisions=999).deployment.slot == 10
    taoi("train-ppo --scenario s.toml --out run", TINY_FLAGS)
    taoi("train-ppo --out run --resume --steps 4608")
    (tmp_path / "s.toml").unlink()
    for flags in ("--agent run", "--scenario run", "--agent run --scenario bare.toml"):
        assert kept(taoi("export", flags))
    assert kept(export(agents.load("run"), "policy.h"))
    record = json.loads((tmp_path / "run/run.json").read_text())
    del record["file_tables"]
    (tmp_path / "run/run.json").write_text(json.dumps(record))
    assert "may break an hourly limit" in taoi("export --agent run").err


def test_tables_that_no_longer_fit_are_pointed_out(tmp_path):
    (path := tmp_path / "s.toml").write_text("[deployment]\nspreading_factor=12\nframe_bytes=103")
    with pytest.warns(UserWarning, match=r"\[deployment\] table is left out.*take 3 packets"):
        export(planners.solve(load_scenario(path).replace(packets=2)).policy, tmp_path / "p.h")
    path.write_text(DEPLOYED)
    finer = load_scenario(path).replace(signal_if_absent=[0.5, 0.5, 0], signal_if_target=[0, 0, 1])
    with pytest.warns(UserWarning, match="has 2 levels and the scenario now has 3"):
        export(planners.solve(finer).policy, tmp_path / "p.h")


@pytest.mark.parametrize("sign", [1, -1])
def test_the_labels_say_which_of_one_and_minus_one_is_the_target(sign):
    labels = np.arange(300) % 3 == 0
    predictions = sign * np.where(labels != (np.arange(300) % 10 == 0), 1, -1)
    result = fit(Logs(frames={"label": labels, "prediction": predictions}), independent=True)
    assert (result.scenario.false_negative, result.reading["output"]["targets"]) == (0.1, [sign])
