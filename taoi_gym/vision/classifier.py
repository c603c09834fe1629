"""A classifier's scores for images, and the file that holds its weights."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.special import expit, softmax

from taoi_gym.errors import InputError, spelled
from taoi_gym.files.run_folder import WEIGHTS
from taoi_gym.files.storage import PathLike, prefixed, read_arrays, reading, section, write_arrays
from taoi_gym.files.torch_state import load_module, module_arrays
from taoi_gym.vision import networks
from taoi_gym.vision.images import Images

_SHIPPED = Path(__file__).parent / "weights"
_BATCH = 250


def as_input(pixels: torch.Tensor) -> torch.Tensor:
    """From uint8 (n, height, width, 3) to float (n, 3, height, width) in [0, 1]."""
    return pixels.permute(0, 3, 1, 2).float() / 255


def _outputs(module: torch.nn.Module, pixels: np.ndarray) -> np.ndarray:
    like = next(module.parameters(), torch.empty(0))
    modes = [(part, part.training) for part in module.modules()]
    module.eval()
    try:
        with torch.no_grad():
            batches = torch.tensor(pixels).split(_BATCH)
            outputs = [
                module(as_input(b).to(like).contiguous()).reshape(len(b), -1) for b in batches
            ]
    except (RuntimeError, AttributeError) as error:
        raise InputError(
            f"the classifier must map a float batch of shape (n, 3, {pixels.shape[1]}, "
            f"{pixels.shape[2]}) to a tensor with one row for each image: {error}"
        ) from error
    finally:
        for part, training in modes:
            part.training = training
    return torch.cat(outputs).cpu().double().numpy()


def probabilities(module: torch.nn.Module, images: Images, *, logits: bool = False) -> np.ndarray:
    """The module's columns for each image. Unless `logits` is set, columns that already look like
    probabilities are taken as such."""
    outputs = _outputs(module, images.pixels)
    if not np.isfinite(outputs).all():
        raise InputError("the classifier returned NaN or infinity; its weights are damaged")
    bounded = not logits and outputs.min() >= 0 and outputs.max() <= 1
    if outputs.shape[1] == 1:
        return outputs if bounded else expit(outputs)
    if bounded and np.allclose(outputs.sum(axis=1), 1, atol=1e-3):
        return outputs
    return softmax(outputs, axis=1)


def score(module: torch.nn.Module, images: Images) -> np.ndarray:
    """The probability that one of our networks gives each image of showing a target."""
    return probabilities(module, images, logits=True)[:, 0]


@dataclass(frozen=True)
class Classifier:
    """A trained network, what it was trained on, and its scores on the validation images."""

    module: torch.nn.Module
    #: network, dataset, classes, targets, and the measurements of `training.train`.
    about: dict[str, Any]
    absent_scores: np.ndarray
    target_scores: np.ndarray

    def save(self, path: Path) -> None:
        arrays = prefixed("module", module_arrays(self.module))
        arrays |= {"absent_scores": self.absent_scores, "target_scores": self.target_scores}
        write_arrays(path, "classifier", self.about, arrays)

    @classmethod
    def load(cls, path: Path) -> "Classifier":
        about, arrays = read_arrays(path, "classifier")
        with reading(path, "classifier"), torch.random.fork_rng(devices=[]):
            module = networks.build(about["network"])
            load_module(module, section("module", arrays))
            return cls(module.eval(), about, arrays["absent_scores"], arrays["target_scores"])


def weights_path(classifier: PathLike) -> Path:
    """The file behind a shipped network's name, a training run's folder or a weights file."""
    path = Path(classifier).expanduser()
    if classifier in networks.NETWORKS:
        if (shipped := _SHIPPED / f"{classifier}.npz").exists():
            return shipped
        if not path.exists():
            raise InputError(
                f"only lenet ships with weights. Run `taoi train-classifier --network {classifier} "
                f"--images ROOT`, then give {spelled('classifier', f'runs/{classifier}')}"
            )
    path = path / WEIGHTS if path.is_dir() else path
    if not path.exists():
        raise InputError(f"the classifier weights {path} do not exist; give 'lenet' or a file")
    return path
