"""The Lagrange multiplier of a limit on transmitting, for a device or for a fleet's channels.

At a price λ, a policy with the average cost c and the excess u over the limit has the value
c + λ·u. The least value over all policies is concave in λ, and made of such lines. Intersecting a
rising line with a falling one, again and again, finds its top exactly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from planners.solution import ConvergenceError

MAX_PRICES = 200


class Line(NamedTuple):
    cost: float
    excess: float
    #: Whatever the caller needs of the policy.
    policy: Any = None


def find_price(
    best_at: Callable[[float], Line], over: Line, under: Line, limit: float, tolerance: float
) -> tuple[float, Line, Line, Line]:
    """From a policy `over` the limit and one `under` it: the price, the best policy at that price,
    and the last policies over and under the limit."""
    for _ in range(MAX_PRICES):
        price = max((under.cost - over.cost) / (over.excess - under.excess), 0.0)
        found, top = best_at(price), over.cost + price * over.excess
        if found.cost + price * found.excess >= top - tolerance * (under.cost + price * limit):
            return price, found, over, under
        over, under = (found, under) if found.excess > 0 else (over, found)
    raise ConvergenceError("the search for the price of transmitting did not settle")
