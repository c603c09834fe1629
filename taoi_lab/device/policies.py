"""Build and tune the three deployed policies: a timer, a cooldown rule, and a guarded plan.

Tuning chooses the timer's period, cooldown's two times, the heartbeat, the back-off, the bucket's
size, and under a duty cycle a factor on the plan's ages. A log with few visits can make a candidate
look good by luck, so the fewer the visits, the more a candidate must gain to replace the default.
Under a duty cycle with no price, the search starts from the timer.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planners.policies import Policy, says_target, with_belief
from taoi_gym import InputError
from taoi_gym.errors import spelled
from taoi_gym.sampling.links import longest_step
from taoi_gym.scenario import scene_of
from taoi_gym.scenes import filter_of, grid_of
from taoi_lab.device import energy, fitted_rows
from taoi_lab.device.deployment import has_budget, window_for
from taoi_lab.device.machine import Machine
from taoi_lab.device.rollouts import Rollouts
from taoi_lab.device.rule import SLOT
from taoi_lab.device.token_bucket import Window, bucket, most_spare_frames
from taoi_lab.scenario_files import ScenarioFile

LONGEST = 2**31
#: The choices, in units of the base period √(2·packets·energy_price), which is best for a timer
#: whose frames all succeed. Each list starts with the default.
_PERIODS = (1, *(2 ** (power / 2) for power in range(-8, 5)))
_COOLDOWNS = (1, 0.7, 0.5, 0.35, 0.25, 0.125, 1.4, 2)
_SILENCES = (2, 1, 1.4, 2.8, 4, 8, 16, 32)
#: At 2, a heartbeat wastes as much beside a perfect classifier as it loses beside a blind one.
_HEARTBEATS = (2, 1, 4)
#: Factors on a plan's ages. The plan knows neither of the window, nor of what heartbeats take.
_STRETCHES = (1, 0.7, 1.4, 2, 0.35)
#: The frames that may follow another without a rest, which is the size of the token bucket.
_SPARES = (1, 2, 4, 8, 16)
#: Back-offs, in mean lengths of an outage.
_BACKOFFS = (1, 2, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 0)
#: Risks for `Rollouts.best`: of leaving the default for a doubled silence, of leaving the timer
#: when a duty cycle binds, and of giving the whole rate up for the bucket's size.
_RISK_OF_SILENCE, _RISK_OF_BURSTS, _RISK_OF_SIZE = 0.1, 0.6, 2
#: From this duty cycle on, a spare frame can block the link so often that rollouts decide on it.
_LOOSE_LIMIT = 0.2


class Deployed(NamedTuple):
    #: "periodic", "cooldown" or "guarded".
    kind: str
    machine: Machine
    window: Window
    #: Whether it was tuned on the fitted frames, and not on the model.
    on_log: bool

    @property
    def longest_silence(self) -> int | None:
        """The most slots between two transmissions, whatever the signals and the link do."""
        machine = self.machine
        rest, full = (-(-(machine.first_debt - debt) // SLOT) for debt in (machine.allowance, 0))
        due = max(machine.heartbeat, machine.period - machine.least_slots, rest)
        return min([due] * (machine.period > 0) + [full] * machine.when_full, default=None)


def _thresholds(plan: Policy) -> np.ndarray:
    """Each rule as the first age that transmits, which keeps the sum of its probabilities of
    waiting.

    Waits just below the cap are left out: they pay only because the model's age stops there.
    """
    table = with_belief(plan.table)
    ahead = np.logical_or.accumulate(table[::-1] > 0)[::-1]
    waits = np.sum(1 - table, axis=0, where=ahead).round().astype(np.int64)
    first = np.minimum(plan.scenario.packets + waits, plan.scenario.max_age)
    return np.where(ahead[0], first, plan.scenario.max_age + 1)


def _with_thresholds(machine: Machine, thresholds: np.ndarray) -> Machine:
    down, up = (int(thresholds[link].min()) for link in (0, -1))
    fresh = thresholds[-1, np.arange(thresholds.shape[1]), machine.after[-2, 0]].min()
    return machine._replace(
        thresholds=np.ascontiguousarray(thresholds, np.int64),
        soonest=(down, up),
        unknown_slots=int(fresh) if fresh <= machine.max_age else max(machine.period, 1),
    )


def _with_plan(machine: Machine, plan: Policy) -> Machine:
    """To keep the tables small, the belief takes every transmission to last `packets` slots."""
    scenario, thresholds = plan.scenario, _thresholds(plan)
    if (thresholds == thresholds[..., :1]).all():
        return _with_thresholds(machine, thresholds[..., :1])
    scene = scene_of(scenario)
    first, _, after = filter_of(scene, scenario.packets, (1, scenario.packets))
    alone = grid_of(scene).nearest(np.arange(scenario.levels), scene.alone())
    ends = np.array([[alone, alone], [first, first]], np.uint16)
    memory = max(round(1 / (scene.appear + scene.leave)), machine.most_slots)
    machine = machine._replace(after=np.concatenate([after, ends]), memory_slots=memory)
    return _with_thresholds(machine, thresholds)


def _stretched(machine: Machine, factor: float) -> Machine:
    ages, cap = machine.thresholds, machine.max_age
    later = np.minimum(ages * factor, cap).astype(np.int64)
    return _with_thresholds(machine, np.where(ages > cap, ages, later))


def _slots(count: float) -> int:
    return min(max(round(count), 1), LONGEST)


class Tuner:
    """Evaluation rollouts choose each policy's few constants. No replayed row plays a part in
    them."""

    def __init__(self, file: ScenarioFile) -> None:
        self.file, self.scenario, self.device = file, file.scenario, file.deployment
        self.window = window_for(self.device, scenario := file.scenario)
        self.limited = self.window.budget < self.window.slots
        self.spacing = math.ceil(scenario.packets * bucket(scenario, self.window, 0)[0] / SLOT)
        best = math.sqrt(2 * scenario.packets * scenario.energy_price)
        self.base = _slots(max(best, self.spacing))

    @cached_property
    def rollouts(self) -> Rollouts:
        return Rollouts(self.scenario, fitted_rows.unpack(self.file.fit, self.scenario))

    def _with_bucket(self, machine: Machine, spare: int) -> Machine:
        charge, allowance = bucket(self.scenario, self.window, spare)
        debt = allowance + machine.most_slots * (charge - SLOT)
        return machine._replace(charge=charge, allowance=allowance, first_debt=debt)

    def _timer(self, period: float) -> Machine:
        scenario, levels = self.scenario, self.scenario.levels
        machine = Machine(
            scenario.packets,
            scenario.max_age,
            np.zeros(0),
            np.zeros((3 * levels + 2, 2, levels), np.uint16),
            heartbeat=0,
            period=period and _slots(max(period, self.spacing)),  # type: ignore[arg-type]
            misses=0,
            beacon=False,
            backoff=0,
            charge=SLOT,
            allowance=0,
            first_debt=0,
            least_slots=scenario.packets if scenario.retries is None else 1,
            most_slots=longest_step(scenario),
            when_full=self.limited and not scenario.energy_price,
            needs_reply=False,
            soonest=(0, 0),
            memory_slots=LONGEST,
            unknown_slots=1,
            sleeps=bool(self.device.capture_joules),
        )
        never = np.full((1, levels, 1), scenario.max_age + 1)
        return self._with_bucket(_with_thresholds(machine, never), 0)

    @cached_property
    def period(self) -> int:
        """That of the best timer."""
        best = self.base
        for factors in () if self._timer(best).when_full else (_PERIODS, (1, 2**-0.25, 2**0.25)):
            periods = [_slots(max(best * factor, self.spacing)) for factor in factors]
            best = self.rollouts.best(periods, self._timer)
        return best

    def _shared_out(self, machine: Machine, factors: tuple[float, ...]) -> Machine:
        """Under a duty cycle, choose the bucket's size and a factor on the thresholds. A bucket of
        one frame that is used whenever it is full gives the timer, which is the default."""
        if not self.limited:
            return machine
        most = most_spare_frames(self.scenario, self.window)
        spares = [spare for spare in _SPARES if spare <= most]
        choices = [*itertools.product([0], factors[:1] if machine.when_full else factors)]
        choices += itertools.product(spares, factors)

        def build(choice: tuple[int, float]) -> Machine:
            return self._with_bucket(_stretched(machine, choice[1]), choice[0])

        def risk(choice: tuple[int, float]) -> float:
            size = _RISK_OF_SIZE * choice[0] / (2 * most or 1)
            return size + _RISK_OF_BURSTS * (choice[0] > 0 and machine.when_full)

        best = build(self.rollouts.best(choices, build, risk))
        if machine.when_full and (self.scenario.duty_cycle or 1) >= _LOOSE_LIMIT:
            other = self._shared_out(machine._replace(when_full=False), factors)
            return (best, other)[self.rollouts.best((0, 1), (best, other).__getitem__)]
        return best

    def _detections(self) -> list[tuple[bool, ...]]:
        """The sets of signals that may count as a detection: the likeliest to show a target."""
        (absent, target), levels = self.scenario.signal_probabilities, self.scenario.levels
        ranks = np.argsort(np.argsort(target / np.maximum(absent + target, 1e-300)))
        cuts = np.unique(np.linspace(1, levels - 1, 7).round())
        return [tuple(says_target(self.scenario)), *(tuple(ranks >= cut) for cut in cuts)]

    def cooldown(self) -> Machine:
        """Send on a detection if the last transmission began at least c slots ago, and anyway after
        h slots. Coordinate descent finds c, h and what counts as a detection."""
        base, given, cap = self.base, self.device.heartbeat, self.scenario.max_age

        def build(choice: tuple) -> Machine:
            detections, wait, silence = choice
            ages = np.where(detections, min(wait, silence or cap, cap), cap + 1)
            return _with_thresholds(self._timer(silence), ages.reshape(1, -1, 1))

        def risk(choice: tuple) -> float:
            return _RISK_OF_SILENCE * math.log(max(choice[2] / base, 1))

        silences = [_slots(base * n) for n in _SILENCES] if given is None else [given]
        waits, sets = [_slots(base * n) for n in _COOLDOWNS], self._detections()
        if self._timer(base).when_full:  # the full bucket takes the place of h
            silence = silences[0] * (given is not None or self.scenario.duty_cycle >= _LOOSE_LIMIT)  # type: ignore[operator]
            found = [self._shared_out(build((s, base, silence)), _COOLDOWNS[:6]) for s in {*sets}]
            return found[self.rollouts.best(range(len(found)), found.__getitem__)]
        best: tuple = sets[0], waits[0], silences[0]
        for place, values in ((1, waits), (2, silences), (0, sets), (1, waits)):
            choices = [(*best[:place], value, *best[place + 1 :]) for value in values]
            best = self.rollouts.best([best, *choices], build, risk)
        if given is None:
            best = self.rollouts.best([best, (sets[0], self.period, self.period)], build, risk)
        return self._shared_out(build(best), (1, 0.7, 0.5))

    def guarded(self, plan: Policy) -> Machine:
        """The plan, with a heartbeat, a token bucket, and a back-off after a lost frame."""
        scenario, given = self.scenario, self.device.heartbeat
        planned = _with_plan(self._timer(self.base), plan)._replace(
            needs_reply=True, beacon=bool(self.device.beacon and scenario.bursty)
        )
        missable = np.flatnonzero(~says_target(scenario)) if scenario.has_memory else ()
        outage = 1 / (scenario.link_recover or 1) * bool(scenario.link_fail and not planned.beacon)
        backoffs = [min(round(n * outage), LONGEST) for n in _BACKOFFS]

        def build(heartbeat: int) -> Machine:
            return planned._replace(
                heartbeat=heartbeat,
                period=min(self.base, heartbeat),
                misses=sum(1 << int(signal) for signal in missable) * (heartbeat > 0),
                backoff=backoffs[0],
            )

        heartbeats = [_slots(self.base * n) for n in _HEARTBEATS] if given is None else [given]
        heartbeat = heartbeats[0]
        # The model has no missed visits to guard against, so it would always choose the longest.
        if given is None and self.rollouts.on_log and not planned.when_full:
            heartbeat = self.rollouts.best(
                [*heartbeats, self.period], build, lambda n: _RISK_OF_SILENCE * (n != heartbeats[0])
            )
        machine = self._shared_out(build(heartbeat), _STRETCHES)
        backoff = self.rollouts.best(backoffs, lambda n: machine._replace(backoff=n))
        return machine._replace(backoff=backoff)

    def _within_budget(self, kind: str, machine: Machine) -> Machine:
        """One factor on its times makes a policy use its energy budget in the rollouts. A heartbeat
        that the user gave stays."""
        packets, given = self.scenario.packets, kind != "periodic" and self.device.heartbeat

        def scaled(factor: float) -> Machine:
            by = 1 if given else factor
            times = (t and _slots(t * by) for t in (machine.heartbeat, machine.period))
            longer = machine._replace(heartbeat=next(times), period=next(times))
            return _stretched(longer._replace(when_full=machine.when_full and factor <= 1), factor)

        def share(factor: float) -> float:
            use = energy.activity(self.rollouts.run(scaled(factor)), packets)
            return energy.share_of_budget(use, self.device)

        factor = energy.lowest_within(share, 1, 1, 0.1 if self.scenario.energy_price else 1)
        if factor == math.inf:
            raise InputError(
                f"the policy exceeds its budget even if it waits for max_age={machine.max_age}; "
                f"raise {spelled('heartbeat' if given else 'max_age')}"
            )
        return scaled(factor)

    def deployed(self, kind: str, plan: Policy | None = None) -> Deployed:
        """`plan` is for the guarded policy."""
        makers: dict[str, Callable[..., Machine]] = {
            "periodic": lambda _: self._timer(self.period),
            "cooldown": lambda _: self.cooldown(),
            "guarded": self.guarded,
        }
        machine = makers[kind](plan)
        machine = self._within_budget(kind, machine) if has_budget(self.device) else machine
        return Deployed(kind, machine, self.window, self.rollouts.on_log)
