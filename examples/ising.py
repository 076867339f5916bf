"""Exact draws of the Ising model on a torus, by coupling from the past."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import jaxsim as js

SIDE = 16
BLACK = np.indices((SIDE, SIDE)).sum(axis=0) % 2 == 0


def sweep(coupling, spins, key):
    """The heat bath on the black squares, and then on the white. More spins up can only turn more up."""
    chances = jax.random.uniform(key, spins.shape)
    for colour in (BLACK, ~BLACK):
        field = sum(jnp.roll(spins, shift, axis) for shift in (1, -1) for axis in (0, 1))
        up = chances < jax.nn.sigmoid(2 * coupling * field)
        spins = jnp.where(colour, jnp.where(up, 1, -1), spins)
    return spins


def draw(key, coupling, n):
    all_up = np.ones((SIDE, SIDE), np.int32)
    return js.sample(key, js.MonotoneChain(Partial(sweep, coupling), -all_up, all_up), n)


def agreement(spins):
    """For each draw, the mean product of two neighbouring spins."""
    return (spins * jnp.roll(spins, 1, axis=-1)).mean(axis=(-2, -1))


if __name__ == "__main__":
    for coupling in (0.2, 0.3, 0.4):
        draws = draw(jax.random.key(0), coupling, 1000)
        mean, _, low, high = js.estimate(agreement(draws.value))
        print(
            f"coupling {coupling}: {mean:.3f} ({low:.3f} to {high:.3f}), {draws.steps.mean():.0f} sweeps each"
        )
