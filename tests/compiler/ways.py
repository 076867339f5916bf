"""A function of one draw, run over rows as a pass: by each layout of a kernel, and by the plain path."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.core.compiler.kernel import cpu, cuda
from jaxsim.core.compiler.kernel.lanes import write_pass
from jaxsim.core.compiler.passes import wide_enough
from jaxsim.core.compiler.plain.lanes import masked_lanes
from jaxsim.core.compiler.stages import trace_stages
from tests.checks import optimised

KERNELS = {"lone": (cpu.LONE, 1), "masked": (cpu.MASKED, 1), "threads": (cuda.THREADS, 32)}
WAYS = [*KERNELS, "plain"]
FOR_SAMPLERS = {"cholesky", "lgamma", "nextafter", "top_k"}
"""The operations that the samplers of `jax.random` need beside their bits."""


def stages_of(function, *rows):
    """A pass whose one step is the function, with its operands and the shapes of its result."""
    job = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), rows)
    function = jax.jit(function)
    shapes = jax.eval_shape(function, *job)

    def begin(job):
        return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes), jnp.bool_(True)

    def step(job, state, scratch):
        return function(*job), scratch, jnp.bool_(False)

    stages, shared, _ = trace_stages(begin, step, lambda job, state: state, job, None)
    return stages, [*jax.tree.leaves(rows), *(jnp.asarray(one)[None] for one in shared)], shapes


@functools.cache
def over_rows(function, way):
    def run(*rows):
        stages, operands, shapes = stages_of(function, *rows)
        wanted = jnp.ones(len(operands[0]), bool)
        if way == "plain":
            found = masked_lanes(stages, wanted, operands, None, 5)
        else:
            (layout, threads), given = KERNELS[way], [wanted, *operands]
            with wide_enough(stages):
                source = write_pass(stages, [one.shape for one in given], layout)
            results = [jax.ShapeDtypeStruct(wanted.shape + x.shape, x.dtype) for x in stages.result.outputs]
            found = cpu.call(source, given, results, threads)
        return jax.tree.unflatten(jax.tree.structure(shapes), found)

    return jax.jit(run)


@functools.cache
def by_xla(function):
    return optimised(lambda *rows: jax.lax.map(lambda row: function(*row), rows))


def assert_as_xla(function, way, *rows, roundings=0):
    """Floats agree to so many units of rounding, and the rest exactly."""
    found, expected = over_rows(function, way)(*rows), by_xla(function)(*rows)
    for (path, ours), theirs in zip(jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True):
        name = f"{jax.tree_util.keystr(path)} of {rows}"
        if ours.dtype.kind == "f" and roundings:
            info = np.finfo(ours.dtype)
            np.testing.assert_allclose(
                ours, theirs, roundings * info.eps, 4 * info.tiny, err_msg=name, strict=True
            )
        else:
            np.testing.assert_array_equal(ours, theirs, name, strict=True)
