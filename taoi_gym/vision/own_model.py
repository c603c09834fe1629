"""Which columns of a user's own model stand for the targets."""

import functools
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.stats import mannwhitneyu

from taoi_gym.errors import InputError
from taoi_gym.sampling.real_data import Pool
from taoi_gym.vision.classifier import probabilities
from taoi_gym.vision.datasets import Dataset
from taoi_gym.vision.images import Images, joined

_SURE = 0.01
_TRIAL_IMAGES = 1000
_NAME_THEM = "Name its columns with model_classes, such as model_classes={!r}"


def _compare(scores: np.ndarray, shown: np.ndarray) -> tuple[bool, bool]:
    """Whether targets score higher than the rest, and whether that is significant."""
    if shown.all() or not shown.any():
        return True, False
    test = mannwhitneyu(scores[shown], scores[~shown])
    return test.statistic >= shown.sum() * (~shown).sum() / 2, test.pvalue < _SURE


def _column_by_trial(module: torch.nn.Module, data: Dataset, target: str) -> int:
    """With two classes of which the target sorts first, sorted order and (other, target) differ.

    The column that rises on targets is found without the test images.
    """
    images = joined([data.part("validation"), data.part("train")])
    images = images[:: len(images.labels) // _TRIAL_IMAGES + 1]
    shown = images.labels == images.classes.index(target)
    first, sure = True, False
    if len(shown):
        first, sure = _compare(probabilities(module, images)[:, 0], shown)
    if not sure:
        order = images.filled if first else images.filled[::-1]
        warnings.warn(
            f"the images hardly show which of the model's two columns means {target}; taking the "
            f"{'first' if first else 'second'}. {_NAME_THEM.format(order)}",
            stacklevel=2,
        )
    return 0 if first else 1


def scorer(
    module: torch.nn.Module, data: Dataset, targets: Sequence[str], names: Sequence[str] | None
) -> Callable[[Images], np.ndarray]:
    """The model's probability that each image shows a target. `names` are its columns' classes."""
    test = data.part("test")
    if names is not None and (isinstance(names, str) or not set(names) & set(targets)):
        raise InputError(
            f"model_classes must list the class of each column, with a target "
            f"({', '.join(targets)}) among them, not {names!r}"
        )

    @functools.cache
    def columns(width: int) -> list[int]:
        if names is not None and width != len(names):
            raise InputError(f"the classifier has {width} columns, but model_classes {len(names)}")
        if names is None and width <= 2:
            unclear = width == len(test.filled) == 2 and targets[0] == test.filled[0]
            return [_column_by_trial(module, data, targets[0]) if unclear else width - 1]
        for order in (names or (), test.classes, test.filled):
            if width == len(order):
                return [index for index, name in enumerate(order) if name in targets]
        raise InputError(
            f"the classifier returns {width} values for an image; expected 1, 2 or one for each of "
            f"the {len(test.classes)} classes. {_NAME_THEM.format(list(test.classes[:3]))}"
        )

    def scores(images: Images) -> np.ndarray:
        outputs = probabilities(module, images)
        return outputs[:, columns(outputs.shape[1])].sum(axis=1)

    return scores


def warn_if_misread(pool: Pool) -> None:
    if not np.ptp(pool.signals):
        warnings.warn(
            f"every image gets the same signal, with scores from {pool.scores.min():.3g} to "
            f"{pool.scores.max():.3g}; check that the model returns logits or probabilities, and "
            "takes pixels from 0 to 1, or give another cutoff",
            stacklevel=2,
        )
    higher, sure = _compare(pool.scores, pool.targets)
    if sure and not higher:
        warnings.warn(
            "the classifier scores targets lower than other images, so its columns may be in "
            "another order (name them with model_classes), or its one column may mean no target",
            stacklevel=2,
        )
