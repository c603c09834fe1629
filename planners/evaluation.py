"""Exact long-run averages of a policy: totals over one renewal cycle, divided by its length."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from planners.adapters.tabulate import tabulate
from planners.chains import cycles
from planners.chains.chain import build_chain
from planners.chains.links import LOST, link_of
from planners.chains.measures import aoi_and_peak
from planners.policies import Policy, rules_in_words
from planners.simulation import CAP_TOLERANCE, check_deadline
from taoi_gym import Scenario
from taoi_gym.display import wording


class CapWarning(UserWarning):
    """`max_age` is low enough to change a result."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The exact long-run averages of a policy, as `evaluate` returns them."""

    policy: Policy = field(repr=False)
    #: The objective: `average_taoi`, plus the cost of energy if that has a price.
    average_cost: float
    #: One of the next two, as the scenario's objective says.
    average_taoi: float
    taoi_per_slot: float
    taoi_per_decision: float
    #: The share of slots spent transmitting.
    duty_cycle: float
    #: The share of transmissions that succeed.
    success_rate: float
    successes_per_slot: float
    #: How much higher `average_taoi` would be without a cap, acting at higher ages as at the cap.
    cap_bias: float

    @property
    def stuck(self) -> bool:
        """Whether the policy can reach `max_age` and never succeeds from there."""
        return math.isinf(self.cap_bias)

    @property
    def keeps_limit(self) -> bool:
        """Whether the policy keeps the scenario's `duty_cycle`, if it has one."""
        return self.duty_cycle <= (self.policy.scenario.duty_cycle or 1) * (1 + 1e-9)

    @cached_property
    def age_distribution(self) -> np.ndarray:
        """Entry n is the share of slots (or of decisions) at age n. Its mean is `average_taoi`."""
        return self._shares(self.policy.scenario.objective == "per-slot")

    @cached_property
    def _tail(self) -> np.ndarray:
        """Entry n is the share of slots in which TAoI exceeds n, for n below `max_age`."""
        shares = np.append(self._shares(True), 0)
        return shares[::-1].cumsum()[::-1][1 : self.policy.scenario.max_age + 1].clip(0, 1)

    def violation(self, deadline: int) -> float:
        """The share of slots in which TAoI exceeds `deadline`, which must be below `max_age`."""
        return float(self._tail[check_deadline(self.policy.scenario, deadline)])

    @cached_property
    def _measures(self) -> tuple[float, float | None]:
        chain = build_chain(self.policy.scenario)
        return aoi_and_peak(chain, chain.spread(self.policy.table))

    @property
    def average_aoi(self) -> float:
        """The average age of the newest frame that arrived, whatever it showed. `max_age` limits it
        only in that it never exceeds `average_taoi`."""
        return min(self._measures[0], self.average_taoi)

    @property
    def peak_taoi(self) -> float | None:
        """The mean TAoI in the last slot before a success lowers it. None if `stuck`."""
        return self._measures[1]

    def _shares(self, per_slot: bool) -> np.ndarray:
        scenario = self.policy.scenario
        chain, link = build_chain(scenario), link_of(scenario)
        table = chain.spread(self.policy.table)
        visits = cycles.long_run_visits(chain, table)[1]
        seen = visits.repeat(table.shape[1] // chain.nodes, axis=1) * chain.prob
        sent = (seen * table).reshape(len(table), link.prob.shape[1], -1).sum(axis=2)
        shares = np.zeros(len(table) + (link.slots[-1] - 1) * per_slot)
        shares[: len(table)] = (seen * (1 - table)).sum(axis=1)
        for state, lengths in enumerate(link.prob[LOST:].sum(axis=(0, 3))):
            # Entry k is the probability that a sending has a slot k after its first.
            lasts = np.bincount(link.slots - 1, lengths)[::-1].cumsum()[::-1]
            shares += np.convolve(sent[:, state], lasts if per_slot else [1])
        return np.concatenate([np.zeros(scenario.packets), shares / shares.sum()])

    def cap_problem(self) -> str | None:
        """How the cap distorts this result, if it does."""
        cap = self.policy.scenario.max_age
        if self.stuck:
            return f"the policy ends up at max_age={cap} for good, so its average is the cap's"
        if self.cap_bias > CAP_TOLERANCE * self.average_taoi:
            return (
                f"max_age={cap} distorts the result: without the cap, the policy's average TAoI "
                f"would be {self.cap_bias / self.average_taoi:.2%} higher; raise max_age"
            )
        return None

    def _lines(self) -> dict[str, str]:
        scenario = self.policy.scenario
        lines = {f"Average TAoI ({scenario.objective})": wording.average(self.average_taoi)}
        if scenario.energy_price:
            lines["Average cost, with energy"] = wording.average(self.average_cost)
        return lines

    def _repr_html_(self) -> str:
        table, problem = wording.figures("Exact", summary(self)), self.cap_problem()
        return wording.as_html(table, wording.scenario(self.policy.scenario), [problem or ""])


def summary(result: Evaluation) -> dict[str, str]:
    """The main figures and the policy's rules, in words."""
    lines = result._lines()
    lines["Duty cycle"] = wording.percent(result.duty_cycle, 2)
    lines["Transmissions that succeed"] = wording.percent(result.success_rate, 2)
    return lines | rules_in_words(result.policy)


def figures(policy: Policy, total: cycles.Totals) -> dict[str, Any]:
    """The fields of an `Evaluation`."""
    scenario = policy.scenario
    slots, steps = total.waits + total.sending, total.waits + total.sends
    per_slot = (total.wait_ages + total.sending_ages) / slots
    per_decision = (total.wait_ages + total.send_ages) / steps
    taoi, duration = (
        (per_slot, slots) if scenario.objective == "per-slot" else (per_decision, steps)
    )
    return {
        "policy": policy,
        "average_cost": taoi + scenario.energy_price * total.sending / duration,
        "average_taoi": taoi,
        "taoi_per_slot": per_slot,
        "taoi_per_decision": per_decision,
        "duty_cycle": total.sending / slots,
        "success_rate": total.successes / total.sends if total.sends else 0.0,
        "successes_per_slot": total.successes / slots,
        "cap_bias": total.cut_off / duration,
    }


def measure(policy: Policy) -> Evaluation:
    """Evaluate a policy on its own scenario, with no warning."""
    chain = build_chain(policy.scenario)
    return Evaluation(**figures(policy, cycles.long_run(chain, chain.spread(policy.table))))


def warn_of_cap(result: Evaluation) -> None:
    """Warn the caller of the function that calls this."""
    if problem := result.cap_problem():
        warnings.warn(problem, CapWarning, stacklevel=3)


def evaluate(
    scenario: Scenario,
    policy: Any,
    *,
    scaled: bool | None = None,
    transform: Any = None,
    memory: bool = False,
) -> Evaluation:
    """Compute the exact long-run averages of a policy that depends only on the observation.

    Args:
        scenario: The device.
        policy: A `Policy`, an object with `predict`, or a function of one observation. It returns
            an action, the probability of transmitting, or the probabilities of (wait, transmit).
        scaled: Whether the policy takes the observations of `taoi_gym.for_learning`. By default its
            `observation_space`, if any, decides, and also shows whether it trained with `repeat`.
        transform: The wrapped environment that the policy was trained on, or a function from one
            observation to its input. That observation is raw unless `scaled` is true.
        memory: Declares memory that probing the policy might miss. A policy with memory is refused;
            `simulate` scores it.

    Returns:
        The averages, and the policy as a table.

    Example:
        >>> round(evaluate(Scenario(), lambda observation: observation[1] == 1).average_taoi, 4)
        10.2347
    """
    table = tabulate(scenario, policy, scaled=scaled, transform=transform, memory=memory)
    result = measure(table)
    warn_of_cap(result)
    return result
