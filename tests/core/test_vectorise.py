"""Lanes on the last axis give what each lane would get alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxsim.core.compiler.vectorise import vectorise
from jaxsim.core.entries import add, entry, put, window
from tests.checks import assert_same_draws

LANES = 24
TABLE = np.arange(300.0) ** 2


def uneven_loop(x, index):
    def step(carry):
        return carry[0] + 1, add(carry[1], carry[0], entry(carry[1], carry[0] - 1))

    return lax.while_loop(lambda carry: carry[0] < index, step, (jnp.int32(0), x))[1]


def branch_in_a_loop(x, index):
    def step(turn, x):
        return lax.cond(turn < index, lambda: uneven_loop(x, turn), lambda: put(x, index, -1.0))

    return lax.fori_loop(jnp.int32(0), jnp.int32(4), step, x)


def scan_with_outputs(x, index):
    return lax.scan(lambda total, one: (total * 0.5 + one, total), index * 1.0, x, reverse=True)[1]


STEPS = {
    "reads and writes": lambda x, index: put(x, index + 1, entry(x, index - 2)),
    "a shared table": lambda x, index: x + entry(jnp.asarray(TABLE), 30 * index),
    "a window": lambda x, index: x + window(x, index, 3).sum(),
    "a slice written": lambda x, index: lax.dynamic_update_slice(x, jnp.ones(2), [index]),
    "reductions": lambda x, index: x.max() + jnp.cumsum(x) * jnp.argmin(x) + (x > 0).any(),
    "a product": lambda x, index: jnp.outer(x, x) @ x,
    "a sort": lambda x, index: jnp.sort(x)[::-1],
    "a switch": lambda x, index: lax.switch(index, [jnp.sin, jnp.flip, jnp.negative], x),
    "a loop of uneven length": uneven_loop,
    "a branch in a loop": branch_in_a_loop,
    "a scan": scan_with_outputs,
}


@pytest.mark.parametrize("length", [5, 70], ids=["masks", "gathers"])
@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_each_lane_gets_its_own_result_and_idle_ones_keep_theirs(step, length):
    random = np.random.default_rng(0)
    x, index = random.normal(size=(length, LANES)), random.integers(0, length, LANES, np.int32)
    mask = random.random(LANES) < 0.7
    alone = jax.jit(lambda: lax.map(lambda job: step(*job), (x.T, index)).T)()
    together = jax.jit(lambda *given: vectorise(step, *given, keep=True, fuse=True))(mask, x, index)
    assert_same_draws(together, np.where(mask, alone, x))


def test_an_idle_lane_cannot_keep_a_loop_going():
    def count(goal):
        return lax.while_loop(lambda n: n != goal, lambda n: n + 1, 0.0)

    goals = jnp.array([3.0, jnp.nan, 5.0])
    assert jax.jit(lambda goals: vectorise(count, goals > 0, goals))(goals)[::2].tolist() == [3, 5]
