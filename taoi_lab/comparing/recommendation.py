"""Whether the guarded policy is worth more than a timer, on the evidence of one log."""

from typing import NamedTuple

from planners.statistics import saving_interval
from taoi_lab.comparing.replays import Replay

#: A gain must be at least this to be worth a classifier, and one that is surely under the next is
#: known to be small.
_WORTH, _SMALL = 0.02, 0.05


class Recommendation(NamedTuple):
    #: "guarded", "periodic", or None if the log cannot tell.
    choice: str | None
    text: str


def recommend(guarded: Replay, timer: Replay, floor: float | None) -> Recommendation:
    cost = timer.run.average_cost
    gain = 1 - guarded.run.average_cost / cost
    said = f"guarded cost {abs(gain):.1%} {'less' if gain >= 0 else 'more'} than the timer"
    more = "Record more, and until then use guarded, which has a timer within it."
    if isinstance(interval := saving_interval(guarded.blocks, timer.blocks), str):
        return Recommendation(
            None, f"This log is too short to tell: {said}, with {interval} for an interval. {more}"
        )
    low, high = interval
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
