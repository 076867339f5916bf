"""What the benchmarks share: one core, timing without compilation, and peak memory."""

import contextlib
import os
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import jax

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


def on_one_core_and_all(work: Callable[[], Any], rounds: int = 5) -> tuple[float, float]:
    """The mean seconds each way. They take turns, so that other load on the machine slows both alike."""
    totals = {1: 0.0, None: 0.0}
    for count in [*totals] * rounds:
        use_cores(count)
        totals[count] += timed(work)
    return totals[1] / rounds, totals[None] / rounds


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
