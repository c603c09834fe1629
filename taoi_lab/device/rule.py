"""The state machine of a deployed policy, in Python that needs no library.

The replays compile these functions, and an exported module holds their source.
taoi_lab/templates/machine.h is the same rule in C. `Machine` describes the constants.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from taoi_lab.device.machine import Machine, State

# What became of a step. A policy that needs no reply takes any but WAITED to mean that it sent.
WAITED, LOST, NO_TARGET, SUCCESS = range(4)
# A state is a list of eight whole numbers:
#   AGE          the slots since the capture of the last frame that succeeded
#   ROW, LENGTH  with these, the next signal gives the belief
#   DUE, REST    the slots until a heartbeat, and until a period has passed since a transmission
#   DOWN         the slots until the link counts as up again
#   DEBT         the tokens that the bucket lacks
#   TO_FIND      the visits that the classifier must find to be trusted again
AGE, ROW, LENGTH, DUE, REST, DOWN, DEBT, TO_FIND = range(8)
# The bucket gains this many tokens in a slot.
SLOT = 256
TO_REGAIN_TRUST = 3
NEVER = 2**32 - 1


def first_state(machine: "Machine") -> "tuple[int, ...]":
    """As just after a success that emptied the bucket, so that restarts keep the limit too."""
    row, rest = len(machine.after) - 1, max(machine.period - machine.packets, 0)
    return machine.packets, row, 0, machine.heartbeat, rest, 0, machine.first_debt, 0


def is_possible(machine: "Machine", state: "State") -> bool:
    """Whether each number of a stored state is in its range."""
    highest = machine.max_age, len(machine.after) - 1, 1, machine.heartbeat, machine.period
    limits = highest + (machine.backoff, machine.first_debt, TO_REGAIN_TRUST)
    return len(state) == len(limits) and all(
        type(state[i]) is int and 0 <= state[i] <= limit for i, limit in enumerate(limits)
    )


def decide(machine: "Machine", state: "State", signal: int, link: int) -> bool:
    links, beliefs = len(machine.thresholds), len(machine.thresholds[0][0])
    belief = machine.after[state[ROW]][state[LENGTH]][signal]
    state[ROW] = signal * beliefs + belief
    up = link if machine.beacon else int(state[DOWN] == 0)
    planned = state[AGE] >= machine.thresholds[min(up, links - 1)][signal][belief]
    full = state[DEBT] == 0
    due = state[DUE] == 0 or (state[TO_FIND] > 0 and full)
    beats = due and machine.period > 0 and state[REST] == 0
    return (planned or beats or (full and machine.when_full)) and state[DEBT] <= machine.allowance


def report(machine: "Machine", state: "State", outcome: int, slots: int) -> None:
    levels, beliefs = len(machine.thresholds[0]), len(machine.thresholds[0][0])
    signal = state[ROW] // beliefs % levels
    if outcome != WAITED and not machine.needs_reply:
        outcome = SUCCESS
    if outcome == SUCCESS and state[AGE] >= machine.heartbeat and machine.misses:
        missed = machine.misses >> signal & 1
        state[TO_FIND] = TO_REGAIN_TRUST if missed else max(state[TO_FIND] - 1, 0)
    state[AGE] = min(state[AGE] * (outcome != SUCCESS) + slots, machine.max_age)
    # Slots beyond the longest frame were spent waiting for a reply, and are no airtime.
    idle = slots
    if outcome != WAITED:
        idle = max(slots - machine.most_slots, 0)
        state[REST] = machine.period
        state[DOWN] = machine.backoff * (outcome == LOST)
        cost = machine.charge * max(slots - idle, machine.least_slots) - SLOT * (slots - idle)
        state[DEBT] = min(state[DEBT] + cost, machine.first_debt)
    if outcome >= NO_TARGET:
        state[ROW] = levels * (beliefs + outcome - NO_TARGET) + signal
        state[DUE] = machine.heartbeat
    state[DUE] = max(state[DUE] - (idle if outcome >= NO_TARGET else slots), 0)
    state[REST] = max(state[REST] - slots, 0)
    state[DOWN] = max(state[DOWN] - idle, 0)
    state[DEBT] = max(state[DEBT] - SLOT * idle, 0)
    state[LENGTH] = int(slots > 1)
    if slots > machine.memory_slots:
        state[ROW] = len(machine.after) - 2


def until_tokens(state: "State", debt: int) -> int:
    return min((max(state[DEBT] - debt, 0) + SLOT - 1) // SLOT, NEVER)


def until_heartbeat(machine: "Machine", state: "State") -> int:
    """The slots until the policy transmits whatever the signal, for a safeguard."""
    full, wait = until_tokens(state, 0), NEVER
    if machine.period > 0:
        wait = max(min(state[DUE], full) if state[TO_FIND] > 0 else state[DUE], state[REST])
    if machine.when_full:
        wait = min(wait, full)
    return max(wait, until_tokens(state, machine.allowance))


def until_possible(machine: "Machine", state: "State") -> int:
    """The slots before any signal could make the policy transmit."""
    down, up = machine.soonest
    down = max(down - state[AGE], 0) if down <= machine.max_age else NEVER
    up = max(up - state[AGE], 0) if up <= machine.max_age else NEVER
    wait = min(max(up, state[DOWN]), down if machine.beacon or down < state[DOWN] else NEVER)
    return min(max(wait, until_tokens(state, machine.allowance)), until_heartbeat(machine, state))


def wake(machine: "Machine", state: "State") -> None:
    """After an unknown time, which earns no tokens."""
    debt = state[DEBT]
    report(machine, state, WAITED, machine.unknown_slots)
    state[DEBT], state[ROW] = debt, len(machine.after) - 2
