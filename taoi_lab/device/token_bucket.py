"""A token bucket that limits the slots spent transmitting in any window.

Each slot on air takes `charge` tokens, and every slot adds `SLOT` until the bucket is full. Its
debt is the tokens that it lacks, and a transmission may start while that is at most `allowance`.
With the rate r = SLOT/charge and the slack s = allowance/charge, the transmissions that start in T
slots, all but the last, take at most s + r·T slots. `bucket` takes the highest r at which no window
can hold more than its budget. After any burst, a frame of L slots is allowed within L/r slots.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from taoi_gym import InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.sampling.links import longest_step
from taoi_lab.device.rule import SLOT

MAX_WINDOW = 10**12
#: An hour, at a slot a second. It grows where it would hold fewer than this many frames.
_USUAL_WINDOW, _USUAL_FRAMES = 3600, 4


class Window(NamedTuple):
    #: Any this many slots in a row hold at most `budget` slots of transmitting.
    slots: int
    budget: int


def window_of(scenario: Scenario, length: float | None, *, fixed: bool) -> Window:
    """`length` is in slots, and need not be whole. The law has `fixed` it, or else the user."""
    limit, longest = scenario.duty_cycle or 1, longest_step(scenario)
    if length is None:
        length = min(max(_USUAL_WINDOW, math.ceil(_USUAL_FRAMES * longest / limit)), MAX_WINDOW)
    if limit == 1:
        return Window(math.ceil(length), math.ceil(length))
    window = Window(math.ceil(length - 1e-9), math.floor(limit * length + 1e-9))
    # With retries, a frame must be allowed for at its longest, besides those before it.
    if window.budget < (needed := longest * (1 + (scenario.retries is not None))):
        longer = f"or slots, or give at least {spelled('window', math.ceil(needed / limit))}"
        raise InputError(
            f"duty_cycle={limit:g} allows {window.budget:,} slots of transmitting in a window of "
            f"{window.slots:,}, and frames of up to {longest:,} slots need {needed:,}. Use "
            f"shorter frames {'or a lower spreading factor' if fixed else longer}"
        )
    return window


def bucket(scenario: Scenario, window: Window, spare_frames: int) -> tuple[int, int]:
    """The charge and the allowance, where `spare_frames` may follow another without a rest."""
    (slots, budget), longest = window, longest_step(scenario)
    if budget == slots:
        return SLOT, 0
    slack = spare_frames * scenario.packets
    if scenario.retries is None:  # only whole frames count
        usable = budget - budget % longest
        rate = Fraction(usable - slack, slots + usable - budget)
    else:
        rate = Fraction(budget + 1 - longest - slack, slots + 1 - longest)
    charge = math.ceil(SLOT / rate)
    return charge, slack * charge


def most_spare_frames(scenario: Scenario, window: Window) -> int:
    """As many as take half of the rate."""
    spare = window.budget - longest_step(scenario) * (scenario.retries is not None)
    return spare // scenario.packets // 2 if window.budget < window.slots else 0
