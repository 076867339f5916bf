"""Each operation on arrays, and each loop and branch, gives XLA's result on both paths, at any index."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from jaxsim.core.compiler.bisection import first_at_least
from jaxsim.core.compiler.kernel import rules, scalars
from jaxsim.core.compiler.kernel.expansions import EXPANSIONS
from jaxsim.core.compiler.kernel.keys import KEY_EXPANSIONS, SAMPLER_EXPANSIONS
from jaxsim.core.entries import add, add_at, entry, look_up, put, tally, window
from jaxsim.core.streams import Stream
from tests.compiler.ways import FOR_SAMPLERS, WAYS, assert_as_xla, over_rows, stages_of

ROWS = 37
TABLE = np.arange(3000.0) ** 2
LEAST, MOST = np.iinfo(np.int32).min, np.iinfo(np.int32).max


def few(index):
    return index & 7


def views(x, index):
    grid = x.reshape(-1, 3)
    return (
        grid.T.ravel(),
        grid[::-1, 1:],
        x[1::2],
        lax.reshape(grid, x.shape, (1, 0)),
        jnp.split(x, [2, 3]),
        jnp.unstack(grid, axis=1),
        jnp.stack([x, -x], axis=1),
        jnp.concatenate([grid, grid[:, :1] + index], 1),
        lax.pad(grid, x[0], [(1, -1, 1), (-1, 2, 0)]),
        jnp.broadcast_to(x, (2, len(x))).ravel(),
        x[:0],
        lax.broadcasted_iota(float, grid.shape, 1)[1:] + index,
        jnp.diagonal(grid),
        jnp.copy(x),
        lax.stop_gradient(x),
        lax.optimization_barrier(x),
        x > 0,
        jnp.pad(x > 0, 1),
        jnp.tile(grid, (2, 3)),
    )


def reductions(x, index):
    grid, small = x.reshape(-1, 3), jnp.clip(x, -1, 1)
    return (
        x.sum(),
        grid.min(0),
        grid.max(1),
        small.prod(),
        (grid > 0).any(1),
        (x > -9).all(),
        x[:0].sum(),
        jnp.cumsum(grid, 0),
        lax.cummax(x, reverse=True),
        lax.cummin(grid, 1),
        jnp.cumprod(small),
        jnp.argmin(x),
        jnp.argmax(grid, 0),
        grid.T @ grid,
        grid @ x[:3],
        jnp.einsum("ij,ij->i", grid, grid),
        (wide := jnp.outer(jnp.arange(9.0), x)).T @ wide[:, 0],
        wide @ x,
        wide[:, :2].T @ wide[:, 1:],
        x.astype(jnp.int32).max(),
        x.astype(jnp.uint8).min(),
    )


def sorting(x, index):
    places, levels = jnp.arange(len(x)), jnp.abs(x[:4]) * 99
    low = jnp.zeros(4, jnp.int32) + few(index)
    return (
        jnp.sort(x),
        jnp.argsort(x),
        jnp.sort(x.reshape(-1, 3), 0),
        lax.sort((x > 0, -x, places), num_keys=2),
        first_at_least(jnp.asarray(TABLE), levels, low, low + 2000),
    )


def reads(x, index):
    grid, indices = x.reshape(-1, 3), index + jnp.arange(-4, 5, dtype=jnp.int32)
    return (
        entry(x, index),
        entry(x * 2, index),
        entry(x > 0, index),
        window(x + 1, index, 4),
        x[index],
        grid[index],
        lax.dynamic_slice(grid * 2, (index, index - 1), (2, 2)),
        entry(jnp.asarray(TABLE), index),
        entry(x, index.astype(jnp.uint8)),
        entry(x, index.astype(jnp.int64) << 20),
        entry(jnp.arange(9), index),
        look_up(x, indices),
        look_up(jnp.asarray(TABLE), 300 * indices),
        jnp.take(x, indices, mode="fill"),
        grid.at[indices, indices - 1].get(mode="clip"),
        grid.at[indices].get(mode="fill", fill_value=7),
        jnp.take_along_axis(grid, jnp.full((len(grid), 1), index), 1),
    )


def writes(x, index):
    grid, indices = x.reshape(-1, 3), index + jnp.arange(3, dtype=jnp.int32)
    repeated = jnp.stack([index, index // 2, index])
    return (
        put(x, index, 7),
        put(x > 0, index, True),
        lax.dynamic_update_slice(x, -x[:4], [index]),
        lax.dynamic_update_slice(grid, jnp.ones((2, 2)), (index, index - 1)),
        put(jnp.zeros(20), index, x[0]),
        x.at[indices].set(x[:3], mode="drop", wrap_negative_indices=False),
        grid.at[index].set(x[:3], mode="clip"),
        x.at[repeated].add(x[:3], mode="drop"),
        add_at(x, repeated, x[:3]),
        x.at[repeated].multiply(2.0),
        grid.at[repeated, 1].min(x[:3]),
        grid.at[repeated].max(1.0),
        x,
        tally(jnp.zeros(len(x), jnp.int32), few(repeated) % len(x)),
    )


def uneven_loop(x, turns):
    def step(carry):
        return carry[0] + 1, add(carry[1], carry[0], entry(carry[1], carry[0] - 1))

    return lax.while_loop(lambda carry: carry[0] < turns, step, (jnp.int32(0), x))


def loops(x, index):
    def swap(_, pair):
        return put(pair[1], index, pair[0][0]), pair[0][::-1]

    def shared_array(carry):
        return put(carry[0], carry[1], 1.0), carry[1] + 1

    return (
        uneven_loop(x, few(index)),
        lax.fori_loop(0, few(index), swap, (x + 1, x + 2)),
        lax.fori_loop(0, 3, swap, (y := x + 3, y)),
        lax.scan(lambda total, one: (total + one, (total, y)), index * 1.0, x, reverse=True),
        lax.scan(lambda last, row: (row, last), x[:3], x.reshape(-1, 3)),
        lax.scan(lambda c, _: (c + 1, c), x, length=0),
        lax.while_loop(lambda carry: carry[1] < few(index), shared_array, (jnp.zeros(20), 0)),
    )


def branches(x, index):
    def step(turn, x):
        return lax.cond(turn < few(index), lambda: uneven_loop(x, turn)[1], lambda: put(x, index, -1.0))

    def on_shared(table):
        return lax.cond(index > 2, lambda: put(table, 1, 5.0).sum(), lambda: uneven_loop(table, 3)[1].sum())

    kept = x + 1
    return (
        lax.switch(index, [jnp.abs, jnp.flip, jnp.negative], x),
        lax.fori_loop(0, 4, step, x),
        lax.cond(index > 1, lambda a, b: (b, put(a, index, 0)), lambda a, b: (a, b), x + 1, x + 2),
        lax.cond(index > 1, lambda a: (a, a), lambda a: (put(a, index, 0), a[::-1]), x + 3),
        lax.cond(index > 3, lambda: put(kept, index, 0), lambda: kept),
        kept,
        on_shared(jnp.cumsum(jnp.ones(20))),
    )


def random_bits(x, index):
    stream = Stream(index.astype(jnp.uint32), jnp.uint32(7))
    return stream.bits(index), stream.bits(x.astype(jnp.int32), 3), stream.bits(jnp.arange(len(x)))[1]


KINDS = [random_bits, views, reductions, sorting, reads, writes, loops, branches]


def rows_of(seed, length):
    """Small whole numbers, whose sums are exact in any order, and some numbers that are not finite."""
    random = np.random.default_rng(seed)
    x = random.integers(-9, 9, (ROWS, length)).astype(float)
    x[random.integers(ROWS, size=12), random.integers(length, size=12)] = [np.nan, np.inf, -np.inf] * 4
    index = random.integers(-3, length + 3, ROWS, np.int32)
    index[random.integers(ROWS, size=4)] = LEAST, MOST, LEAST + 1, 2**30
    return x, index


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("length", [6, 75], ids=["short", "long"])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_each_lane_gets_the_result_of_xla(kind, length, way, seed):
    assert_as_xla(kind, way, *rows_of(seed, length))


def test_every_rule_is_tried():
    tried = {one.name for kind in KINDS for one in stages_of(kind, *rows_of(0, 6))[0].step.everything()}
    for_policies = {*KEY_EXPANSIONS, *SAMPLER_EXPANSIONS, *FOR_SAMPLERS, "erf_inv"}
    assert rules.RULES.keys() - scalars.RULES.keys() | EXPANSIONS.keys() - for_policies <= tried


def count_to(goal):
    return lax.while_loop(lambda n: n != goal, lambda n: n + 1, 0.0)


def with_a_rule_of_its_own(function):
    wrapped = jax.custom_jvp(function)
    wrapped.defjvps(lambda tangent, *_: tangent)
    return wrapped


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("wrap", [jax.jit, jax.checkpoint, with_a_rule_of_its_own])
def test_an_idle_lane_cannot_keep_a_loop_going(wrap, way):
    def step(goal):
        return lax.cond(goal > 0, wrap(count_to), jnp.zeros_like, goal)

    assert over_rows(step, way)(np.array([3, np.nan, 5, -1])).tolist() == [3, 0, 5, 0]


@pytest.mark.parametrize("way", WAYS)
def test_floats_are_added_to_one_place_in_their_order(way):
    amounts = np.random.default_rng(0).normal(size=(9, 32)) * 10.0 ** np.arange(-16, 16)[None, :]
    total = functools.partial(add_at, jnp.zeros(40), jnp.zeros(32, jnp.int32))
    np.testing.assert_array_equal(over_rows(total, way)(amounts)[:, 0], np.cumsum(amounts, axis=1)[:, -1])
