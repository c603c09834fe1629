"""Data sets, and the environment on them."""

import hashlib
import pickle
import shutil
import tarfile
import urllib.error

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from PIL import Image
from torchvision.datasets import CIFAR10

import planners
from taoi_gym import InputError, Scenario
from taoi_gym.vision import folder
from taoi_gym.vision.datasets import Dataset
from taoi_gym.vision.images import choose_targets

CLASSES = ["airplane", "automobile", "bird", "cat", "deer", "dog", "frog", "horse", "ship", "truck"]


class Brightness(torch.nn.Module):
    def __init__(self, output=lambda logit: logit):
        super().__init__()
        self.output, self.calls = output, 0

    def forward(self, images):
        self.calls += 1
        return self.output(10 * (images.mean(dim=(1, 2, 3)) - 0.5))


def make(images, **keywords):
    return gym.make("TAoIMonitor-v0", images=images, **keywords)


@pytest.fixture
def small_cifar(tmp_path, monkeypatch):
    """Random images in CIFAR-10's format, with checksums that torchvision accepts."""
    batches, rng = tmp_path / "root" / CIFAR10.base_folder, np.random.default_rng(0)
    batches.mkdir(parents=True)

    def write(name, **content):
        (batches / name).write_bytes(data := pickle.dumps(content))
        return [name, hashlib.md5(data).hexdigest()]

    for attribute, name in (("train_list", "data_batch_1"), ("test_list", "test_batch")):
        entry = write(
            name,
            data=rng.integers(256, size=(100, 3072), dtype=np.uint8),
            labels=list(range(10)) * 10,
        )
        monkeypatch.setattr(CIFAR10, attribute, [entry])
    monkeypatch.setitem(CIFAR10.meta, "md5", write("batches.meta", label_names=CLASSES)[1])
    return batches


def test_cifar_is_found_wherever_users_point(small_cifar, tmp_path):
    archive = tmp_path / "downloads" / CIFAR10.filename
    archive.parent.mkdir()
    with tarfile.open(archive, "w:gz") as tar:
        tar.add(small_cifar, CIFAR10.base_folder)
    renamed = shutil.copytree(small_cifar, tmp_path / "renamed")
    expected = Dataset(small_cifar.parent).part("test").pixels
    for place in (small_cifar, small_cifar / "test_batch", archive, archive.parent, renamed):
        assert np.array_equal(Dataset(place).part("test").pixels, expected)
    assert [len(Dataset(archive).part(part).labels) for part in ("train", "validation")] == [90, 10]
    archive.write_bytes(archive.read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        make(archive)


def test_damaged_cifar_is_named(small_cifar):
    make(small_cifar)
    (small_cifar / "test_batch").write_bytes(b"broken")
    with pytest.raises(InputError, match=r"damaged files \(test_batch\)"):
        make(small_cifar)


def test_download(small_cifar, tmp_path, monkeypatch):
    def offline(self):
        raise urllib.error.URLError("no route")

    monkeypatch.setattr(CIFAR10, "download", offline)
    with pytest.raises(InputError, match=f"no route.*put it.* in {tmp_path / 'new'}"):
        make(tmp_path / "new")
    assert not (tmp_path / "new").exists()
    monkeypatch.setattr(
        CIFAR10,
        "download",
        lambda self: shutil.copytree(small_cifar, f"{self.root}/{self.base_folder}"),
    )
    assert make(tmp_path / "new").unwrapped.scenario == make(small_cifar).unwrapped.scenario


@pytest.mark.parametrize(
    "output",
    [
        lambda logit: logit,
        lambda logit: logit.sigmoid()[:, None],
        lambda logit: torch.stack([0 * logit, logit], 1),
        lambda logit: torch.stack([0 * logit, logit], 1).softmax(1),
    ],
)
def test_any_module_is_measured_once_on_the_pool(photos, output):
    module = Brightness(output)
    env = make(photos, classifier=module, packets=3)
    assert env.unwrapped.scenario == Scenario(packets=3, false_positive=0.1, false_negative=0.1)
    env.reset(seed=0)
    env.step(1)
    assert (module.calls, module.training) == (1, True)


def test_the_oracle_is_exact_on_the_pool(photos):
    keywords = {"images": photos, "classifier": Brightness(), "signal_levels": 3}
    scenario = make(target_prob=0.2, **keywords).unwrapped.scenario
    best = planners.solve(scenario)
    low, high = planners.simulate(scenario, best.policy, **keywords).interval
    assert scenario.levels == 3 and low < best.average_taoi < high


def test_images_are_seeded_and_rendered(photos):
    check_env(make(photos, classifier=Brightness()).unwrapped, skip_render_check=True)
    for mode in ("rgb_array", "ansi"):
        env = make(photos, classifier=Brightness(), render_mode=mode)
        first, again, other = (
            np.array((env.reset(seed=seed), env.render())[1]) for seed in (1, 1, 2)
        )
        assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert "score 0." in env.render()


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"false_positive": 0.4}, "false_positive cannot be given together with images"),
        ({"scenario": Scenario(false_negative=0.2)}, "false_negative cannot be given"),
        ({"classifier": "vgg16"}, "only lenet ships"),
        ({"classifier": "nowhere.npz"}, "do not exist"),
        ({"classifier": __file__}, "damaged or is not a classifier"),
        ({"classifier": torch.nn.Linear(5, 1)}, "float batch of shape"),
        ({"classifier": torch.nn.Flatten()}, "3072 values"),
        ({"classifier": Brightness(lambda logit: logit / 0)}, "NaN or infinity"),
        ({"targets": ["targte"]}, "did you mean 'target'"),
        ({"targets": ["target", "empty"]}, "but not all"),
        ({"cutoff": 0.3, "signal_levels": 3}, "not both"),
    ],
)
def test_bad_keywords(photos, keywords, message):
    with pytest.raises(InputError, match=message):
        make(photos, **keywords)


