import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings
from PIL import Image

from taoi_lab.cli import main

os.environ["MPLBACKEND"] = "agg"

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def real_data(variable, what):
    if not os.environ.get(variable):
        pytest.skip(f"set {variable} to {what}")
    return Path(os.environ[variable])


@pytest.fixture(scope="session")
def cifar():
    return real_data("TAOI_CIFAR10", "a folder that holds cifar-10-batches-py")


@pytest.fixture(scope="session")
def real_logs():
    return real_data("TAOI_LOGS", "the folder of the four public logs")


@pytest.fixture(scope="session")
def real_scenes():
    return real_data("TAOI_SCENES", "the folder of the three public recordings")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def taoi(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder. Text is split at spaces; paths are not."""
    monkeypatch.chdir(tmp_path)

    def run(*parts):
        words = [
            w for part in parts for w in (part.split() if isinstance(part, str) else [str(part)])
        ]
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def photos(tmp_path_factory):
    """Bright targets and dark others, of several sizes. A tenth of each looks like the other."""
    root, rng = tmp_path_factory.mktemp("photos"), np.random.default_rng(0)
    for name, bright in (("target", True), ("empty", False)):
        (root / name).mkdir()
        for index in range(40):
            level = 190 if bright != (index < 4) else 60
            pixels = rng.normal(level, 15, (20 + index, 50 - index, 3)).clip(0, 255)
            Image.fromarray(pixels.astype(np.uint8)).save(root / name / f"{index}.png")
    return root
