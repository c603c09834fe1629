import itertools
import json
import shutil
import subprocess

import numpy as np
import pytest
from support import DATA, REFERENCE

import agents
import planners
from taoi_gym import Scenario
from taoi_lab import export, load_scenario

DRAWS = [0, 2**30, 3 * 2**30, 2**32 - 1]
PROGRAM = """
#include <stdio.h>
#include "policy.h"
#include "policy.h"
int main(void) {
    static const uint32_t draws[] = {%s};
    for (uint32_t age = CAM_PACKETS; age <= CAM_MAX_AGE; age++)
        for (int link = 0; link <= CAM_USES_LINK; link++)
            for (unsigned level = 0; level < CAM_SIGNAL_LEVELS; level++)
                for (int i = 0; i < 4; i++)
                    printf("%%d ", cam_transmit(age, level, link, draws[i]));
    printf("%%u %%u %%u ", cam_signal(-1), cam_signal(0.25), cam_signal(99));
    printf("%%d ", (int)cam_next_age(CAM_MAX_AGE - 1, 1, 0));
    printf("%%d %%d", (int)cam_next_age(9, 0, 0), (int)cam_next_age(9, 1, 1));
    return 0;
}
""" % ", ".join(f"{draw}UL" for draw in DRAWS)  # noqa: UP031

POLICIES = {
    "everything": lambda: planners.solve(load_scenario("mixed").replace(duty_cycle=0.2)).policy,
    "no threshold": lambda: (
        planners.solve(Scenario(**REFERENCE["small_cap"][0]["scenario"])).policy
    ),
    "learned": lambda: agents.load(DATA / "format-1" / "ppo"),
}


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.filterwarnings("ignore::planners.CapWarning")
@pytest.mark.parametrize("kind", POLICIES)
def test_the_header_decides_alike_in_every_state(kind, tmp_path):
    policy = POLICIES[kind]()
    scenario, name = policy.scenario, "*/ #error /* é ??/\\\n"
    export(
        policy,
        tmp_path / "policy.h",
        name=name,
        prefix="cam",
        score_edges=[0.25 + k for k in range(scenario.levels - 1)],
    )
    (tmp_path / "main.c").write_text(PROGRAM)
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
    subprocess.run(["cc", *strict, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = list(map(int, subprocess.check_output(tmp_path / "main").split()))
    expected = np.array(DRAWS) / 2**32 < policy.table[..., None]
    assert printed[:-6] == expected.ravel().tolist()
    assert printed[-6:] == [0, 1, scenario.levels - 1, scenario.max_age, 10, scenario.packets]


def test_the_json_holds_the_whole_policy(taoi, tmp_path):
    assert taoi("export --scenario mixed --duty-cycle 0.2").status == 0
    content, policy = json.loads((tmp_path / "policy.json").read_text()), POLICIES["everything"]()
    table = np.full(policy.table.shape, np.nan)
    for rule, span in itertools.chain(
        *(itertools.product([r], r["spans"]) for r in content["rules"])
    ):
        table[span["from_age"] - 6 :, rule["link"], rule["signal"]] = span["transmit"]
    assert content["randomised"] and np.array_equal(table, policy.table)


def test_an_agent_is_exported_for_its_own_scenario(taoi, tmp_path):
    result = taoi("export --out a.json --agent", DATA / "format-1" / "ppo")
    content = json.loads((tmp_path / "a.json").read_text())
    assert "another scenario" not in result.err
    assert content["thresholds"] == list(POLICIES["learned"]().thresholds)


def test_a_policy_over_the_limit_is_exported_with_a_warning(taoi):
    assert "over the limit" in taoi("export --scenario lora --policy always").err
