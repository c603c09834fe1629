"""Take a policy through the environment in order, which one with memory needs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from planners.adapters.probabilities import DeviceCaller
from taoi_gym.env import TAoIMonitorEnv
from taoi_gym.keywords import Setup
from taoi_gym.sampling import loops
from taoi_gym.sampling.tables import ENDLESS


class Round(NamedTuple):
    """One decision in each of the runs that go side by side."""

    observations: np.ndarray
    probs: np.ndarray
    state: Any
    #: By run, the action and the environment's info. A run whose recording has ended is missing.
    steps: dict[int, tuple[int, dict[str, Any]]]


def rounds(
    setup: Setup, caller: DeviceCaller, runs: int, rng: np.random.Generator
) -> Iterator[Round]:
    """Start `runs` episodes, and step until every recording ends, or else for ever."""
    keywords = setup.keywords()
    keywords.update(horizon=ENDLESS, hide_belief=caller.hide_belief)
    envs = {run: TAoIMonitorEnv(setup.scenario, **keywords) for run in range(runs)}
    observations = np.array([env.reset(seed=int(rng.integers(2**63)))[0] for env in envs.values()])
    state, start = None, True
    while envs:
        probs, state = caller(observations, state, start)
        actions = (rng.random(runs) < probs).tolist()
        decided, observations, start = (
            Round(observations, probs, state, {}),
            observations.copy(),
            False,
        )
        for run, env in list(envs.items()):
            action = int(actions[run])
            observations[run], _, _, ended, info = env.step(action)
            decided.steps[run] = action, info
            if ended:
                del envs[run]
        yield decided


def follow_in_order(
    setup: Setup,
    caller: DeviceCaller,
    warm_up: int,
    decisions: int,
    seed: int,
    traces: list[np.ndarray],
    totals: np.ndarray,
) -> None:
    """As `loops.follow`, with a run for each trace and row of `totals`."""
    rng, cap, runs = np.random.default_rng(seed), setup.scenario.max_age, len(traces)
    views, slots = [row.data for row in totals], [0] * runs  # a view gives plain numbers, quickly
    together = runs if caller.transparent else 1
    for first in range(0, runs, together):
        for count, decided in zip(
            range(warm_up + decisions), rounds(setup, caller, together, rng), strict=False
        ):
            for place, (action, info) in decided.steps.items():
                run, (age, signal) = first + place, decided.observations[place, :2]
                before = slots[run], int(age), signal, action, cap
                after = (
                    0,
                    0,
                    info["slots"],
                    info["cost"],
                    info["duration"],
                    info["delivered"],
                    info["success"],
                )
                loops.note(views[run], traces[run], count, warm_up, before, after)
                slots[run] += info["slots"]
