"""Our answer beside numba's own. The systems are simulated: no real Windows or macOS is used."""

import os
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from numba.core.caching import FunctionCache
from numba.misc import appdirs

from napari_hvgfgl.runtime import numba_cache
from napari_hvgfgl.runtime.numba_cache import cache_folder, is_cached


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("LOCALAPPDATA", local := str(tmp_path / "home" / "local"))
    monkeypatch.setattr(appdirs, "_get_win_folder", lambda _: local, raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield tmp_path / "home"
    monkeypatch.undo()
    numba.config.reload_config()  # or it would notice the change in the middle of a later test


@pytest.fixture(params=["linux", "darwin", "win32"])
def system(request, monkeypatch):
    monkeypatch.setattr(appdirs, "system", request.param)
    monkeypatch.setattr(numba_cache, "sys", SimpleNamespace(platform=request.param))
    return request.param


@pytest.fixture
def sources(tmp_path):
    (folder := tmp_path / "café" / "kernels").mkdir(parents=True)
    (folder / "loops.py").write_text("def double(x):\n    return 2 * x\n")
    return folder


def double(sources):
    return runpy.run_path(str(sources / "loops.py"))["double"]


def numbas_folder(sources):
    return Path(FunctionCache(double(sources)).cache_path)


def choose(folder, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))


def block(folder):
    """A file in a folder's place stops an administrator too, whom permissions do not."""
    folder.touch()


def test_loops_are_kept_beside_their_sources(system, sources):
    assert cache_folder(sources) == numbas_folder(sources) == sources / "__pycache__"
    assert not any(cache_folder(sources).iterdir())


def test_a_chosen_folder_comes_first(system, sources, tmp_path, monkeypatch):
    choose(tmp_path / "chosen", monkeypatch)
    assert cache_folder(sources) == numbas_folder(sources)
    assert cache_folder(sources).parent == tmp_path / "chosen"


def test_a_chosen_folder_that_cannot_be_written_is_passed_over(sources, tmp_path, monkeypatch):
    choose(tmp_path / "chosen", monkeypatch)
    block(tmp_path / "chosen")
    assert cache_folder(sources) == numbas_folder(sources) == sources / "__pycache__"


def test_a_read_only_install_uses_the_users_cache(system, sources, home):
    block(sources / "__pycache__")
    users = {
        "linux": ".cache/numba",
        "darwin": "Library/Caches/numba",
        "win32": "local/numba/Cache",
    }
    assert cache_folder(sources) == numbas_folder(sources)
    assert cache_folder(sources).parent == home / users[system]


def test_only_linux_follows_xdg(system, sources, tmp_path, monkeypatch):
    block(sources / "__pycache__")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert cache_folder(sources) == numbas_folder(sources)
    assert cache_folder(sources).is_relative_to(tmp_path / "xdg") == (system == "linux")


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="needs permissions to hold")
def test_a_folder_that_can_only_be_read_is_passed_over(sources, home):
    (sources / "__pycache__").mkdir(mode=0o555)
    assert cache_folder(sources) == numbas_folder(sources)
    assert cache_folder(sources).is_relative_to(home)


def test_there_may_be_nowhere_to_write(system, sources, home):
    block(sources / "__pycache__")
    block(home)
    assert cache_folder(sources) is None
    with pytest.raises(RuntimeError, match="cannot cache"):
        numbas_folder(sources)


def test_only_this_loop_of_this_install_and_python_counts(sources, tmp_path, monkeypatch):
    choose(tmp_path / "chosen", monkeypatch)
    folder = cache_folder(sources)
    assert not is_cached(folder, "double")
    assert numba.njit(cache=True)(double(sources))(1) == 2
    assert is_cached(folder, "double") and not is_cached(folder, "doub")
    assert not is_cached(cache_folder(tmp_path / "another install" / "kernels"), "double")
    later_python = SimpleNamespace(version_info=(3, sys.version_info[1] + 1))
    monkeypatch.setattr(numba_cache, "sys", later_python)
    assert not is_cached(folder, "double")
