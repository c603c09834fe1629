"""What a policy did on a log, beyond its average: its spread, its busiest window and its
catches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners import Simulation
from planners.statistics import Blocks, Interval, replay_interval, unseen_wait
from taoi_gym import Recording, Scenario
from taoi_gym.sampling import loops
from taoi_gym.sampling.links import longest_step

#: A log is cut into at most this many blocks, each with at least this many visits.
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
    #: By block, the slots spent transmitting.
    sending: np.ndarray
    #: The 95% interval of the cost for another log from the same place, or why there is none.
    interval: Interval | None
    no_interval: str | None
    #: The highest share of any window spent transmitting. None if the log is shorter.
    busiest: float | None
    #: The share of visits with a success, and the mean slots from their start to its arrival.
    caught: float | None
    delay: float | None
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
    totals, busiest, delays = np.zeros((3, len(log.blocks))), 0, []
    for trace in traces:
        block = np.searchsorted(log.blocks, trace[:, loops.START], "right") - 1
        for total, column in zip(totals[:2], (loops.COST, loops.DURATION), strict=True):
            total += np.bincount(block, trace[:, column], len(total))
        totals[2] += np.bincount(
            block, trace[:, loops.ACTION] * trace[:, loops.SLOTS], len(totals[2])
        )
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
        totals[2],
        interval=None if isinstance(interval, str) else interval,
        no_interval=interval if isinstance(interval, str) else None,
        busiest=busiest / window if window <= log.slots else None,
        caught=share if visits else None,
        delay=float(caught.mean()) if len(caught) else None,
        steps=traces[0][traces[0][:, loops.START] < log.shown].copy(),
    )
