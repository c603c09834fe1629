"""Classify the test images once, into the pool that environments draw from."""

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from taoi_gym.errors import InputError, number, spelled, whole
from taoi_gym.files.storage import PathLike
from taoi_gym.sampling.binning import choose_edges
from taoi_gym.sampling.real_data import Pool
from taoi_gym.vision import cifar, folder
from taoi_gym.vision.classifier import Classifier, score, weights_path
from taoi_gym.vision.datasets import Dataset
from taoi_gym.vision.images import SIZE, UNSPECIFIC_NAMES, VEHICLE_NAMES, VEHICLES, Images, joined
from taoi_gym.vision.own_model import scorer, warn_if_misread
from taoi_gym.vision.pixels import Range, check_range

Wanted = str | Sequence[str] | None


@dataclass(frozen=True)
class Scored:
    """A pool cut at 0.5, and the validation scores (absent, target) on which to choose edges."""

    pool: Pool
    validation: tuple[np.ndarray, np.ndarray] | None
    #: Kept with the result, so that it is repeated when the result is.
    warning: str | None = None


def _on_new_images(
    data: Dataset, scores: Callable[[Images], np.ndarray], targets: Sequence[str], validate: bool
) -> tuple[Pool, tuple[np.ndarray, np.ndarray] | None]:
    """For a classifier that was not trained here, so that an unsplit folder can serve whole."""
    images, validation = data.part("test"), None
    if validate:
        held = data.part("validation")
        shown, values = held.shows(targets, "validation"), scores(held)
        validation = values[~shown], values[shown]
    if not data.has_own_split:
        images = joined([data.part(p) for p in ["test", "train"] + ["validation"] * (not validate)])
    return _pool(images, scores, targets), validation


def _pool(images: Images, scores: Callable[[Images], np.ndarray], targets: Sequence[str]) -> Pool:
    return Pool(images.shows(targets, "test"), scores(images), np.array([0.5]), images.pixels)


def _with_ours(data: Dataset, classifier: Classifier, wanted: Wanted, validate: bool) -> Scored:
    images, about = data.part("test"), classifier.about
    scores, finds = functools.partial(score, classifier.module), ", ".join(about["targets"])
    if (about["dataset"], about["classes"]) == (data.kind, images.filled):
        if wanted is not None and list(images.targets(wanted)) != about["targets"]:
            raise InputError(
                f"the classifier was trained to find {finds}; leave targets out, or train one for "
                "other targets with `taoi train-classifier`"
            )
        validation = classifier.absent_scores, classifier.target_scores
        return Scored(_pool(images, scores, about["targets"]), validation)
    own = wanted is None and set(about["targets"]) < set(images.filled)
    targets = images.targets(about["targets"] if own else wanted)
    # A class that is merely called "target" does not say what it shows.
    known = {name.casefold() for name in about["targets"]} | UNSPECIFIC_NAMES
    known |= VEHICLE_NAMES if about["targets"] == list(VEHICLES) else set()
    other = {name.casefold() for name in targets} - known
    warning = (
        f"the classifier was trained to find {finds}, not {', '.join(targets)}, and the error "
        f"rates are what it scores here all the same. Train one with `taoi train-classifier`, and "
        f"give it as {spelled('classifier')}"
    )
    return Scored(*_on_new_images(data, scores, targets, validate), warning if other else None)


@functools.lru_cache(maxsize=4)
def _classify_once(
    root: Path,
    weights: Path,
    targets: tuple[str, ...] | None,
    pixel_range: Range | None,
    validate: bool,
    _stamp: int,
) -> Scored:
    classifier = Classifier.load(weights)
    about = classifier.about  # deep images must look as they did in its training
    trained_with: Any = "auto" if about["dataset"] == "cifar10" else about.get("pixel_range")
    data = Dataset(root, pixel_range=pixel_range or trained_with)
    return _with_ours(data, classifier, targets, validate)


def _stamp(root: Path, weights: Path) -> int:
    """A number that changes when the images or the weights do."""
    where = cifar.locate(root) or root
    inside = folder.walk(where) if where.is_dir() else ()
    files = [path for path in (weights, where, *inside) if path.is_file()]
    marks = [(path, path.stat().st_size, path.stat().st_mtime_ns) for path in files]
    return hash((*marks, *where.glob("*/"), *where.glob("*/*/")))


def classify(
    images: PathLike,
    classifier: PathLike | torch.nn.Module = "lenet",
    targets: Wanted = None,
    image_size: int = SIZE,
    model_classes: Sequence[str] | None = None,
    pixel_range: Sequence[float] | None = None,
    *,
    validate: bool = False,
) -> Scored:
    size, span = whole("image_size", image_size, 1, 1024), check_range(pixel_range)
    if not isinstance(images, str) and not hasattr(images, "__fspath__"):
        raise InputError(f"images must be the path of a folder or an archive, not {images!r}")
    if isinstance(classifier, torch.nn.Module):
        data = Dataset(images, size, span or "auto")
        chosen = data.part("test").targets(targets)
        scores = scorer(classifier, data, chosen, model_classes)
        pool, validation = _on_new_images(data, scores, chosen, validate)
        return Scored(pool, validation)
    if not isinstance(classifier, str | Path):
        raise InputError(f"classifier must be a name, a path or a torch.nn.Module: {classifier!r}")
    if size != SIZE:
        raise InputError(f"the built-in networks take images of size {SIZE}; leave image_size out")
    if model_classes is not None:
        raise InputError("model_classes is for a torch.nn.Module of your own; leave it out")
    root, weights = Path(images).expanduser().resolve(), weights_path(classifier).resolve()
    wanted = None if targets is None else (targets,) if isinstance(targets, str) else tuple(targets)
    scored = _classify_once(root, weights, wanted, span, validate, _stamp(root, weights))
    if scored.warning:
        warnings.warn(scored.warning, stacklevel=2)
    return scored


def load_pool(
    images: PathLike,
    *,
    target_prob: float,
    signal_levels: int | None = None,
    cutoff: float | None = None,
    **options: Any,
) -> Pool:
    """`options` are those of `classify`."""
    if signal_levels is not None and cutoff is not None:
        raise InputError("give signal_levels or cutoff, not both")
    edges = np.array([0.5 if cutoff is None else number("cutoff", cutoff, 0, 1)])
    scored = classify(images, validate=signal_levels is not None, **options)
    if signal_levels is not None and scored.validation is not None:
        edges = choose_edges(*scored.validation, signal_levels, target_prob)
    pool = Pool(scored.pool.targets, scored.pool.scores, edges, scored.pool.pixels)
    if isinstance(options.get("classifier"), torch.nn.Module):
        warn_if_misread(pool)
    return pool
