"""Under rules that have no closed form, derivatives agree with central differences of longer runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import CustomerClass, Poisson, Pool, ServiceNetwork, Station
from tests.checks import assert_mean

KEY, RUNS, STEP = jax.random.key(0), 256, 0.04
UNIT = js.Exponential(mean=1.0)


def at_random(view, key):
    coin, scores = jax.random.split(key)
    serves = jax.random.bernoulli(coin, 0.8) | (view.in_line.sum() > 2)
    return jnp.where(serves, view.in_line + jax.random.uniform(scores, (2, 1)), -jnp.inf)


def classes(rate, *priorities):
    return [CustomerClass(priority=one, arrivals={"0": Poisson(rate / 4)}) for one in priorities]


NETWORKS = {
    "speeds": lambda rate, **laws: ServiceNetwork(
        [Station(arrivals=Poisson(rate), pools={"fast": 1, "slow": 0.4}, **laws)],
        pools=[Pool("fast"), Pool("slow")],
    ),
    "breakdowns": lambda rate, **laws: ServiceNetwork(
        [
            Station(
                arrivals=Poisson(rate),
                servers=2,
                breakdown={"up": js.Exponential(0.2), "repair": UNIT},
                **laws,
            )
        ]
    ),
    "groups": lambda rate, **laws: ServiceNetwork(
        [Station(arrivals=Poisson(2 * rate), together={"least": 1, "most": 3}, **laws)]
    ),
    "kept servers": lambda rate, **laws: ServiceNetwork(
        [
            Station(arrivals=Poisson(rate), servers=3, keep_until="1", route={"1": 0.8 * rate}, **laws),
            Station(service=UNIT, servers=2),
        ]
    ),
    "redraw": lambda rate, **laws: ServiceNetwork(
        [Station(preempt="redraw", order="random", **laws)], classes(rate, 0, 1)
    ),
    "shortest line": lambda rate, **laws: ServiceNetwork(
        [
            Station(arrivals=Poisson(1.3 * rate), send={"to": ["1", "2"], "rule": "shortest"}),
            Station(**laws),
            Station(room=2, if_lost={"1": 0.5}, **laws),
        ]
    ),
    "policy": lambda rate, **laws: ServiceNetwork(
        [Station(**laws)], classes(rate, 0, 0), policy=js.Policy(at_random)
    ),
    "shifts": lambda rate, **laws: ServiceNetwork(
        [Station(arrivals=Poisson([rate, 2 * rate, 0.3]), servers=[1, 3, 1], **laws)],
        period=9,
        part_factor=js.Gamma(1, 0.2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_a_derivative_is_that_of_central_differences(name):
    def tallies(numbers, length):
        net = NETWORKS[name](
            numbers[0], service=js.Gamma(numbers[1], 0.6), patience=js.Weibull(2, numbers[2])
        )
        keywords = {"lag": 90, "length": length, "answer_within": 0.7, "quantiles": False, "snap": False}
        runs = js.measure(KEY, net, RUNS, capacity=64, **keywords).value
        read = runs.in_line, runs.wait, runs.abandoned, runs.answered, runs.sojourn
        return jnp.stack([one.reshape(RUNS, -1).sum(axis=1) for one in read], axis=1)

    at = np.array([1.0, 1, 2])
    differences = np.stack(
        [
            (tallies(at + step, 9000) - tallies(at - step, 9000)) / (2 * step.sum())
            for step in STEP * np.diag(at)
        ],
        axis=-1,
    )
    expected = differences.mean(axis=0)
    # A central difference errs by the square of its step.
    bias = 4 * STEP**2 * abs(expected)
    assert_mean(jax.jacfwd(tallies)(at, 1800), expected, differences.std(axis=0) / RUNS**0.5, bias)
