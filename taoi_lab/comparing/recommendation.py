"""Whether the guarded policy is worth more than a timer, on the evidence of one log."""

import math
from typing import NamedTuple

from planners.simulation import ratio_interval
from taoi_lab.comparing.replays import Replay

#: A gain must be at least this to be worth a classifier, and one that is surely under the next is
#: known to be small.
_WORTH, _SMALL = 0.02, 0.05


class Recommendation(NamedTuple):
    #: "guarded", "periodic", or None if the log cannot tell.
    choice: str | None
    text: str


def recommend(guarded: Replay, timer: Replay, floor: float | None) -> Recommendation:
    """The two are compared block by block, so what the scene does to both cancels."""
    cost = timer.run.average_cost
    gain = 1 - guarded.run.average_cost / cost
    said = f"guarded cost {abs(gain):.1%} {'less' if gain >= 0 else 'more'} than the timer"
    more = "Record more, and until then use guarded, which has a timer within it."
    if not guarded.enough:
        return Recommendation(
            None,
            f"This log is too short to tell: {said}, but over too few visits or successes for an "
            f"interval. {more}",
        )
    # The interval is that of the log of the two costs' ratio, to which each block adds a share.
    weights = timer.durations / timer.durations.sum()
    ours, theirs = (
        r.costs / r.costs.sum() - r.durations / r.durations.sum() for r in (guarded, timer)
    )
    high, low = (1 - (1 - gain) * math.exp(end) for end in ratio_interval(ours - theirs, weights))
    said += f" (95% interval of the saving: {low:z.1%} to {high:z.1%})"
    if low > 0 and gain >= _WORTH:
        return Recommendation("guarded", f"Deploy the guarded policy. On this log, {said}.")
    if high < _SMALL:
        why = f" The scene alone sets {floor / cost:.0%} of the timer's cost." if floor else ""
        how = "better" if high < 0 else "as well"
        return Recommendation(
            "periodic", f"A timer does {how} here, and needs no feedback: {said}.{why}"
        )
    return Recommendation(None, f"This log is too short to tell: {said}. {more}")
