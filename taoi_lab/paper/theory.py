"""The lemmas and theorems of Section IV, checked numerically. A check that holds is no proof."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

import planners
from planners import Policy, Solution
from planners.evaluation import measure
from planners.optimal import optimum
from planners.paper.model import paper_model
from planners.paper.value_iteration import EPSILON
from taoi_gym import Scenario
from taoi_gym.display import wording
from taoi_lab.paper import experiments
from taoi_lab.paper.verdicts import Case, Claim, at_least, equal

_RANDOM_SCENARIOS = 60
_FAR_FROM_CAP = 300  # ages, of the 2,000 up to the cap
_SMALL_CAP = Scenario(packets=8, packet_success=0.95, false_negative=0.5)
_UNINFORMED = Scenario(packet_success=1, false_positive=0.5, false_negative=0.5)


def _name(scenario: Scenario) -> str:
    s = scenario
    return (
        f"T_u={s.packets}, q={s.target_prob:g}, p_u={s.packet_success:g}, "
        f"p_A={s.false_positive:g}, p_B={s.false_negative:g}, cap {s.max_age}"
    )


@functools.cache
def _solutions(objective: str) -> list[tuple[Scenario, Solution]]:
    """RVI's solutions of the structure figure's scenarios and of seeded random ones."""
    rng = np.random.default_rng(0)
    scenarios = [Scenario(**point) for point in experiments.STRUCTURE.points[1:-1]]
    for _ in range(_RANDOM_SCENARIOS):
        names = "target_prob", "packet_success", "false_positive", "false_negative"
        values = rng.uniform([0.3, 0.95, 0.05, 0.05], [0.95, 1, 0.95, 0.95]).round(2).tolist()
        fields = dict(zip(names, values, strict=True))
        scenarios.append(scenarios[0].replace(packets=int(rng.integers(2, 9)), **fields))
    return [(s, planners.rvi(s)) for s in (s.replace(objective=objective) for s in scenarios)]


def _values(objective: str) -> Iterator[tuple[Scenario, np.ndarray]]:
    for scenario, solution in _solutions(objective):
        assert solution.relative_values is not None
        yield scenario, solution.relative_values


def _informative(scenario: Scenario) -> float:
    """The sign of 1 − p_A − p_B."""
    return np.sign(round(1 - (scenario.false_positive or 0) - (scenario.false_negative or 0), 9))


def _increasing(objective: str) -> Iterator[Case]:
    for scenario, values in _values(objective):
        least = np.diff(values, axis=0).min()
        yield at_least(least, f"{_name(scenario)}, where the least slope is {least:.3g}")


def _concave(objective: str) -> Iterator[Case]:
    for scenario, values in _values(objective):
        bend = np.diff(values, 2, axis=0).max()
        text = f"{_name(scenario)}: the slope rises by at most {round(bend, 6) + 0:g}"
        yield at_least(-bend / np.diff(values, axis=0).max(), text)


def _steep(objective: str) -> Iterator[Case]:
    for scenario, values in _values(objective):
        slopes = np.diff(values[:_FAR_FROM_CAP], axis=0).min(axis=0)
        bounds = 1 / (EPSILON * paper_model(scenario).success)
        signal = int((slopes / bounds).argmin())
        text = f"signal {signal} has slope {slopes[signal]:.4g} and bound {bounds[signal]:.4g}"
        yield at_least(slopes[signal] / bounds[signal] - 1, f"{_name(scenario)}: {text}")


def _ordered_values(objective: str) -> Iterator[Case]:
    for scenario, values in _values(objective):
        if sign := _informative(scenario):
            margins = sign * (values[:_FAR_FROM_CAP, 0] - values[:_FAR_FROM_CAP, 1])
            age = int(margins.argmin())
            difference = round(sign * margins[age], 6) + 0
            text = f"h(Δ, 0) − h(Δ, 1) = {difference:g} at Δ={age + scenario.packets}"
            yield Case(margins[age], f"{_name(scenario)}: {text}")


def _shape(policy: Policy) -> Case:
    falls = np.argwhere(np.diff(policy.table[:_FAR_FROM_CAP, 0], axis=0) < 0)
    text = f"{_name(policy.scenario)}, with thresholds {wording.thresholds(policy.thresholds)}"
    if falls.size:
        text += (
            f": signal {falls[0, 1]} waits again at age {falls[0, 0] + policy.scenario.packets + 1}"
        )
    return Case(-1 if falls.size else 1, text)


def _threshold_shape(objective: str) -> Iterator[Case]:
    return (_shape(solution.policy) for _, solution in _solutions(objective))


def _threshold_shape_at_cap(objective: str) -> Iterator[Case]:
    for cap in (12, 16, 20, 24, 28):
        scenario = _SMALL_CAP.replace(objective=objective, max_age=cap)
        best, ages = optimum(scenario).average_cost, [*range(scenario.packets, cap + 1), None]
        pairs = (Policy.from_thresholds(scenario, pair) for pair in itertools.product(ages, ages))
        found = min(measure(policy).average_cost for policy in pairs)
        text = f"the best threshold pair gives {found:.4f}, the optimum {best:.4f}"
        yield equal(found, best, f"{_name(scenario)}: {text}")


def _threshold_order(objective: str, informative: bool) -> Iterator[Case]:
    for scenario, solution in _solutions(objective):
        ages, sign = solution.policy.thresholds, _informative(scenario)
        first, second = (age or scenario.max_age + 1 for age in ages)
        text = f"{_name(scenario)}, with thresholds {wording.thresholds(ages)}"
        if informative == bool(sign):
            yield Case(sign * (first - second), text) if sign else equal(first, second, text)


def lemma_5(scenario: Scenario, threshold: int) -> float:
    """J(Ω) in the paper's own matrix form."""
    model, packets = paper_model(scenario), scenario.packets
    fails = np.outer(1 - model.success, model.signal)
    repeats = np.linalg.inv(np.eye(2) - fails)
    start = model.signal / (threshold - packets + (model.signal @ repeats).sum())
    waiting = (threshold**2 - threshold - packets**2 + packets) / 2 * start.sum()
    return (
        waiting
        + threshold * (start @ repeats).sum()
        + packets * (start @ fails @ repeats @ repeats).sum()
    )


