"""What a policy did on a log, beyond its average: its spread, its busiest window and its
catches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners import Simulation
from planners.statistics import Blocks, Interval, replay_interval, unseen_wait
from taoi_gym import Recording, Scenario
from taoi_gym.compiling import compiled
from taoi_gym.sampling import loops
from taoi_gym.sampling.links import longest_step
from taoi_gym.scenario import step_lengths

#: A log is cut into at most so many blocks, each with at least so many visits.
_BLOCKS, _VISITS_EACH = 20, 2
#: Visits in the picture, which shows no fewer slots than the next.
_VISITS_SHOWN, _SLOTS_SHOWN = 25, 300


class Log(NamedTuple):
    """A recording, as all the replays of it are measured."""

    #: The first slot of each visit of a target. None if the frames are drawn from the model.
    visits: np.ndarray | None
    #: The first slot of each block. With visits they start at one, so no gap is cut in two.
    blocks: np.ndarray
    shown: int
    slots: int


def describe_log(recording: Recording, scenario: Scenario) -> Log:
    end = recording.slots - longest_step(scenario) + 1
    blocks = np.arange(_BLOCKS) * end // _BLOCKS
    if not len(recording.targets):
        return Log(None, np.unique(blocks), min(end, 10 * _SLOTS_SHOWN), recording.slots)
    visits = np.flatnonzero(
        np.diff(recording.targets[:end], prepend=False) & recording.targets[:end]
    )
    cuts = visits[::_VISITS_EACH]
    places = np.unique(np.searchsorted(cuts, blocks))
    shown = visits[_VISITS_SHOWN] if len(visits) > _VISITS_SHOWN else end
    blocks = np.append(0, cuts[places[(places > 0) & (places < len(cuts))]])
    return Log(visits, blocks, min(max(int(shown), _SLOTS_SHOWN), end), recording.slots)


@dataclass(frozen=True)
class Replay:
    run: Simulation
    blocks: Blocks
    #: The 95% interval of the cost for another log from the same place, or why there is none.
    interval: Interval | None
    no_interval: str | None
    #: The highest share of any window spent transmitting. None if the log is shorter.
    busiest: float | None
    #: The share of visits with a success, and the mean slots from their start to its arrival.
    caught: float | None
    delay: float | None
    #: The share of decisions at `max_age`.
    at_cap: float
    #: The first run's rows, for the slots that the picture shows.
    steps: np.ndarray


def _busiest(starts: np.ndarray, lengths: np.ndarray, window: int) -> int:
    """Some busiest window starts with a transmission."""
    ends, before = starts + window, np.append(0, lengths.cumsum())
    last = np.searchsorted(starts, ends) - 1
    inside = before[last] - before[:-1] + np.minimum(lengths[last], ends - starts[last])
    return int(inside.max(initial=0))


def _waits(trace: np.ndarray) -> np.ndarray:
    """What each wait for a success adds to the average TAoI."""
    waits, durations = (
        trace[:, loops.SUCCESS].cumsum() - trace[:, loops.SUCCESS],
        trace[:, loops.DURATION],
    )
    return np.bincount(waits.astype(int), trace[:, loops.BEFORE] * durations) / durations.sum()


def measure_replay(
    run: Simulation, traces: list[np.ndarray], log: Log, window: int, cap: int
) -> Replay:
    """Where the model draws one side, there are several runs, and each counts."""
    totals, busiest, delays = np.zeros((2, len(log.blocks))), 0, []
    for trace in traces:
        block = np.searchsorted(log.blocks, trace[:, loops.START], "right") - 1
        for total, column in zip(totals, (loops.COST, loops.DURATION), strict=True):
            total += np.bincount(block, trace[:, column], len(total))
        sent = trace[trace[:, loops.ACTION] > 0]
        busiest = max(busiest, _busiest(sent[:, loops.START], sent[:, loops.SLOTS], window))
        if log.visits is not None:
            hits = sent[sent[:, loops.SUCCESS] > 0]
            of_visit = np.searchsorted(log.visits, hits[:, loops.START], "right") - 1
            visit, first = np.unique(of_visit, return_index=True)
            delays += [hits[first, loops.START] + hits[first, loops.SLOTS] - log.visits[visit]]
    caught, visits = np.concatenate([[], *delays]), 0 if log.visits is None else len(log.visits)
    room = max(cap - run.average_taoi, 0)
    unseen = float(np.mean([unseen_wait(_waits(trace), room) for trace in traces]))
    count, share = (
        np.inf if log.visits is None else visits,
        len(caught) / len(traces) / max(visits, 1),
    )
    blocks = Blocks(
        totals[0], totals[1], run.successes / len(traces), count, 1 - share if visits else 0, unseen
    )
    interval = replay_interval(blocks)
    return Replay(
        run,
        blocks,
        interval=None if isinstance(interval, str) else interval,
        no_interval=interval if isinstance(interval, str) else None,
        busiest=busiest / window if window <= log.slots else None,
        caught=share if visits else None,
        delay=float(caught.mean()) if len(caught) else None,
        at_cap=float(np.mean(traces[0][:, loops.BEFORE] == cap)),
        steps=traces[0][traces[0][:, loops.START] < log.shown].copy(),
    )


def least_ages(recording: Recording, scenario: Scenario) -> np.ndarray:
    """In each slot, the age if every frame that shows a target arrived after `packets` slots."""
    slots, packets = np.arange(recording.slots), scenario.packets
    shown = np.append(np.ones(packets, bool), recording.targets)[: len(slots)]
    shown[1:packets] = False
    return np.minimum(slots - np.maximum.accumulate(slots * shown) + packets, scenario.max_age)


@compiled
def _least_at_decisions(ages: np.ndarray, lengths: np.ndarray) -> float:
    """The lowest mean of `ages` along a path of steps of these lengths, by Dinkelbach's method."""
    mean, count = ages.max() + 1.0, len(ages)
    while True:
        totals, steps = np.zeros(count + lengths[-1]), np.zeros(count + lengths[-1])
        for slot in range(count - 1, -1, -1):
            best = slot + 1
            for then in slot + lengths:
                if totals[then] - mean * steps[then] < totals[best] - mean * steps[best]:
                    best = then
            totals[slot], steps[slot] = totals[best] + ages[slot], steps[best] + 1
        if totals[0] / steps[0] >= mean:
            return mean
        mean = totals[0] / steps[0]


def floor(recording: Recording, scenario: Scenario) -> float | None:
    """No policy's replayed TAoI is lower. None if the frames are drawn from the model."""
    if not len(recording.targets):
        return None
    ages, end = least_ages(recording, scenario), recording.slots - longest_step(scenario) + 1
    if scenario.objective == "per-decision":
        return _least_at_decisions(ages[:end], np.array(step_lengths(scenario)))
    return float((ages.cumsum() / np.arange(1, len(ages) + 1))[end - 1 :].min())  # at any end
