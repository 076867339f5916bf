"""Stationary draws of reflected Brownian motion, beside the compiled baseline, on one core."""

import time

import jax

import jaxsim as js
from experiments.peers import rbm as baseline_rbm
from experiments.tables import Comparison, comparisons
from experiments.timing import seconds, use_cores
from jaxsim.rbm.theory import symmetric

DRAWS = 300


def measure() -> list[Comparison]:
    model = symmetric(2, 0.2)

    def ours() -> js.Draws:
        return js.sample(jax.random.key(0), model, DRAWS, tolerance=0.01, devices=1)

    def theirs() -> tuple:
        return baseline_rbm.sample(DRAWS, model.drift, model.covariance, model.reflection, 0.01)

    rates = (DRAWS / seconds(work, 2, time.process_time) for work in (ours, theirs))
    return [Comparison("RBM, two dimensions, tolerance 0.01", "a numba sampler of the same law", *rates)]


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(comparisons(measure()))
