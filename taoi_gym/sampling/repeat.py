"""The sampling rule in a compiled loop that repeats an agent's actions.

It takes its random numbers in the order of the single environment, so a seed gives the same steps.
"""

import numpy as np

from taoi_gym.compiling import compiled
from taoi_gym.sampling.loops import AGE, BELIEF, FRAME, LINK
from taoi_gym.sampling.sources import Memory
from taoi_gym.sampling.step import advance, link_outcome, next_belief, next_frame
from taoi_gym.sampling.tables import StepTables

#: The rows of `repeat_actions`' result, by their names in `info`.
TOTALS = ("cost", "duration", "slots", "transmit_slots", "steps", "success")
#: In `held`, for a context on which the agent has not been asked in this band.
UNASKED = -1


@compiled
def repeat_actions(
    tables: StepTables,
    memory: Memory | None,
    edges: np.ndarray,
    contexts: np.ndarray,
    state: np.ndarray,
    held: np.ndarray,
    slots_left: np.ndarray,
    actions: np.ndarray,
    active: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Step each active column of `state` until a success, or until it needs another action.

    `edges` are the bounds of the bands, and `contexts` is by [link, signal, belief]. By
    environment, `held` has the action for each context in the present band, and `slots_left` the
    rest of that band, or 0 between bands.
    """
    totals = np.zeros((len(TOTALS), len(actions)))
    for i in range(len(actions)):
        if not active[i]:
            continue
        age, link, frame, left = state[AGE, i], state[LINK, i], state[FRAME, i], slots_left[i]
        signal, belief, action = tables.frames.signals[frame], 0, actions[i]
        if memory is not None:
            belief = state[BELIEF, i]
        if left <= 0:
            band = np.searchsorted(edges, age, "right")
            left = edges[band] - (edges[band - 1] if age == tables.max_age else age)
            held[i] = UNASKED
        held[i, contexts[link, signal, belief]] = action
        costs, durations, length, sending, steps, success = 0.0, 0, 0, 0, 0, False
        while action != UNASKED and length < left and not success:
            outcome = link_outcome(tables, link, action, 0, rng.random())
            age, link, slots, cost, duration, delivered, success = advance(
                tables, age, frame, action, outcome
            )
            frame = np.int64(next_frame(tables, memory, frame, slots, 0, rng.random()))
            last, signal = signal, tables.frames.signals[frame]
            if memory is not None:
                belief = next_belief(memory, belief, last, delivered + 1 * success, slots, signal)
            costs, durations, steps = costs + cost, durations + duration, steps + 1
            length, sending = length + slots, sending + action * slots
            action = held[i, contexts[link, signal, belief]]
        state[AGE, i], state[LINK, i], state[FRAME, i] = age, link, frame
        if memory is not None:
            state[BELIEF, i] = belief
        slots_left[i] = 0 if success else left - length
        totals[0, i], totals[1, i], totals[2, i] = costs, durations, length
        totals[3, i], totals[4, i], totals[5, i] = sending, steps, success
    return totals
