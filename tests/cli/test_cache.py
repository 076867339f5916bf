"""The folder of compiled programs holds code that is run, among files that may be the user's."""

import os
import pickle
import platform
import socket
import zlib
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxsim.cli import cache, cache_folder

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes and owners are those of POSIX")


@pytest.fixture
def home(monkeypatch, tmp_path):
    for name in ("JAXSIM_CACHE", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_it_is_private_and_can_be_turned_off(home, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(home))
    assert cache_folder.cache_folder() == home / "jaxsim" and (home / "jaxsim").stat().st_mode & 0o077 == 0
    (home / "file").touch()
    for choice in ("off", home / "file" / "below"):
        monkeypatch.setenv("JAXSIM_CACHE", str(choice))
        assert cache_folder.cache_folder() is None


@pytest.mark.parametrize("name", ["XDG_CACHE_HOME", "LOCALAPPDATA"])
@pytest.mark.parametrize("value", ["", ".", "caches"])
def test_a_relative_setting_is_ignored(home, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    assert cache_folder.cache_folder() == home / ".cache/jaxsim"
    assert [path.name for path in home.iterdir()] == [".cache"]


@pytest.mark.parametrize(
    ("place", "mode", "used"),
    [
        (".cache/jaxsim", 0o755, True),
        (".cache/jaxsim", 0o707, False),
        (".cache/jaxsim", 0o770, False),
        (".cache/jaxsim", 0o1777, False),
        (".cache", 0o777, False),
        (".cache", 0o1777, True),
    ],
)
def test_a_folder_that_others_can_write_to_is_refused(home, monkeypatch, capsys, place, mode, used):
    monkeypatch.setattr(cache_folder, "_is_shared", lambda group: True)
    folder = cache_folder.cache_folder()
    (home / place).chmod(mode)
    assert cache_folder.cache_folder() == (folder if used else None)
    warning = " ".join(capsys.readouterr().err.split())
    assert (not warning) if used else (str(home / place) in warning and "JAXSIM_CACHE" in warning)


def test_a_link_is_judged_by_where_it_leads(home, monkeypatch):
    (home / "open").mkdir()
    (home / "open").chmod(0o777)
    (home / "link").symlink_to("open")
    monkeypatch.setenv("JAXSIM_CACHE", str(home / "link/ours"))
    assert cache_folder.cache_folder() is None and not list((home / "open").iterdir())


def test_another_users_folder_is_refused(home, monkeypatch):
    folder = cache_folder.cache_folder()
    if os.geteuid() == 0:
        os.chown(folder, 12345, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert cache_folder.cache_folder() is None


def test_pruning_takes_our_oldest_files_and_no_others(home, monkeypatch):
    folder, digests = cache_folder.cache_folder(), [digit * 64 for digit in "0123"]
    theirs = [folder / "program-notes.txt", folder / f"program-{digests[0]}.bak", folder / "my-cache"]
    ours = [cache_folder.program_path(folder, digest) for digest in digests]
    for age, path in enumerate(theirs + ours):
        path.touch()
        os.utime(path, (age, age))
    monkeypatch.setattr(cache_folder, "MOST_FILES", 1)
    cache_folder.prune(folder)
    assert {path for path in folder.rglob("*") if path.is_file()} == {*theirs, ours[-1]}


class _Leaves:
    """Leaves a file behind when it is unpickled."""

    def __reduce__(self):
        return Path.touch, (Path("loaded").absolute(),)


@pytest.mark.parametrize(("mode", "loaded"), [(0o600, True), (0o666, False)])
def test_a_program_that_others_can_write_to_is_never_loaded(home, mode, loaded):
    folder, fill = cache_folder.cache_folder(), jax.jit(lambda step, x: x + step, static_argnums=0)
    assert cache.ProgramStore(folder)(fill, 1, np.ones(())) == 2
    (program,) = folder.glob("program-*")
    program.write_bytes(zlib.compress(pickle.dumps(_Leaves())))
    program.chmod(mode)
    assert cache.ProgramStore(folder)(fill, 1, np.ones(())) == 2
    assert (home / "loaded").exists() == loaded and program.stat().st_mode & 0o777 == 0o600


def test_the_key_depends_on_the_processor_and_not_on_the_hosts_name(monkeypatch):
    key = cache._surroundings.__wrapped__
    before = key()
    monkeypatch.setattr(socket, "gethostname", lambda: "other")
    monkeypatch.setattr(platform, "node", lambda: "other")
    assert key() == before
    monkeypatch.setattr(cache, "_processor", lambda: "other")
    assert key() != before
