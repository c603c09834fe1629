"""The sampling rule, written once.

The single environment calls `draw_frame` and `advance` as plain Python. `compiled` hands the same
functions, and the loops below, to numba.
"""

import numpy as np

from taoi_gym.sampling.tables import GUIDE_SIZE, StepTables

# Rows of the state of many environments.
AGE, LINK, FRAME, SLOT, ELAPSED = range(5)


def draw_frame(tables: StepTables, slot: int, chance: float) -> int:
    """The index of the frame captured in `slot`, given a uniform draw."""
    if len(tables.cumulative) == 0:
        return min(slot, len(tables.targets) - 1)
    frame = tables.guide[int(chance * GUIDE_SIZE)]
    while tables.cumulative[frame] <= chance:
        frame += 1
    return int(frame)


def advance(
    tables: StepTables, age: int, link: int, frame: int, slot: int, action: int, chance: float
) -> tuple[int, int, int, float, int, bool, bool]:
    """One step, given a uniform draw for the link.

    Returns the new age and link state, then the step's slots, cost, duration, whether the frame
    was delivered, and whether it succeeded.
    """
    slots = 1 + action * (tables.packets - 1)
    if len(tables.losses) == 0:
        delivered = chance < float(tables.arrives[link, action])
        up = chance < float(tables.ends_up[link, action])
    else:
        end = slot + slots
        delivered = action == 1 and bool(tables.losses[end] == tables.losses[slot])
        up = bool(tables.losses[end] == tables.losses[end - 1])
    success = delivered & bool(tables.targets[frame])
    duration = slots if tables.per_slot else 1
    cost = duration * (age + (duration - 1) / 2) + action * slots * tables.energy_price
    age = min(age * (1 - success) + slots, tables.max_age)
    return age, 1 * up, slots, cost, duration, delivered, success


def is_over(tables: StepTables, horizon: int, slot: int, elapsed: int) -> bool:
    return elapsed >= horizon or slot >= tables.last_slot


def step_many(
    tables: StepTables,
    horizon: int,
    state: np.ndarray,
    actions: np.ndarray,
    chances: np.ndarray,
    width: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Step each environment in `state`, or restart it if its episode is over.

    Returns observations of `width` columns, costs, the rows (age, signal, link, slots, duration)
    and the rows (delivered, success, truncated).
    """
    count = len(actions)
    observations = np.empty((count, width), np.float32)
    costs = np.empty(count)
    numbers = np.empty((5, count), np.int64)
    flags = np.empty((3, count), np.bool_)
    for i in range(count):
        slot, elapsed = state[SLOT, i], state[ELAPSED, i]
        if is_over(tables, horizon, slot, elapsed):
            slot = elapsed = 0
            age, link, slots, cost, duration = tables.packets, 1, 0, 0.0, 0
            delivered = success = False
        else:
            age, link, slots, cost, duration, delivered, success = advance(
                tables,
                state[AGE, i],
                state[LINK, i],
                state[FRAME, i],
                slot,
                actions[i],
                chances[0, i],
            )
        slot, elapsed = slot + slots, elapsed + duration
        frame = draw_frame(tables, slot, chances[1, i])
        signal = tables.signals[frame]
        state[AGE, i], state[LINK, i], state[FRAME, i] = age, link, frame
        state[SLOT, i], state[ELAPSED, i] = slot, elapsed
        observations[i, 0], observations[i, 1] = age, signal
        if width == 3:
            observations[i, 2] = link
        costs[i] = cost
        numbers[0, i], numbers[1, i], numbers[2, i] = age, signal, link
        numbers[3, i], numbers[4, i] = slots, duration
        flags[0, i], flags[1, i] = delivered, success
        flags[2, i] = is_over(tables, horizon, slot, elapsed)
    return observations, costs, numbers, flags


def follow(
    tables: StepTables,
    table: np.ndarray,
    warm_up: int,
    decisions: int,
    rng: np.random.Generator,
    trace: np.ndarray,
) -> tuple[float, int, int, int, int]:
    """Follow a policy's table of transmit probabilities, and fill `trace` with the first steps.

    Counts `decisions` steps after `warm_up`, or fewer if a recording ends. Returns their total
    cost, duration, slots, slots spent transmitting, and successes.
    """
    age, link, slot = tables.packets, 1, 0
    total_cost, total_duration, total_slots, sending, successes = 0.0, 0, 0, 0, 0
    for step in range(warm_up + decisions):
        if slot >= tables.last_slot:
            break
        frame = draw_frame(tables, slot, rng.random())
        signal = tables.signals[frame]
        action = int(
            rng.random() < table[age - tables.packets, min(link, table.shape[1] - 1), signal]
        )
        before = age
        age, link, slots, cost, duration, _, success = advance(
            tables, age, link, frame, slot, action, rng.random()
        )
        if step < len(trace):
            trace[step, 0], trace[step, 1], trace[step, 2] = slot, before, signal
            trace[step, 3], trace[step, 4] = action, success
        slot += slots
        if step >= warm_up:
            total_cost += cost
            total_duration += duration
            total_slots += slots
            sending += action * slots
            successes += success
    return total_cost, total_duration, total_slots, sending, successes
