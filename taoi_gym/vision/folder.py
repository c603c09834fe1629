"""A user's images, in a folder with one subfolder for each class."""

import hashlib
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from taoi_gym.errors import InputError
from taoi_gym.vision.images import Images

MAX_IMAGES = 1_000_000

_PART_NAMES = {
    "train": ("train", "training"),
    "validation": ("val", "valid", "validation"),
    "test": ("test", "testing"),
}
_SUFFIXES = {".jpg", ".jpeg", ".png", ".ppm", ".pgm", ".bmp", ".gif", ".tif", ".tiff", ".webp"}


def _hidden(path: Path) -> bool:
    return any(name.startswith((".", "__MACOSX", "@eaDir")) for name in path.parts)


def subfolders(root: Path) -> list[Path]:
    return sorted(p for p in root.glob("*") if p.is_dir() and not _hidden(Path(p.name)))


def _parts(root: Path) -> dict[str, Path]:
    """The split that the user made, if `root` holds train/ and test/ or the like."""
    folders = {path.name.casefold(): path for path in subfolders(root)}
    found = {
        part: folders[name]
        for part, names in _PART_NAMES.items()
        for name in names
        if name in folders and subfolders(folders[name])
    }
    if "test" not in found and "validation" in found:
        found["test"] = found.pop("validation")
    return found if {"train", "test"} <= found.keys() else {}


def is_split(root: Path) -> bool:
    return bool(_parts(root))


def _files(root: Path) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    strays = []
    for folder in subfolders(root):
        for path in sorted(folder.rglob("*")):
            if path.is_dir() or _hidden(path.relative_to(root)):
                continue
            if path.suffix.lower() in _SUFFIXES:
                found.setdefault(folder.name, []).append(path)
            else:
                strays.append(path)
    if strays:
        warnings.warn(
            f"skipped {len(strays)} file(s) that are not images, such as {strays[0]}", stacklevel=2
        )
    if sum(map(len, found.values())) > MAX_IMAGES:
        raise InputError(f"{root} holds more than {MAX_IMAGES:,} images, which is the limit")
    return found


def _decode(path: Path, size: int) -> np.ndarray:
    try:
        with Image.open(path) as opened:
            image = ImageOps.exif_transpose(opened)
            if image.mode.startswith("I"):  # 16-bit grey, which convert() would clip to white
                image = Image.fromarray((np.asarray(image) // 257).astype(np.uint8))
            white = Image.new("RGBA", image.size, "white")
            image = Image.alpha_composite(white, image.convert("RGBA")).convert("RGB")
            return np.asarray(image.resize((size, size), Image.Resampling.BILINEAR))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"cannot read the image {path} ({error}); mend or remove it") from error


def _position(images: Images) -> np.ndarray:
    """Each image's place in its class, from 0 to 1, in an order that only the pixels decide.

    Copies of one image share a place, so they never straddle a split.
    """
    digests = np.array([hashlib.sha256(image.tobytes()).hexdigest() for image in images.pixels])
    position = np.empty(len(digests))
    for label in np.unique(images.labels):
        rows = images.labels == label
        distinct, rank = np.unique(digests[rows], return_inverse=True)
        position[rows] = rank / len(distinct)
    return position


def load(root: Path, size: int) -> dict[str, Images]:
    """The parts "train", "validation" and "test"."""
    listed = {part: _files(folder) for part, folder in (_parts(root) or {"all": root}).items()}
    classes = tuple(sorted({name for files in listed.values() for name in files}))
    if len(classes) < 2 or not all(listed.values()):
        raise InputError(
            f"{root} is neither CIFAR-10 nor a folder with a subfolder of images for each of "
            "two or more classes. To download CIFAR-10, name a new or empty folder"
        )
    parts = {
        part: Images(
            np.stack([_decode(path, size) for paths in files.values() for path in paths]),
            np.array([classes.index(name) for name, paths in files.items() for _ in paths]),
            classes,
        )
        for part, files in listed.items()
    }
    if "all" in parts:
        images = parts.pop("all")
        place = _position(images)
        return {
            "test": images[place < 0.2],
            "validation": images[(place >= 0.2) & (place < 0.35)],
            "train": images[place >= 0.35],
        }
    if "validation" not in parts:
        held = _position(parts["train"]) < 0.15
        parts |= {"validation": parts["train"][held], "train": parts["train"][~held]}
    return parts
