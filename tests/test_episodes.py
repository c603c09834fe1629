"""A seed gives the episodes that it gave in release 0.1.0. The digests never change."""

import hashlib
import json

import gymnasium as gym
import numpy as np
import pytest
from support import DATA, random_scenario

import planners
from taoi_gym import Recording
from taoi_gym.sampling.real_data import Pool

SOURCES = ("model", "images", "frames", "link", "frames and link")


def keywords_for(seed):
    rng, source = np.random.default_rng(seed), SOURCES[seed % len(SOURCES)]
    scenario = random_scenario(seed, mixed=seed >= 10)
    targets, logs = rng.random(150) < 0.5, {}
    if source == "images":
        pool = Pool(targets, rng.random(150) + targets / 3, np.array([0.4, 0.8]))
        return {"scenario": pool.measure(scenario.replace(**NO_SIGNAL)), "images": pool}
    if "frames" in source:
        logs |= {"targets": targets, "signals": rng.integers(scenario.levels, size=150)}
    if "link" in source:
        logs |= {"delivered": rng.random(170) < 0.85}
    return {"scenario": scenario, "replay": Recording(**logs) if logs else None}


NO_SIGNAL = dict.fromkeys(
    ("false_positive", "false_negative", "signal_if_absent", "signal_if_target")
)


def released(observation, info):
    """A reset's `info` has since gained the keys of a step."""
    return observation, {key: info[key] for key in ("age", "signal", "link") if key in info}


def single(seed):
    env = gym.make("TAoIMonitor-v0", horizon=200, **keywords_for(seed))
    yield released(*env.reset(seed=seed))
    for action in np.random.default_rng(seed).integers(2, size=400):
        yield (step := env.step(action))
        if step[3]:
            yield released(*env.reset())


def vector(seed):
    envs = gym.make_vec("TAoIMonitor-v0", 5, horizon=200, **keywords_for(seed))
    yield envs.reset(seed=seed)
    yield from map(envs.step, np.random.default_rng(seed).integers(2, size=(400, 5)))


def simulated(seed):
    run = planners.simulate(
        policy=lambda o: min(o[0] * (1 + o[1]) / 32, 1),
        decisions=6400,
        seed=seed,
        **keywords_for(seed),
    )
    yield run.average_cost, run.duty_cycle, run.slots, run.successes, run.interval or 0, run.trace


def digest(results):
    total = hashlib.sha256()
    for result in results:
        for part in result:
            for key, value in sorted(part.items()) if isinstance(part, dict) else [("", part)]:
                total.update(key.encode() + (np.asarray(value, float).round(6) + 0.0).tobytes())
    return total.hexdigest()[:12]


@pytest.mark.filterwarnings("ignore:max_age", "ignore:the simulation is too short")
@pytest.mark.parametrize("run", [single, vector, simulated])
def test_a_seed_gives_the_released_episodes(run):
    digests = json.loads((DATA / "episodes.json").read_text())[run.__name__]
    assert [digest(run(seed)) for seed in range(40)] == digests
