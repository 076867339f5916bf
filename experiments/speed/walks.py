"""Maxima over a curved boundary beside a cut-off NumPy walk, on one core."""

import time

import jax
import numpy as np

import jaxsim as js
from experiments.tables import Comparison, comparisons
from experiments.timing import seconds, use_cores

KEY = jax.random.key(0)
ALPHA, CUT = 0.8, 10_000


def cut_off_maxima(count: int) -> np.ndarray:
    """The maximum over the first CUT steps alone, a few walks at a time so that they stay in the cache."""
    random, fall = np.random.default_rng(0), np.arange(1, CUT + 1) + np.arange(1, CUT + 1) ** ALPHA
    heights, maxima = np.empty((4, CUT)), []
    for _ in range(count // len(heights)):
        random.standard_exponential(out=heights)
        np.cumsum(heights, axis=1, out=heights)
        heights -= fall
        maxima.append(heights.max(axis=1, initial=0))
    return np.concatenate(maxima)


def measure() -> list[Comparison]:
    walk, boundary = js.RandomWalk(js.Exponential(1.0), drift=-1.0), js.Power(ALPHA)
    exact = 400_000 / seconds(
        lambda: js.sample_maximum(KEY, walk, 400_000, boundary=boundary, devices=1), 3, time.process_time
    )
    cut = 4000 / seconds(lambda: cut_off_maxima(4000), 3, time.process_time)
    return [Comparison(f"A walk over n^{ALPHA}", f"a NumPy walk cut off at {CUT:,} steps", exact, cut)]


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(comparisons(measure()))
