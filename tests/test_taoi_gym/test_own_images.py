"""Folders and models as users have them."""

import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from PIL import Image

from taoi_gym import InputError
from taoi_gym.vision import folder
from taoi_gym.vision.classifier import Classifier
from taoi_gym.vision.training import train


class Columns(torch.nn.Module):
    """Each column is its weight times the brightness, which is high for foxes."""

    def __init__(self, *weights):
        super().__init__()
        self.weights = torch.tensor(weights)

    def forward(self, images):
        return 10 * (images.mean(dim=(1, 2, 3))[:, None] - 0.5) * self.weights


def rates(images, **keywords):
    scenario = gym.make("TAoIMonitor-v0", images=images, **keywords).unwrapped.scenario
    return scenario.false_positive, scenario.false_negative


@pytest.fixture
def foxes(photos, tmp_path):
    for old, new in (("target", "fox"), ("empty", "other")):
        shutil.copytree(photos / old, tmp_path / "foxes" / new)
    return tmp_path / "foxes"


@pytest.mark.parametrize(
    "model, names",
    [(Columns(0, 1), None), (Columns(1, 0), None), (Columns(-1, 1, -1), ["cat", "fox", "sky"])],
)
def test_columns_in_any_order(foxes, model, names):
    assert rates(foxes, classifier=model, targets="fox", model_classes=names) == (0.1, 0.1)


def test_doubt_about_the_columns_is_said(foxes):
    with pytest.warns(UserWarning) as caught:
        rates(foxes, classifier=Columns(0, 0), targets="fox")
    assert "hardly show" in str(caught[0].message) and "same signal" in str(caught[1].message)
    with pytest.warns(UserWarning, match="scores targets lower"):
        assert rates(foxes, classifier=Columns(-1), targets="fox") == (0.9, 0.9)
    for names in (["fox"], ["a", "b"], "fox"):
        with pytest.raises(InputError, match="model_classes"):
            rates(foxes, classifier=Columns(0, 1), targets="fox", model_classes=names)


def test_an_empty_class_keeps_its_number(foxes):
    (foxes / "badger").mkdir()
    with pytest.warns(UserWarning, match=r"no images in badger.*\(0 badger, 1 fox, 2 other\)"):
        for model in (Columns(-9, 9, -9), Columns(1, 0)):
            assert rates(foxes, classifier=model, targets=[1]) == (0.1, 0.1)
        with pytest.raises(InputError, match="badger holds no images"):
            rates(foxes, classifier=Columns(1), targets=[0])


def test_linked_folders_are_read_and_loops_are_not(foxes, photos):
    shutil.rmtree(foxes / "fox")
    (foxes / "fox").mkdir()
    for name, target in (("day 1", photos / "target"), ("self", foxes / "fox"), ("up", foxes)):
        (foxes / "fox" / name).symlink_to(target)
    assert sum(len(part.labels) for part in folder.read(foxes, 32).parts.values()) == 80


def test_a_classifier_for_other_targets_is_never_used_silently(foxes, taoi):
    for _ in range(2):
        with pytest.warns(UserWarning, match="trained to find airplane, .* not fox"):
            rates(foxes, targets="fox")
    assert "finds CIFAR-10's vehicles" in taoi("solve --targets fox --images", foxes).err


def test_every_damaged_image_is_named(foxes):
    for name in ("fox/3.png", "other/5.png", "other/7.png"):
        (foxes / name).write_bytes((foxes / name).read_bytes()[:90])
    with pytest.raises(InputError, match=r"(?s)3 image.*fox.3\.png.*other.5\.png.*other.7\.png"):
        folder.read(foxes, 32)


def thermal(root, kind, cold, warm):
    """Warm targets, and in each image a dead pixel and rows without data."""
    rng = np.random.default_rng(0)
    for name, level in (("target", warm), ("empty", cold)):
        (root / name).mkdir(parents=True)
        for index in range(30):
            values = rng.normal(level, (warm - cold) / 10, (40, 40)).astype(kind)
            values[5, 5] = np.nan if kind is np.float32 else 0
            values[-2:] = 0 if kind is np.uint16 else -9999
            Image.fromarray(values).save(root / name / f"{index}.tif")
    return root


@pytest.mark.parametrize(
    "kind, cold, warm",
    [
        (np.uint16, 29_300, 29_450),
        (np.int32, -400, 900),
        (np.uint16, 60, 190),
        (np.uint16, 15_000, 50_000),
        (np.float32, 0.25, 0.75),
        (np.float32, -5, 30),
        (np.float32, 290.0, 291.5),
    ],
)
def test_deep_images_keep_their_contrast(tmp_path, kind, cold, warm):
    test = folder.read(thermal(tmp_path, kind, cold, warm), 32).parts["test"]
    dark, bright = (test.pixels[test.labels == label, :-3] for label in (0, 1))
    assert bright.mean() - dark.mean() > 100 and len(np.unique(bright)) > 20
    assert rates(tmp_path, classifier=Columns(1)) == (0, 0)


def test_a_classifier_keeps_the_range_of_its_training_images(tmp_path):
    data = thermal(tmp_path / "data" / "train", np.uint16, 29_300, 29_450).parent
    thermal(data / "test", np.uint16, 29_300, 40_000)
    train(data, tmp_path / "run", epochs=4, device="cpu")
    low, high = Classifier.load(tmp_path / "run" / "weights.npz").about["pixel_range"]
    assert 29_200 < low < high < 29_500
    hotter = thermal(tmp_path / "hotter", np.uint16, 29_450, 29_600)
    assert rates(hotter, classifier=tmp_path / "run") == (1, 0)
    assert rates(hotter, classifier=tmp_path / "run", pixel_range=(low + 150, high + 150)) == (0, 0)
    with pytest.warns(UserWarning, match="only 1 shade"):
        rates(hotter, classifier=tmp_path / "run", pixel_range=(0, 1))
