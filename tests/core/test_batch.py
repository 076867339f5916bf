"""The driver, on a toy sampler."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import jaxsim as js
from jaxsim.core import chunks, program
from jaxsim.core.batch import run
from jaxsim.core.draws import MISSING, make_draws, status_if
from jaxsim.core.lanes import Machine
from jaxsim.core.memory import blaming_memory
from jaxsim.core.options import Options
from jaxsim.core.task import Buffer, Task
from tests.checks import (
    assert_contract,
    assert_counts,
    assert_lowers,
    assert_same_draws,
    compiling_at_most,
    rows,
)
from tests.core.toy import geometric, kernel

KEY = jax.random.key(0)


def test_law():
    assert_counts(geometric(KEY, 50_000).value["count"], stats.geom(0.2).pmf(np.arange(60)))


def test_contract():
    assert_contract(geometric)


def test_lowers(float32):
    assert_lowers(geometric)


@pytest.mark.parametrize("lanes", [1, 3, 64, 5000])
def test_lanes_change_no_draw(lanes):
    assert_same_draws(geometric(KEY, 700, lanes=lanes), geometric(KEY, 700))


def test_offset_continues_a_batch():
    assert_same_draws(geometric(KEY, 10, offset=20), rows(geometric(KEY, 30), slice(20, None)))


def test_legacy_key_and_empty_batch():
    assert_same_draws(geometric(jax.random.PRNGKey(0), 9), geometric(KEY, 9))
    assert geometric(KEY, 0).ok.shape == jax.jit(lambda: geometric(KEY, 0))().ok.shape == (0,)


@pytest.mark.parametrize("kind", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_every_kind_of_key_gives_draw_i_for_fold_in(kind):
    key = jax.random.key(5, impl=kind)
    batch = geometric(key, 40, 0.01)
    assert len(np.unique(batch.steps)) > 20
    for index in (0, 1, 39):
        assert_same_draws(geometric(jax.random.fold_in(key, index), None, 0.01), rows(batch, index))


def test_single_draw_under_transformations():
    keys = jax.vmap(jax.random.fold_in, (None, 0))(KEY, jnp.arange(6))
    batch = geometric(KEY, 6)
    assert_same_draws(jax.vmap(lambda key: geometric(key, None))(keys), batch)
    assert_same_draws(lax.scan(lambda _, key: (None, geometric(key, None)), None, keys)[1], batch)
    assert_same_draws(jax.jit(lambda: geometric(KEY, 6))(), batch)


def test_traced_models_yield_statuses():
    draws = jax.vmap(lambda chance: geometric(KEY, 4, chance))(jnp.array([0.2, -1.0, 1e-9]))
    assert_same_draws(rows(draws, 0), geometric(KEY, 4))
    assert draws.status[:, 0].tolist() == [0, js.Status.INVALID_MODEL, js.Status.HOPELESS]
    assert (draws.value["count"][1:] == MISSING).all() and jnp.isnan(draws.value["size"][1:]).all()


def test_hopeless_work_is_refused_unless_given_a_budget():
    with pytest.raises(js.ModelError, match=r"1\.0e\+09 steps.*max_steps"):
        geometric(KEY, 4, 1e-9)
    assert (geometric(KEY, 4, 1e-9, max_steps=50, throw=False).status == js.Status.OUT_OF_STEPS).all()


def test_capacity_grows_unless_fixed():
    grown = geometric(KEY, 200, first_capacity=2)
    assert_same_draws(grown, geometric(KEY, 200, first_capacity=2, capacity=grown.value.shape[1]))
    with pytest.raises(js.UnfinishedError, match="capacity") as error:
        geometric(KEY, 200, first_capacity=2, capacity=4)
    np.testing.assert_array_equal(error.value.draws.ok, grown.steps <= 4)


def test_new_numbers_do_not_recompile_and_a_new_shape_does():
    geometric(KEY, 100, lanes=1)
    with compiling_at_most(0):
        geometric(jax.random.key(5), 300, 0.4, max_steps=10**12, devices=None, lanes=1)
        with pytest.raises(AssertionError, match="traced"):
            geometric(KEY, 100, lanes=1, first_capacity=77)


def test_a_kernel_must_give_a_row_for_each_slot():
    def one_value(plan, batch):
        return make_draws(jnp.zeros(1), batch.active.astype(int))._replace(value=jnp.zeros(1))

    with pytest.raises(AssertionError, match="shape prefix"):
        run(KEY, 8, Task(one_value, ()), Options())


def test_threads_use_the_program_that_the_caller_compiled_and_change_no_draw(monkeypatch):
    monkeypatch.setattr(chunks, "usable_cores", lambda: 2)
    traces = []

    def counted(chance, batch):
        traces.append(chance)
        return kernel(chance, batch)

    draws = run(KEY, 50_000, Task(counted, 0.2), Options())
    assert len(traces) == 1
    assert_same_draws(draws, geometric(KEY, 50_000, 0.2, devices=1))


def test_progress_reaches_the_total():
    seen = []
    geometric(KEY, 10_000, progress=lambda *report: seen.append(report))
    assert len(seen) > 1 and seen == sorted(seen) and seen[-1] == (10_000, 10_000)


def test_a_batch_too_large_for_memory_is_refused():
    with pytest.raises(js.ModelError, match="10,000,000 draws would take .* GB of memory.*offset="):
        geometric(KEY, 10**7, first_capacity=2**19)
    with pytest.raises(js.ModelError, match="1,000,000 draws would take .* GB of memory"):
        jax.jit(lambda key: geometric(key, 10**6, first_capacity=2**24))(KEY)


def test_a_failed_allocation_is_a_model_error():
    with pytest.raises(js.ModelError, match="memory ran out for 5 draws"), blaming_memory(5):
        np.empty(2**60, np.uint8)


@pytest.mark.parametrize(
    ("key", "n", "options", "message"),
    [
        (0, 3, {}, "jax.random.key"),
        (jax.random.split(KEY), 3, {}, "vmap"),
        (KEY, -1, {}, "n is -1"),
        (KEY, 2.5, {}, "whole number"),
        (KEY, 2**31, {}, "at most"),
        (KEY, 3, {"lanes": 0}, "lanes is 0"),
        (KEY, 3, {"kernel": "cuda"}, "True or False"),
        (KEY, 3, {"devices": 99}, "JAX sees"),
    ],
)
def test_bad_arguments(key, n, options, message):
    with pytest.raises(js.ModelError, match=message):
        geometric(key, n, **options)


def test_mistyped_option():
    with pytest.raises(TypeError, match="max_steps"):
        geometric(KEY, 3, maxsteps=5)


@pytest.mark.parametrize("options", [{"lanes": 1}, {"lanes": 4}, {"lanes": 4, "kernel": False}], ids=str)
def test_scratch_is_kept_by_a_lane_and_grown_when_full(options, monkeypatch):
    monkeypatch.setattr(program, "_first_scratch", lambda least, on_a_cpu: least)

    def summing(chance, batch, capacity):
        def step(stream, state, scratch):
            scratch = scratch.at[state[0]].set(state[0] + 1)
            total = jnp.sum(jnp.where(jnp.arange(capacity) <= state[0], scratch, 0), dtype=jnp.int32)
            return (state[0] + 1, stream.uniform(state[0]) < chance, total), scratch

        machine = Machine(
            lambda stream: (jnp.int32(0), jnp.bool_(False), jnp.int32(0)),
            step,
            lambda stream, state: state[1],
            scratch=lambda: jnp.zeros(capacity, jnp.int32),
        )
        steps, _, total = batch.run(machine, batch.streams)
        return make_draws(total, steps, status_if(steps > capacity, js.Status.BUFFER_FULL))

    draws = run(KEY, 50, Task(summing, 0.2, buffer=Buffer(8, scratch_bytes=4)), Options(**options))
    assert draws.steps.max() > 8
    np.testing.assert_array_equal(draws.value, draws.steps * (draws.steps + 1) // 2)
