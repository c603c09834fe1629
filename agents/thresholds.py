"""From a network's choices in each band of ages to a threshold age for each context.

A threshold need not be whole: the last age below it transmits with the probability that is left
over. An infinite one never transmits.
"""

import numpy as np

from planners import Policy
from taoi_gym.learning.bands import Bands

#: A band that was never visited counts as this many visits.
_UNVISITED = 1e-3


def crossings(ages: np.ndarray, gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each column of `gains`, the age that best separates negative gains below from positive
    ones above, interpolated between `ages`. `weights` say how much each gain counts."""
    agreement = np.cumsum(np.where(gains > 0, -1, 1) * weights, axis=0)
    split = np.vstack([np.zeros(gains.shape[1]), agreement]).argmax(axis=0)
    first = np.where(split == 0, float(ages[0]), np.inf)
    inside = np.flatnonzero((split > 0) & (split < len(ages)))
    above = split[inside]
    low, high = gains[above - 1, inside], gains[above, inside]
    first[inside] = ages[above - 1] + (ages[above] - ages[above - 1]) * low / (low - high)
    return first


def read_thresholds(bands: Bands, preferences: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """Both arrays are by [band, context]. The network's choices count by how often they occur."""
    found = crossings(bands.middles, preferences, visits + _UNVISITED)
    return np.where(np.isinf(found), np.inf, np.minimum(np.ceil(found), bands.scenario.max_age))


def transmit_probability(ages: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    return np.clip(ages + 1 - thresholds, 0, 1)


def _contexts_and_ages(bands: Bands) -> tuple[np.ndarray, np.ndarray]:
    """Both broadcast to the scenario's `state_shape`."""
    scenario, contexts = bands.scenario, bands.table_contexts()
    ages = np.arange(scenario.packets, scenario.max_age + 1)
    return contexts, ages.reshape(-1, *[1] * contexts.ndim)


def as_policy(bands: Bands, thresholds: np.ndarray) -> Policy:
    contexts, ages = _contexts_and_ages(bands)
    return Policy(bands.scenario, transmit_probability(ages, thresholds[contexts]))


def table_policy(bands: Bands, actions: np.ndarray) -> Policy:
    """`actions` are by [band, context]."""
    contexts, ages = _contexts_and_ages(bands)
    return Policy(bands.scenario, actions[:, contexts][bands.band_of(ages.ravel())])
