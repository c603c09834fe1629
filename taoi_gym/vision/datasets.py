"""Whatever `images` points at, as training, validation and test images."""

from pathlib import Path
from typing import Literal

from taoi_gym.errors import InputError
from taoi_gym.files.storage import PathLike
from taoi_gym.vision import cifar, folder
from taoi_gym.vision.images import SIZE, Images
from taoi_gym.vision.pixels import Range


class Dataset:
    """CIFAR-10 or a folder of classes. A missing or empty `root` gets CIFAR-10 by download."""

    def __init__(
        self, root: PathLike, size: int = SIZE, pixel_range: Range | Literal["auto"] | None = "auto"
    ) -> None:
        path = Path(root).expanduser()
        self._cifar = cifar.locate(path)
        self._parts: dict[str, Images] = {}
        self.pixel_range: Range | None = None
        if self._cifar is None:
            if any(not entry.name.startswith(".") for entry in path.glob("*")):
                self._parts, self.pixel_range = folder.read(path, size, pixel_range)
            elif path.name.endswith((".gz", ".tgz", ".tar")):
                raise InputError(f"the archive {path} does not exist")
            else:
                self._cifar = cifar.download(path)
        if self._cifar is not None and size != SIZE:
            raise InputError(f"CIFAR-10's images have size {SIZE}; leave image_size out")
        self.kind = "folder" if self._cifar is None else "cifar10"
        #: False where the split into parts is ours and not the data's own.
        self.has_own_split = self._cifar is not None or folder.is_split(path)

    def part(self, name: str) -> Images:
        """The part "train", "validation" or "test"."""
        if name not in self._parts and self._cifar is not None:
            self._parts[name] = cifar.load(self._cifar, name)
        return self._parts[name]
