"""What the benchmarks share: one core, timing without compilation, and peak memory."""

import contextlib
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from experiments import ROOT

_CORES = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []


def use_cores(count: int | None) -> None:
    """Confine every thread of this process to `count` cores, or free them all for None. Linux alone can.

    Call it before JAX computes anything: XLA sizes its pool of threads then, and too large a pool is slow.
    """
    for thread in os.listdir("/proc/self/task") if _CORES else ():
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), _CORES[:count])


def timed(work: Callable[[], Any], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    jax.block_until_ready(work())
    return clock() - start


def seconds(
    work: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The best time of `repeats` calls, after one that compiles."""
    return min([timed(work, clock) for _ in range(repeats + 1)][1:])


def in_turns(ways: dict[Any, Callable[[], float]], turns: int = 5) -> dict[Any, list[float]]:
    """Each way's seconds, after a turn that compiles. In turns, other load on the machine slows all alike."""
    rounds = [{name: way() for name, way in ways.items()} for _ in range(1 + turns)]
    return {name: [times[name] for times in rounds[1:]] for name in ways}


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return _megabytes(resource.getrusage(resource.RUSAGE_SELF))


def added_megabytes(work: Callable[[], Any]) -> float:
    """The most memory that `work` holds, beyond what the process held before. Linux alone can tell."""

    def held(field: str) -> float:
        return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1e3

    # This resets the peak.
    Path("/proc/self/clear_refs").write_text("5")
    before = held("VmRSS")
    jax.block_until_ready(work())
    return held("VmHWM") - before


def whole_process(*arguments: str, **settings: str) -> tuple[float, bytes]:
    """The seconds and the output of Python with these arguments and variables, run in the checkout."""
    start, variables = time.perf_counter(), os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | settings
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=variables, capture_output=True, check=True
    )
    return time.perf_counter() - start, done.stdout


def whole_command(*arguments: object, out: Any = subprocess.DEVNULL) -> tuple[float, float]:
    """The seconds and the peak megabytes of a jaxsim command, in a process of its own with no cache."""
    line, start = [sys.executable, "-m", "jaxsim", *map(str, arguments)], time.perf_counter()
    process = subprocess.Popen(line, stdout=out, env=os.environ | {"JAXSIM_CACHE": "off"})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(line)} failed.")
    return time.perf_counter() - start, _megabytes(usage)


def _megabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
