"""Take a policy through the environment in order, which one with memory needs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from planners.adapters.callers import Caller
from taoi_gym.display.sawtooth import Decision
from taoi_gym.env import TAoIMonitorEnv
from taoi_gym.keywords import Setup
from taoi_gym.sampling.tables import ENDLESS


class Round(NamedTuple):
    """One decision in each of the runs that are played together."""

    observations: np.ndarray
    chances: np.ndarray
    state: Any
    #: By run, the action and the environment's info. A run whose recording has ended is missing.
    steps: dict[int, tuple[int, dict[str, Any]]]


def rounds(setup: Setup, caller: Caller, runs: int, rng: np.random.Generator) -> Iterator[Round]:
    """Start `runs` episodes, and play until every recording ends, or else for ever."""
    keywords = setup.keywords() | {"horizon": ENDLESS, "hide_belief": caller.hide_belief}
    envs = {run: TAoIMonitorEnv(setup.scenario, **keywords) for run in range(runs)}
    observations = np.array([env.reset(seed=int(rng.integers(2**63)))[0] for env in envs.values()])
    state, start = None, True
    while envs:
        chances, state = caller(observations, state, start)
        actions = (rng.random(runs) < chances).tolist()
        played, observations, start = (
            Round(observations, chances, state, {}),
            observations.copy(),
            False,
        )
        for run, env in list(envs.items()):
            action = int(actions[run])
            observations[run], _, _, ended, info = env.step(action)
            played.steps[run] = action, info
            if ended:
                del envs[run]
        yield played


def follow_in_order(
    setup: Setup,
    caller: Caller,
    runs: int,
    warm_up: int,
    decisions: int,
    seed: int,
    trace: np.ndarray,
) -> np.ndarray:
    """As `loops.follow`, with a row of totals for each run, and its steps at the cap last."""
    rng, cap = np.random.default_rng(seed), setup.scenario.max_age
    totals, slot = [[0.0] * 6 for _ in range(runs)], 0
    together = runs if caller.transparent else 1
    for first in range(0, runs, together):
        for index, played in zip(
            range(warm_up + decisions), rounds(setup, caller, together, rng), strict=False
        ):
            if first == 0 and index < len(trace) and 0 in played.steps:
                action, info = played.steps[0]
                age, signal = played.observations[0, :2]
                trace[index] = Decision(slot, age, signal, action, info["success"])
                slot += info["slots"]
            if index >= warm_up:
                for run, (action, info) in played.steps.items():
                    slots, row = info["slots"], totals[first + run]
                    amounts = info["cost"], info["duration"], slots, action * slots, info["success"]
                    for column, amount in enumerate((*amounts, info["age"] == cap)):
                        row[column] += amount
    return np.array(totals)
