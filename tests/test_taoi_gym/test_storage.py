import numpy as np
import pytest

from taoi_gym import InputError
from taoi_gym.files import storage


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), storage.atomic(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("file", "old")]


def test_pickles_and_later_versions_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", header=np.array({"a": 1}))
    with pytest.raises(InputError, match="damaged"):
        storage.read_arrays(tmp_path / "a.npz", "policy")
    storage.write_json(tmp_path / "a.json", "run", {"format_version": 99})
    with pytest.raises(InputError, match="version 99"):
        storage.read_json(tmp_path / "a.json", "run")
