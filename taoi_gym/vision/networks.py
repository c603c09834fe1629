"""The paper's four networks, for 32x32 images. Each maps pixels in [0, 1] to one logit."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import nn
from torchvision import models, transforms


class _SmallMapConv(nn.Conv2d):
    """A padded 3x3 convolution that skips the padding on feature maps of 1x1 or 2x2.

    The deep layers see only such maps. The result is the same, and ResNet-18 trains over twice as
    fast on a CPU.
    """

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        size = maps.shape[-1]
        if size > 2:
            return super().forward(maps)
        windows = [slice(1 - place, 1 - place + size) for place in range(0, size, self.stride[0])]
        inputs, kernel = maps.permute(0, 2, 3, 1).flatten(1), self.weight.permute(0, 2, 3, 1)
        outputs = [
            nn.functional.linear(inputs, kernel[:, rows, columns].flatten(1), self.bias)
            for rows in windows
            for columns in windows
        ]
        return torch.stack(outputs, 1).unflatten(1, (len(windows), -1)).permute(0, 3, 1, 2)


def _lenet() -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(3, 6, 5), nn.MaxPool2d(2), nn.ReLU(),
        nn.Conv2d(6, 16, 5), nn.MaxPool2d(2), nn.ReLU(),
        nn.Flatten(),
        nn.Linear(400, 120), nn.ReLU(),
        nn.Linear(120, 84), nn.ReLU(),
        nn.Linear(84, 1),
    )  # fmt: skip


def _alexnet() -> nn.Module:
    features = models.alexnet(num_classes=1).features
    features[0] = nn.Conv2d(3, 64, 5, stride=2, padding=2)  # stride 4 would leave no pixels
    return nn.Sequential(features, nn.Flatten(), nn.Linear(256, 256), nn.ReLU(), nn.Linear(256, 1))


def _vgg16() -> nn.Module:
    features = models.vgg.make_layers(models.vgg.cfgs["D"], batch_norm=True)
    features[-1].ceil_mode = True  # so that it also takes images of half the size
    return nn.Sequential(features, nn.Flatten(), nn.Linear(512, 1))


def _resnet18() -> nn.Module:
    return models.resnet18(num_classes=1, zero_init_residual=True)


class Recipe(NamedTuple):
    body: Callable[[], nn.Module]
    epochs: int
    learning_rate: float
    #: The share of training, at its start, that sees images at half size for a third of the cost.
    half_size_share: float = 0.0


NETWORKS = {
    "lenet": Recipe(_lenet, 30, 3e-3),
    "alexnet": Recipe(_alexnet, 2, 5e-4),
    "vgg16": Recipe(_vgg16, 1, 3e-4, 0.8),
    "resnet18": Recipe(_resnet18, 6, 2e-3),
}


def build(name: str) -> nn.Module:
    body = NETWORKS[name].body()
    for layer in body.modules():
        if isinstance(layer, nn.Conv2d) and (layer.kernel_size, layer.padding) == ((3, 3), (1, 1)):
            layer.__class__ = _SmallMapConv
    return nn.Sequential(transforms.Normalize([0.5] * 3, [0.25] * 3), body)
