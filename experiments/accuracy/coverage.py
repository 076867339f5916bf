"""How often a nominal 95% interval holds an M/M/1 queue's mean count: short Ciw runs against exact draws.

A Ciw interval is Student's, over 10 runs from empty of 500 mean service times, each less a warm-up. An exact
one is over 100 draws. It writes docs/images/coverage.png.
"""

import time
from functools import partial

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxsim as js
from experiments import IMAGES
from experiments.models.queues import one_station
from experiments.peers.ciw_run import run_ciw
from experiments.timing import timed

LOADS = 0.5, 0.7, 0.8, 0.9, 0.95, 0.97
INTERVALS, RUNS, HORIZON, DRAWS = 100, 10, 500, 100
WARM_UPS = 50, 250
METHODS = *(f"Ciw, warm-up {warm_up} of {HORIZON}" for warm_up in WARM_UPS), "jaxsim"
PICTURE = IMAGES / "coverage.png"


def covered(values: np.ndarray, truth: float) -> float:
    """The share of the intervals, one for each column of `values`, that hold `truth`."""
    interval = js.estimate(np.reshape(values, (-1, INTERVALS)))
    return float(np.mean((interval.low <= truth) & (truth <= interval.high)))


def measure(load: float) -> tuple[list[float], list[float]]:
    """Each method's coverage, and the CPU seconds of an interval for Ciw and for jaxsim."""
    net, truth = one_station(load), load / (1 - load)
    seed = round(1000 * load) * RUNS * INTERVALS
    runs = [run_ciw(net, HORIZON, seed + index) for index in range(RUNS * INTERVALS)]
    means = [[run.averages(np.array([warm_up, HORIZON])) for run in runs] for warm_up in WARM_UPS]
    sample = partial(js.sample, jax.random.key(seed), net, DRAWS * INTERVALS, devices=1)
    exact = sample().value.customers
    costs = sum(run.seconds for run in runs), timed(sample, time.process_time)
    return [covered(np.asarray(x), truth) for x in (*means, exact)], [cost / INTERVALS for cost in costs]


def draw(coverages: np.ndarray) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.axhline(95, color="0.5", linestyle="--", linewidth=1, label="nominal 95%")
    for name, shares, style in zip(METHODS, coverages.T, ("C1s-", "C3^-", "C0o-"), strict=True):
        errors = np.sqrt(shares * (1 - shares) / INTERVALS)
        axes.errorbar(1 / (1 - np.array(LOADS)), 100 * shares, 100 * errors, fmt=style, capsize=2, label=name)
    axes.set_xscale("log")
    axes.set_xticks(1 / (1 - np.array(LOADS)), map(str, LOADS))
    axes.minorticks_off()
    axes.set(xlabel="Load of an M/M/1 queue", ylabel="Intervals that hold the true mean (%)", ylim=(-3, 103))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", frameon=False)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=130)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(f"| Load | {' | '.join(METHODS)} | Seconds an interval: Ciw | jaxsim |\n" + "|---" * 6 + "|")
    coverages = []
    for load in LOADS:
        shares, costs = measure(load)
        coverages.append(shares)
        cells = *(f"{share:.0%}" for share in shares), *(f"{cost:.3f}" for cost in costs)
        print(f"| {load} | {' | '.join(cells)} |", flush=True)
    draw(np.array(coverages))


if __name__ == "__main__":
    main()
