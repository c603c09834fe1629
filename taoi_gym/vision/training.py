"""Train a pre-identification network. Validation picks the epoch; test images only measure it."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn import functional
from torch.utils.tensorboard import SummaryWriter

from taoi_gym.errors import InputError, choice, whole
from taoi_gym.files import run_folder
from taoi_gym.files.storage import (
    Arrays,
    PathLike,
    prefixed,
    read_arrays,
    reading,
    section,
    write_arrays,
)
from taoi_gym.files.torch_state import load_module, load_training, module_arrays, training_arrays
from taoi_gym.vision import networks
from taoi_gym.vision.classifier import Classifier, as_input, score
from taoi_gym.vision.datasets import Dataset
from taoi_gym.vision.images import SIZE, Images

_BATCH = 128
_MIN_BATCHES = 8  # in an epoch, so that a small folder still gets enough updates
_MIN_STEPS = 240  # in a run whose epochs are left to the default
_SHIFT = 2
_CHECKPOINT_SECONDS = 60


def _augment(pixels: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    """Shift each image by a few pixels, and mirror half of them."""
    count = len(pixels)
    shifts = rng.integers(-_SHIFT, _SHIFT + 1, (2, count, 1))
    rows, columns = np.clip(np.arange(SIZE) + shifts, 0, SIZE - 1)
    columns = np.where(rng.random((count, 1)) < 0.5, columns, columns[:, ::-1])
    return pixels[np.arange(count)[:, None, None], rows[:, :, None], columns[:, None, :]]


def _accuracies(scores: np.ndarray, shown: np.ndarray) -> dict[str, float]:
    target, other = float((scores[shown] >= 0.5).mean()), float((scores[~shown] < 0.5).mean())
    return {"target": target, "other": other, "balanced": (target + other) / 2}


def _device(name: str | None) -> torch.device:
    available = torch.accelerator.current_accelerator(True) or torch.device("cpu")
    try:
        device = available if name is None else torch.device(name)
    except RuntimeError:
        device = None
    count = torch.accelerator.device_count() if available.type != "cpu" else 0
    if device is None or not (
        device.type == "cpu" or (device.type == available.type and (device.index or 0) < count)
    ):
        known = ["cpu", *(f"{available.type}:{index}" for index in range(count))]
        raise InputError(f"torch has no device {name!r} here, only {', '.join(known)}")
    return device


def _has_fast_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


@dataclass
class _Progress:
    step: int = 0
    seconds: float = 0.0
    best_epoch: int = 0
    best_accuracy: float = -1.0


class _Trainer:
    """The state of one training run. Each batch depends only on the seed and the step."""

    def __init__(
        self, network: str, images: Images, shown: np.ndarray, seed: int, device: torch.device
    ) -> None:
        self.device = device
        self.bfloat16 = network != "lenet" and _has_fast_bfloat16(self.device)
        self.seed, self.recipe = seed, networks.NETWORKS[network]
        torch.manual_seed(seed)
        self.module = networks.build(network).to(self.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.optimizer = torch.optim.AdamW(self.module.parameters(), weight_decay=0.05, fused=True)
        self.pixels, self.shown = torch.tensor(images.pixels), torch.tensor(shown).float()
        # Both classes weigh the same, so a score of 0.5 is the balanced cut-off.
        self.weights = torch.tensor(0.5 / np.where(shown, shown.mean(), 1 - shown.mean())).float()
        self.batches = max(math.ceil(len(shown) / _BATCH), min(_MIN_BATCHES, len(shown) // 2))
        self.progress = _Progress()
        self.best: Arrays = {}

    def step(self, total: int) -> float:
        epoch, batch = divmod(self.progress.step, self.batches)
        order = np.random.default_rng([self.seed, epoch]).permutation(len(self.shown))
        rows = order[batch :: self.batches]
        pixels = _augment(self.pixels[rows], np.random.default_rng([self.seed, epoch, batch + 1]))
        done = (self.progress.step + 0.5) / total
        rate = self.recipe.learning_rate * min(done / 0.15, (1 - done) / 0.85)
        self.optimizer.param_groups[0]["lr"] = rate
        inputs = as_input(pixels.to(self.device))
        if done < self.recipe.half_size_share:
            inputs = functional.avg_pool2d(inputs, 2)
        with torch.autocast(self.device.type, torch.bfloat16, enabled=self.bfloat16):
            logits = self.module(inputs)[:, 0]
        loss = functional.binary_cross_entropy_with_logits(
            logits.float(), self.shown[rows].to(self.device), self.weights[rows].to(self.device)
        )
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        self.progress.step += 1
        return loss.item()

    def keep_if_best(self, accuracy: float) -> None:
        if accuracy >= self.progress.best_accuracy:
            self.progress.best_accuracy = accuracy
            self.progress.best_epoch = self.progress.step // self.batches
            self.best = module_arrays(self.module)

    def save(self, path: Path) -> None:
        arrays = training_arrays(self.module, self.optimizer) | prefixed("best", self.best)
        write_arrays(path, "checkpoint", vars(self.progress), arrays)

    def restore(self, path: Path) -> None:
        header, arrays = read_arrays(path, "checkpoint")
        with reading(path, "checkpoint"):
            load_training(self.module, self.optimizer, arrays)
            self.progress, self.best = _Progress(**header), section("best", arrays)


def _fit(
    trainer: _Trainer,
    total: int,
    validate: Callable[[], dict[str, float]],
    out: Path,
    progress: Callable[[int, int, str], None],
) -> None:
    checkpoint = out / run_folder.CHECKPOINT
    if checkpoint.exists():
        trainer.restore(checkpoint)
    state, saved = trainer.progress, time.monotonic()
    with SummaryWriter(out / run_folder.TENSORBOARD, purge_step=state.step + 1) as writer:
        while state.step < total:
            started = time.monotonic()
            loss = trainer.step(total)
            if state.step % 10 == 0:
                writer.add_scalar("train/loss", loss, state.step)
            if epoch_ended := state.step % trainer.batches == 0:
                accuracies = validate()
                trainer.keep_if_best(accuracies["balanced"])
                for name, value in accuracies.items():
                    writer.add_scalar(f"validation/{name}_accuracy", value, state.step)
            state.seconds += time.monotonic() - started
            if epoch_ended or time.monotonic() - saved > _CHECKPOINT_SECONDS:
                trainer.save(checkpoint)
                saved = time.monotonic()
            best = f", validation {state.best_accuracy:.2%}" if trainer.best else ""
            progress(state.step, total, f"loss {loss:.3f}{best}")


def train(
    images: PathLike | None,
    out: PathLike,
    *,
    network: str | None = None,
    targets: Sequence[str] | None = None,
    epochs: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    command: str | None = None,
    progress: Callable[[int, int, str], None] = lambda *_: None,
) -> dict[str, Any]:
    """Train `network` into the folder `out`, and return what was measured.

    The defaults are CIFAR-10 in ./data, LeNet and seed 0 or, with `resume`, those of the run.
    `device` is a GPU if there is one, and may change when a run resumes.
    """
    out = Path(out)
    old = run_folder.read_record(out) if resume and (out / run_folder.RECORD).exists() else {}
    images, network = images or old.get("images", "data"), network or old.get("network", "lenet")
    targets, seed = targets or old.get("targets"), old.get("seed", 0) if seed is None else seed
    epochs = old.get("epochs") if epochs is None else epochs
    recipe = networks.NETWORKS[choice("network", network, networks.NETWORKS)]
    epochs = None if epochs is None else whole("epochs", epochs, 1)
    seed = whole("seed", seed, 0, 2**32 - 1)
    run_folder.check_free(out, resume=resume, overwrite=overwrite)
    where, data = _device(device), Dataset(images)
    chosen = data.part("train").targets(targets)
    shown = {part: data.part(part).shows(chosen, part) for part in ("train", "validation", "test")}
    trainer = _Trainer(network, data.part("train"), shown["train"], seed, where)
    epochs = epochs or max(recipe.epochs, math.ceil(_MIN_STEPS / trainer.batches))
    about: dict[str, Any] = {
        "network": network,
        "dataset": data.kind,
        "classes": data.part("train").filled,
        "targets": list(chosen),
        "training_images": len(shown["train"]),
        "epochs": epochs,
        "seed": seed,
        "pixel_range": data.pixel_range and list(data.pixel_range),
    }

    def scores(part: str) -> np.ndarray:
        return score(trainer.module, data.part(part))

    def accuracies(part: str = "validation") -> dict[str, float]:
        return _accuracies(scores(part), shown[part])

    identity = about | {"images": str(Path(images).expanduser().resolve())}
    with run_folder.open_run(out, identity, command, resume=resume, overwrite=overwrite):
        if (out / run_folder.WEIGHTS).exists():
            return Classifier.load(out / run_folder.WEIGHTS).about
        _fit(trainer, epochs * trainer.batches, accuracies, out, progress)
        load_module(trainer.module, trainer.best)
        about |= {
            "parameters": sum(p.numel() for p in trainer.module.parameters()),
            "best_epoch": trainer.progress.best_epoch,
            "training_seconds": round(trainer.progress.seconds, 1),
            "validation_accuracy": trainer.progress.best_accuracy,
            "test_accuracy": accuracies("test"),
        }
        held, target = scores("validation"), shown["validation"]
        classifier = Classifier(
            trainer.module, about, np.sort(held[~target]), np.sort(held[target])
        )
        classifier.save(out / run_folder.WEIGHTS)
        (out / run_folder.CHECKPOINT).unlink()
    return about
