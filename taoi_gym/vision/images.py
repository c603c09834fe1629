"""Labelled images, decoded once into arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from taoi_gym.errors import InputError, choice, spelled

SIZE = 32
VEHICLES = ("airplane", "automobile", "ship", "truck")
VEHICLE_NAMES = {*VEHICLES, "vehicle", "vehicles"}
UNSPECIFIC_NAMES = {"target", "targets", "positive", "yes", "1"}


@dataclass(frozen=True)
class Images:
    """`pixels` is uint8 with shape (n, size, size, 3); `labels` index `classes`."""

    pixels: np.ndarray
    labels: np.ndarray
    classes: tuple[str, ...]
    #: Classes whose folders hold no image. They count only in the numbering.
    empty: frozenset[str] = frozenset()

    @property
    def filled(self) -> list[str]:
        return [name for name in self.classes if name not in self.empty]

    def __getitem__(self, rows: slice | np.ndarray) -> "Images":
        return Images(self.pixels[rows], self.labels[rows], self.classes, self.empty)

    def shows(self, targets: Sequence[str], part: str) -> np.ndarray:
        """Whether each image shows a target. Both answers must occur."""
        shown = np.isin(self.labels, [self.classes.index(name) for name in targets])
        if shown.all() or not shown.any():
            raise InputError(
                f"the {part} images need examples both with and without the targets "
                f"({', '.join(targets)}); add images to each class"
            )
        return shown

    def targets(self, wanted: str | Sequence[str] | None) -> tuple[str, ...]:
        chosen = choose_targets(self.filled if wanted is None else self.classes, wanted)
        if self.empty.issuperset(chosen):
            raise InputError(f"the folder of {', '.join(chosen)} holds no images")
        return tuple(name for name in chosen if name not in self.empty)


def joined(parts: Sequence[Images]) -> Images:
    pixels, labels = [part.pixels for part in parts], [part.labels for part in parts]
    return Images(np.concatenate(pixels), np.concatenate(labels), parts[0].classes, parts[0].empty)


def choose_targets(classes: Sequence[str], wanted: str | Sequence[str] | None) -> tuple[str, ...]:
    """Resolve class names or numbers. By default, vehicles or a class named like a target."""
    if wanted is None:
        found = {name for name in classes if name.casefold() in VEHICLE_NAMES | UNSPECIFIC_NAMES}
        if not found or ("1" in found and len(classes) > 2):
            raise InputError(
                f"say with {spelled('targets')} which classes are targets: {', '.join(classes)}"
            )
    else:
        known = {str(index): name for index, name in enumerate(classes)}
        known |= {name.casefold(): name for name in classes} | {name: name for name in classes}
        found = set()
        for entry in [wanted] if isinstance(wanted, str) else map(str, wanted):
            for name in [entry] if entry in known else map(str.strip, entry.split(",")):
                match = known.get(name) or known.get(name.casefold())
                found.add(match or choice("class", name, classes))
    if not 0 < len(found) < len(classes):
        raise InputError(f"targets must be some, but not all, of {', '.join(classes)}")
    return tuple(name for name in classes if name in found)
