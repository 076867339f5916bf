"""The command as a process of its own: installed, cached, and killed."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
# A test run in the background inherits an ignored SIGINT.
HEEDING = "import jaxsim, signal; signal.signal(signal.SIGINT, signal.default_int_handler)"


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def start(cache):
    def process(*arguments, command=(sys.executable, "-m", "jaxsim"), folder=ROOT, **variables):
        variables = os.environ | {"JAXSIM_CACHE": str(cache)} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*command, *map(str, arguments)], cwd=folder, env=variables, **pipes)

    return process


def finish(process):
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return out, re.sub(r"(?m)^\[\d+:\d\d\] .*\n", "", err)


@pytest.mark.slow
def test_a_second_run_of_the_same_shape_reuses_its_programs(start, jaxsim, line, cache):
    finish(start("sample", line()))
    made = {path: path.stat().st_mtime_ns for path in cache.rglob("*")}
    other_rates = line("1.5", "1.4")
    out, _ = finish(start("sample", other_rates))
    assert {path: path.stat().st_mtime_ns for path in cache.rglob("*")} == made
    assert out == jaxsim("sample", other_rates).out

    (program,) = cache.glob("program-*")
    program.write_bytes(program.read_bytes()[:1000])
    assert finish(start("sample", other_rates)) == (out, "")
    remade = program.stat()
    assert finish(start("sample", other_rates)) == (out, "")
    assert remade.st_size > 1000 and program.stat().st_mtime_ns == remade.st_mtime_ns


def test_a_killed_run_resumes_to_the_same_file(start, jaxsim, line, tmp_path):
    arguments = "sample", line(), "-n", 400_000, "--out"
    with start(*arguments, tmp_path / "a.npz") as process:
        while process.poll() is None and not list(tmp_path.glob("a.npz.partial/chunk-*")):
            time.sleep(0.005)
        process.kill()
    assert not (tmp_path / "a.npz").exists()
    assert "Resumed" in jaxsim(*arguments, tmp_path / "a.npz").err
    jaxsim(*arguments, tmp_path / "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npz", "b.npz", "line.toml"]


def test_a_long_run_says_so_on_a_pipe_and_obeys_an_interrupt(start, line, tmp_path):
    main = (
        f"{HEEDING}; import jaxsim.cli.narrator as n; n.QUIET_SECONDS = n._LEAST_GAP = 0; jaxsim.cli.main()"
    )
    arguments = "sample", line("1.5", "1.01"), "-n", 10**7, "--out", tmp_path / "a.npz"
    with start(*arguments, command=(sys.executable, "-c", main)) as process:
        try:
            assert any("give a smaller -n" in said for said in process.stderr)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert (process.returncode, out) == (130, "") and "Interrupted" in err and "Traceback" not in err
    assert not (tmp_path / "a.npz").exists()


@pytest.mark.parametrize("entry", ["script", "module"])
def test_an_interrupt_during_an_import_ends_the_command_cleanly(start, entry):
    script = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["jaxsim"]
    main = f"""{HEEDING}
import pkgutil, runpy, sys
class Interrupting:
    def find_spec(name, *_):
        if name in ("jax", "numpy", "rich", "typer"):
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                pass  # as some imports do
sys.meta_path.insert(0, Interrupting)
assert "jax" not in sys.modules
pkgutil.resolve_name({script!r})() if {entry == "script"} else runpy.run_module("jaxsim", run_name="__main__")
"""
    with start("--version", command=(sys.executable, "-c", main)) as process:
        assert process.communicate(timeout=120) == ("", "Interrupted.\n")
    assert process.returncode == 130


def test_an_interrupt_during_a_garbage_collection_is_obeyed(start, line):
    main = """
import gc, jaxsim.cli
def interrupt(*_):
    if gc.get_freeze_count():
        raise KeyboardInterrupt
gc.callbacks.append(interrupt)
jaxsim.cli.main()
"""
    with start("check", line(), command=(sys.executable, "-c", main)) as process:
        assert process.communicate(timeout=120) == ("", "Interrupted.\n")
    assert process.returncode == 130


@pytest.mark.parametrize(
    ("source", "measuring"),
    [("wheel", False), *(pytest.param(source, True, marks=pytest.mark.slow) for source in ("wheel", "git"))],
)
def test_the_installed_command_runs_outside_the_checkout(
    start, jaxsim, line, examples, tmp_path, source, measuring
):
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("jaxsim_queues-*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, package], check=True)
    place = {"command": [shutil.which("jaxsim", path=site / "bin")], "folder": tmp_path}

    def installed(*arguments):
        return finish(start(*arguments, **place, PYTHONPATH=str(site)))[0]

    assert installed("sample", line().name) == jaxsim("sample", line()).out
    log = examples / "calls.csv", "--arrival", "Date,Time", "--service", "Talk"
    installed("fit", *log, "--where", "Outcome=answered", "--out", "desk.toml")
    assert jaxsim("check", tmp_path / "desk.toml").code == 0
    if not measuring:
        return
    results = json.loads(installed("measure", "desk.toml", "--horizon", "24 h", "-n", 32, "--json"))[
        "results"
    ]
    arrivals = next(found for found in results if found["quantity"] == "arrivals" and found["part"] is None)
    assert abs(arrivals["mean"] - 3793 / 15 / 1440) < 5 * arrivals["stderr"]  # the log's calls a minute
