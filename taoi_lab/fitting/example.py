"""Made-up logs with known parameters, for trying `taoi fit`."""

from pathlib import Path

import numpy as np
from scipy.special import expit

from taoi_gym import InputError
from taoi_gym.files.storage import write_text

ROWS = 40_000
TARGET_PROB, LINK_FAIL, LINK_RECOVER = 0.15, 0.02, 0.15
TARGET_RUN, SIGNAL_HOLD = 25, 0.8


def _spells(rng: np.random.Generator, first_ends: float, second_ends: float) -> np.ndarray:
    """Whether each row is in the first of two states, which end with these probabilities."""
    spells = rng.geometric([first_ends, second_ends], (ROWS, 2)).ravel()
    return np.repeat(np.arange(len(spells)) % 2 == 0, spells)[:ROWS]


def write_example(folder: Path, scene: bool = False) -> None:
    """Write frames.csv (label, score) and link.csv (the 16-bit counters received, some twice).

    In a `scene`, targets come in runs and scores are held.
    """
    if taken := [path for name in ("frames.csv", "link.csv") if (path := folder / name).exists()]:
        raise InputError(f"{taken[0]} already exists; choose another --out folder")
    rng = np.random.default_rng(0)
    if scene:
        targets = _spells(rng, 1 / TARGET_RUN, TARGET_PROB / (1 - TARGET_PROB) / TARGET_RUN)
    else:
        targets = rng.random(ROWS) < TARGET_PROB
    scores = expit(rng.normal(np.where(targets, 2, -2), 2))
    if scene:
        fresh = (rng.random(ROWS) >= SIGNAL_HOLD) | (targets != np.roll(targets, 1))
        scores = scores[np.maximum.accumulate(np.arange(ROWS) * fresh)]
    lines = [
        f"{target:d},{score:.4f}\n" for target, score in zip(targets.tolist(), scores, strict=True)
    ]
    write_text(folder / "frames.csv", "label,score\n" + "".join(lines))
    counters = (50_000 + np.flatnonzero(_spells(rng, LINK_FAIL, LINK_RECOVER))) % 2**16
    counters = np.repeat(counters, 1 + (rng.random(len(counters)) < 0.05))
    write_text(folder / "link.csv", "fcnt\n" + "".join(f"{counter}\n" for counter in counters))
