"""Bounds on what any policy could achieve on a log of frames: the floor, and hindsight."""

import numpy as np

from planners.lagrangian import Line, find_price
from taoi_gym import Recording, Scenario
from taoi_gym.compiling import compiled, kernel
from taoi_gym.sampling.links import longest_step
from taoi_gym.scenario import step_lengths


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


@kernel
def _aged(slots: int, packets: int, cap: int) -> float:
    """The sum of the ages from a frame's arrival until this many slots after its capture."""
    below = min(slots, cap)
    return (below * (below - 1.0) - packets * (packets - 1.0)) / 2 + (slots - below) * float(cap)


@compiled
def _shortest_paths(
    captures: np.ndarray, packets: int, cap: int, price: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each frame that shows a target, the least cost until it arrives if it is sent, and the
    frames sent on the way. The first of `captures` is the success with which a run starts.

    `_aged` is convex, so once a later predecessor is better it stays better. A queue holds those
    that can still be the best, each with the first frame for which it is.
    """
    count = len(captures)
    costs, frames = np.zeros(count), np.zeros(count)
    queue, takes_over = np.zeros(count, np.int64), np.zeros(count, np.int64)
    head = tail = ready = 0

    def via(before: int, frame: int) -> float:
        return costs[before] + _aged(captures[frame] + packets - captures[before], packets, cap)

    for frame in range(1, count):
        while captures[ready] + packets <= captures[frame]:
            low, high = frame, frame
            while tail > head:
                low, high = max(takes_over[tail - 1], frame), count
                if via(ready, low) > via(queue[tail - 1], low):
                    break
                tail, low, high = tail - 1, frame, frame
            while low < high:
                middle = (low + high) // 2
                if via(ready, middle) <= via(queue[tail - 1], middle):
                    high = middle
                else:
                    low = middle + 1
            queue[tail], takes_over[tail] = ready, low
            tail, ready = tail + (low < count), ready + 1
        while tail > head + 1 and takes_over[head + 1] <= frame:
            head += 1
        costs[frame] = via(queue[head], frame) + price * packets
        frames[frame] = frames[queue[head]] + 1
    return costs, frames


@compiled
def _at_the_end(
    captures: np.ndarray, costs: np.ndarray, packets: int, cap: int, ends: np.ndarray
) -> tuple[float, int, int]:
    """The least average of a replay that stops at any of `ends`, its last frame, and its end."""
    lowest, last, length = np.inf, 0, 0
    for end in ends:
        for frame in range(np.searchsorted(captures, end - packets, "right")):
            cost = (costs[frame] + _aged(end - captures[frame], packets, cap)) / end
            if cost < lowest:
                lowest, last, length = cost, frame, end
    return lowest, last, length


def hindsight(recording: Recording, scenario: Scenario) -> float | None:
    """The least replayed cost of a policy that knows every label in advance, and loses no frame.

    Under a duty cycle it is the Lagrangian bound for the policies that keep that limit on average.
    None if the frames are drawn from the model, or for the objective per-decision.
    """
    if not len(recording.targets) or scenario.objective != "per-slot":
        return None
    packets, cap, limit = scenario.packets, scenario.max_age, scenario.duty_cycle or 1
    ends = np.arange(recording.slots - longest_step(scenario), recording.slots) + 1
    captures = np.append(-packets, np.flatnonzero(recording.targets[: ends[0]]))

    def best_at(multiplier: float) -> Line:
        costs, frames = _shortest_paths(captures, packets, cap, scenario.energy_price + multiplier)
        cost, last, end = _at_the_end(captures, costs, packets, cap, ends)
        duty = frames[last] * packets / end
        return Line(cost - multiplier * duty, duty - limit)

    if (free := best_at(0.0)).excess <= 0:
        return free.cost
    never = Line(_aged(ends[0] + packets, packets, cap) / ends[0], -limit)
    multiplier, best, _, _ = find_price(best_at, free, never, limit, 1e-9)
    return max(best.cost + multiplier * best.excess, free.cost)
