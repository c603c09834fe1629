"""CIFAR-10 through torchvision, from its folder, its archive or a download.

torchvision checks each file's official checksum before it reads the file.
"""

import contextlib
import http.client
import shutil
import socket
import sys
import tarfile
import tempfile
import zlib
from pathlib import Path

import numpy as np
from torchvision.datasets import CIFAR10
from torchvision.datasets.utils import check_integrity

from taoi_gym.errors import InputError
from taoi_gym.vision.images import Images

_DOWNLOAD_TIMEOUT = 30


class _InFolder(CIFAR10):
    base_folder = ""


def _checksums() -> dict[str, str]:
    files = dict(CIFAR10.train_list + CIFAR10.test_list)
    return files | {CIFAR10.meta["filename"]: CIFAR10.meta["md5"]}


def locate(root: Path) -> Path | None:
    """The folder of batches or the archive that `root` is or holds, if any."""
    if root.is_file():
        return root.parent if root.name in _checksums() else root
    for folder in (root, root / CIFAR10.base_folder, *root.glob(f"*/{CIFAR10.base_folder}")):
        if any((folder / name).is_file() for name in _checksums()):
            return folder
    return root / CIFAR10.filename if (root / CIFAR10.filename).is_file() else None


def download(root: Path) -> Path:
    """Fetch the data set into `root`, and return its folder of batches."""
    print(f"Downloading CIFAR-10 (170 MB) into {root}", file=sys.stderr)
    existed, timeout = root.exists(), socket.getdefaulttimeout()
    socket.setdefaulttimeout(_DOWNLOAD_TIMEOUT)
    try:
        root.mkdir(parents=True, exist_ok=True)
        with (
            tempfile.TemporaryDirectory(dir=root, prefix=".download") as scratch,
            contextlib.redirect_stdout(sys.stderr),
        ):
            CIFAR10(scratch, train=False, download=True)
            return Path(scratch, CIFAR10.base_folder).rename(root / CIFAR10.base_folder)
    except (OSError, RuntimeError, http.client.HTTPException) as error:
        if not existed:
            with contextlib.suppress(OSError):
                root.rmdir()
        raise InputError(
            f"{root} holds no images, and CIFAR-10 could not be downloaded ({error}). "
            f"Fetch {CIFAR10.url} and put it, or the {CIFAR10.base_folder} folder in it, in {root}"
        ) from error
    finally:
        socket.setdefaulttimeout(timeout)


def load(location: Path, part: str) -> Images:
    """The test set, or the training set split into its last tenth (validation) and the rest."""
    if location.is_file():
        with tempfile.TemporaryDirectory() as scratch:
            _unpack(location, Path(scratch))
            return _read(Path(scratch), part, location)
    return _read(location, part, location)


def _unpack(archive: Path, folder: Path) -> None:
    try:
        with tarfile.open(archive) as tar:
            for member in tar:
                name = Path(member.name).name
                if name in _checksums() and member.isfile() and (data := tar.extractfile(member)):
                    with (folder / name).open("wb") as file:
                        shutil.copyfileobj(data, file)
    except (tarfile.TarError, EOFError, OSError, zlib.error) as error:
        raise InputError(
            f"{archive} is damaged or is not CIFAR-10's archive; fetch {CIFAR10.url}"
        ) from error


def _read(folder: Path, part: str, origin: Path) -> Images:
    try:
        data = _InFolder(folder, train=part != "test")
    except RuntimeError as error:
        bad = [
            name for name, md5 in _checksums().items() if not check_integrity(folder / name, md5)
        ]
        raise InputError(
            f"CIFAR-10 in {origin} has missing or damaged files ({', '.join(bad)}); "
            f"replace them from {CIFAR10.url}"
        ) from error
    images = Images(np.ascontiguousarray(data.data), np.array(data.targets), tuple(data.classes))
    cut = len(images.labels) * 9 // 10
    return {"test": images, "train": images[:cut], "validation": images[cut:]}[part]
