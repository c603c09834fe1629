"""Ask any policy what it does in every state."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from planners.policies import Policy
from taoi_gym import InputError, Scenario
from taoi_gym.observations import scale, scaled_space, states_as_observations

_BATCH = 65_536
_RECHECKED = 256

Answers = Callable[[np.ndarray], np.ndarray]


def check_runs_on(policy: Policy, scenario: Scenario) -> None:
    def sees(s: Scenario) -> str:
        return f"{s.levels} signal levels and {'a' if s.bursty else 'no'} link state"

    if sees(policy.scenario) != sees(scenario):
        raise InputError(
            f"the policy observes {sees(policy.scenario)}, but this scenario has {sees(scenario)}"
        )


def _one_by_one(function: Callable[[np.ndarray], Any]) -> Answers:
    def answer(observation: np.ndarray) -> float:
        result = function(observation)
        value = np.asarray(result[0] if isinstance(result, tuple) else result)
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise InputError(f"the policy returned {result!r}; expected 0, 1 or a probability")
        return float(value.item())

    return lambda observations: np.array([answer(row) for row in observations])


def _predictor(policy: Any) -> Answers:
    """Call `predict` on batches if the policy is Stable-Baselines3's, else state by state."""
    parameters = inspect.signature(policy.predict).parameters
    flexible = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    options = {"deterministic": True} if flexible or "deterministic" in parameters else {}
    if any(c.__module__.startswith("stable_baselines3") for c in type(policy).__mro__):
        return lambda observations: policy.predict(observations, **options)[0]
    return _one_by_one(lambda observation: policy.predict(observation, **options))


def tabulate(scenario: Scenario, policy: Any, *, scaled: bool | None = None) -> Policy:
    """`policy` as a table over the states of `scenario`. See `evaluate` for what it can be."""
    if isinstance(policy, Policy):
        if policy.scenario is scenario or policy.scenario == scenario:
            return policy
        check_runs_on(policy, scenario)
    if hasattr(policy, "transmit_probability"):
        answers: Answers = policy.transmit_probability
    elif hasattr(policy, "predict"):
        answers = _predictor(policy)
    elif callable(policy):
        answers = _one_by_one(policy)
    else:
        raise InputError(
            f"a policy needs a predict method or must be a function, not {type(policy).__name__}"
        )
    space = getattr(policy, "observation_space", None)
    if scaled is None:
        scaled = space == scaled_space(scenario)

    def ask(states: np.ndarray) -> np.ndarray:
        observations = states_as_observations(scenario, states)
        inputs = scale(scenario, observations) if scaled else observations
        if (shape := getattr(space, "shape", None)) not in (None, inputs.shape[1:]):
            raise InputError(f"the policy observes shape {shape}, not {inputs.shape[1:]} as here")
        chances = np.asarray(answers(inputs), dtype=float).reshape(len(states))
        if (wrong := np.flatnonzero(~((chances >= 0) & (chances <= 1)))).size:
            raise InputError(
                f"the policy returned {chances[wrong[0]]:g} for the observation "
                f"{observations[wrong[0]].tolist()}; expected 0, 1 or a probability"
            )
        return chances

    states = np.arange(np.prod(scenario.state_shape))
    table = np.concatenate([ask(states[i : i + _BATCH]) for i in range(0, len(states), _BATCH)])
    if not isinstance(policy, Policy):
        spread = states[:: max(len(states) // _RECHECKED, 1)]
        sample = np.concatenate([states[:_RECHECKED], spread])
        if not np.array_equal(ask(sample), ask(sample)):
            raise InputError(
                "the policy answers differently for the same observation, so it has no exact "
                "score; return its probability of transmitting instead of a random action"
            )
    return Policy(scenario, table.reshape(scenario.state_shape))
