import os

import pytest

from jaxsim.studies.sampling import Drawing


@pytest.fixture
def cut_short(jaxsim, monkeypatch):
    """Runs a command, and interrupts it just before its `moment`-th file takes its place."""

    def command(moment, *arguments):
        moments, replace = iter(range(100)), os.replace

        def interrupted(*paths):
            if next(moments) == moment:
                raise KeyboardInterrupt
            replace(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", interrupted)
            assert jaxsim(*arguments).code == 130

    return command


@pytest.mark.parametrize("name", ["a.npz", "a.csv"])
@pytest.mark.parametrize(("moment", "kept"), [(0, 0), (1, 256), (2, 16_640), (3, 17_000)])
def test_a_resumed_run_gives_the_same_file(
    jaxsim, cut_short, line, tmp_path, monkeypatch, name, moment, kept
):
    out = tmp_path / name
    arguments = "sample", line(), "-n", 17_000, "--out", out
    table, unbroken = jaxsim(*arguments).out, out.read_bytes()
    out.write_text("old")
    cut_short(moment, *arguments)
    assert out.read_text() == "old"

    drawn, chunk = [], Drawing.chunk
    monkeypatch.setattr(Drawing, "chunk", lambda *given: drawn.append(given[3]) or chunk(*given))
    assert jaxsim(*arguments).out == table
    assert out.read_bytes() == unbroken and sum(drawn) == 17_000 - kept
    assert sorted(path.name for path in tmp_path.iterdir()) == [name, "line.toml"]


def test_a_changed_run_is_refused_until_restarted(jaxsim, cut_short, line, tmp_path):
    options = "-n", 1000, "--out", tmp_path / "a.npz"
    cut_short(1, "sample", line(), *options)
    jaxsim("sample", line(), "--seed", 1, *options).refused("another seed", "--restart")
    jaxsim("sample", line(), "--precision", "single", *options).refused("another precision")
    changed = line("mean = 1.0", "mean = 1.01")
    jaxsim("sample", changed, *options).refused("another model")
    assert jaxsim("sample", changed, "--restart", *options).out == jaxsim("sample", changed, "-n", 1000).out


def test_a_sweep_resumes(jaxsim, cut_short, line, tmp_path):
    arguments = "sweep", line(), "core.service_rate", "1:3", "-n", 1000, "--out", tmp_path / "a.csv"
    unbroken = jaxsim(*arguments).out
    cut_short(3, *arguments)
    resumed = jaxsim(*arguments)
    assert resumed.out == unbroken and "Resumed: 256 of 1,000" in resumed.err


def test_a_comparison_resumes(jaxsim, cut_short, line, tmp_path):
    arguments = "compare", line(), "--set", "core.service_rate=2", "-n", 1000, "--out", tmp_path / "a.csv"
    unbroken = jaxsim(*arguments).out
    cut_short(3, *arguments)
    resumed = jaxsim(*arguments)
    assert resumed.out == unbroken and "Resumed: 256 of 1,000" in resumed.err
