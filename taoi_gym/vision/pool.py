"""Classify the test images once, into the pool that environments draw from."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from taoi_gym.binning import choose_edges
from taoi_gym.errors import InputError, number, whole
from taoi_gym.frames import Pool
from taoi_gym.storage import PathLike
from taoi_gym.vision import cifar
from taoi_gym.vision.classifier import Classifier, score, weights_path
from taoi_gym.vision.datasets import Dataset
from taoi_gym.vision.images import SIZE, Images, choose_targets


@dataclass(frozen=True)
class Scored:
    """A pool cut at 0.5, and the validation scores (absent, target) on which to choose edges."""

    pool: Pool
    validation: tuple[np.ndarray, np.ndarray] | None


def _classify(
    data: Dataset,
    classifier: Classifier | torch.nn.Module,
    wanted: str | Sequence[str] | None,
    validate: bool,
) -> Scored:
    images, validation = data.part("test"), None
    ours = isinstance(classifier, Classifier)
    module, trained_here = classifier, False
    if isinstance(classifier, Classifier):
        module, about = classifier.module, classifier.about
        trained_here = (about["dataset"], about["classes"]) == (data.kind, list(images.classes))
        if trained_here:
            if (
                wanted is not None
                and list(choose_targets(images.classes, wanted)) != about["targets"]
            ):
                raise InputError(
                    f"the classifier was trained to find {', '.join(about['targets'])}; leave "
                    "targets out, or train one for other targets with `taoi train-classifier`"
                )
            wanted, validation = (
                about["targets"],
                (classifier.absent_scores, classifier.target_scores),
            )
    assert isinstance(module, torch.nn.Module)
    targets = choose_targets(images.classes, wanted)
    if validate and validation is None:
        held = data.part("validation")
        scores, shown = score(module, held, targets, logits=ours), held.shows(targets, "validation")
        validation = scores[~shown], scores[shown]
    if not (trained_here or data.has_own_split):  # no image here was used for training
        parts = [data.part(name) for name in ["test", "train"] + ["validation"] * (not validate)]
        pixels, labels = [p.pixels for p in parts], [p.labels for p in parts]
        images = Images(np.concatenate(pixels), np.concatenate(labels), images.classes)
    shown, scores = images.shows(targets, "test"), score(module, images, targets, logits=ours)
    return Scored(Pool(shown, scores, np.array([0.5]), images.pixels), validation)


@functools.lru_cache(maxsize=4)
def _classify_once(
    root: Path, weights: Path, targets: tuple[str, ...] | None, validate: bool, _stamp: int
) -> Scored:
    classifier = Classifier.load(weights)
    return _classify(Dataset(root), classifier, targets, validate)


def _stamp(root: Path, weights: Path) -> int:
    """A number that changes when the images or the weights do."""
    where = cifar.locate(root) or root
    files = [path for path in (weights, where, *where.rglob("*")) if path.is_file()]
    return hash(tuple((path, path.stat().st_size, path.stat().st_mtime_ns) for path in files))


def classify(
    images: PathLike,
    classifier: PathLike | torch.nn.Module = "lenet",
    targets: str | Sequence[str] | None = None,
    image_size: int = SIZE,
    *,
    validate: bool = False,
) -> Scored:
    size = whole("image_size", image_size, 1, 1024)
    if not isinstance(images, str) and not hasattr(images, "__fspath__"):
        raise InputError(f"images must be the path of a folder or an archive, not {images!r}")
    if isinstance(classifier, torch.nn.Module):
        return _classify(Dataset(images, size), classifier, targets, validate)
    if not isinstance(classifier, str | Path):
        raise InputError(f"classifier must be a name, a path or a torch.nn.Module: {classifier!r}")
    if size != SIZE:
        raise InputError(f"the built-in networks take images of size {SIZE}; leave image_size out")
    root, weights = Path(images).expanduser().resolve(), weights_path(classifier).resolve()
    wanted = None if targets is None else (targets,) if isinstance(targets, str) else tuple(targets)
    return _classify_once(root, weights, wanted, validate, _stamp(root, weights))


def load_pool(
    images: PathLike,
    *,
    target_prob: float,
    classifier: PathLike | torch.nn.Module = "lenet",
    targets: str | Sequence[str] | None = None,
    signal_levels: int | None = None,
    cutoff: float | None = None,
    image_size: int = SIZE,
) -> Pool:
    if signal_levels is not None and cutoff is not None:
        raise InputError("give signal_levels or cutoff, not both")
    edges = np.array([0.5 if cutoff is None else number("cutoff", cutoff, 0, 1)])
    scored = classify(images, classifier, targets, image_size, validate=signal_levels is not None)
    if signal_levels is not None and scored.validation is not None:
        edges = choose_edges(*scored.validation, signal_levels, target_prob)
    return Pool(scored.pool.targets, scored.pool.scores, edges, scored.pool.pixels)
