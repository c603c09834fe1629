"""Open a model that Stable-Baselines3 or sb3-contrib saved. That runs the code in the file."""

import contextlib
import importlib
import pickle
import warnings
import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file

from taoi_gym import InputError
from taoi_gym.files.storage import reading

#: A2C and TRPO have PPO's policies, and open as PPO.
_ALGORITHMS = {
    "stable_baselines3": ("PPO", "DQN"),
    "sb3_contrib": ("MaskablePPO", "RecurrentPPO", "QRDQN", "ARS"),
}
_KIND = "Stable-Baselines3 model"


def _algorithm_of(policy_class: type) -> Any:
    """A file names only its policy's class. The nearest base that an algorithm has decides."""
    owners: dict[type, Any] = {}
    for package, names in _ALGORITHMS.items():
        with contextlib.suppress(ImportError):
            for algorithm in (getattr(importlib.import_module(package), name) for name in names):
                owners |= dict.fromkeys(algorithm.policy_aliases.values(), algorithm)
    return next((owners[base] for base in policy_class.__mro__ if base in owners), None)


def load_model(path: Path) -> BaseAlgorithm:
    with reading(path, _KIND):
        with zipfile.ZipFile(path) as archive:
            if not {"data", "policy.pth"} <= set(archive.namelist()):
                raise InputError(
                    f"{path} is not a {_KIND}: it lacks the members that `save` writes"
                )
        try:
            data: Any = load_from_zip_file(path, device="cpu")[0]
        except ImportError as error:
            raise InputError(f"{path} needs code that is not installed here: {error}") from None
        except pickle.UnpicklingError as error:
            raise ValueError(error) from None
        if (algorithm := _algorithm_of(data["policy_class"])) is None:
            raise InputError(
                f"{path} holds a {data['policy_class'].__name__}, which belongs to no known "
                "algorithm for discrete actions; open it in Python, and pass it to taoi_lab.compare"
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`n_steps=.* is ignored")  # it concerns training
            return algorithm.load(path, device="cpu")