def _closed_form(objective: str) -> Iterator[Case]:
    for scenario, _ in _solutions(objective):
        age = scenario.packets + 2
        exact, formula = (
            measure(Policy.from_thresholds(scenario, (age, age))).average_taoi,
            lemma_5(scenario, age),
        )
        yield equal(
            formula, exact, f"{_name(scenario)}, Ω={age}: J = {formula:.4f}, exact {exact:.4f}"
        )


def _printed_uniformisation(objective: str) -> Iterator[Case]:
    scenario = _UNINFORMED.replace(objective=objective)
    model = paper_model(scenario)
    total = 1 - EPSILON / model.duration * model.success[1] * model.signal[1]
    yield equal(
        total,
        1,
        f"{_name(scenario)}, ε={EPSILON}: transmitting in state (T_u, 1) sums to {total:.4f}",
    )


CLAIMS = [
    Claim(
        "Uniformisation", "The printed transition probabilities sum to 1.", _printed_uniformisation
    ),
    Claim("Lemma 1", "The relative value h does not fall with the age.", _increasing),
    Claim("Lemma 2", "h is concave in the age.", _concave),
    Claim(
        "Lemma 3",
        "The slope of h is at least L/(ε(1 − p_1)), even with L = 1.",
        _steep,
    ),
    Claim("Lemma 4", "h is lower for the signal that makes a target likelier.", _ordered_values),
    Claim(
        "Theorem 1",
        "The optimal policy has a threshold for each signal, far from the cap.",
        _threshold_shape,
    ),
    Claim(
        "Theorem 1",
        "Some threshold policy is optimal when the cap binds, too.",
        _threshold_shape_at_cap,
    ),
    Claim(
        "Theorem 2",
        "The signal that makes a target likelier has the lower threshold.",
        functools.partial(_threshold_order, informative=True),
    ),
    Claim(
        "Theorem 2",
        "The thresholds are equal when 1 − p_A = p_B.",
        functools.partial(_threshold_order, informative=False),
    ),
    Claim("Lemma 5", "J(Ω) is the average of a single-threshold policy.", _closed_form),
]
