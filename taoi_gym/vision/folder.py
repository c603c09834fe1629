"""A user's images, in a folder with one subfolder for each class."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from taoi_gym.errors import InputError
from taoi_gym.vision import pixels
from taoi_gym.vision.images import Images
from taoi_gym.vision.pixels import Range

Result = TypeVar("Result")
#: By part, the rows of all the images that it gets.
Split = dict[str, np.ndarray]

MAX_IMAGES = 1_000_000

_DAMAGED_NAMED = 50
_FEW_GREYS = 16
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


def walk(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """The files that are not hidden, in order. Links are followed, unless they lead back up."""
    above |= {folder.resolve(), *folder.absolute().parents, *folder.resolve().parents}
    for path in sorted(folder.iterdir()):
        if _hidden(Path(path.name)):
            continue
        if not path.is_dir():
            yield path
        elif path.resolve() not in above:
            yield from walk(path, above)


def _files(root: Path) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    strays = [path for path in root.iterdir() if path.is_symlink() and not path.exists()]
    for folder in subfolders(root):
        found[folder.name] = []
        for path in walk(folder, frozenset([root.resolve()])):
            (found[folder.name] if path.suffix.lower() in _SUFFIXES else strays).append(path)
    if strays:
        warnings.warn(
            f"skipped {len(strays)} file(s) that are not images, such as {strays[0]}", stacklevel=2
        )
    if sum(map(len, found.values())) > MAX_IMAGES:
        raise InputError(f"{root} holds more than {MAX_IMAGES:,} images, which is the limit")
    return found


def _read_all(paths: Sequence[Path], read: Callable[[Path], Result]) -> list[Result]:
    results, damaged = [], []
    for path in paths:
        try:
            results.append(read(path))
        except pixels.UNREADABLE as error:
            damaged.append(f"\n  {path} ({error})")
    if damaged:
        more = len(damaged) - _DAMAGED_NAMED
        raise InputError(
            f"cannot read {len(damaged):,} image(s); fix or remove them:"
            + "".join(damaged[:_DAMAGED_NAMED])
            + f"\n  and {more:,} more" * (more > 0)
        )
    return results


def _split(parts: np.ndarray, labels: np.ndarray, digests: Sequence[str]) -> Split:
    """Fill in the parts that the user did not make, in an order that only the pixels decide.

    Copies of one image share a place in their class, so they never straddle a split.
    """
    split = {str(name): parts == name for name in np.unique(parts)}
    if "validation" in split:
        return split
    shared, place = split.get("all", split.get("train")), np.full(len(parts), np.nan)
    for label in np.unique(labels[shared]):
        rows = shared & (labels == label)
        distinct, rank = np.unique(np.array(digests)[rows], return_inverse=True)
        place[rows] = rank / len(distinct)
    if "all" in split:
        held = (place >= 0.2) & (place < 0.35)
        return {"test": place < 0.2, "validation": held, "train": place >= 0.35}
    return split | {"validation": place < 0.15, "train": place >= 0.15}


class Folder(NamedTuple):
    #: "train", "validation" and "test".
    parts: dict[str, Images]
    #: The values of deep images that became black and white, if not their format's own.
    pixel_range: Range | None


def read(root: Path, size: int, pixel_range: Range | Literal["auto"] | None = "auto") -> Folder:
    listed = {part: _files(folder) for part, folder in (_parts(root) or {"all": root}).items()}
    classes = tuple(sorted({name for files in listed.values() for name in files}))
    found = [
        (part, name, path)
        for part, files in listed.items()
        for name, paths in files.items()
        for path in paths
    ]
    empty = set(classes) - {name for _, name, _ in found}
    if len(classes) - len(empty) < 2 or listed.keys() - {part for part, _, _ in found}:
        raise InputError(
            f"{root} is neither CIFAR-10 nor a folder with a subfolder of images for each of "
            "two or more classes. To download CIFAR-10, name a new or empty folder"
        )
    if empty:
        numbers = ", ".join(f"{index} {name}" for index, name in enumerate(classes))
        warnings.warn(
            f"no images in {', '.join(sorted(empty))}; the classes keep their numbers ({numbers})",
            stacklevel=2,
        )
    parts, paths = np.array([row[0] for row in found]), [row[2] for row in found]
    labels = np.array([classes.index(name) for _, name, _ in found])
    decoded = _read_all(paths, lambda path: pixels.decode(path, size))
    digests = [hashlib.sha256(image.tobytes()).hexdigest() for image, _ in decoded]
    # The usual range can make different images equal, so a stretch splits by their true values.
    true_digests = [d.digest if d else own for (_, d), own in zip(decoded, digests, strict=True)]
    split = _split(parts, labels, true_digests)
    if pixel_range == "auto":
        training = (decoded[row][1] for row in np.flatnonzero(split["train"]))
        pixel_range = pixels.choose_range([depth for depth in training if depth])
    images = Images(np.stack([image for image, _ in decoded]), labels, classes, frozenset(empty))
    deep = [row for row, (_, depth) in enumerate(decoded) if depth]
    if pixel_range is None or not deep:
        split = _split(parts, labels, digests)
    else:
        for row in deep:
            images.pixels[row] = pixels.decode(paths[row], size, pixel_range)[0]
    greys = int(np.ptp(images.pixels)) + 1
    if deep:
        greys = pixels.shades([depth for _, depth in decoded if depth], pixel_range)
    if greys < _FEW_GREYS:
        warnings.warn(
            f"the images in {root} have only {greys} shade(s) as the classifier sees them. Deep "
            "images must be grey and in one unit, and in the range of the classifier's training "
            "images or of pixel_range",
            stacklevel=2,
        )
    return Folder({name: images[rows] for name, rows in split.items()}, pixel_range)
