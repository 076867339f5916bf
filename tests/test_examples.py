"""The examples of the guides for researchers reach the right answers."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import optimize, special

from tests.checks import assert_mean

KEY = jax.random.key(0)
pytestmark = pytest.mark.usefixtures("float32")


def example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


def test_the_ising_model_has_onsagers_energy():
    """At this coupling the torus is ten correlation lengths across, which moves the mean by under 1e-4."""
    ising, double = example("ising"), 2 * 0.3
    modulus = 2 * np.sinh(double) / np.cosh(double) ** 2
    energy = (1 + 2 / np.pi * (2 * np.tanh(double) ** 2 - 1) * special.ellipk(modulus**2)) / np.tanh(double)
    assert_mean(ising["agreement"](ising["draw"](KEY, 0.3, 4000).value), energy / 2, slack=1e-4)


def test_the_price_and_the_speed_come_near_the_best():
    shop = example("price_and_capacity")

    def loss(numbers):
        (price, speed), counts = numbers, np.arange(200)
        serving = np.minimum(counts, shop["SERVERS"])
        leaving = serving * speed + (counts - serving) / shop["PATIENCE"]
        chances = np.cumprod(np.append(1, 20 * np.exp(-price / 10) / leaving[1:]))
        return shop["COST_OF_SPEED"] * speed - price * speed * (chances @ serving) / chances.sum()

    best = optimize.minimize(loss, [10, 2], method="Nelder-Mead").fun
    assert loss(np.array(shop["optimise"]()[:2], float)) < 0.99 * best < 2 * loss([5, 1])


def test_the_network_learns_the_formula_of_pollaczek_and_khinchine():
    waits = example("learn_waits")
    weights, queues = waits["learn"](KEY), np.array([[0.3, 0.5], [0.5, 1], [0.7, 2], [0.8, 1]])
    learned = np.exp(jax.vmap(waits["log_wait"], (None, 0))(weights, queues))
    np.testing.assert_allclose(learned, queues[:, 0] * (1 + queues[:, 1]) / (2 * (1 - queues[:, 0])), 0.1)
