"""The sampling rule, written once.

The single environment calls these as plain Python, and `loops` compiles them. A step takes two
uniform draws: one for `link_outcome`, and after `advance`, one for `next_frame`. `memory` is None
for independent frames, and is an argument of its own so that numba then leaves its branches out.
"""

from typing import Any

from taoi_gym.sampling.draws import Draws
from taoi_gym.sampling.sources import Memory
from taoi_gym.sampling.tables import StepTables

_BELOW_ONE = 1 - 2**-53


def index(number: float) -> int:
    """Compiled, this is unsigned, which spares each use a check for being negative."""
    return int(number)


def draw(draws: Draws, row: int, slot: int, uniform: float) -> int:
    rows, slots = draws.recorded.shape
    if rows:
        return index(draws.recorded[row % rows, min(slot, slots - 1)])
    outcome = index(draws.guide[index(row), index(uniform * draws.guide.shape[1])])
    while draws.cumulative[outcome] <= uniform:
        outcome = index(outcome + index(1))
    return outcome


def link_outcome(tables: StepTables, link: int, action: int, slot: int, uniform: float) -> int:
    return draw(tables.link.draws, 2 * link + action, slot, uniform)


def next_frame(
    tables: StepTables, memory: Memory | None, frame: int, slots: int, slot: int, uniform: float
) -> int:
    """The frame that follows `frame` after `slots` slots. With 0 slots, the first of a run."""
    if memory is None:
        return draw(tables.frames.draws, 0, slot, uniform)
    length, truth = min(slots, memory.bounds.shape[0] - 1), 1 * tables.frames.targets[frame]
    held, absent = memory.bounds[length, truth, 0], memory.bounds[length, truth, 1]
    if uniform < held:
        return index(frame)
    # Where the draw lies within its truth's share picks the frame.
    row, low, high = (0, held, absent) if uniform < absent else (1, absent, 1.0)
    return draw(tables.frames.draws, row, slot, min((uniform - low) / (high - low), _BELOW_ONE))


def next_belief(
    memory: Memory, belief: int, signal: int, shown: int, slots: int, next_signal: int
) -> int:
    """An index into the grid of `next_signal`. `shown` is delivered + success."""
    if slots == 0:
        return memory.filter.first[next_signal]
    row, after = memory.filter.row[shown, signal, belief], memory.filter.after
    return after[row, min(slots, after.shape[1]) - 1, next_signal]


def last_outcome(action: Any, shown: Any, slots: Any) -> Any:
    """An index into `observations.OUTCOMES`, also for arrays. A run starts as after a success."""
    return (action + shown) * (slots > 0) + 3 * (slots == 0)


def advance(
    tables: StepTables, age: int, frame: int, action: int, outcome: int
) -> tuple[int, int, int, float, int, bool, bool]:
    """The new age and link state, then the step's slots, cost, duration, whether the frame was
    delivered, and whether it succeeded."""
    slots, delivered = tables.link.slots[outcome], tables.link.delivered[outcome]
    success = delivered & tables.frames.targets[index(frame)]
    duration = slots if tables.per_slot else 1
    cost = duration * (age + (duration - 1) / 2) + action * slots * tables.energy_price
    age = min(age * (1 - success) + slots, tables.max_age)
    return age, tables.link.state[outcome], slots, cost, duration, delivered, success


def is_over(tables: StepTables, horizon: int, slot: int, elapsed: int) -> bool:
    return (elapsed >= horizon) | (slot >= tables.last_slot)
