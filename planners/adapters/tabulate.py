"""Ask a policy what it does in every state, and make sure that it depends on nothing else."""

import itertools
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np

from planners.adapters.probabilities import DeviceCaller, is_table
from planners.adapters.stepping import rounds
from planners.policies import Policy
from taoi_gym import InputError, Scenario
from taoi_gym.keywords import Setup
from taoi_gym.observations import all_observations, states_as_observations
from taoi_gym.scenario import check_scenario

#: Decisions of the run that probes for memory. Memory that can only be in `state` shows at once.
_PROBE, _SHORT_PROBE = 3000, 4
_RECHECKED = 512
_STREAK = 64
#: Single precision rounds a batch and one observation differently.
_SAME = 1e-5


class NoTable(InputError):
    """The policy's decision is no function of the observation."""

    def __init__(self, evidence: str) -> None:
        super().__init__(
            f"the policy {evidence}, so it has no exact score. Use planners.simulate, which runs "
            "it through the environment in order"
        )


def _differs(observation: np.ndarray) -> NoTable:
    return NoTable(
        f"answers differently for the same observation, {observation.tolist()}: it has memory, or "
        "draws an action where it could return its probability of transmitting"
    )


def _probe(caller: DeviceCaller) -> dict[tuple[float, ...], float]:
    """The policy's answer to each observation that it meets in a run."""
    answers: dict[tuple[float, ...], float] = {}
    states = set()
    run = rounds(Setup(caller.scenario), caller, 1, np.random.default_rng(0))
    for decided in itertools.islice(run, _SHORT_PROBE if caller.transparent else _PROBE):
        try:
            states.add(pickle.dumps(decided.state))
        except (pickle.PicklingError, TypeError, AttributeError):
            raise NoTable("has memory: it returns a state") from None
        if len(states) > 1 or (caller.transparent and decided.state is not None):
            raise NoTable("has memory: it returns a state that changes")
        prob = decided.probs[0]
        if abs(answers.setdefault(tuple(decided.observations[0]), prob) - prob) > _SAME:
            raise _differs(decided.observations[0])
    return answers


def _other_orders(scenario: Scenario, count: int) -> Iterator[np.ndarray]:
    """States in orders that a short run seldom has: shuffled, and in streaks of one signal."""
    rng = np.random.default_rng(0)
    young = rng.integers(min(count, _RECHECKED), size=_RECHECKED)
    sample = rng.permutation(np.concatenate([young, rng.integers(count, size=_RECHECKED)]))
    yield sample
    seen = states_as_observations(scenario, sample)
    yield sample[np.lexsort(seen.T)]
    yield np.repeat(sample[: _RECHECKED // _STREAK], _STREAK)


def table_of(caller: DeviceCaller) -> Policy:
    """Raises `NoTable` for memory that is declared, or that probing finds. It cannot find all."""
    scenario, policy = caller.scenario, caller.policy
    if caller.memory:
        raise NoTable("is declared to have memory")
    if caller.hide_belief:
        raise NoTable("is not shown the belief")
    plain = caller.transparent and is_table(policy)
    if plain and policy.scenario == scenario:
        return policy
    answers = {} if plain else _probe(caller)
    probs = np.concatenate([caller(batch)[0] for batch in all_observations(scenario)])
    result = Policy(scenario, probs.reshape(scenario.state_shape))
    if not caller.transparent:
        checks = [(np.array(list(answers)), np.array(list(answers.values())))]
        for order in _other_orders(scenario, len(probs)):
            observations = states_as_observations(scenario, order)
            checks.append((observations, caller(observations)[0]))
        for observations, again in checks:
            if (wrong := np.abs(result.transmit_probability(observations) - again) > _SAME).any():
                raise _differs(observations[wrong.argmax()])
    return result


def tabulate(scenario: Scenario, policy: Any, **how: Any) -> Policy:
    """`policy` as a table over the states of `scenario`. See `evaluate` for the arguments."""
    check_scenario(scenario)
    return table_of(DeviceCaller(Setup(scenario), policy, **how))
