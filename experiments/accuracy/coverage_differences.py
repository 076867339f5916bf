"""How often the 95% intervals of `compare` hold a known difference, and what common random numbers gain.

The truth is the share who abandon in Erlang's A model with a room, from its chain of births and deaths.
`python -m experiments.accuracy.coverage_differences [INTERVALS]` takes about 20 minutes on two cores.
"""

import sys

import jax
import numpy as np

import jaxsim as js
from experiments.tables import print_rows

FIRST = {"servers": 10, "arrivals.rate": 9.0, "service.mean": 1.0, "patience.mean": 2.0, "room": 25}
CASES = {
    "A server more": {"servers": 11},
    "1% more arrivals": {"arrivals.rate": 9.09},
    "10% more arrivals, and services 8% shorter": {"arrivals.rate": 9.9, "service.mean": 0.92},
    "A place more in a room that is almost never full": {"room": 26},
}
RUNS, LENGTH = 256, 500
HEADER = ["Change", "True difference", "Hold it", "Half-width", "With independent runs"]


def abandoning(servers: int, rate: float, service: float, patience: float, room: int) -> float:
    counts = np.arange(servers + room + 1)
    lines = np.maximum(counts - servers, 0)
    weights = np.cumprod([1, *(rate / ((counts - lines) / service + lines / patience)[1:])])
    return weights @ lines / patience / rate / weights.sum()


def row(name: str, count: int) -> list[str]:
    law = js.Exponential(mean=1)
    model = js.replace(js.ServiceNetwork(js.Station(arrivals=law, service=law, patience=law)), FIRST)
    truth = abandoning(*(FIRST | CASES[name]).values()) - abandoning(*FIRST.values())
    holds, reach, apart = 0, [], []
    for seed in range(count):
        found = js.compare(jax.random.key(seed), model, n=RUNS, changes=CASES[name], length=LENGTH)
        first, other, difference = (x.get("abandoned") for x in (found.first, found.other, found.difference))
        holds += difference.low <= truth <= difference.high
        reach.append((difference.high - difference.low) / 2)
        apart.append(np.hypot(first.high - first.mean, other.high - other.mean))
    points = (f"{100 * x:.2g}" for x in (truth, np.median(reach), np.median(apart)))
    return [name, next(points), f"{holds} of {count}", *points]


def main(count: int = 400) -> None:
    jax.config.update("jax_enable_x64", True)
    print_rows(HEADER, (row(name, count) for name in CASES))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
