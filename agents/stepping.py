"""The environment's sampling rule in the two compiled loops that learning needs.

Both follow a policy given as a threshold age for each context. A threshold need not be whole: the
last age below it transmits with the chance that is left over. An environment is a row of `_PARTS`.
"""

import math

import numpy as np
from numba.extending import register_jitable

from taoi_gym import Scenario
from taoi_gym.compiling import compiled
from taoi_gym.sampling import loops  # noqa: F401 (it makes the rule compile)
from taoi_gym.sampling.sources import Memory
from taoi_gym.sampling.step import advance, link_outcome, next_belief, next_frame
from taoi_gym.sampling.tables import StepTables
from taoi_gym.scenario import scene_of

AGE, LINK, FRAME, SIGNAL, BELIEF = range(PARTS := 5)
#: What steps add up to.
COST, DURATION, SLOTS, SENDING, SUCCESSES, STEPS = range(AMOUNTS := 6)

#: After so many of their own time scales, the link and the scene have forgotten where they were.
_FORGOTTEN = 10
#: A restart waits at most so many slots for its signal.
_PATIENCE = 200
#: An age within this factor of a threshold is near it.
_NEAR = 1.5
#: This share of the waits near a threshold is played whole, to see where in a span they hold.
_MEASURED = 0.05


def slots_to_forget(scenario: Scenario) -> int:
    """Of a long wait, only so many slots need to be played. Of the rest, the cost is known."""
    scene = scene_of(scenario)
    links = 1 - (scenario.link_fail or 0) - (scenario.link_recover or 1) if scenario.bursty else 0
    lasting = max(abs(1 - scene.appear - scene.leave), scene.hold, abs(links))
    return 1 if lasting < 1e-9 else math.ceil(_FORGOTTEN / max(1 - lasting, 1e-9))


@register_jitable(_nrt=False, forceinline=True)
def _capture(
    tables: StepTables,
    memory: Memory | None,
    env: np.ndarray,
    shown: int,
    slots: int,
    chance: float,
) -> None:
    env[FRAME] = next_frame(tables, memory, env[FRAME], slots, 0, chance)
    last, env[SIGNAL] = env[SIGNAL], tables.frames.signals[env[FRAME]]
    if memory is not None:
        env[BELIEF] = next_belief(memory, env[BELIEF], last, shown, slots, env[SIGNAL])


@register_jitable(_nrt=False, forceinline=True)
def _act(
    tables: StepTables,
    memory: Memory | None,
    env: np.ndarray,
    action: int,
    totals: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """One step of the environment. Returns whether it succeeded."""
    outcome = link_outcome(tables, env[LINK], action, 0, rng.random())
    env[AGE], env[LINK], slots, cost, duration, delivered, success = advance(
        tables, env[AGE], env[FRAME], action, outcome
    )
    _capture(tables, memory, env, delivered + 1 * success, slots, rng.random())
    totals[COST] += cost
    totals[DURATION] += duration
    totals[SLOTS] += slots
    totals[SENDING] += action * slots
    totals[SUCCESSES] += success
    totals[STEPS] += 1
    return success


@register_jitable(_nrt=False, forceinline=True)
def _skip(tables: StepTables, env: np.ndarray, waits: float, totals: np.ndarray) -> None:
    """Pass up to so many waits without playing them."""
    count = int(min(waits, tables.max_age - env[AGE]))
    if count > 0:
        totals[COST] += count * (env[AGE] + (count - 1) / 2)
        totals[DURATION] += count
        totals[SLOTS] += count
        env[AGE] += count


@register_jitable(_nrt=False, forceinline=True)
def _context(env: np.ndarray, shape: tuple) -> int:
    links, levels, beliefs = shape
    return (min(env[LINK], links - 1) * levels + env[SIGNAL]) * beliefs + env[BELIEF]


@register_jitable(_nrt=False, forceinline=True)
def _sends(age: int, threshold: float, rng: np.random.Generator) -> int:
    return int(age >= threshold or (age + 1 > threshold and rng.random() < age + 1 - threshold))


@compiled
def start(
    tables: StepTables, memory: Memory | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    envs = np.zeros((count, PARTS), np.int64)
    for env in envs:
        env[AGE], env[LINK] = tables.packets, 1
        _capture(tables, memory, env, 0, 0, rng.random())
    return envs


@compiled
def restart(
    tables: StepTables,
    memory: Memory | None,
    envs: np.ndarray,
    chosen: np.ndarray,
    ages: np.ndarray,
    wanted: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Let each chosen environment wait for its signal, and then give it its age and link state."""
    unused = np.zeros(AMOUNTS)
    for index in range(len(chosen)):
        env = envs[chosen[index]]
        for _ in range(_PATIENCE):
            if env[SIGNAL] == wanted[index, 1]:
                break
            _act(tables, memory, env, 0, unused, rng)
        env[AGE], env[LINK] = ages[index], wanted[index, 0]


@compiled
def play(
    tables: StepTables,
    memory: Memory | None,
    forget: int,
    thresholds: np.ndarray,
    envs: np.ndarray,
    actions: np.ndarray,
    spans: np.ndarray,
    lateness: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Play each environment until a success, or for its span of slots. Its action holds whenever
    the present context recurs, and other contexts follow `thresholds`. Returns the totals.

    In a scene, sending also holds at higher beliefs, and waiting at lower ones. `lateness` gathers,
    by [link, signal], how far into their spans the waits near a threshold held, and their count.
    """
    totals, flat = np.zeros((len(envs), AMOUNTS)), thresholds.ravel()
    lowest, second = np.inf, np.inf
    for threshold in flat:
        lowest, second = min(lowest, threshold), min(second, max(lowest, threshold))
    for index in range(len(envs)):
        env, total, action, span = envs[index], totals[index], actions[index], spans[index]
        held = _context(env, thresholds.shape)
        least, most = held, held - env[BELIEF] + thresholds.shape[2] - 1
        near = not action and span > 1 and 1 / _NEAR < env[AGE] / flat[held] < _NEAR
        late = lateness[min(env[LINK], len(lateness) - 1), env[SIGNAL]]
        if not action:
            least, most = held - env[BELIEF], held
        if not action and not (near and rng.random() < _MEASURED):
            others, near = second if flat[held] == lowest else lowest, False
            _skip(tables, env, min(others - env[AGE], span) - forget, total)
        while total[SLOTS] < span:
            context = _context(env, thresholds.shape)
            holds = least <= context <= most
            sends = action if holds else _sends(env[AGE], flat[context], rng)
            if near and holds:
                late[0] += total[SLOTS] / (span - 1)
                late[1] += 1
            if _act(tables, memory, env, sends, total, rng):
                break
    return totals


@compiled
def trial(
    tables: StepTables,
    memory: Memory | None,
    forget: int,
    thresholds: np.ndarray,
    steps: int,
    parts: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """One run, as the totals of `parts` in a row. Each has `steps` steps and then goes on to a
    success, if one comes in as many again."""
    env, totals = start(tables, memory, 1, rng)[0], np.zeros((parts, AMOUNTS))
    flat, lowest, success = thresholds.ravel(), thresholds.min(), True
    for total in totals:
        while total[STEPS] < steps * (1 if success else 2):
            if success:
                _skip(tables, env, lowest - env[AGE] - forget, total)
            sends = _sends(env[AGE], flat[_context(env, thresholds.shape)], rng)
            success = _act(tables, memory, env, sends, total, rng)
    return totals
