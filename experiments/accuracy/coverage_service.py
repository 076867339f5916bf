"""How often the default 95% intervals of `jaxsim measure` hold a known mean line, beside those of Ciw.

Ours have the command's default method, runs and length; where that is an exact start, the lagged method is
tried too. Ciw makes half as many intervals. Each is Student's, over 10 runs from empty that leave out their
first tenth. `python -m experiments.accuracy.coverage_service [INTERVALS]` takes about an hour on two cores.
"""

import sys
import time
from typing import NamedTuple

import ciw
import jax
import numpy as np

import jaxsim as js
from jaxsim.core.options import Options
from jaxsim.service.measuring import prepare
from jaxsim.studies.measuring import Runs

CIW_RUNS, WARM_UP = 10, 0.1
UNIT = js.Exponential(mean=1.0)


class Case(NamedTuple):
    """One station of mean service 1. Two `rates` take turns, each for 2 units of time."""

    rates: list[float]
    servers: int
    scv: float | None
    patience: float | None
    in_line: float
    ciw_horizon: float

    def ours(self) -> js.QueueNetwork | js.ServiceNetwork:
        service = UNIT if self.scv is None else js.LogNormal(1, self.scv)
        if self.patience is None:
            return js.QueueNetwork([js.Exponential(rate=self.rates[0])], [service], servers=self.servers)
        patience = js.Exponential(mean=self.patience)
        station = js.Station(
            arrivals=js.Poisson(self.rates), servers=self.servers, service=service, patience=patience
        )
        return js.ServiceNetwork(station, period=4 if len(self.rates) > 1 else None)

    def ciws_line(self, seed: int) -> float:
        """The mean line of one run, after its warm-up."""
        ciw.seed(seed)
        horizon, dists, spread = self.ciw_horizon, ciw.dists, np.log1p(self.scv or 0)
        steady = len(self.rates) == 1
        network = ciw.create_network(
            [
                dists.Exponential(self.rates[0])
                if steady
                else dists.PoissonIntervals(self.rates, [2, 4], horizon)
            ],
            service_distributions=[
                dists.Lognormal(-spread / 2, spread**0.5) if spread else dists.Exponential(1)
            ],
            number_of_servers=[self.servers],
            reneging_time_distributions=[self.patience and dists.Exponential(1 / self.patience)],
        )
        run = ciw.Simulation(network)
        run.simulate_until_max_time(horizon)
        spells = [(one.arrival_date, one.arrival_date + one.waiting_time) for one in run.get_all_records()]
        spells += [
            (one.arrival_date, one.service_start_date or horizon) for one in run.nodes[1].all_individuals
        ]
        start = horizon * WARM_UP
        return float(np.diff(np.clip(spells, start, horizon)).sum() / (horizon - start))


CASES = {
    "M/M/1 at load 0.97": Case([0.97], 1, None, None, 0.97**2 / 0.03, 5000),
    # Pollaczek and Khinchine's formula.
    "Lognormal service of scv 4, load 0.8": Case([0.8], 1, 4, None, 0.8**2 * 5 / 2 / 0.2, 5000),
    # The forward equations, averaged over the two parts.
    "The periodic queue": Case([0.76, 3.04], 2, None, 20, (3.34323 + 3.41246) / 2, 2000),
    "Erlang A, 100 servers": Case([102], 100, None, 1, 5.0916, 50),
}


def row(label: str, intervals: list, truth: float, seconds: float) -> str:
    mean, _, low, high = np.array(intervals, float).T
    cells = f"{np.mean((low <= truth) & (truth <= high)):.1%}", f"{np.median(high - low) / 2 / truth:.1%}"
    return f"| {label} | {' | '.join(cells)} | {mean.mean() / truth - 1:+.2%} | {seconds / len(mean):.2f} |"


def ours(name: str, count: int, method: str | None) -> tuple[str, str]:
    model = CASES[name].ours()
    study = prepare(model, Options(), method=method, quantiles=False)
    study.runs(jax.random.key(0), n := Runs(study).default_size)
    start = time.process_time()
    found = [js.summarize(study.runs(jax.random.key(seed), n), model).get("in_line") for seed in range(count)]
    return study.method, row(
        f"{name} | {study.method}", found, CASES[name].in_line, time.process_time() - start
    )


def theirs(name: str, count: int) -> str:
    start, case = time.process_time(), CASES[name]
    lines = np.reshape([case.ciws_line(seed) for seed in range(count * CIW_RUNS)], (count, CIW_RUNS))
    return row(
        f"{name} | Ciw", [js.estimate(one) for one in lines], case.in_line, time.process_time() - start
    )


def main(count: int = 400) -> None:
    jax.config.update("jax_enable_x64", True)
    print("| Model | Method | Hold the truth | Half-width | Mean error | CPU seconds |\n" + "|---" * 6 + "|")
    for name in CASES:
        method, text = ours(name, count, None)
        print(text, flush=True)
        if method != "lagged":
            print(ours(name, count, "lagged")[1], flush=True)
        print(theirs(name, count // 2), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
