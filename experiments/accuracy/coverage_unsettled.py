"""How often the default 95% intervals of `jaxsim measure` hold the truth, where plain copies do not meet.

`python -m experiments.accuracy.coverage_unsettled [INTERVALS]` takes about 20 minutes on two cores.
"""

import sys
import time

import jax
import numpy as np
from scipy import stats

import jaxsim as js
from experiments.accuracy.coverage_service import UNIT, row
from jaxsim.core.options import Options
from jaxsim.service.measuring import prepare
from jaxsim.studies.measuring import Runs

WARD = js.Station("0", arrivals=js.Exponential(rate=72), servers=45, service=UNIT, patience=UNIT)
POPULATION, MEANS = 20, (1.0, 0.9, 0.8)


def ring() -> js.ServiceNetwork:
    return js.ServiceNetwork(
        [
            js.Station(
                service=js.Exponential(mean=mean),
                route={str((j + 1) % 3): 1},
                population=None if j else POPULATION,
            )
            for j, mean in enumerate(MEANS)
        ]
    )


def first_in_the_ring() -> float:
    """The mean number at its first station, by mean value analysis."""
    present = np.zeros(len(MEANS))
    for population in range(1, POPULATION + 1):
        stays = np.array(MEANS) * (1 + present)
        present = population * stays / stays.sum()
    return present[0]


CASES = {
    # Patience is like a service, so the number there is Poisson.
    "45 beds at load 1.6, in line": (
        js.ServiceNetwork(WARD), "in_line", stats.poisson(72).expect(lambda n: np.maximum(n - 45, 0))
    ),
    "20 circling three servers, at the first": (ring(), "customers", first_in_the_ring()),
}  # fmt: skip


def main(count: int = 400) -> None:
    jax.config.update("jax_enable_x64", True)
    print("| Model | Method | Hold the truth | Half-width | Mean error | CPU seconds |\n" + "|---" * 6 + "|")
    for name, (net, quantity, truth) in CASES.items():
        study = prepare(net, Options(), quantiles=False)
        study.runs(jax.random.key(0), n := Runs(study).default_size)
        start = time.process_time()
        found = [
            js.summarize(study.runs(jax.random.key(seed), n), net).get(quantity, "0") for seed in range(count)
        ]
        print(row(f"{name} | {study.method}", found, truth, time.process_time() - start), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
