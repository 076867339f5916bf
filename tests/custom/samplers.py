"""Samplers as a user would write them, with their true laws."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import jaxsim as js

KEY, PLACES = jax.random.key(0), 6


def queue_step(rise, count, key):
    return jnp.clip(count + jnp.where(jax.random.uniform(key) < rise, 1, -1), 0, PLACES)


def queue(rise=0.4):
    return js.MonotoneChain(Partial(queue_step, rise), 0, PLACES)


def queue_law(rise=0.4):
    weights = (rise / (1 - rise)) ** np.arange(PLACES + 1)
    return weights / weights.sum()


def normal_above(level, key):
    value = jax.random.normal(key)
    return value, value > level


def heat_bath(spins, key):
    """At one spin of a ring, with a coupling of ½."""
    where, chance = jax.random.split(key)
    site = jax.random.randint(where, (), 0, len(spins))
    field = spins[site - 1] + spins[(site + 1) % len(spins)]
    return spins.at[site].set(
        jnp.where(jax.random.bernoulli(chance, jax.nn.sigmoid(1.0 * field)), 1, -1).astype(spins.dtype)
    )


def every_state(length):
    """Rows of 0 and 1, in the order of `numbered`."""
    return np.array(list(itertools.product([0, 1], repeat=length)))


def numbered(rows):
    return (np.asarray(rows) > 0) @ 2 ** np.arange(rows.shape[1])[::-1]
