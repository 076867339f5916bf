"""The cost of 1,000 stationary draws as stations, load and servers grow, on one core.

Each network runs in a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import time

import jax
import numpy as np

import jaxsim as js
from experiments.models.queues import NINE_IN_LINE, one_station, spread
from experiments.timing import peak_megabytes, use_cores
from jaxsim.queues import theory

DRAWS = 1000
NETWORKS = {
    **{f"{stations} stations at load 0.7": spread(stations) for stations in (5, 10, 20)},
    "Nine in line, at load 0.6 and the last at 0.9": NINE_IN_LINE,
    "One server at load 0.95": one_station(0.95),
    "50 servers at load 0.9": one_station(0.9, 50),
}


def row(name: str) -> str:
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    net, times = NETWORKS[name], [time.process_time()]
    for _ in range(2):
        draws = js.sample(jax.random.key(0), net, DRAWS)
        times.append(time.process_time())
    first, drawing = np.diff(times)
    compiling = first - drawing
    total = js.estimate(draws.value.customers.sum(axis=1))
    return (
        f"| {name} | {np.mean(draws.steps):,.0f} | {drawing:.1f} | {compiling:.0f} | {peak_megabytes():,.0f} "
        f"| {total.mean:.1f} ± {total.high - total.mean:.1f} | {theory.product_form_means(net).sum():.1f} |"
    )


if __name__ == "__main__":
    print("| Network | Events a draw | Seconds | Compiling, s | Peak MB | Mean total count | True |")
    print("|---" * 7 + "|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for line in pool.imap(row, NETWORKS):
            print(line, flush=True)
