"""A deployed policy's constants, and the loop that simulates or replays it."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from taoi_gym.compiling import compiled
from taoi_gym.sampling.loops import ASLEEP, note
from taoi_gym.sampling.sources import Memory
from taoi_gym.sampling.step import advance, link_outcome, next_frame
from taoi_gym.sampling.tables import StepTables
from taoi_lab.device import rule
from taoi_lab.device.rule import WAITED, decide, first_state, report, until_possible

#: An array or a list, with the entries that `rule` names.
State = Any

for _part in (first_state, decide, report, rule.until_tokens, rule.until_heartbeat, until_possible):
    register_jitable(_nrt=False, forceinline=True)(_part)


class Machine(NamedTuple):
    packets: int
    max_age: int
    #: By [link, signal, belief], the first age that transmits. `max_age` + 1 is never.
    thresholds: np.ndarray
    #: By [row, whether the step took more than a slot, next signal], the next belief. The rows are
    #: those of `scenes.Filter.after`, one that knows nothing of the past, and one to start a run.
    after: np.ndarray
    #: The slots of silence after a frame arrives, until one is sent whatever the plan says.
    heartbeat: int
    #: Such frames start at least this many slots after the last transmission did. 0 for none at
    #: all.
    period: int
    #: Bit s is set if a target that comes with signal s, after `heartbeat` slots without one, is a
    #: visit that the classifier missed. Heartbeats then come every `period`, if the bucket is full.
    misses: int
    #: Whether the link's state is known. If not, it counts as down for `backoff` slots after a
    #: loss.
    beacon: bool
    backoff: int
    #: Of the token bucket: the tokens for a slot on air, the most that it may lack when a frame
    #: starts, and the most that it ever lacks. A frame takes `least_slots` to `most_slots`.
    charge: int
    allowance: int
    first_debt: int
    least_slots: int
    most_slots: int
    #: Whether it transmits when the bucket is full, so that no token is lost.
    when_full: bool
    #: If not, every transmission counts as a success, so the age is the time since the last.
    needs_reply: bool
    #: The lowest of `thresholds` while the link is down, and while it is up.
    soonest: tuple[int, int]
    #: After a longer step than this, the belief starts afresh.
    memory_slots: int
    #: What a sleep of unknown length counts as: just long enough for a detection to be sent.
    unknown_slots: int
    #: In a simulation, whether the device sleeps while it could not transmit.
    sleeps: bool

    @property
    def loop(self) -> Any:
        return follow


@compiled
def follow(
    tables: StepTables,
    memory: Memory | None,
    machine: Machine,
    warm_up: int,
    decisions: int,
    rng: np.random.Generator,
    trace: np.ndarray,
    totals: np.ndarray,
) -> None:
    """As `loops.follow`, for a machine."""
    state = np.array(first_state(machine))
    age, link, slot, frame, slots, asleep = tables.packets, 1, 0, 0, 0, 0
    for count in range(warm_up + decisions):
        if slot >= tables.last_slot:
            break
        frame = int(np.int64(next_frame(tables, memory, frame, slots, slot, rng.random())))
        signal = tables.frames.signals[frame]
        if machine.sleeps and asleep == 0:
            asleep = int(np.int64(until_possible(machine, state)))
            if asleep:
                report(machine, state, WAITED, asleep)
        action = 0 if asleep else int(decide(machine, state, signal, link))
        outcome = link_outcome(tables, link, action, slot, rng.random())
        after = advance(tables, age, frame, action, outcome)
        note(totals, trace, count, warm_up, (slot, age, signal, action, tables.max_age), after)
        age, link, slots, _, _, delivered, success = after
        if asleep:
            asleep -= 1
            totals[ASLEEP] += count >= warm_up
        else:
            report(machine, state, action + delivered + success, slots)
        slot += slots
