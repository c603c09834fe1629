import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from support import scenarios

from taoi_gym import InputError, Scenario

LEVELS = {"signal_if_absent": [0.5, 0.3, 0.2], "signal_if_target": [0.1, 0.2, 0.7]}


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"target_prob": 1.5}, "target_prob must be a number from 0 to 1, not 1.5"),
        ({"false_negative": float("nan")}, "false_negative"),
        ({"packet_success": "0.9"}, "packet_success"),
        ({"packets": 2.5}, "packets must be a whole number"),
        ({"packets": True}, "packets"),
        ({"packets": 10, "max_age": 9}, "at least packets"),
        ({"max_age": 10**400}, "1,000,000"),
        ({"target_prob": 0}, "succeed with target_prob=0"),
        ({"packet_success": 0}, "succeed with packet_success=0"),
        ({"packets": 400, "packet_success": 0.1}, "succeed"),
        ({"duty_cycle": 0}, "succeed with duty_cycle=0"),
        ({"link_fail": 1, "link_recover": 0.5}, "succeed with link_fail=1"),
        ({"link_fail": 0.1, "link_recover": 0}, "succeed with link_recover=0"),
        ({"link_fail": 0.1}, "both link_fail and link_recover"),
        ({"retries": -1}, "retries must be a whole number from 0 to 1,000, not -1"),
        ({"retries": 1.5}, "retries must be a whole number"),
        ({"retries": True}, "retries must be a whole number"),
        ({"retries": 1001}, "from 0 to 1,000"),
        ({"retries": 999, "packets": 2000, "max_age": 9999}, "at most 1,000,000"),
        ({"retries": 2, "link_fail": 1, "link_recover": 1}, "succeed with link_fail=1"),
        ({"energy_price": -1}, "energy_price"),
        ({"objective": "per_slot"}, "did you mean 'per-slot'"),
        ({"p_A": 0.1}, "did you mean 'false_positive'"),
        ({"target_prob": "80%"}, "did you mean 0.8"),
        ({"target_prob": "0,8"}, "did you mean 0.8"),
        ({"pakets": 3}, "did you mean 'packets'"),
        (LEVELS | {"false_positive": 0.4}, "either the error rates"),
        (LEVELS | {"signal_if_target": [0.5, 0.5]}, "same length"),
        (LEVELS | {"signal_if_target": [0.5, 0.4, 0.2]}, "sum to 1"),
        ({"signal_if_target": [0.5, 0.5]}, "both signal_if_absent"),
        (dict.fromkeys(LEVELS, [0.01] * 100) | {"max_age": 10**6}, "states"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_dict(fields)


@given(scenarios(mixed=True))
def test_round_trips(scenario):
    for copy in (
        Scenario(**scenario.to_dict()),
        Scenario(**dataclasses.asdict(scenario)),
        eval(repr(scenario)),
    ):
        assert (copy, hash(copy)) == (scenario, hash(scenario))


def test_numbers_of_any_type_give_the_same_scenario():
    assert repr(Scenario(packets=np.int32(4), max_age=500.0, target_prob=np.float32(0.5))) == repr(
        Scenario()
    )


def test_the_two_descriptions_of_a_signal_replace_each_other():
    assert dataclasses.replace(pickle.loads(pickle.dumps(Scenario())), **LEVELS).levels == 3
    assert Scenario(false_positive=0.1).replace(**LEVELS).false_positive is None
    with pytest.warns(UserWarning, match="give both rates"):
        assert Scenario(**LEVELS).replace(false_positive=0.1) == Scenario(false_positive=0.1)
