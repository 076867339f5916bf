"""Reflected Brownian motion at scale: exact draws, eight and fifty dimensions, and memory against tolerance.

Each run has a process of its own, so that its peak memory is its own. Times include compilation.
"""

import subprocess
import sys
import time

import jax
import numpy as np

import jaxsim as js
from experiments.timing import peak_megabytes
from jaxsim.rbm.theory import symmetric, symmetric_mean

# Stations, spill, correlation, draws and tolerance. With no draws it is multilevel, and the last is its rmse.
RUNS = [
    (2, 0.2, 0, 1000, 0),
    (8, 0.1, 0, 100, 0.05),
    (50, 0.2 / 49, -0.2 / 49, None, 0.01),
    (2, 0.2, 0, 20, 0.01),
    (2, 0.2, 0, 20, 1e-6),
]


def row(stations: int, spill: float, correlation: float, n: int | None, error: float) -> str:
    jax.config.update("jax_enable_x64", True)
    key, model = jax.random.key(0), symmetric(stations, spill, correlation)
    if n is None:
        work = f"`multilevel`, rmse {error:g}"
        result = js.multilevel(key, model, lambda workload: workload[0], rmse=error)
        mean, high, steps = result.mean, result.high, sum(row.draws * row.steps for row in result.levels)
    else:
        work = f"{n:,} draws, tolerance {error:g}"
        draws = js.sample(key, model, n, tolerance=error)
        mean, _, _, high = js.estimate(draws.value.workload.mean(axis=1))
        steps = np.sum(np.asarray(draws.steps), dtype=float)
    known = symmetric_mean(stations, spill, correlation)
    cost = f"{steps:.1e} | {time.process_time():.0f} | {peak_megabytes():.0f}"
    return f"| {stations} | {work} | {mean:.3f} ± {high - mean:.3f} | {known:.3f} | {cost} |"


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(row(*RUNS[int(sys.argv[1])]))
    else:
        print("| Stations | Run | Mean | True | Steps in all | CPU seconds | Peak MB |", flush=True)
        print("|---" * 7 + "|", flush=True)
        for number in range(len(RUNS)):
            subprocess.run([sys.executable, "-m", "experiments.scale.rbm", str(number)], check=True)
