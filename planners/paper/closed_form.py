"""The paper's single-threshold policy: transmit from one age on, whatever the signal.

Each transmission succeeds with probability s = q·p^T, so a cycle has Ω − T waits and a geometric
number of transmissions. Without a cap, the average per decision is the paper's Lemma 5, which
reduces to

    J(Ω) = [(Ω² − Ω − T² + T)/2 + Ω/s + T(1 − s)/s²] / (Ω − T + 1/s).

Per slot, a cycle of Y slots climbs from age T, so the average is T + (E[Y²]/E[Y] − 1)/2.
"""

import math

from planners.evaluation import measure, warn_of_cap
from planners.paper.model import require_paper_model
from planners.policies import Policy
from planners.solution import Solution
from taoi_gym import Scenario


def uncapped_average(scenario: Scenario, threshold: float) -> float:
    packets = scenario.packets
    tries = 1 / (scenario.target_prob * scenario.packet_success**packets)
    waits, spread = threshold - packets, tries * (tries - 1)  # the variance of the tries
    if scenario.objective == "per-slot":
        length = waits + packets * tries
        return packets + (length + packets**2 * spread / length - 1) / 2
    waiting = waits * (threshold + packets - 1) / 2
    return (waiting + threshold * tries + packets * spread) / (waits + tries)


def single_threshold(scenario: Scenario) -> Solution:
    """Find the best policy that ignores the signal, by Brent's search on the paper's closed form.

    Args:
        scenario: A device that uses none of the extensions.

    Returns:
        That policy with its exact average. The search assumes no cap, but the average has it.

    Example:
        >>> single_threshold(Scenario(objective="per-decision")).policy.thresholds
        (6, 6)
    """
    from scipy.optimize import minimize_scalar  # slow to import, and no other planner needs it

    require_paper_model(scenario, "the single-threshold policy")
    low, high = scenario.packets, scenario.max_age
    search = minimize_scalar(
        lambda age: uncapped_average(scenario, age),
        bounds=(low, high),
        method="bounded",
        options={"xatol": 0.01},
    )
    nearby = range(max(math.floor(search.x) - 1, low), min(math.ceil(search.x) + 1, high) + 1)
    averages = {age: uncapped_average(scenario, age) for age in nearby}
    best = max(age for age in nearby if averages[age] <= min(averages.values()) * (1 + 1e-14))
    result = Solution(
        **vars(measure(Policy.from_thresholds(scenario, (best, best)))),
        sweeps=search.nfev + len(nearby),
        minimisations=0,
        error_bound=None,
    )
    warn_of_cap(result)
    return result
