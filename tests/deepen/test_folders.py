"""The default folders for data and for compiled kernels, and the locks in them."""

import contextlib
import fcntl

import platformdirs
import pytest

from problems.jit import cache
from service.config import Config
from service.errors import StoreError
from service.storage.store import Store


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("XDG_DATA_HOME", "XDG_CACHE_HOME", cache.VARIABLE):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path


def folders():
    return Config().data_dir, cache.cache_root()


def test_the_xdg_variables_move_the_folders(home, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(home / "data"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(home / "cache"))
    assert folders() == (home / "data/deepen", home / "cache/deepen")


def test_folders_of_an_earlier_release_are_found_on_a_system_with_other_customs(home, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_data_path", lambda *_, **__: home / "Support")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: home / "Caches")
    assert folders() == (home / "Support", home / "Caches")
    earlier = home / ".local/share/deepen", home / ".cache/deepen"
    for folder in earlier:
        folder.mkdir(parents=True)
    assert folders() == earlier


def test_a_data_folder_is_locked_as_earlier_releases_lock_it(home):
    with (home / "lock").open("w") as lock:
        with contextlib.closing(Store(home)), pytest.raises(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(StoreError, match="Another Deepen service"):
            Store(home)
