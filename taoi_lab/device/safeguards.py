"""Build the guarded policy around a plan, or the timer that it has to beat."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from planners.playing import sample
from planners.policies import Policy, says_target, with_belief
from taoi_gym import Scenario
from taoi_gym.keywords import Setup
from taoi_gym.sampling.links import longest_step
from taoi_gym.scenario import scene_of
from taoi_gym.scenes import filter_of
from taoi_lab.device.machine import Machine
from taoi_lab.device.token_bucket import SLOT, Window, limiter, most_spare_frames

#: The default heartbeat, in periods of the timer. At 2, it wastes as much beside a perfect
#: classifier as it loses to the timer beside a blind one.
_PERIODS = 2
#: Back-offs to try, in mean lengths of an outage.
_BACKOFFS = (1, 2, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 0)
#: Under a limit: frames that may follow without a rest, and factors on the plan's ages. The plan
#: itself knows neither of the window, nor of the budget that heartbeats take.
_SPARES, _STRETCHES = (0, 1, 2, 4, 8, 16), (1, 0.7, 1.5, 2)
#: Of each trial run on the model, and the share of the cost that a later choice must gain.
_TRIAL_DECISIONS, _GAIN = 1_000_000, 0.002
LONGEST_HEARTBEAT = 2**31


class Guarded(NamedTuple):
    """A machine, with the window that it keeps."""

    machine: Machine
    window: Window

    @property
    def longest_silence(self) -> int | None:
        """The most slots between two transmissions, whatever the signals and the link do."""
        machine = self.machine
        rest = -(-(machine.first_debt - machine.allowance) // SLOT)
        due = max(machine.heartbeat, machine.period - machine.least_slots)
        return max(due, rest) if machine.period else None


def _thresholds(plan: Policy) -> np.ndarray:
    """Each rule as the first age that transmits, which keeps the sum of its chances of waiting.

    Waits just below the cap are left out: they pay only because the model's age stops there.
    """
    table = with_belief(plan.table)
    ahead = np.logical_or.accumulate(table[::-1] > 0)[::-1]
    waits = np.sum(1 - table, axis=0, where=ahead).round().astype(np.int64)
    first = np.minimum(plan.scenario.packets + waits, plan.scenario.max_age)
    return np.where(ahead[0], first, plan.scenario.max_age + 1)


def _without_belief(scenario: Scenario, thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    after = np.zeros((3 * scenario.levels + 1, 2, scenario.levels), np.uint16)
    return np.ascontiguousarray(thresholds[..., :1]), after


def _tables(plan: Policy) -> tuple[np.ndarray, np.ndarray]:
    """To keep them small, the belief takes every transmission to last `packets` slots."""
    scenario, thresholds = plan.scenario, _thresholds(plan)
    if (thresholds == thresholds[..., :1]).all():
        return _without_belief(scenario, thresholds)
    first, _, after = filter_of(scene_of(scenario), scenario.packets, (1, scenario.packets))
    return thresholds, np.concatenate([after, np.tile(first, (1, 2, 1)).astype(np.uint16)])


def _limited(machine: Machine, scenario: Scenario, window: Window, spare: int) -> Machine:
    charge, allowance = limiter(scenario, window, spare)
    debt = allowance + longest_step(scenario) * (charge - SLOT)
    return machine._replace(charge=charge, allowance=allowance, first_debt=debt)


def _stretched(machine: Machine, factor: float) -> Machine:
    ages, cap = machine.thresholds, machine.max_age
    later = np.minimum((ages * factor).astype(np.int64), cap)
    return machine._replace(thresholds=np.where(ages > cap, ages, later))


def timer(scenario: Scenario, window: Window) -> Guarded:
    """It ignores the classifier, and sends every √(2·packets·energy_price) slots if the limit
    allows: the best period if every frame succeeded."""
    packets, never = scenario.packets, np.full((1, scenario.levels, 1), scenario.max_age + 1)
    spacing = math.ceil(packets * limiter(scenario, window, 0)[0] / SLOT)
    period = max(round(math.sqrt(2 * packets * scenario.energy_price)), spacing)
    machine = Machine(
        packets,
        scenario.max_age,
        *_without_belief(scenario, never),
        heartbeat=0,
        period=min(period, LONGEST_HEARTBEAT),
        misses=0,
        beacon=False,
        backoff=0,
        charge=SLOT,
        allowance=0,
        least_slots=packets if scenario.retries is None else 1,
        first_debt=0,
    )
    return Guarded(_limited(machine, scenario, window, 0), window)


def _best_on_the_model(scenario: Scenario, choices: Iterable[Machine]) -> Machine:
    best, *others = choices
    if others:
        setup = Setup(scenario)
        lowest = sample(setup, best, _TRIAL_DECISIONS, 0).average_cost
        for machine in others:
            cost = sample(setup, machine, _TRIAL_DECISIONS, 0).average_cost
            if cost < lowest * (1 - _GAIN):
                best, lowest = machine, cost
    return best


def guarded(plan: Policy, window: Window, heartbeat: int | None, beacon: bool) -> Guarded:
    """A `heartbeat` of 0 is none. Trial runs on the plan's own scenario choose how long to back off
    after a loss, and how to share a duty cycle out."""
    scenario = plan.scenario
    machine, (thresholds, after) = timer(scenario, window).machine, _tables(plan)
    if heartbeat is None:
        heartbeat = min(_PERIODS * machine.period, LONGEST_HEARTBEAT)
    machine = machine._replace(
        thresholds=thresholds,
        after=after,
        heartbeat=heartbeat,
        period=min(machine.period, heartbeat),
        beacon=beacon and scenario.bursty,
    )
    if scenario.has_memory and heartbeat:  # independent frames have no visits to miss
        misses = sum(1 << int(signal) for signal in np.flatnonzero(~says_target(scenario)))
        machine = machine._replace(misses=misses)
    if scenario.link_fail and not beacon:
        outage = 1 / (scenario.link_recover or 1)
        backoffs = dict.fromkeys(min(round(n * outage), LONGEST_HEARTBEAT) for n in _BACKOFFS)
        machine = _best_on_the_model(scenario, (machine._replace(backoff=n) for n in backoffs))
    if window.budget < window.slots:
        spares = [spare for spare in _SPARES if spare <= most_spare_frames(scenario, window)]
        choices = itertools.product((_stretched(machine, by) for by in _STRETCHES), spares)
        machines = (_limited(each, scenario, window, spare) for each, spare in choices)
        machine = _best_on_the_model(scenario, machines)
    return Guarded(machine, window)
