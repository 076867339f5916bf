"""Stationary queueing draws beside Ciw and beside a compiled long run, on one core.

A long run's *effective draw* is the stretch of time whose average estimates the mean count of its slowest
station as well as one independent draw does. It comes from batch means of the compiled run, which is long
enough to fix it within about 6%. Neither peer is charged for warming up.
"""

import time

import jax

import jaxsim as js
from experiments.models.queues import GAMMA, TABLE_1
from experiments.peers.ciw_run import run_ciw
from experiments.peers.queues import long_run
from experiments.tables import Comparison, comparisons
from experiments.timing import seconds, use_cores

KEY = jax.random.key(0)
DRAWS, CIW_HORIZON = 8000, 10_000
NETWORKS = {
    **{f"Two stations, loads 0.3 and {TABLE_1[i].loads[1]:.2f}": TABLE_1[i] for i in (0, 2, 4)},
    "Three stations with gamma laws": GAMMA,
}


def _compare(name: str, net: js.QueueNetwork) -> list[Comparison]:
    ours = DRAWS / seconds(lambda: js.sample(KEY, net, DRAWS, devices=1), 1, time.process_time)
    compiled = long_run(net, 4000, 600)
    time_per_draw = compiled.time_per_draw.max()
    ciw = CIW_HORIZON / time_per_draw / min(run_ciw(net, CIW_HORIZON, seed).seconds for seed in range(2))
    return [
        Comparison(name, "Ciw, effective", ours, ciw),
        Comparison(name, "a numba long run, effective", ours, 1 / time_per_draw / compiled.seconds_per_time),
    ]


def measure() -> list[Comparison]:
    return [row for name, net in NETWORKS.items() for row in _compare(name, net)]


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(comparisons(measure()))
