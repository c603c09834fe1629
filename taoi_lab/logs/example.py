"""Made-up logs with known parameters, for trying `taoi fit`."""

from pathlib import Path

import numpy as np
from scipy.special import expit

from taoi_gym import InputError
from taoi_gym.files.storage import write_text

ROWS = 40_000
TARGET_PROB, LINK_FAIL, LINK_RECOVER = 0.15, 0.02, 0.15


def write_example(folder: Path) -> None:
    """Write frames.csv (label, score) and link.csv (the 16-bit counters received, some twice)."""
    if taken := [path for name in ("frames.csv", "link.csv") if (path := folder / name).exists()]:
        raise InputError(f"{taken[0]} already exists; choose another --out folder")
    rng = np.random.default_rng(0)
    targets = rng.random(ROWS) < TARGET_PROB
    scores = expit(rng.normal(np.where(targets, 2, -2), 2))
    lines = [
        f"{target:d},{score:.4f}\n" for target, score in zip(targets.tolist(), scores, strict=True)
    ]
    write_text(folder / "frames.csv", "label,score\n" + "".join(lines))
    spells = rng.geometric([LINK_FAIL, LINK_RECOVER], (ROWS, 2)).ravel()
    up = np.repeat(np.arange(len(spells)) % 2 == 0, spells)[:ROWS]
    counters = (50_000 + np.flatnonzero(up)) % 2**16
    counters = np.repeat(counters, 1 + (rng.random(len(counters)) < 0.05))
    write_text(folder / "link.csv", "fcnt\n" + "".join(f"{counter}\n" for counter in counters))
