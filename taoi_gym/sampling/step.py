"""The sampling rule, written once.

The single environment calls these as plain Python, and `loops` compiles them. A step takes two
uniform draws: one for `link_outcome`, and after `advance`, one for `next_frame`.
"""

from taoi_gym.sampling.draws import Draws
from taoi_gym.sampling.tables import StepTables


def index(number: float) -> int:
    """Compiled, this is unsigned, which spares each use a check for being negative."""
    return int(number)


def draw(draws: Draws, row: int, slot: int, chance: float) -> int:
    rows, slots = draws.recorded.shape
    if rows:
        return index(draws.recorded[row % rows, min(slot, slots - 1)])
    outcome = index(draws.guide[index(row), index(chance * draws.guide.shape[1])])
    while draws.cumulative[outcome] <= chance:
        outcome = index(outcome + index(1))
    return outcome


def link_outcome(tables: StepTables, link: int, action: int, slot: int, chance: float) -> int:
    return draw(tables.link.draws, 2 * link + action, slot, chance)


def next_frame(tables: StepTables, slot: int, chance: float) -> int:
    return draw(tables.frames.draws, 0, slot, chance)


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