def test_targets_by_name_or_number():
    assert choose_targets(CLASSES, None) == ("airplane", "automobile", "ship", "truck")
    assert choose_targets(CLASSES, ["Dog,cat", 2]) == ("bird", "cat", "dog")
    with pytest.raises(InputError, match="say with `targets`"):
        choose_targets(["cat", "dog"], None)


def test_images_as_people_have_them(tmp_path):
    upright = np.zeros((64, 32), np.uint8)
    upright[:32] = 200
    image, turned = Image.fromarray(upright), Image.Exif()
    turned[0x0112] = 6
    for name in ("a", "b", ".cache"):
        (tmp_path / name / "inner").mkdir(parents=True)
        image.save(tmp_path / name / "grey.png")
    image.convert("RGBA").save(tmp_path / "a" / "inner" / "rgba.PNG")
    image.convert("P").save(tmp_path / "a" / "palette.gif")
    image.rotate(90, expand=True).save(tmp_path / "a" / "turned.png", exif=turned)
    Image.fromarray(upright.astype(np.uint16) * 257).save(tmp_path / "a" / "deep.png")
    for stray in ("a/notes.txt", "a/._grey.png", "README.md"):
        (tmp_path / stray).write_text("not an image")
    with pytest.warns(UserWarning, match="skipped 1 file.*notes.txt"):
        parts = folder.read(tmp_path, 32).parts
    pixels = parts["test"].pixels  # all are one picture, and copies stay together
    assert pixels.shape == (6, 32, 32, 3) and (pixels == pixels[0]).all()
    assert pixels[0, [0, -1], 0, 0].tolist() == [200, 0]
    (tmp_path / "a" / "notes.txt").rename(tmp_path / "a" / "broken.jpg")
    with pytest.raises(InputError, match="broken.jpg"):
        folder.read(tmp_path, 32)


def test_parts_share_no_image_and_an_own_split_is_kept(photos, tmp_path):
    parts = [
        {image.tobytes() for image in part.pixels}
        for part in folder.read(photos, 32).parts.values()
    ]
    assert [len(part) for part in parts] == [16, 12, 52] and len(set.union(*parts)) == 80
    for name in ("Train", "val"):
        shutil.copytree(photos, tmp_path / name)
    sizes = {name: len(part.labels) for name, part in folder.read(tmp_path, 32).parts.items()}
    assert sizes == {"train": 68, "validation": 12, "test": 80}


def test_shipped_lenet_on_cifar(cifar):
    scenario = make(cifar).unwrapped.scenario
    assert (scenario.false_positive, scenario.false_negative) == pytest.approx(
        (0.0582, 0.0675), abs=1e-3
    )
    assert (scenario.false_positive + scenario.false_negative) / 2 <= 0.075
    rare = {"packets": 20, "target_prob": 0.05, "packet_success": 1, "max_age": 5000}
    bit, levels = (
        planners.solve(make(cifar, **rare, signal_levels=k).unwrapped.scenario) for k in (None, 8)
    )
    assert levels.average_taoi < 0.87 * bit.average_taoi
