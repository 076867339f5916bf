"""The networks that several test files share, so that they share compiled programs too."""

import jax
import numpy as np

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.options import Options
from jaxsim.fluid.plan import Tuning
from jaxsim.fluid.stationary import stationary_task
from tests.checks import assert_mean, assert_same_law

KEY = jax.random.key(0)
UNIT = js.Exponential(mean=1.0)
TEN_RATES = 1.55 - 0.05 * np.arange(10)
PLANNED, FORCED = Tuning(), Tuning(chance=0.9, horizon=2, wait_for_empty=-1)


def draw(net, n, tuning=PLANNED, key=KEY, lanes=None):
    return jax.device_get(run(key, n, stationary_task(net, Options(), tuning), Options(lanes=lanes)))


def line(rates, job=UNIT, rate=1.0):
    return js.FluidNetwork([js.Input(rate, {0: job})], rates, np.eye(len(rates), k=1))


def pair(routing=((0, 0.6), (0.3, 0.2)), rates=(1.5, 1.8), inputs=(0.5, 0.3)):
    return js.FluidNetwork([js.Input(rate, {i: UNIT}) for i, rate in enumerate(inputs)], rates, routing)


PAIR_JOBS = [{i: lambda rng, n: rng.exponential(1, n)} for i in range(2)]

# The chain turns one way round, so it is not reversible. Each station is the fast one in some state.
MODULATED = js.FluidNetwork(
    inputs=[
        js.Input([0.9, 0.1, 0.3], {0: js.Uniform(0, 2), 2: js.Deterministic(0.5)}),
        js.Input(0.2, {0: js.Empirical([0.2, 0.2, 3]), 1: UNIT}),
    ],
    service_rates=[[3, 0.4, 1.6], [0.5, 3, 0], [1.4, 1.2, 3]],
    routing=[[0, 0.7, 0], [0, 0, 0.5], [0.2, 0, 0]],
    environment=[[-1, 1, 0], [0, -0.7, 0.7], [0.9, 0, -0.9]],
)
MODULATED_JOBS = [
    {0: lambda rng, n: rng.uniform(0, 2, n), 2: lambda rng, n: 0.5},
    {0: lambda rng, n: rng.choice([0.2, 0.2, 3], n), 1: lambda rng, n: rng.exponential(1, n)},
]


def assert_agrees(value, expected):
    """Means, atoms, products and marginal laws of two samples of (workload, state) agree."""

    def features(workload, state):
        products = workload * np.roll(workload, 1, axis=1)
        return np.column_stack([workload, workload == 0, products, workload * (state == 0)[:, None]])

    plain = features(*expected)
    assert_mean(features(*value), plain.mean(axis=0), plain.std(axis=0) / len(plain) ** 0.5)
    for ours, theirs in zip(value[0].T, expected[0].T, strict=True):
        # A run with no arrival is an atom away from 0, which the two sides round differently.
        assert_same_law(ours.round(9), theirs.round(9))
