"""Every 95% interval, and the rules for withholding one.

Where an interval can be withheld, a function returns the reason as text. The script
benchmarks/interval_coverage.py measures how often each kind covers a known value.

A wait is the time from one success to the next. It adds to TAoI with the square of its length, so a
few long waits can dominate an average. A sample that lacks them looks both better and more certain
than it is. Most of these rules guard against that.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from taoi_gym import Fleet, Scenario
from taoi_gym.fleets.fleet import kind_means, kind_of, kinds_and_counts, weights_of
from taoi_gym.scenario import scene_of

Interval = tuple[float, float]

#: A simulation needs this many successes, and each device this many in a warm-up.
_SUCCESSES, _WARM_UP_SUCCESSES = 960, 3
#: No single wait may make up more than this share of its average.
_LONGEST_SHARE = 0.05
#: Student's interval misses about 1% more often at this skewness of the total. Long waits that
#: exceed it are tolerated only if they add less than `_NEGLIGIBLE` standard errors.
_SKEWNESS, _NEGLIGIBLE = 0.2, 0.25
#: A log needs this many blocks, and this many visits for the interval of a cost and of a saving.
_BLOCKS, _COST_VISITS, _SAVING_VISITS = 6, 60, 25
#: A block must hold this many successes on average.
_SUCCESSES_EACH = 2
#: The probability that noise alone makes some device stand out from its kind.
_FALSE_ALARM = 0.001
#: The share of time over a deadline needs this many waits that outlast it.
_LATE_WAITS = 200


def _student(degrees: int, level: float = 0.975) -> float:
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(degrees, level))


def ratio_error(amounts: np.ndarray, lengths: np.ndarray) -> Any:
    """The standard error of the ratio of two totals of each run, for each row of `amounts`."""
    rest = amounts - amounts.sum(axis=-1, keepdims=True) / lengths.sum() * lengths
    return rest.std(axis=-1, ddof=1) / lengths.mean() / np.sqrt(len(lengths))


def ratio_interval(amounts: np.ndarray, lengths: np.ndarray, successes: float = 0) -> Interval:
    """Student's interval for the ratio of two totals of each run."""
    runs, average = len(amounts), float(amounts.sum() / lengths.sum())
    half = float(_student(runs - 1) * ratio_error(amounts, lengths))
    if successes:  # runs can all end part-way through a cycle that is nearly periodic
        half += float(average * runs / successes)
    return average - half, average + half


class Runs(NamedTuple):
    """The totals of a simulation's independent runs, after their warm-up."""

    #: By [run, device]: TAoI, and the time at `max_age`, both summed over the objective's duration.
    ages: np.ndarray
    at_cap: np.ndarray
    #: By [run, device]: slots spent transmitting, transmissions, successes, and the highest age.
    sending: np.ndarray
    sends: np.ndarray
    successes: np.ndarray
    oldest: np.ndarray
    #: By [run, device]: the TAoI just before each success, and plain AoI summed as TAoI is.
    peaks: np.ndarray
    aois: np.ndarray
    #: By run.
    durations: np.ndarray
    slots: np.ndarray
    #: By [run, age]: the slots at each age below `max_age`, as a weighted mean over the devices.
    by_age: np.ndarray
    #: The slots of a warm-up.
    warm_up: float


class Waits(NamedTuple):
    """A kind of long wait: how many of each length a simulation is expected to meet."""

    what: str
    counts: np.ndarray
    lengths: np.ndarray
    cap: int
    weight: float = 1.0


def _geometric(what: str, count: float, mean: float, cap: int) -> Waits:
    points, weights = np.polynomial.laguerre.laggauss(32)
    return Waits(what, count * weights, mean * points, cap)


def _long_waits(kind: Scenario, slots: float, average: float | None) -> Iterator[Waits]:
    """Those that the model implies, whether or not a simulation met them."""
    if kind.link_fail and kind.link_recover:
        count = slots / (1 / kind.link_fail + 1 / kind.link_recover)
        yield _geometric("long outages of a link", count, 1 / kind.link_recover, kind.max_age)
    if kind.target_run:
        gap = 1 / scene_of(kind).appear
        yield _geometric("gaps between visits", slots / (gap + kind.target_run), gap, kind.max_age)
    if average is not None:  # geometric waits have the average age as their mean
        yield _geometric("waits for a success", slots / average, average, kind.max_age)


