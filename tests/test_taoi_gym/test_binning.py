import itertools

import numpy as np
import pytest

from taoi_gym import InputError
from taoi_gym.sampling.binning import choose_edges, to_signals


def test_edges_separate_clusters_of_different_odds():
    absent, target = (
        np.repeat([0, 1, 5, 9], [400, 400, 100, 2]),
        np.repeat([0, 1, 5, 9], [2, 2, 100, 800]),
    )
    assert choose_edges(absent, target, 3, 0.5).tolist() == [3, 7]


def test_edges_keep_the_most_information():
    rng = np.random.default_rng(0)
    absent, target = rng.binomial(9, 0.3, 20_000), rng.binomial(9, 0.6, 20_000)

    def information(edges):
        joint = np.array([np.bincount(to_signals(s, edges), minlength=4) for s in (absent, target)])
        joint = (joint + 1e-9) * [[0.9], [0.1]]
        return (joint * np.log(joint / joint.sum(axis=0))).sum()

    best = max(itertools.combinations(np.arange(9) + 0.5, 3), key=information)
    assert tuple(choose_edges(absent, target, 4, 0.1)) == best


def test_more_levels_than_scores():
    with pytest.raises(InputError, match="at most 2 levels"):
        choose_edges(np.zeros(9), np.ones(9), 3, 0.5)
