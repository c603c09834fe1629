"""Which deployed policy to choose, on the evidence of one log: the simplest that is not clearly
worse than another."""

from collections.abc import Mapping
from typing import NamedTuple

from planners.statistics import Blocks, Interval, saving_interval

#: From the simplest on, with their names in a sentence.
NAMES = {"periodic": "the timer", "cooldown": "cooldown", "guarded": "guarded"}
#: A policy is clearly worse if another surely saves on it and by the first share, or if the replay
#: measured a saving of the second, sure or not.
_WORTH, _LARGE = 0.02, 0.05


class Recommendation(NamedTuple):
    #: "periodic", "cooldown" or "guarded".
    choice: str
    text: str
    #: False if the log is too short to be sure.
    sure: bool = True


class _Saving(NamedTuple):
    share: float
    #: Or why there is none.
    interval: Interval | str

    @property
    def significant(self) -> bool:
        return not isinstance(self.interval, str) and self.interval[0] > 0

    @property
    def clear(self) -> bool:
        return self.share >= (_WORTH if self.significant else _LARGE)

    @property
    def surely_small(self) -> bool:
        return not isinstance(self.interval, str) and self.interval[1] < _LARGE


def _saving(ours: Blocks, theirs: Blocks) -> _Saving:
    own, other = (b.costs.sum() / b.durations.sum() for b in (ours, theirs))
    return _Saving(float(1 - own / other), saving_interval(ours, theirs))


def _in_words(ours: str, theirs: str, saving: _Saving, measure: str) -> str:
    side = "less" if saving.share >= 0 else "more"
    said = f"{NAMES[ours]} had {abs(saving.share):.1%} {side} {measure} than {NAMES[theirs]}"
    if isinstance(saving.interval, str):
        return said
    return said + " (95% interval of the saving: {:z.1%} to {:z.1%})".format(*saving.interval)


def recommend(replays: Mapping[str, Blocks], measure: str = "cost") -> Recommendation:
    """`replays` are by kind of policy, and their costs are of `measure`."""
    kinds = [kind for kind in NAMES if kind in replays]
    savings = {(a, b): _saving(replays[a], replays[b]) for a in kinds for b in kinds if a != b}
    choice = next(b for b in kinds if not any(savings[a, b].clear for a in kinds if a != b))
    simpler, others = kinds[: kinds.index(choice)], kinds[kinds.index(choice) + 1 :]
    pairs = [*((choice, b) for b in simpler), *((a, choice) for a in others)]
    sure = all(any(savings[a, b].significant for a in kinds if a != b) for b in simpler)
    sure &= all(savings[a, choice].surely_small for a in others)
    text = {
        "periodic": "A timer does as well here, and needs no reply: export the policy periodic.",
        "cooldown": "Deploy the cooldown policy, which needs no reply.",
        "guarded": "Deploy the guarded policy, which needs a reply to each frame.",
    }[choice]
    if not sure:
        reasons = [s.interval for s in savings.values() if isinstance(s.interval, str)]
        why = f", with {reasons[0]} for an interval" if reasons else ""
        text = (
            f"This log is too short to be sure{why}. Until there is more, use {NAMES[choice]}, the "
            "simplest that was not clearly worse."
        )
    figures = "; ".join(_in_words(*pair, savings[pair], measure) for pair in pairs)
    return Recommendation(choice, text + f" On this log, {figures}." * bool(pairs), sure)
