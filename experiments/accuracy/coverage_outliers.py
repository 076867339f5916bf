"""How often the default 95% intervals of `jaxsim measure` hold the mean wait when it rests on rare services.

Each model has one server and Poisson arrivals, so the truth is the formula of Pollaczek and Khinchine. The
same runs also give the delta method's interval, with no allowance for what they did not see.
`python -m experiments.accuracy.coverage_outliers [INTERVALS]` takes about half an hour on two cores. A model
whose runs are lengthened gets a quarter of the intervals.
"""

import sys
import time

import jax
import numpy as np

import jaxsim as js
from experiments.tables import print_rows
from jaxsim.core.options import Options
from jaxsim.estimators.pooled import Ratio
from jaxsim.service.measuring import prepare
from jaxsim.studies.measuring import Runs

CASES = {
    "Exponential": (0.5, js.Exponential(mean=1)),
    "Lognormal, scv 8": (0.5, js.LogNormal(1, 8)),
    "Lognormal, scv 50": (0.5, js.LogNormal(1, 50)),
    "Pareto, index 2.2": (0.25, js.Pareto(2.2, 1)),
    "1, or once in five million 2,000": (0.5, js.Empirical([1, 2000], weights=[4999999, 1])),
}
HEADER = ["Service", "Work", "Hold the truth", "Lower bounds", "Half-width", "With no allowance", "Seconds"]


def row(name: str, count: int) -> list[str]:
    rate, service = CASES[name]
    truth = rate * (service.variance + service.mean**2) / 2 / (1 - rate * service.mean)
    model = js.QueueNetwork([js.Exponential(rate=rate)], [service])
    study, start, found = prepare(model, Options(), quantiles=False), time.perf_counter(), []
    count //= 1 if study.effort == 1 else 4
    for seed in range(count):
        runs = jax.device_get(study.runs(jax.random.key(seed), Runs(study).default_size))
        plain = Ratio.of(runs.value.wait[:, 0, 0], runs.value.started[:, 0, 0]).estimate(0.95)
        found.append([js.summarize(runs, model).get("wait"), plain])
    _, _, lows, highs = np.transpose(found, (2, 1, 0))
    holds, finite = ((lows <= truth) & (truth <= highs)).mean(axis=1), highs[0] < np.inf
    reach, plain_reach = (highs - lows) / 2 / truth
    return [
        name,
        f"{study.effort}×",
        f"{round(holds[0] * count)} of {count}",
        f"{np.sum(~finite)}",
        f"{np.median(reach[finite]):.1%}" if finite.any() else "–",
        f"{round(holds[1] * count)} ({np.median(plain_reach):.1%})",
        f"{(time.perf_counter() - start) / count:.1f}",
    ]


def main(count: int = 200) -> None:
    jax.config.update("jax_enable_x64", True)
    print_rows(HEADER, (row(name, count) for name in CASES))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
