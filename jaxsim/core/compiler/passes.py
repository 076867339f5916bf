"""The primitive that runs a pass. Its path is chosen when it is lowered, by the platform lowered for."""

import contextlib
import functools
import itertools
import logging
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxsim.core.compiler.kernel import cpu, cuda
from jaxsim.core.compiler.kernel.frame import Layout
from jaxsim.core.compiler.kernel.ir import NoRule
from jaxsim.core.compiler.kernel.lanes import Source, write_pass
from jaxsim.core.compiler.plain.lanes import lanes_in_place, lanes_that_fit, masked_lanes
from jaxsim.core.compiler.stages import Stages
from jaxsim.core.errors import ModelError
from jaxsim.core.precision import standard_arithmetic

_log = logging.getLogger("jaxsim.core.compiler")
# On a CPU the plain path is fastest in few lanes, and it clears their scratch for each pass.
_MOST_PLAIN_CPU_LANES, _MOST_PLAIN_CPU_BYTES = 256, 2**27


class Lanes(NamedTuple):
    """How passes are to run, wherever the program is lowered for.

    Attributes:
        masked: whether a CPU's kernel has masked lanes, or a lone one.
        most: the lanes of a GPU's kernel, and of the plain path.
        scratch_bytes: the memory that they may take together. It makes them fewer, down to one.
        kernel: True insists on a kernel, and False on the plain path.
        in_place: whether each slot has a scratch of its own, in place of each lane. That is its first operand
            and its last result, as `words`. Every slot must be wanted.
    """

    masked: bool
    most: int
    scratch_bytes: int
    kernel: bool | None = None
    in_place: bool = False


def run_pass(
    stages: Stages, lanes: Lanes, wanted: Array, lengths: Array | None, jobs: list[Array], shared: list[Array]
) -> list[Array]:
    """The results of the `wanted` slots. The other slots' mean nothing.

    `jobs` are the operands that have a row for each slot, and `lengths` guesses at their work.
    """
    shared = [jnp.expand_dims(one, range(wanted.ndim)) for one in shared]
    operands = [*jobs, *shared, *([] if lengths is None else [lengths])]
    if any(operation.equation.effects for steps in stages for operation in steps.operations):
        _give_up(lanes, "it has side effects")
        return _plain(wanted, *operands, stages=stages, lanes=lanes)
    return _pass.bind(wanted, *operands, stages=stages, lanes=lanes)


def _give_up(lanes: Lanes, cause: object) -> None:
    if lanes.kernel:
        raise ModelError(f"A pass cannot be a kernel, since {cause}. Leave out kernel=True (JAXSIM_KERNEL).")
    _log.info("A pass takes the plain path, since %s.", cause)


def wide_enough(stages: Stages) -> contextlib.AbstractContextManager[Any]:
    """A pass may enable 64 bits for itself, and both paths trace its operations again."""
    inside = (one for steps in stages for op in steps.everything() for one in op.inputs + op.outputs)
    wide = any(one.dtype.itemsize == 8 for one in itertools.chain(stages.scratch, inside))
    return jax.enable_x64(True) if wide else contextlib.nullcontext()