def rare_waits(shares: np.ndarray, slots: float, cap: int) -> Waits:
    """From the exact share of slots at each age, which is also the rate of waits that reach it."""
    reached = np.append(slots * np.maximum(shares[:cap], 1e-30), 0)
    counts, lengths = reached[:-1] - reached[1:], np.arange(cap, dtype=float)
    lengths[-1] += slots * shares[cap:].sum() / counts[-1]
    rare = (lengths > shares[:cap].argmax()) & (reached[:-1] < _SUCCESSES) & (counts > 0)
    return Waits("long waits of this policy", counts[rare], lengths[rare], cap)


def _too_rare(counts: np.ndarray, amounts: np.ndarray, ends: Interval, slots: float) -> bool:
    """Whether events that each add so much to a total upset the interval of its average."""
    error = slots * (ends[1] - ends[0]) / 4
    total, variance, third = (counts @ amounts**power for power in (1, 2, 3))
    return bool(total > _NEGLIGIBLE * error and third > _SKEWNESS * max(variance, error**2) ** 1.5)


def simulation_problem(system: Scenario | Fleet, runs: Runs, *known: Waits) -> str | None:
    """Why `ratio_interval` cannot be trusted on these runs, if it cannot."""
    (kinds, counts), slots, duration = (
        kinds_and_counts(system),
        runs.slots.sum(),
        runs.durations.sum(),
    )
    successes, taoi = runs.successes.sum(axis=0), runs.ages.sum(axis=0) / duration
    if (runs.at_cap.sum(axis=0) == duration).all() and not runs.sends.any():
        return None
    # A device that stays at its cap gets a warning about that instead.
    free, weights = 2 * runs.at_cap.sum(axis=0) < duration, weights_of(system)
    ages = runs.ages @ weights
    varies = np.ptp(ages / runs.durations) > 1e-12 * taoi @ weights or not runs.successes.all()
    if varies:
        if (slow := free & (successes * runs.warm_up < _WARM_UP_SUCCESSES * slots)).any():
            device = np.flatnonzero(slow)[successes[slow].argmin()]
            who = f"device {device}" if len(free) > 1 else "it"
            return f"{who} had only {successes[device]:,.0f} successes"
        if successes.sum() < _SUCCESSES:
            return f"it had only {successes.sum():,.0f} successes"
        oldest = runs.oldest.max(axis=0)
        if (longest := weights * oldest**2 / 2).max() > _LONGEST_SHARE * taoi @ weights * slots:
            return f"one wait of {oldest[longest.argmax()]:,.0f} slots makes up much of the average"
    waits, sending = [*known], runs.sending.sum(axis=1)
    means = (kind_means(system, values) for values in (taoi, free, weights))
    for kind, count, average, below_cap, weight in zip(kinds, counts, *means, strict=True):
        found = _long_waits(kind, count * slots, average if varies and below_cap else None)
        waits += [each._replace(weight=weight) for each in found]
    of_taoi = ratio_interval(ages, runs.durations, successes.sum())
    of_sending = ratio_interval(sending, runs.slots, successes.sum())
    # During a long wait, a policy may transmit throughout or not at all.
    duty = sending.sum() / slots / len(free)
    change = max(duty, 1 - duty) * (duty < 1)
    for what, expected, lengths, cap, weight in waits:
        costs = weight * np.minimum(lengths, cap) * (lengths - np.minimum(lengths, cap) / 2)
        totals = (costs, of_taoi), (change * lengths, of_sending)
        if any(_too_rare(expected, amounts, ends, slots) for amounts, ends in totals):
            if expected.sum() < 1e-15:
                return "the policy can get stuck at max_age, however seldom a run shows that"
            return f"it is expected to meet only {float(f'{expected.sum():.2g}'):,g} {what}"
    return None


def peak_interval(runs: Runs, weights: np.ndarray) -> Interval:
    """Of the weighted mean of each device's mean peak: Student's, for its linearisation."""
    successes, count = runs.successes.sum(axis=0), len(runs.slots)
    peaks = runs.peaks.sum(axis=0) / successes
    by_run = (peaks + count * (runs.peaks - peaks * runs.successes) / successes) @ weights
    return ratio_interval(by_run, np.full(count, len(weights)), successes.sum())


def violation_interval(late: np.ndarray, slots: np.ndarray, waits: float) -> Interval | str:
    """Of the share of slots over a deadline, from those of each run and the `waits` behind them."""
    if waits < _LATE_WAITS and late.sum() < slots.sum():
        return "too few waits outlasted the deadline for an interval"
    low, high = ratio_interval(late, slots, waits)
    return max(low, 0.0), min(high, 1.0)


def worst_device(system: Fleet, taoi: np.ndarray, errors: np.ndarray, runs: int) -> float:
    """Identical devices share one estimate, because the maximum of many noisy estimates is biased
    upwards. A device that differs significantly keeps its own."""
    usual = kind_means(system, taoi)[kind_of(system)]
    differs = taoi - usual > _student(runs - 1, 1 - _FALSE_ALARM / len(taoi)) * errors
    return float(np.where(differs, taoi, usual).max())


