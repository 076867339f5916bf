"""The driver, on a toy sampler: count uniforms until one falls under a chance."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import jaxsim as js
from jaxsim.core import chunks, program
from jaxsim.core.batch import run


from jaxsim.core.draws import make_draws, status_if
from jaxsim.core.lanes import Machine
from jaxsim.core.memory import blaming_memory
from jaxsim.core.options import Options
from jaxsim.core.streams import Stream
from jaxsim.core.task import Buffer, Cost, Task
from tests.checks import (
    assert_contract,
    assert_counts,
    assert_lowers,
    assert_same_draws,
    compiling_at_most,
    rows,
)

KEY = jax.random.key(0)


def waiting(chance, max_steps):
    return Machine(
        init=lambda stream: (jnp.int32(0), jnp.bool_(False)),
        step=lambda stream, state: (state[0] + 1, stream.uniform(state[0]) < chance),
        done=lambda stream, state: state[1] | (state[0] > max_steps),
        result=lambda stream, state: state[0],
    )


def kernel(chance, batch, capacity=None):
    steps = batch.run(waiting(chance, batch.max_steps), batch.streams)
    if capacity is None:
        return make_draws({"count": steps, "size": steps * 1.0}, steps)
    places = jnp.arange(capacity)[None, :]
    listed = jnp.where(places < steps[:, None], places * 1.0, jnp.inf)
    return make_draws(listed, steps, status_if(steps > capacity, js.Status.BUFFER_FULL))


def geometric(key, n, chance=0.2, first_capacity=None, **options):
    task = Task(
        kernel, chance, chance > 0, Cost(1 / abs(chance)), first_capacity and Buffer(first_capacity, 1)
    )
    return run(key, n, task, Options.read(options))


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
    assert (draws.value["count"][1:] == -1).all() and jnp.isnan(draws.value["size"][1:]).all()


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


def test_lanes_refill():
    streams = Stream.from_key(jax.random.split(KEY, 6400))
    machine, wanted = waiting(0.05, 10**6), jnp.ones(6400, bool)
    steps, usage = masked_lanes(machine, streams, wanted, jnp.zeros(6400, jnp.int32), 64)
    assert usage.useful / usage.rounds > 0.85 > steps.mean() / steps.max()


def test_the_longest_jobs_go_first():
    lengths = jnp.ones(64, jnp.int32).at[-1].set(20)
    machine = Machine(lambda _: jnp.int32(0), lambda _, count: count + 1, lambda job, count: count >= job)
    rounds = []
    for ordered in (machine, machine._replace(length=lambda job: job)):
        counts, usage = masked_lanes(ordered, lengths, lengths > 0, 0 * lengths, 4)
        np.testing.assert_array_equal(counts, lengths)
        rounds.append(usage.rounds)
    assert rounds[1] <= 22 < 35 <= rounds[0]


def test_lanes_asked_for_are_used_or_the_user_is_told():
    def lanes(events, asked):
        task = Task(kernel, 0.2, buffer=Buffer(events, scratch_bytes=18))
        return program.choose_program(task, Options(lanes=asked), 10**6).lanes

    assert lanes(4096, 4096) == 4096 and lanes(4096, 3000) == 3000
    with pytest.warns(RuntimeWarning, match="4,096 lanes would need 77.3 GB.*so 64 are used"):
        assert lanes(2**22, 4096) == 64


def test_a_batch_too_large_for_memory_is_refused():
    with pytest.raises(js.ModelError, match="10,000,000 draws would take .* GB of memory.*offset="):
        geometric(KEY, 10**7, first_capacity=2**19)
    with pytest.raises(js.ModelError, match="1,000,000 draws would take .* GB of memory"):
        jax.jit(lambda key: geometric(key, 10**6, first_capacity=2**24))(KEY)


def test_a_failed_allocation_is_a_model_error():
    with pytest.raises(js.ModelError, match="memory ran out for 5 draws"), blaming_memory(5):
        np.empty(2**60, np.uint8)


def test_an_untested_version_of_jax_gets_no_undocumented_attribute(monkeypatch):
    def lowered():
        jax.clear_caches()
        return jax.jit(lambda key: geometric(key, 9, lanes=1)).lower(KEY).as_text()

    monkeypatch.setattr(jax, "__version_info__", (0, 10, 0))
    assert "xla_cpu_small_call" in lowered()
    monkeypatch.setattr(jax, "__version_info__", (9, 0, 0))
    assert "frontend_attributes" not in lowered() and not compiler_options("cpu")
    plain = jax.jit(lambda key: geometric(key, 9))(KEY)
    monkeypatch.undo()
    jax.clear_caches()
    assert_same_draws(plain, geometric(KEY, 9))


@pytest.mark.parametrize("body", [jnp.sort, lambda x: x / x.sum(), lambda x: x.at[jnp.arange(3)].add(1)])
def test_loops_that_cannot_be_fused_still_run(body):
    start = jnp.arange(5000.0)[::-1]
    looped = jax.jit(lambda x: fused(lambda: lax.fori_loop(0, 2, lambda _, x: body(x), x)))(start)
    np.testing.assert_allclose(looped, body(body(start)))


def test_fused_loop_with_an_argument_that_xla_simplifies_away():
    def loop(x, only, index):
        return fused(
            lambda: lax.fori_loop(0, 3, lambda _, x: x * x + lax.dynamic_slice(only, [index], [1]), x)
        )

    assert jax.jit(loop)(jnp.ones(1), jnp.ones(1), np.uint32(0)) == 26


@pytest.mark.parametrize(
    ("key", "n", "options", "message"),
    [
        (0, 3, {}, "jax.random.key"),
        (jax.random.split(KEY), 3, {}, "vmap"),
        (KEY, -1, {}, "n is -1"),
        (KEY, 2.5, {}, "whole number"),
        (KEY, 2**31, {}, "at most"),
        (KEY, 3, {"lanes": 0}, "lanes is 0"),
        (KEY, 3, {"devices": 99}, "JAX sees"),
    ],
)
def test_bad_arguments(key, n, options, message):
    with pytest.raises(js.ModelError, match=message):
        geometric(key, n, **options)


def test_mistyped_option():
    with pytest.raises(TypeError, match="max_steps"):
        geometric(KEY, 3, maxsteps=5)


@pytest.mark.parametrize("lanes", [1, 4])
def test_scratch_is_kept_by_a_lane_and_grown_when_full(lanes, monkeypatch):
    monkeypatch.setattr(program, "_first_scratch", lambda least, lone: least)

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

    draws = run(KEY, 50, Task(summing, 0.2, buffer=Buffer(8, scratch_bytes=4)), Options(lanes=lanes))
    assert draws.steps.max() > 8
    np.testing.assert_array_equal(draws.value, draws.steps * (draws.steps + 1) // 2)
