"""Seeded scenarios from the whole range that the agents are meant for."""

import numpy as np

from planners.optimal import optimum
from taoi_gym import Scenario
from taoi_gym.scenario import MAX_AGE, OBJECTIVES


def _fields(rng: np.random.Generator) -> dict:
    def log_uniform(low: float, high: float) -> float:
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    fields: dict = {
        "packets": int(rng.integers(1, 21)),
        "target_prob": log_uniform(0.02, 0.9),
        "packet_success": round(1 - log_uniform(0.001, 0.08), 3),
        "objective": OBJECTIVES[rng.integers(2)],
    }
    if rng.random() < 0.35:  # a Gaussian score, in bins
        scores, apart = np.linspace(-2, 2, rng.integers(3, 9)), rng.uniform(0.3, 1.5)
        for name, mean in (("signal_if_absent", -apart), ("signal_if_target", apart)):
            weights = np.exp(-((scores - mean) ** 2) / 2)
            fields[name] = (weights / weights.sum()).tolist()
    else:
        fields |= {name: log_uniform(0.02, 0.45) for name in ("false_positive", "false_negative")}
    if rng.random() < 0.55:
        fields["energy_price"] = log_uniform(5, 5000)
    if rng.random() < 0.3:
        fields["duty_cycle"] = log_uniform(0.01, 0.3)
    if rng.random() < 0.3:
        fields |= {"link_fail": log_uniform(0.005, 0.05), "link_recover": log_uniform(0.05, 0.5)}
    if rng.random() < 0.3:
        fields["retries"] = int(rng.integers(9))
    return fields


def draw(seed: int, count: int = 40) -> list[Scenario]:
    """Each has a cap of at least four times its optimal cost, which does not distort that."""
    rng, scenarios = np.random.default_rng(seed), []
    for _ in range(count):
        scenario = Scenario(**_fields(rng))
        while scenario.max_age < MAX_AGE / 2:
            best = optimum(scenario)
            if best.cap_problem() is None and scenario.max_age >= 4 * best.average_cost:
                break
            scenario = scenario.replace(max_age=2 * scenario.max_age)
        scenarios.append(scenario)
    return scenarios
