import shutil

import numpy as np
import pytest
import torch

from taoi_gym import InputError
from taoi_gym.vision import networks
from taoi_gym.vision.classifier import Classifier
from taoi_gym.vision.training import train


def weights(run):
    return torch.cat([p.ravel() for p in Classifier.load(run / "weights.npz").module.parameters()])


@pytest.mark.parametrize("name", networks.NETWORKS)
def test_networks_compute_what_plain_convolutions_do(name):
    module, images = networks.build(name).double(), torch.rand(3, 3, 32, 32).double()
    for layer in module.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            torch.nn.init.ones_(layer.weight)
    ours = module(images)
    for layer in module.modules():
        if isinstance(layer, torch.nn.Conv2d):
            layer.__class__ = torch.nn.Conv2d
    assert ours.shape == (3, 1) and torch.allclose(ours, module(images))


def test_train_then_use(taoi, photos, tmp_path):
    about = taoi("train-classifier --epochs 4 --targets empty --json --images", photos).json
    assert about["targets"] == ["empty"] and about["test_accuracy"]["balanced"] >= 0.75
    assert list((tmp_path / "runs/lenet/tensorboard").glob("events*"))
    scenario = taoi("solve --classifier runs/lenet --json --images", photos).json["scenario"]
    assert scenario["false_negative"] == pytest.approx(1 - about["test_accuracy"]["target"])
    assert (
        "trained to find empty"
        in taoi("solve --classifier runs/lenet --targets target --images", photos).err
    )
    assert "already holds a run" in taoi("train-classifier --images", photos).err


def test_a_resumed_run_ends_like_an_unbroken_one(photos, tmp_path):
    def stop(step, *_):
        if step == 11:
            raise KeyboardInterrupt

    train(photos, tmp_path / "whole", epochs=3, seed=4)
    with pytest.raises(KeyboardInterrupt):
        train(photos, tmp_path / "parts", epochs=3, seed=4, progress=stop)
    with pytest.raises(InputError, match="seed=4, not 5"):
        train(photos, tmp_path / "parts", seed=5, resume=True)
    steps = []
    train(None, tmp_path / "parts", resume=True, progress=lambda step, *_: steps.append(step))
    assert steps[0] == 9 and torch.equal(weights(tmp_path / "whole"), weights(tmp_path / "parts"))


def test_test_images_do_not_guide_training(photos, tmp_path):
    accuracies = []
    for run, names in (("a", ["target", "empty"]), ("b", ["empty", "target"])):
        data = shutil.copytree(photos, tmp_path / f"data-{run}" / "train").parent
        for source, name in zip(["target", "empty"], names, strict=True):
            shutil.copytree(photos / source, data / "test" / name)
        accuracies.append(train(data, tmp_path / run, epochs=3)["test_accuracy"]["balanced"])
    assert np.sum(accuracies) == pytest.approx(1) and accuracies[0] > 0.5
    assert torch.equal(weights(tmp_path / "a"), weights(tmp_path / "b"))
