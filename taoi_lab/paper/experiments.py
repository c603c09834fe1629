"""The scenarios behind the paper's figures, from their captions."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from taoi_gym import InputError
from taoi_gym.display.console import command_line
from taoi_gym.files import run_folder

#: The captions give no cap. This one distorts none of the curves; 500 would, at rare targets.
MAX_AGE = 2000

#: Each network's flag, name, and accuracies under Table II's headings 1 − p_A and 1 − p_B.
TABLE_II = {
    "lenet": ("LeNet", 0.6163, 0.5976),
    "alexnet": ("AlexNet", 0.7876, 0.7567),
    "vgg16": ("VGG-16", 0.8453, 0.8260),
    "resnet18": ("ResNet-18", 0.9517, 0.9352),
}


@dataclass(frozen=True)
class Series:
    """One curve's worth of scenarios, as environment keywords without the objective."""

    name: str
    #: What varies, in plain text and as an axis label.
    variable: str
    label: str
    caption: str
    xs: Sequence[Any]
    points: Sequence[dict[str, Any]]


_SYMBOLS = {
    "packets": ("T_u", "Packets per frame"),
    "target_prob": ("q", "Target probability"),
    "packet_success": ("p_u", "Packet success probability"),
    "false_positive": ("p_A", "False-positive rate"),
    "false_negative": ("p_B", "False-negative rate"),
}


def _caption(fixed: dict[str, Any]) -> str:
    return ", ".join(
        f"{symbol} = {fixed[name]}" for name, (symbol, _) in _SYMBOLS.items() if name in fixed
    )


def _series(name: str, fields: Sequence[str], xs: Sequence[float], **fixed: Any) -> Series:
    variable = " = ".join(_SYMBOLS[field][0] for field in fields)
    meaning = _SYMBOLS[fields[0]][1] if len(fields) == 1 else "Error rates"
    points = [fixed | dict.fromkeys(fields, x) | {"max_age": MAX_AGE} for x in xs]
    return Series(name, variable, f"{meaning} ${variable}$", _caption(fixed), xs, points)


def _steps(first: int, last: int, unit: int) -> list[float]:
    return [step / unit for step in range(first, last + 1)]


_NETWORK_SETTING = {"packets": 4, "target_prob": 0.5, "packet_success": 0.98}


def _networks(name: str, source: str, signals: dict[str, dict[str, Any]]) -> Series:
    points = [_NETWORK_SETTING | signal | {"max_age": MAX_AGE} for signal in signals.values()]
    caption = f"{_caption(_NETWORK_SETTING)}, {source}"
    return Series(name, "network", "Pre-identification network", caption, list(signals), points)


def measured_networks(images: Path, weights: Path) -> Series:
    """The network figure on real images, for each network with weights in `weights`/NETWORK."""
    from taoi_gym.vision.classifier import Classifier  # loads torch

    signals = {}
    for network, (name, _, _) in TABLE_II.items():
        files = (weights / network / run_folder.WEIGHTS, weights / f"{network}.npz")
        if file := next((file for file in files if file.exists()), None):
            if (found := Classifier.load(file).about["network"]) != network:
                raise InputError(f"{file} holds {found}, not {network}")
        elif network != "lenet":
            warnings.warn(
                f"{name} is left out, since {files[0]} does not exist; "
                f"`taoi train-classifier --network {network} --images {command_line(images)}` "
                "trains it",
                stacklevel=2,
            )
            continue
        signals[name] = {"images": images, "classifier": file or network}
    return _networks("networks-measured", "rates measured on images", signals)


def _rates(rate: float) -> dict[str, float]:
    return {"false_positive": rate, "false_negative": rate}


_IDEAL: dict[str, Any] = {"packets": 4, "packet_success": 1}
_A, _B = "false_positive", "false_negative"

STRUCTURE = _series(
    "structure",
    [_A],
    _steps(0, 20, 20),
    packets=10,
    target_prob=0.7,
    packet_success=1,
    false_negative=0.3,
)
NETWORKS = _networks(
    "networks",
    "Table II's rates",
    {name: {_A: round(1 - a, 4), _B: round(1 - b, 4)} for name, a, b in TABLE_II.values()},
)
PACKETS = _series(
    "packets", ["packets"], range(1, 11), target_prob=0.5, packet_success=1, **_rates(0.4)
)
LINK = _series(
    "packet-success",
    ["packet_success"],
    _steps(90, 100, 100),
    packets=4,
    target_prob=0.5,
    **_rates(0.4),
)
ERRORS = _series("error-rates", [_A, _B], _steps(0, 10, 20), target_prob=0.5, **_IDEAL)
TARGETS = _series("target-prob", ["target_prob"], _steps(1, 10, 10), **_IDEAL, **_rates(0.5))
# At p_B = 1 the pre-identification policy never succeeds, so the panels stop at 0.9.
PANELS = [
    _series(f"panel-{letter}", [varied], _steps(0, 9, 10), target_prob=q, **_IDEAL, **{zero: 0})
    for letter, q, varied, zero in (
        ("a", 0.1, _A, _B),
        ("b", 0.1, _B, _A),
        ("c", 0.9, _A, _B),
        ("d", 0.9, _B, _A),
    )
]
CURVES = [NETWORKS, PACKETS, LINK, ERRORS, TARGETS, *PANELS]

#: The caption of the evolution figure fixes only T_u.
EVOLUTION: dict[str, Any] = {"packets": 3}
#: Where the paper counts minimisations and time, with a tolerance of 0.02.
COST_SETTING: dict[str, Any] = {
    "packets": 10,
    "target_prob": 0.8,
    "packet_success": 1,
    **_rates(0.3),
}
