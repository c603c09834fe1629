"""The state machine of a deployed policy. taoi_lab/templates/machine.h is the same rule in C."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from taoi_gym.compiling import compiled
from taoi_gym.sampling.loops import TOTALS, note
from taoi_gym.sampling.sources import Memory
from taoi_gym.sampling.step import advance, link_outcome, next_frame
from taoi_gym.sampling.tables import StepTables
from taoi_lab.device.token_bucket import SLOT

#: What became of a step, as in `observations.OUTCOMES`.
WAITED, LOST, NO_TARGET, SUCCESS = range(4)
#: A state: the age; the row and the length with which the next signal gives the belief; the slots
#: until a heartbeat, until a period has passed, and until the link counts as up again; the
#: limiter's debt; and the visits that the classifier has yet to find.
AGE, ROW, LENGTH, DUE, REST, DOWN, DEBT, DOUBT = range(8)
#: Once the classifier has missed a visit, a heartbeat comes every `period`, if the limiter has no
#: debt, until the classifier has found so many.
TO_REGAIN_TRUST = 3


class Machine(NamedTuple):
    packets: int
    max_age: int
    #: By [link, signal, belief], the first age that transmits. `max_age` + 1 is never.
    thresholds: np.ndarray
    #: By [row, whether the step took more than a slot, next signal], the next belief. The rows are
    #: those of `scenes.Filter.after`, and then one that starts a run.
    after: np.ndarray
    #: The slots of silence after a frame arrives, until one is sent whatever the plan says.
    heartbeat: int
    #: Such frames start at least so many slots after the last transmission did. 0 for none at all.
    period: int
    #: Bit s is set if a target that comes with signal s, after `heartbeat` slots without one, is a
    #: visit that the classifier missed.
    misses: int
    #: Whether the link's state is known. If not, it counts as down for `backoff` slots after a
    #: loss.
    beacon: bool
    backoff: int
    #: Of the limiter. A transmission is charged for at least `least_slots`.
    charge: int
    allowance: int
    least_slots: int
    first_debt: int

    @property
    def loop(self) -> Any:
        return follow


@register_jitable
def start(machine: Machine) -> np.ndarray:
    """As just after a success that used up the allowance, so that restarts keep the limit too."""
    row, rest = len(machine.after) - 1, max(machine.period - machine.packets, 0)
    return np.array([machine.packets, row, 0, machine.heartbeat, rest, 0, machine.first_debt, 0])


@register_jitable(_nrt=False, forceinline=True)
def decide(machine: Machine, state: np.ndarray, signal: int, link: int) -> bool:
    links, _, beliefs = machine.thresholds.shape
    belief = machine.after[state[ROW], state[LENGTH], signal]
    state[ROW] = signal * beliefs + belief
    up = link if machine.beacon else int(state[DOWN] == 0)
    planned = state[AGE] >= machine.thresholds[min(up, links - 1), signal, belief]
    due = state[DUE] == 0 or (state[DOUBT] > 0 and state[DEBT] == 0)
    beats = due and machine.period > 0 and state[REST] == 0
    return (planned or beats) and state[DEBT] <= machine.allowance


@register_jitable(_nrt=False, forceinline=True)
def report(machine: Machine, state: np.ndarray, outcome: int, slots: int) -> None:
    _, levels, beliefs = machine.thresholds.shape
    signal = state[ROW] // beliefs
    if outcome == SUCCESS and state[AGE] >= machine.heartbeat and machine.misses:
        missed = machine.misses >> signal & 1
        state[DOUBT] = TO_REGAIN_TRUST if missed else max(state[DOUBT] - 1, 0)
    state[AGE] = min(state[AGE] * (outcome != SUCCESS) + slots, machine.max_age)
    for countdown in (DUE, REST, DOWN):
        state[countdown] = max(state[countdown] - slots, 0)
    state[LENGTH] = slots > 1
    if outcome >= NO_TARGET:
        state[ROW] = levels * (beliefs + outcome - NO_TARGET) + signal
        state[DUE] = machine.heartbeat
    if outcome != WAITED:
        state[REST] = max(machine.period - slots, 0)
        state[DOWN] = machine.backoff * (outcome == LOST)
        state[DEBT] += machine.charge * max(slots, machine.least_slots)
    state[DEBT] = max(state[DEBT] - SLOT * slots, 0)


@compiled
def follow(
    tables: StepTables,
    memory: Memory | None,
    machine: Machine,
    warm_up: int,
    decisions: int,
    rng: np.random.Generator,
    trace: np.ndarray,
) -> np.ndarray:
    """As `loops.follow`, for a machine."""
    state, totals = start(machine), np.zeros(TOTALS)
    age, link, slot, frame, slots = tables.packets, 1, 0, 0, 0
    for count in range(warm_up + decisions):
        if slot >= tables.last_slot:
            break
        frame = int(np.int64(next_frame(tables, memory, frame, slots, slot, rng.random())))
        signal = tables.frames.signals[frame]
        action = int(decide(machine, state, signal, link))
        outcome = link_outcome(tables, link, action, slot, rng.random())
        after = advance(tables, age, frame, action, outcome)
        note(totals, trace, count, warm_up, (slot, age, signal, action, tables.max_age), after)
        age, link, slots, _, _, delivered, success = after
        report(machine, state, action + delivered + success, slots)
        slot += slots
    return totals
