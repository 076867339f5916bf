"""What a draw costs as load, stations and tolerance vary; what a family costs to compile and in memory."""

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numba
import numpy as np

import jaxsim as js
from experiments.models.families import FAMILIES, PLANAR_RBM
from experiments.models.fluid import UNIT, even_fluid
from experiments.models.queues import one_station, spread
from experiments.speed.workers import Worker
from experiments.timing import in_turns, peak_megabytes, seconds, timed, use_cores

KEY = jax.random.key(0)
LOADS = [0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99]
STATIONS = [2, 5, 10, 20, 50]
TOLERANCES = [0.1, 0.01, 0.001, 0.0001]


def seconds_a_draw(model: object, **options: float) -> float:
    """From a batch of at least 16 draws, grown until it takes half a second."""

    def batch(n: int) -> float:
        return seconds(lambda: js.sample(KEY, model, n, devices=1, **options), 1)

    n = 16
    while (elapsed := batch(n)) < 0.5:
        n = int(n * min(16, 0.8 / elapsed))
    return elapsed / n


def curves() -> dict[str, dict[str, list]]:
    """For each axis and family, the values along the axis and the seconds a draw."""

    def along(values: list, cost: Callable[[float], float]) -> list:
        return [values, [cost(value) for value in values]]

    return {
        "load": {
            "fluid": along(LOADS, lambda x: seconds_a_draw(js.FluidNetwork([js.Input(x, {0: UNIT})], [1]))),
            "queues": along(LOADS, lambda x: seconds_a_draw(one_station(x))),
        },
        "stations": {
            "fluid": along(STATIONS, lambda d: seconds_a_draw(even_fluid(d))),
            "queues": along(STATIONS, lambda d: seconds_a_draw(spread(d))),
        },
        "tolerance": {"RBM": along(TOLERANCES, lambda x: seconds_a_draw(PLANAR_RBM, tolerance=x))},
    }


def footprint(name: str) -> dict[str, float]:
    """Run this in a new process, on every core."""
    draw, n = FAMILIES[name]
    first_call = timed(lambda: draw(KEY, 128))
    with contextlib.closing(Worker()) as held:
        ways = {"one": lambda: held.seconds(name, n), "every": lambda: timed(lambda: draw(KEY, n))}
        one, every = map(np.mean, in_turns(ways).values())
    usual = peak_megabytes()
    np.asarray(draw(KEY, 10 * n).ok)
    return {
        "compile": first_call,
        "gain": one / every,
        "usual": usual,
        "ten": peak_megabytes(),
    }


def best_gain() -> float:
    """What all the cores gain on pieces of compiled work that share nothing."""

    @numba.njit(nogil=True)
    def queue(customers: int) -> float:
        wait = 0.0
        for _ in range(customers):
            wait = max(wait + np.random.exponential() - 1.1, 0.0)
        return wait

    def work() -> None:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(queue, [500_000] * 64))

    def on(cores: int | None) -> float:
        use_cores(cores)
        return timed(work)

    queue(1)
    one, every = map(np.mean, in_turns({"one": lambda: on(1), "every": lambda: on(None)}).values())
    return one / every
