"""Speed baseline: the published fluid sampler as a compiled scalar loop, specialised to a line.

Poisson(1) arrivals bring Exp(1) jobs to the first station. The dominating queue drains at the
slowest rate, and its last empty instant is found by ladder heights. Needs numba.
"""

import time

import numba
import numpy as np

from experiments.models.fluid import TEN_STATIONS


@numba.njit
def sample_line(n: int, rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    slowest = rates.min()
    theta = 1 - 1 / slowest
    gaps, jobs = np.empty(1 << 22), np.empty(1 << 22)
    workload = np.zeros((n, len(rates)))
    for y in workload:
        kept = 0
        while True:
            end, height = kept, 0.0
            while height <= 0:
                if end == len(gaps):
                    raise OverflowError("path longer than the buffer")
                gaps[end] = rng.standard_exponential() / (1 + theta * slowest)
                jobs[end] = rng.standard_exponential() / (1 - theta)
                height += jobs[end] - slowest * gaps[end]
                end += 1
            if rng.random() > np.exp(-theta * height):
                break
            kept = end
        for k in range(kept - 1, -1, -1):
            flow = jobs[k]
            for j in range(len(rates)):
                content = y[j] + flow
                flow = min(content, rates[j] * gaps[k])
                y[j] = content - flow
    return workload


def draws_per_second(n: int = 100_000) -> float:
    """Throughput on one core, compilation left out."""
    rng = np.random.default_rng(0)
    sample_line(1, TEN_STATIONS, rng)
    start = time.perf_counter()
    sample_line(n, TEN_STATIONS, rng)
    return n / (time.perf_counter() - start)


if __name__ == "__main__":
    print(sample_line(400_000, TEN_STATIONS, np.random.default_rng(1)).mean(axis=0).round(4))
    print(f"{draws_per_second():,.0f} draws/s")
