"""The sampling rule in compiled loops: over many environments, and over many steps."""

from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from taoi_gym.compiling import compiled
from taoi_gym.sampling import step
from taoi_gym.sampling.sources import Memory
from taoi_gym.sampling.step import advance, is_over, link_outcome, next_belief, next_frame
from taoi_gym.sampling.tables import StepTables

#: Rows of the state of many environments. Only a scene with memory has the last.
AGE, LINK, FRAME, SLOT, ELAPSED, BELIEF = range(6)
#: Columns of a trace. The first are those of a `Decision`.
START, BEFORE, SIGNAL, ACTION, SUCCESS, SLOTS, COST, DURATION, DELIVERED = range(TRACED := 9)
#: A run's totals: cost, duration, slots, slots spent transmitting, successes, transmissions, the
#: duration at the cap, the highest age, the TAoI before each success, plain AoI over the duration,
#: and the slots slept through. The present plain AoI comes next. The rest is by age, up to the cap:
#: its running sum counts the slots at each age.
ASLEEP, AOI, BY_AGE = 10, 11, 12
#: Rows whose length is a power of two would compete for the same few lines of the cache.
PAD = 24

# These allocate nothing, and counting references to the tables' arrays would double their time.
for _part in (step.draw, link_outcome, next_frame, next_belief, advance, is_over):
    register_jitable(_nrt=False, forceinline=True)(_part)


@overload(step.index, jit_options={"forceinline": True})
def _unsigned(number: Any) -> Any:
    def unsigned(number: Any) -> Any:
        return np.uint64(np.int64(number))

    return unsigned


@compiled
def step_many(
    tables: StepTables,
    memory: Memory | None,
    horizon: int,
    state: np.ndarray,
    actions: np.ndarray,
    uniforms: np.ndarray,
    bursty: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Step the environment in each column of `state`, or restart it if its episode is over.

    Returns observations, the rows (cost, reward), the rows (age, signal, link,
    slots, duration), and the rows (delivered, success, truncated, stepped, true, false). Short
    loops keep their values in registers, and take half the time of one long one.
    """
    count, width = len(actions), 2 + bursty + (memory is not None)
    observations, outcomes = np.empty((count, width), np.float32), np.empty(count, np.uint32)
    amounts, numbers = np.empty((2, count + PAD)), np.empty((5, count + PAD), np.int64)
    flags = np.zeros((6, count + 8 * PAD), np.bool_)
    ages, signals, links, slots, durations = (
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[4],
    )
    costs, delivered, success, stepped = amounts[0], flags[0], flags[1], flags[3]
    restarts = False
    for i in range(count):
        over = is_over(tables, horizon, state[SLOT, i], state[ELAPSED, i])
        stepped[i], restarts = not over, restarts | over
    for i in range(count):
        outcomes[i] = link_outcome(
            tables, state[LINK, i], actions[i], state[SLOT, i], uniforms[0, i]
        )
    for i in range(count):
        ages[i], state[LINK, i], slots[i], costs[i], durations[i], delivered[i], success[i] = (
            advance(tables, state[AGE, i], state[FRAME, i], actions[i], outcomes[i])
        )
    for i in range(count if restarts else 0):
        if not stepped[i]:
            ages[i], state[LINK, i], state[SLOT, i], state[ELAPSED, i] = tables.packets, 1, 0, 0
            slots[i], costs[i], durations[i], delivered[i], success[i] = 0, 0, 0, False, False
    for i in range(count):
        state[SLOT, i] += slots[i]
        state[ELAPSED, i] += durations[i]
        flags[2, i] = is_over(tables, horizon, state[SLOT, i], state[ELAPSED, i])
    for i in range(count):
        last = state[FRAME, i]
        state[FRAME, i] = frame = next_frame(
            tables, memory, last, slots[i], state[SLOT, i], uniforms[1, i]
        )
        signals[i] = tables.frames.signals[frame]
        if memory is not None:
            signal, shown = tables.frames.signals[last], delivered[i] + 1 * success[i]
            state[BELIEF, i] = belief = next_belief(
                memory, state[BELIEF, i], signal, shown, slots[i], signals[i]
            )
            observations[i, width - 1] = memory.beliefs[signals[i], belief]
    for i in range(count):
        state[AGE, i], amounts[1, i], flags[4, i] = ages[i], -costs[i], True
    for i in range(count):
        observations[i, 0], observations[i, 1] = np.int32(ages[i]), np.int32(signals[i])
    for i in range(count if bursty else 0):
        observations[i, 2] = links[i] = state[LINK, i]
    return observations, amounts[:, :count], numbers[:, :count], flags[:, :count]


@register_jitable(_nrt=False, forceinline=True)
def note(
    totals: Any, trace: np.ndarray, count: int, warm_up: int, before: tuple, after: tuple
) -> None:
    """Note step `count`: `before` is its (slot, age, signal, action) and the cap, and `after` is
    from `advance`."""
    (slot, age, signal, action, cap), (_, _, slots, cost, duration, delivered, success) = (
        before,
        after,
    )
    if count < len(trace):
        trace[count, START], trace[count, BEFORE], trace[count, SIGNAL] = slot, age, signal
        trace[count, ACTION], trace[count, SUCCESS], trace[count, SLOTS] = action, success, slots
        trace[count, COST], trace[count, DURATION] = cost, duration
        trace[count, DELIVERED] = delivered
    aoi = totals[AOI] if count else float(age)
    totals[AOI] = min(aoi * (1 - delivered) + slots, cap)
    if count >= warm_up:
        totals[0] += cost
        totals[1] += duration
        totals[2] += slots
        totals[3] += action * slots
        totals[4] += success
        totals[5] += action
        totals[6] += duration * (age == cap)
        totals[7] = max(totals[7], age)
        totals[8] += success * (age + slots - 1)
        totals[9] += duration * (aoi + (duration - 1) / 2)
        totals[BY_AGE + age] += 1
        totals[BY_AGE + min(age + slots, cap)] -= 1


@compiled
def follow(
    tables: StepTables,
    memory: Memory | None,
    table: np.ndarray,
    warm_up: int,
    decisions: int,
    rng: np.random.Generator,
    trace: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Follow a policy's table of transmit probabilities, and fill `trace` with the first steps.

    `table` is by [age − packets, link, signal, belief]. `totals` gains those of `decisions` steps
    after `warm_up`, or of fewer if a recording ends.
    """
    age, link, slot = tables.packets, 1, 0
    frame = signal = belief = slots = shown = 0
    for count in range(warm_up + decisions):
        if slot >= tables.last_slot:
            break
        frame = int(np.int64(next_frame(tables, memory, frame, slots, slot, rng.random())))
        if memory is not None:
            belief = next_belief(memory, belief, signal, shown, slots, tables.frames.signals[frame])
        signal = tables.frames.signals[frame]
        sends = table[age - tables.packets, min(link, table.shape[1] - 1), signal, belief]
        action = int(rng.random() < sends)
        outcome = link_outcome(tables, link, action, slot, rng.random())
        after = advance(tables, age, frame, action, outcome)
        note(totals, trace, count, warm_up, (slot, age, signal, action, tables.max_age), after)
        age, link, slots, _, _, delivered, success = after
        slot, shown = slot + slots, delivered + 1 * success
