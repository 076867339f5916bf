"""Which path a pass takes, and that the choice changes no draw."""

import functools
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.compiler.passes import Lanes
from jaxsim.core.compiler.plain.lanes import lanes_that_fit
from jaxsim.core.draws import make_draws
from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.options import Options
from jaxsim.core.task import Task
from tests.checks import assert_same_draws, rows
from tests.compiler.ways import stages_of
from tests.core.toy import geometric

KEY = jax.random.key(0)


def lowered(platform, **options):
    sampler = jax.jit(lambda key: geometric(key, 9, **options))
    return sampler.trace(KEY).lower(lowering_platforms=(platform,)).as_text()


def over(machine, jobs, lanes=1, kernel=None):
    batch = Batch(None, None, jnp.ones(len(jobs), bool), 0, Lanes(lanes > 1, lanes, 2**30, kernel), "cpu")
    return batch.run(machine, jobs)


def test_the_platform_that_is_lowered_for_chooses_the_path(caplog):
    on_cpu, on_cuda, on_tpu = map(lowered, ("cpu", "cuda", "tpu"))
    assert "@jaxsim_" in on_cpu and "xla.gpu.ptx" in on_cuda and "custom_call" not in on_tpu
    assert "while" not in on_cpu + on_cuda and "while" in on_tpu
    assert caplog.messages == ["A pass takes the plain path, since only a CPU and CUDA have kernels."]
    caplog.clear()


def test_an_option_or_a_variable_forces_either_path(monkeypatch):
    assert "custom_call" not in lowered("cpu", kernel=False) + lowered("cuda", kernel=False)
    assert_same_draws(geometric(KEY, 99, kernel=False), geometric(KEY, 99, kernel=True))
    with pytest.raises(js.ModelError, match="only a CPU and CUDA.*kernel=True"):
        lowered("tpu", kernel=True)
    monkeypatch.setenv("JAXSIM_KERNEL", "off")
    assert "custom_call" not in lowered("cpu") and "custom_call" in lowered("cpu", kernel=True)
    monkeypatch.setenv("JAXSIM_KERNEL", "maybe")
    with pytest.raises(js.ModelError, match='"on" or "off"'):
        geometric(KEY, 9)


def test_an_exported_program_holds_no_kernel_and_runs():
    exported = jax.export.export(jax.jit(lambda key: geometric(key, 99).steps))(KEY)
    assert "jaxsim_" not in exported.mlir_module()
    np.testing.assert_array_equal(exported.call(KEY), geometric(KEY, 99).steps)


def test_an_operation_with_no_rule_takes_the_plain_path_and_is_logged(caplog):
    def kernel(plan, batch):
        angles = batch.each(lambda stream: lax.atan2(stream.uniform(), plan), batch.streams)
        return make_draws((angles, jax.vmap(lambda stream: stream.uniform())(batch.streams)), batch.active)

    angles, uniforms = run(KEY, 9, Task(kernel, 2.0), Options()).value
    np.testing.assert_allclose(angles, np.arctan2(uniforms, 2))
    assert caplog.messages == ["A pass takes the plain path, since there is no rule for the operation atan2."]
    caplog.clear()
    with pytest.raises(js.ModelError, match="no rule for the operation atan2"):
        run(KEY, 9, Task(kernel, 2.0), Options(kernel=True))


def test_only_a_cpus_kernel_calls_the_c_library(caplog):
    sines = jax.jit(lambda angles: over(Machine(jnp.sin, lambda _, x: x, lambda _, x: x < 2), angles))
    traced = sines.trace(jnp.ones(3))
    assert "@jaxsim_" in traced.lower().as_text() and not caplog.messages
    assert "custom_call" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    assert caplog.messages == [
        "A pass takes the plain path, since there is no rule for the operation sin on CUDA."
    ]
    caplog.clear()


def test_without_llvmlite_the_draws_are_the_same():
    program = """
import sys; sys.modules["llvmlite"] = None
import jax, logging; logging.basicConfig(); logging.getLogger("jaxsim").setLevel("INFO")
from tests.core.toy import geometric
with jax.enable_x64(): print(geometric(jax.random.key(0), 99).steps.tolist())
"""
    root = __file__.rsplit("tests", 1)[0]
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=root, capture_output=True, text=True, check=True
    )
    assert (
        done.stdout == f"{geometric(KEY, 99).steps.tolist()}\n" and "llvmlite cannot be loaded" in done.stderr
    )


@pytest.mark.parametrize("options", [{"lanes": 1}, {"lanes": 8}, {"kernel": False}], ids=str)
def test_nested_vmaps_over_keys_and_models_are_one_pass(options):
    keys, chances, draw = (
        jax.random.split(KEY, 3),
        jnp.array([0.2, 0.05]),
        functools.partial(geometric, **options),
    )
    both = jax.jit(jax.vmap(jax.vmap(lambda key, chance: draw(key, 5, chance), (None, 0)), (0, None)))
    assert both.lower(keys, chances).as_text().count("@jaxsim_") == ("lanes" in options)
    for row, column in np.ndindex(3, 2):
        assert_same_draws(
            rows(both(keys, chances), (row, column)), geometric(keys[row], 5, float(chances[column]))
        )
    assert both(keys[:0], chances).ok.shape == (0, 2, 5)


def test_a_derivative_takes_the_plain_path():
    def powers(base):
        machine = Machine(
            lambda _: (0, 1.0), lambda _, s: (s[0] + 1, s[1] * base), lambda job, s: s[0] >= job
        )
        return over(machine, jnp.arange(4))[1]

    np.testing.assert_allclose(jax.jit(jax.jacfwd(powers))(2.0), [0, 1, 4, 12])


def test_plain_lanes_refill_and_take_the_longest_jobs_first(caplog):
    lengths, rounds = jnp.ones(64, jnp.int32).at[-1].set(20), []

    def step(job, count):
        jax.debug.callback(lambda: rounds.append(1))
        return count + 1

    def rounds_of(machine):
        rounds.clear()
        np.testing.assert_array_equal(jax.jit(lambda: over(machine, lengths, 4))(), lengths)
        jax.effects_barrier()
        return len(rounds)

    machine = Machine(lambda _: jnp.int32(0), step, lambda job, count: count >= job)
    assert rounds_of(machine._replace(length=lambda job: job)) <= 22 < 35 <= rounds_of(machine) <= 37
    assert "side effects" in caplog.text
    caplog.clear()


def test_plain_lanes_are_as_many_as_can_be_held_and_addressed():
    def stages(length):
        return stages_of(
            lambda index: jnp.zeros((length // 8, 8), jnp.int8).at[index].set(1), np.zeros(1, np.int32)
        )[0]

    assert (
        lanes_that_fit(stages(2**20), 4096, 2**50) == 2047
        and lanes_that_fit(stages(2**20), 4096, 2**26) == 64
    )
    with pytest.raises(js.ModelError, match="2,147,483,648 numbers: lower its capacity"):
        lanes_that_fit(stages(2**31), 1, 2**50)


def test_a_step_must_keep_the_type_of_its_state():
    with pytest.raises(TypeError, match="shapes and types"):
        over(Machine(jnp.int32, lambda _, count: count + 0.5, lambda _, count: count > 1), jnp.zeros(2))
