"""The guarded policy and the timer: in Python, and compiled from the header."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from support import random_scenario

import planners
from planners.simulator import run_policy
from taoi_gym import InputError, Recording, Scenario
from taoi_gym.keywords import Setup
from taoi_gym.sampling import loops
from taoi_lab import Deployment, export, load_scenario
from taoi_lab.device import token_bucket
from taoi_lab.device.policies import Tuner
from taoi_lab.scenario_files import ScenarioFile

pytestmark = pytest.mark.filterwarnings("ignore::planners.CapWarning")
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
needs_avr = pytest.mark.skipif(not shutil.which("avr-gcc"), reason="needs avr-gcc")

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
SLOTS = 30_000
#: Reads a log of (target, signal, packet arrives), and prints each step's first slot and action.
DRIVER = r"""
#include <stdio.h>
#include "policy.h"
#ifndef TAOI_RETRIES
#define TAOI_RETRIES 0UL
#define WHOLE_LENGTH 1
#else
#define WHOLE_LENGTH 0
#endif
static unsigned rows[40000][3];
int main(void) {
    uint32_t count = 0, slot = 0;
    taoi_state state;
    while (scanf("%u %u %u", rows[count], rows[count] + 1, rows[count] + 2) == 3) count++;
    taoi_start(&state);
    while (slot + TAOI_PACKETS + TAOI_RETRIES <= count) {
        int send = taoi_decide(&state, rows[slot][1], !slot || rows[slot - 1][2]);
        uint32_t slots = 0, through = 0;
        if (!send) slots = 1;
        else while (WHOLE_LENGTH ? slots < TAOI_PACKETS
                                 : through < TAOI_PACKETS && slots - through <= TAOI_RETRIES)
            through += rows[slot + slots++][2];
        printf("%lu %d %lu\n", (unsigned long)slot, send, (unsigned long)slots);
        taoi_report(&state, !send ? TAOI_WAITED : through < TAOI_PACKETS ? TAOI_LOST
                            : rows[slot][0] ? TAOI_SUCCESS : TAOI_NO_TARGET, slots);
        slot += slots;
    }
    return 0;
}
"""
#: Its plan never transmits while the link is down.
GOES_SILENT = Scenario(
    packets=6,
    target_prob=0.15,
    packet_success=1,
    false_positive=0.05,
    false_negative=0.3,
    link_fail=0.02,
    link_recover=0.15,
    duty_cycle=0.1,
)
SCENE = load_scenario("scene").replace(max_age=300)
CASES = {
    "no beacon": (GOES_SILENT, Deployment(), "guarded"),
    "beacon": (GOES_SILENT, Deployment(beacon=True, window=500, heartbeat=77), "guarded"),
    "scene": (SCENE, Deployment(), "guarded"),
    "everything": (
        GOES_SILENT.replace(
            signal_if_absent=[0.8, 0.2, 0],
            signal_if_target=[0, 0.1, 0.9],
            target_run=9,
            retries=2,
            max_age=150,
        ),
        Deployment(slot_seconds=7.3),
        "guarded",
    ),
    "long window": (load_scenario("lora"), Deployment(window=10**9), "guarded"),
    "timer": (SCENE.replace(duty_cycle=0.07, retries=3), Deployment(window=400), "periodic"),
    "cooldown": (SCENE, Deployment(), "cooldown"),
    "limited cooldown": (GOES_SILENT, Deployment(), "cooldown"),
}


def machine_for(deployment, scenario, plan, kind=None):
    tuner = Tuner(ScenarioFile(scenario, deployment=deployment))
    return tuner.deployed(kind or ("periodic" if plan is None else "guarded"), plan)


def logs(levels):
    """A scene that the model could give, and what it never would."""
    rng, ones = np.random.default_rng(0), np.ones(SLOTS, int)

    def spells(length):
        return np.cumsum(rng.random(SLOTS) < 1 / length) % 2

    visits, top, noise = spells(90), levels - 1, rng.integers(levels, size=SLOTS)
    yield visits, np.where(spells(20) * spells(30), noise, top * visits), rng.random(SLOTS) < 0.93
    yield visits, top * visits * spells(400), 1 - spells(40) * spells(99)
    for targets, signals, arrives in np.ndindex(2, 2, 2):
        yield targets * ones, signals * top * ones, arrives * ones
    yield 1 - visits, top * visits, np.arange(SLOTS) % 7 > 0
    yield 0 * ones, top * spells(1500), spells(700)


def replayed(scenario, machine, targets, signals, arrives):
    setup = Setup(
        scenario, recording=Recording(targets=targets, signals=signals, delivered=arrives)
    )
    trace = run_policy(setup, machine, 32, 0, traced=True)[1][0]
    return trace[:, [loops.START, loops.ACTION, loops.SLOTS]].astype(int)


def check_safeguards(steps, policy):
    sending = np.append(0, np.repeat(steps[:, 1], steps[:, 2]).cumsum())
    width = min(policy.window.slots, len(sending) - 1)
    assert (sending[width:] - sending[:-width]).max() <= policy.window.budget
    assert np.bincount(sending).max() - 1 <= policy.longest_silence < 2000


@needs_cc
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_header_decides_as_the_replay_and_keeps_its_safeguards(case, tmp_path):
    scenario, deployment, kind = CASES[case]
    plan = planners.solve(scenario).policy
    export(
        plan,
        tmp_path / "policy.h",
        deployment=deployment,
        timer=kind == "periodic",
        cooldown=kind == "cooldown",
    )
    (tmp_path / "main.c").write_text(DRIVER)
    checks = ["-fsanitize=undefined,bounds", "-fsanitize-undefined-trap-on-error"]
    subprocess.run(["cc", "-std=c99", *STRICT, *checks, "main.c"], cwd=tmp_path, check=True)
    policy = machine_for(deployment, scenario, plan, kind)
    for log in logs(scenario.levels):
        rows = "\n".join(f"{t:d} {s:d} {a:d}" for t, s, a in np.transpose(log).tolist())
        printed = subprocess.check_output(tmp_path / "a.out", input=rows, text=True)
        steps = np.array(printed.split(), int).reshape(-1, 3)
        assert np.array_equal(steps, replayed(scenario, policy.machine, *log))
        check_safeguards(steps, policy)


@pytest.mark.parametrize("seed", range(60))
def test_no_window_exceeds_the_limit_at_any_allowance(seed):
    rng = np.random.default_rng(seed)
    scenario = random_scenario(seed, retries=True).replace(duty_cycle=rng.uniform(0.03, 0.95))
    least = 2 * (scenario.packets + (scenario.retries or 0)) / scenario.duty_cycle
    deployment = Deployment(window=int(least * rng.uniform(1, 6)) + 1)
    greedy = planners.always_transmit(scenario)
    policy = machine_for(deployment, scenario, None)
    spare = int(rng.integers(token_bucket.most_spare_frames(scenario, policy.window) + 1))
    charge, allowance = token_bucket.bucket(scenario, policy.window, spare)
    thresholds = np.array([[[scenario.max_age + 1], [greedy.thresholds[1]]]])
    machine = policy.machine._replace(
        thresholds=thresholds,
        period=0,
        charge=charge,
        allowance=allowance,
        when_full=False,
        first_debt=allowance + policy.machine.most_slots * (charge - 256),
    )
    wants = np.cumsum(rng.random(SLOTS) < 1 / deployment.window) % 2
    steps = replayed(scenario, machine, wants, wants, rng.random(SLOTS) < rng.uniform(0.3, 1))
    sending = np.append(0, np.repeat(steps[:, 1], steps[:, 2]).cumsum())
    busiest = (sending[deployment.window :] - sending[: -deployment.window]).max()
    assert 0.4 * policy.window.budget <= busiest <= scenario.duty_cycle * deployment.window


def test_a_timer_can_use_the_whole_budget():
    scenario = Scenario(duty_cycle=0.01)
    steps = replayed(scenario, machine_for(Deployment(), scenario, None).machine, *next(logs(2)))
    assert set(np.diff(steps[steps[:, 1] == 1, 0])) == {400}


@pytest.mark.parametrize("kind", ["cooldown", "guarded"])
def test_with_no_price_no_budget_expires(kind):
    scenario, never = SCENE.replace(energy_price=0, duty_cycle=0.02), np.zeros(SLOTS, int)
    machine = machine_for(Deployment(), scenario, planners.solve(scenario).policy, kind).machine
    steps = replayed(scenario, machine, never, never, 1 + never)
    assert machine.allowance > 0 and steps[:, 1].sum() >= SLOTS * 256 / machine.charge / 4 - 20


def test_cooldown_is_the_rule_that_people_write_and_ignores_replies():
    machine = machine_for(Deployment(), SCENE, None, "cooldown").machine
    (targets, signals, arrives), wait = next(logs(2)), machine.thresholds.min()
    expected, last = [], -4
    for slot in range(SLOTS - 3):
        if slot - last >= (max(wait, 4) if signals[slot] else machine.period):
            expected.append(last := slot)
    for log in ((targets, signals, arrives), (0 * targets, signals, 0 * arrives)):
        steps = replayed(SCENE, machine, *log)
        assert steps[steps[:, 1] == 1, 0].tolist() == expected


def test_one_loss_does_not_silence_a_device_without_a_beacon():
    plan, ones = planners.solve(GOES_SILENT).policy, np.ones(SLOTS, int)
    assert plan.thresholds_link_down == (None, None)
    machine = machine_for(Deployment(heartbeat=0), GOES_SILENT, plan).machine
    steps = replayed(GOES_SILENT, machine, ones, ones, np.arange(SLOTS) > 500)
    assert steps[steps[:, 0] > 1000, 1].sum() > 300


def test_the_heartbeat_quickens_while_the_classifier_misses_visits():
    machine = machine_for(Deployment(), SCENE, planners.solve(SCENE).policy).machine
    targets = np.arange(SLOTS) % 1000 // 100 == 5
    signals = targets & (np.arange(SLOTS) > 10_000)
    steps = replayed(SCENE, machine, targets, signals, np.ones(SLOTS, int))
    starts = steps[steps[:, 1] == 1, 0]
    spacing = [np.diff(starts[starts > slot])[0] for slot in (0, 9000, 12_000, 13_000)]
    assert spacing == [56 + 4, 28, 28, 56 + 4]


def test_without_safeguards_the_machine_is_the_belief_policy():
    scenario = SCENE.replace(max_age=2000)
    plan, log = planners.solve(scenario).policy, next(logs(2))
    machine = machine_for(Deployment(heartbeat=0), scenario, plan).machine
    assert np.array_equal(replayed(scenario, machine, *log), replayed(scenario, plan, *log))


def test_a_window_too_short_for_a_frame(taoi):
    with pytest.raises(InputError, match="at least window=400"):
        machine_for(Deployment(window=399), Scenario(duty_cycle=0.01), None)
    assert "allows 3 slots" in taoi("export --scenario lora --window 300").err


def test_the_json_of_a_scene_and_of_the_timer(taoi, tmp_path):
    assert "That fits an ATmega328P" in taoi("export --scenario scene --policy guarded").err
    content = json.loads((tmp_path / "policy.json").read_text())
    assert content["average_taoi"] == pytest.approx(48.954, abs=1e-3)
    assert content["thresholds"] == [None, 29] and content["rules_average_taoi"] > 51
    assert np.shape(content["machine"]["thresholds"]) == load_scenario("scene").state_shape[1:]
    assert re.search(r"every [12]\d slots", taoi("export --scenario scene --policy periodic").err)
    assert "rules" not in json.loads((tmp_path / "policy.json").read_text())


FIRMWARE = """
#include "policy.h"
volatile double score;
volatile int outcome, sends;
volatile uint32_t slots;
static taoi_state state;
int main(void) {
    taoi_start(&state);
    for (;;) {
        sends = taoi_decide(&state, taoi_signal(score), 1);
        slots = taoi_sleep(&state) + taoi_until_heartbeat(&state);
        if (slots) taoi_wake(&state);
        taoi_report(&state, outcome, slots);
    }
}
"""


def for_avr(folder, compiler="avr-gcc"):
    (folder / "main.c").write_text(FIRMWARE)
    command = [compiler, "-mmcu=atmega328p", "-Os", "-Wall", "-Wextra", "-Werror", "main.c"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@needs_avr
@pytest.mark.parametrize("compiler", ["avr-gcc", "avr-g++"])
@pytest.mark.slow
def test_a_fitted_scene_fits_an_atmega328p(compiler, taoi, tmp_path):
    taoi("example --scene")
    logs = "--frames example/frames.csv --link example/link.csv"
    taoi(f"fit {logs} --signal-levels 4 --energy-price 50 --max-age 300 --out s.toml")
    said = re.search(
        r"([\d,]+) bytes .* under ([\d,]+) .* (\d+) of RAM", taoi("export --scenario s.toml").err
    )
    tables, code, ram = (int(number.replace(",", "")) for number in said.groups())
    assert (built := for_avr(tmp_path, compiler)).returncode == 0, built.stderr
    text, data, bss = map(int, subprocess.check_output(["avr-size", "a.out"]).split()[6:9])
    assert 8000 < tables < text <= tables + code < 32_768
    assert (data, bss) == (0, ram + 12)  # the program's own variables


@needs_avr
def test_edges_that_merge_as_floats_are_not_silent(tmp_path):
    plan, edges = planners.solve(load_scenario("confidence")).policy, [0.5, 0.9, 1 - 2e-9, 1 - 1e-9]
    with pytest.warns(UserWarning, match="equal as 32-bit floats"):
        export(plan, tmp_path / "policy.h", score_edges=edges)
    assert "equal as 32-bit floats" in for_avr(tmp_path).stderr
    subprocess.run(["cc", "-c", "main.c"], cwd=tmp_path, check=True)


def test_no_back_off_is_pointed_out(taoi):
    outages = "--energy-price 100 --link-fail 0.01 --link-recover 0.001 --max-age 5000"
    assert "does not back off" in taoi("export", outages).err


def test_python_takes_a_file_as_the_deployment_and_loses_no_other_file(tmp_path):
    (file := tmp_path / "s.toml").write_text(
        "duty_cycle=0.1\n[deployment]\nslot_seconds=10\n[fit]\nscore_edges=[0.3]"
    )
    (out := tmp_path / "policy.h").write_text("// mine")
    with pytest.warns(UserWarning, match="so it was saved as"):
        export(planners.solve(load_scenario(file)).policy, out, deployment=file)
    assert "any 360 slots" in out.read_text() and "{ 0.3 }" in out.read_text()
    assert (tmp_path / "policy.h.1.bak").read_text() == "// mine"


def test_a_window_over_an_hour_is_pointed_out(taoi):
    assert "EXCEED" in taoi("export --scenario lora --slot-seconds 2 --window 3000").err