@standard_arithmetic()
def _plain(wanted: Array, *operands: Array, stages: Stages, lanes: Lanes) -> list[Array]:
    if not wanted.size:
        return [jnp.zeros(one.shape, one.dtype) for one in _shapes(wanted, stages=stages, lanes=lanes)]
    if lanes.in_place:
        with wide_enough(stages):
            return lanes_in_place(stages, wanted.shape, operands)
    if wanted.ndim > 1:
        members, axes = len(wanted), [None if len(one) == 1 else 0 for one in operands]
        inner = functools.partial(
            _plain, stages=stages, lanes=lanes._replace(scratch_bytes=lanes.scratch_bytes // members)
        )
        given = (one[0] if axis is None else one for one, axis in zip(operands, axes, strict=True))
        return jax.vmap(inner, (0, *axes))(wanted, *given)
    count = len(stages.operands)
    lengths = operands[count] if len(operands) > count else None
    most = lanes_that_fit(stages, min(lanes.most, len(wanted)), lanes.scratch_bytes)
    with wide_enough(stages):
        return masked_lanes(stages, wanted, operands[:count], lengths, most)


@standard_arithmetic()
def _kernel(platform: str, wanted: Array, *operands: Array, stages: Stages, lanes: Lanes) -> list[Array]:
    given, results = [wanted, *operands[: len(stages.operands)]], _shapes(wanted, stages=stages, lanes=lanes)
    if lanes.in_place:
        given[1] = jnp.broadcast_to(given[1], results[-1].shape)

    def write(layout: Layout) -> Source:
        with wide_enough(stages):
            return write_pass(stages, [one.shape for one in given], layout, lanes.in_place)

    if platform == "cpu":
        source = write(cpu.MASKED) if lanes.masked and wanted.size > 1 else None
        if source is None or source.arena_bytes > lanes.scratch_bytes:
            source = write(cpu.LONE)
        return cpu.call(source, given, results)
    source, members = write(cuda.THREADS), math.prod(wanted.shape[:-1])
    affordable = lanes.scratch_bytes // max(source.arena_bytes, 1)
    if affordable < cuda.THREADS.warp or wanted.size == 1:
        source = write(cuda.THREADS._replace(warp=1))
    return cuda.call(source, given, results, max(min(lanes.most * members, wanted.size, affordable), 1))


def _lower(platform: str | None, context: Any, *arguments: Any, stages: Stages, lanes: Lanes) -> Any:
    def lowered(path: Any, lanes: Lanes) -> Any:
        return mlir.lower_fun(functools.partial(path, stages=stages, lanes=lanes))(context, *arguments)

    # A program that is exported runs elsewhere, so it holds only what every later XLA promises to run.
    exported = context.module_context.lowering_parameters.for_export
    if platform is None or exported:
        _give_up(lanes, "it is being exported" if exported else "only a CPU and CUDA have kernels")
    elif lanes.kernel is not False and 0 not in context.avals_in[0].shape:
        try:
            return lowered(functools.partial(_kernel, platform), lanes)
        except NoRule as cause:
            _give_up(lanes, cause)
    if platform == "cpu":
        room = min(lanes.scratch_bytes, _MOST_PLAIN_CPU_BYTES)
        lanes = lanes._replace(most=min(lanes.most, _MOST_PLAIN_CPU_LANES), scratch_bytes=room)
    return lowered(_plain, lanes)


def _shapes(wanted: Any, *operands: Any, stages: Stages, lanes: Lanes) -> list[Any]:
    results = stages.result.outputs + stages.operands[: lanes.in_place]
    return [jax.core.ShapedArray(wanted.shape + one.shape, one.dtype) for one in results]


def _batched(
    arguments: Sequence[Array], axes: Sequence[int | None], **params: Any
) -> tuple[list[Array], list[int]]:
    """The members of a `vmap` are more slots. An operand that they share gets an axis of length 1."""
    members = next(one.shape[axis] for one, axis in zip(arguments, axes, strict=True) if axis is not None)
    sizes = [members] + [1 if axis is None else members for axis in axes[1:]]
    results = _pass.bind(*map(batching.bdim_at_front, arguments, axes, sizes), **params)
    return results, [0] * len(results)


def _derivative(primals: Sequence[Array], tangents: Sequence[Any], **params: Any) -> tuple[Any, Any]:
    moving = [place for place, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def moved(*values: Array) -> list[Array]:
        changed = dict(zip(moving, values, strict=True))
        return _plain(*(changed.get(place, one) for place, one in enumerate(primals)), **params)

    _log.info("A pass takes the plain path, since it is being differentiated.")
    return jax.jvp(moved, [primals[place] for place in moving], [tangents[place] for place in moving])


_pass = core.Primitive("pass")
_pass.multiple_results = True
_pass.def_impl(lambda *arguments, **params: jax.jit(functools.partial(_pass.bind, **params))(*arguments))
_pass.def_abstract_eval(_shapes)
batching.primitive_batchers[_pass] = _batched
ad.primitive_jvps[_pass] = _derivative
for _platform in (None, "cpu", "cuda"):
    mlir.register_lowering(_pass, functools.partial(_lower, _platform), platform=_platform)
