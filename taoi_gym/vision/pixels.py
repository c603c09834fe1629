"""From an image file to 8-bit colour pixels.

A deep image (grey with 16 or 32 bits, or floats) needs a range of values to show. One range serves
a whole data set, since stretching each image on its own would hide which are hotter.
"""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageFilter, ImageOps

from taoi_gym.errors import InputError, number

#: The values that become black and white.
Range = tuple[float, float]

UNREADABLE = (OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError)

#: A range is kept if the images use this share of it.
_WELL_USED = 0.25
#: This share of the images, such as blank calibration frames, may lie outside a chosen range.
_OUTLIERS = 0.02
#: How many times the span of an image's other values a fill value lies beyond them.
_FAR = 4


class Depth(NamedTuple):
    """What a deep image holds. Its extremes leave out fill values and lone dead pixels."""

    low: float
    high: float
    #: The top of its format's usual range.
    white: float
    digest: str


def _without_fill(values: np.ndarray) -> np.ndarray:
    """A value for "no data", such as -9999, lies far from all the others. It becomes their end."""
    inner = values[(values > values.min()) & (values < values.max())]
    if inner.size < values.size / 2 or not (span := np.ptp(inner)):
        return values
    low, high = inner.min(), inner.max()
    far_below, far_above = low - values.min() > _FAR * span, values.max() - high > _FAR * span
    return values.clip(low if far_below else -np.inf, high if far_above else np.inf)


def _grey(image: Image.Image, span: Range | None) -> tuple[Image.Image, Depth]:
    values = np.asarray(image)
    floats = image.mode == "F"
    digest = hashlib.sha256(values.tobytes()).hexdigest()
    if not (finite := np.isfinite(values)).any():
        raise ValueError("it has no finite value")
    values = np.where(finite, values, values[finite].min())
    smooth = np.asarray(
        Image.fromarray(_without_fill(values.astype(float)).astype(np.float32)).filter(
            ImageFilter.MedianFilter(3)
        )
    )
    depth = Depth(float(np.min(smooth)), float(np.max(smooth)), 255 if floats else 65535, digest)
    low, high = span or (0, depth.white)
    grey = (values.astype(float) - low) * 255 / (high - low)
    grey = np.floor(grey) if span is None else np.round(grey)
    return Image.fromarray(grey.clip(0, 255).astype(np.uint8)), depth


def decode(path: Path, size: int, span: Range | None = None) -> tuple[np.ndarray, Depth | None]:
    """Upright, laid on white and resized. Without `span`, a deep image has its usual range."""
    with Image.open(path) as opened:
        image, depth = ImageOps.exif_transpose(opened), None
        if image.mode[0] in "IF":
            image, depth = _grey(image, span)
        white = Image.new("RGBA", image.size, "white")
        image = Image.alpha_composite(white, image.convert("RGBA")).convert("RGB")
        return np.asarray(image.resize((size, size), Image.Resampling.BILINEAR)), depth


def choose_range(depths: Sequence[Depth]) -> Range | None:
    """None if the usual range suits these images; else 0 to 1, 255 or 65,535, or their own span."""
    if not depths:
        return None
    low = float(np.quantile([d.low for d in depths], _OUTLIERS, method="nearest"))
    high = float(np.quantile([d.high for d in depths], 1 - _OUTLIERS, method="nearest"))
    for white in (1.0, 255.0, 65535.0):
        if low >= 0 and high <= white and high - low >= _WELL_USED * white:
            return None if {d.white for d in depths} == {white} else (0.0, white)
    return (low, high) if low < high else None


def shades(depths: Sequence[Depth], span: Range | None) -> int:
    """How many shades of grey these images reach."""
    ends = [np.interp((d.low, d.high), span or (0, d.white), (0, 255)) for d in depths]
    return int(np.ptp(ends)) + 1


def check_range(given: Sequence[float] | None) -> Range | None:
    if given is None:
        return None
    if np.shape(given) == (2,):
        low, high = (number("each end of pixel_range", end) for end in given)
        if low < high:
            return low, high
    raise InputError(f"pixel_range must be the values (black, white), rising, not {given!r}")
