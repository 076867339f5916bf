import csv
import os
import signal
import subprocess
import sys
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

import jaxsim as js
from jaxsim.io.results import drafts
from jaxsim.io.results.fields import join
from jaxsim.io.results.store import Checkpoint, replacing, write_draws


class State(NamedTuple):
    count: np.ndarray
    left: np.ndarray
    total: np.ndarray


STATE = State(np.array([[1, 2], [3, 4], [5, 9]]), np.array([[0.1, np.inf]] * 3), np.array([1 / 3, 2, 3]))


# Holds a draft open until it is killed. It loads the module alone, which is quick.
WRITER = """
import pathlib, runpy, os, sys
if sys.argv[3] == "named":
    vars(os).pop("O_TMPFILE", None)
with runpy.run_path(sys.argv[1])["drafting"](pathlib.Path(sys.argv[2]), 0o666) as file:
    file.write(b"half of the new" * 10_000)
    print(flush=True)
    sys.stdin.read()
"""


def writer(path, kind):
    command = sys.executable, "-c", WRITER, drafts.__file__, path, kind
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.stdout.readline()
    return process


@pytest.fixture(params=["nameless", "named"])
def either_draft(request, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_killed_writer_leaves_the_old_file_and_nothing_else(write, name):
    path = write("old")
    try:
        os.close(os.open(path.parent, os.O_TMPFILE | os.O_RDWR))
    except (AttributeError, OSError):
        pytest.skip("this disk has no nameless files")
    if signal.getsignal(getattr(signal, name)) == signal.SIG_IGN:
        pytest.skip("the writer would inherit an ignored signal")
    with writer(path, "nameless") as process:
        process.send_signal(getattr(signal, name))
        process.wait()
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


def test_a_later_write_removes_a_killed_writers_draft_and_no_other_file(tmp_path):
    def left_by_a_later_write():
        for path in tmp_path.iterdir():
            os.utime(path, (0, 0))
        with replacing(tmp_path / "b.csv"):
            pass
        return {path.name for path in tmp_path.iterdir()} - {"b.csv"}

    theirs = {".a.csv.1.tmp", ".jaxsim-draft-notes.tmp", "a.csv.tmp"}
    for name in theirs:
        (tmp_path / name).touch()
    with writer(tmp_path / "a.csv", "named") as process:
        Checkpoint(tmp_path / "a.csv", {}).discard()
        assert theirs < left_by_a_later_write()
        process.kill()
        process.wait()
    assert left_by_a_later_write() == theirs


def test_a_killed_writers_draft_goes_with_its_checkpoint(tmp_path):
    checkpoint = Checkpoint(tmp_path / "a.npz", {})
    checkpoint.save("a", {"x": np.arange(3)})
    with writer(checkpoint.folder / "chunk-b.npz", "named") as process:
        process.kill()
        process.wait()
    checkpoint.discard()
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="modes are those of POSIX")
def test_a_new_file_has_the_usual_mode_and_a_replaced_one_keeps_its_own(tmp_path, either_draft):
    (usual := tmp_path / "usual").touch()
    (old := tmp_path / "old").touch(0o600)
    new = tmp_path / "new"
    for path in (old, new):
        with replacing(path) as file:
            file.write(b"whole")
        assert path.read_text() == "whole"
    assert new.stat().st_mode == usual.stat().st_mode and old.stat().st_mode & 0o777 == 0o600


def test_a_failed_write_leaves_the_old_file_and_nothing_else(write, either_draft):
    path = write("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"half of the new")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("separator", ",;")
def test_no_name_starts_a_formula_in_a_csv(tmp_path, separator):
    write_draws(tmp_path / "a.csv", STATE._asdict(), {}, ["=1+1", 'é",x;@SUM(A1)'], ["left"])
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        header, first, *_ = csv.reader(file, delimiter=separator)
    assert not [cell for cell in header if cell[0] in "=+-@"]
    if separator == ",":
        assert header[0] == "count[=1+1]" and header[2:] == ["left[0]", "left[1]", "total", "format_version"]
        assert list(map(float, first)) == [1, 2, 0.1, np.inf, 1 / 3, 1]


def test_batches_of_different_widths_join_with_padding():
    joined = join([{"left": np.array([[1.0]])}, {"left": np.array([[2.0, 3.0]])}])
    assert joined["left"].tolist() == [[1, np.inf], [2, 3]]


def test_a_damaged_chunk_is_drawn_again_and_another_runs_is_refused(tmp_path):
    checkpoint = Checkpoint(tmp_path / "a.npz", {"seed": 0})
    for label in "ab":
        checkpoint.save(label, {"x": np.arange(3)})
    damaged = checkpoint.folder / "chunk-a.npz"
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert checkpoint.load("a") is None and checkpoint.load("b")["x"].tolist() == [0, 1, 2]
    with pytest.raises(js.ModelError, match="another seed.*--restart"):
        Checkpoint(tmp_path / "a.npz", {"seed": 1}).load("b")
    assert Checkpoint(tmp_path / "a.npz", {"seed": 1}, restart=True).load("b") is None


def test_draws_and_estimates_convert_to_frames():
    model = SimpleNamespace(names=("a", "b"))
    draws = js.Draws(STATE, np.ones(3, bool), np.zeros(3, int), np.zeros(3), np.arange(3))
    frame = js.to_frame(draws, model)
    assert frame["count[b]"].tolist() == [2, 4, 9]
    assert list(frame)[-5:] == ["total", "ok", "status", "error_bound", "steps"]
    single = js.Draws(State(*(field[1] for field in STATE)), *(field[1] for field in draws[1:]))
    assert js.to_frame(single)["count[0]"].tolist() == [3]
    assert js.to_frame(js.estimate(STATE.count), model)["mean"].to_dict() == {"a": 3, "b": 5}
    assert js.to_frame(js.estimate(STATE.count, quantile=[0.5, 0.9]), model).loc[(1, "b"), "mean"] == 9
    with pytest.raises(js.ModelError, match="give draws, an estimate"):
        js.to_frame(STATE)