class Blocks(NamedTuple):
    """A replay, cut into blocks that are nearly independent."""

    costs: np.ndarray
    durations: np.ndarray
    #: In one pass over the log. Where the model draws the frames, the visits are infinite.
    successes: float
    visits: float
    #: The share of visits in which no frame arrived.
    missed: float
    #: What a longer wait than any in the log would add to the average; see `unseen_wait`.
    unseen: float

    def shortage(self, visits: int) -> str | None:
        if len(self.costs) < _BLOCKS or self.visits < visits:
            return "too few visits"
        return "too few successes" if self.successes < _SUCCESSES_EACH * len(self.costs) else None


def unseen_wait(waits: np.ndarray, room: float) -> float:
    """What one wait that the log may lack would add to its average, given what each of its own
    adds. That wait is at least twice as long as the longest, and longer if the second and the
    twelfth longest differ widely. The cap leaves only so much `room`."""
    top = np.sort(np.append(waits, np.full(12, 1e-9)))[::-1]
    return float(min(top[0] * max(2**2, top[1] / top[11]), room))


def replay_interval(blocks: Blocks) -> Interval | str:
    """Of the long-run cost at the place of a log: Student's, extended up by an unseen wait."""
    if shortage := blocks.shortage(_COST_VISITS):
        return shortage
    low, high = ratio_interval(blocks.costs, blocks.durations)
    return max(low, 0.0), high + blocks.unseen


def saving_interval(ours: Blocks, theirs: Blocks) -> Interval | str:
    """Of the share of their cost that ours saves. The two are paired block by block, so most of
    what the scene does to both cancels. An unseen wait would add to both, and so shrink the share.
    Up to half of it could also fall to one alone, in proportion to the visits that it misses."""
    if shortage := ours.shortage(_SAVING_VISITS):
        return shortage
    own, other = (float(b.costs.sum() / b.durations.sum()) for b in (ours, theirs))
    # The interval is that of the ratio's logarithm, to which each block adds a share.
    first, second = (
        b.costs / b.costs.sum() - b.durations / b.durations.sum() for b in (ours, theirs)
    )
    ends = ratio_interval(first - second, theirs.durations / theirs.durations.sum())
    best, worst = (own * math.exp(end) for end in ends)
    savings = [
        (other - cost) / (other + wait) for cost in (best, worst) for wait in (0, theirs.unseen)
    ]
    savings.append(1 - best / (other + theirs.missed * theirs.unseen / 2))
    savings.append(1 - (worst + ours.missed * ours.unseen / 2) / other)
    return min(savings), max(savings)


def mean_interval(values: Sequence[float], *, skewed: bool) -> Interval | str:
    """Student's, of a mean over seeds.

    Trained agents' results are `skewed`: a rare run ends far worse than usual, and no interval from
    a few seeds can allow for that. Theirs is therefore an interval of the median run. It is
    Student's, with its upper end at 99.9%, widened to the order statistics that cover a median.
    """
    from scipy.special import bdtr

    if (count := len(values)) < (needed := 3 if skewed else 2):
        return f"fewer than {needed} seeds"
    if skewed and min(values) == max(values):
        return "all seeds agree, which says little about the next"
    mean, error = float(np.mean(values)), float(np.std(values, ddof=1)) / math.sqrt(count)
    low, high = mean - _student(count - 1) * error, mean + _student(count - 1) * error
    if not skewed:
        return low, high
    rank = max(int(np.sum(bdtr(np.arange(count), count, 0.5) <= 0.025)) - 1, 0)
    ordered, high = sorted(values), mean + _student(count - 1, 0.999) * error
    return min(low, ordered[rank]), max(high, ordered[-1 - rank])


def clopper_pearson(count: float, total: float) -> Interval:
    """Of a probability, from independent trials."""
    from scipy.special import betaincinv

    rest = total - count
    low = betaincinv(count, rest + 1, 0.025) if count else 0
    return float(low), float(betaincinv(count + 1, rest, 0.975) if rest else 1)


def bootstrap_interval(resampled: np.ndarray, blocks: int) -> Interval:
    """The percentile interval of a block bootstrap, widened for few blocks as Student's is."""
    from scipy.special import ndtr

    tail = ndtr(-_student(blocks - 1) * math.sqrt(blocks / (blocks - 1)))
    low, high = np.quantile(resampled[np.isfinite(resampled)], [tail, 1 - tail])
    return float(low), float(high)
