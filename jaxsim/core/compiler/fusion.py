"""Compiling a whole loop as one CPU kernel.

XLA's CPU runtime dispatches each operation of a loop body on its own, which costs far more than one
event of a sampler. It compiles a loop whole only when the body is tiny, and marks such a call with an
attribute. `fused` sets that attribute on one call, so no global flag is touched. The attribute changes
speed alone: other platforms ignore it, and a loop that the kernel emitter cannot take runs without it.
"""

import logging
import math
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from jaxsim.core.compiler.settings import is_tested
from jaxsim.core.compiler.sharing import equations

_LIBRARY_CALLS = {
    "cholesky", "conv_general_dilated", "debug_callback", "debug_print", "eig", "eigh", "fft", "lu", "qr",
    "sort", "svd", "top_k", "triangular_solve",
}  # fmt: skip
# From this many elements on, XLA hands a reduction to a library.
_LARGE_REDUCTION = 4096


def _needs_library(equation: core.JaxprEqn) -> bool:
    name = equation.primitive.name
    shapes = [getattr(variable.aval, "shape", ()) for variable in equation.invars]
    if name == "dot_general":
        return min(map(len, shapes)) > 1
    if name.startswith("scatter"):
        return math.prod(shapes[1][:-1]) > 1
    if name.startswith(("reduce_", "cum")):
        return math.prod(shapes[0]) >= _LARGE_REDUCTION
    return name in _LIBRARY_CALLS


def fused(loop: Callable[[], Any], otherwise: Callable[[], Any] | None = None) -> Any:
    """`loop()`, as one kernel if it can be. If not, the cause is logged and `otherwise` may stand in.

    The loop must not sort, factorise, multiply two matrices, scatter to several places at once or reduce
    4,096 numbers or more. Under `vmap` the members of the batch run one after another.
    """
    if not is_tested():
        return loop()
    closed, shapes = jax.make_jaxpr(loop, return_shape=True)()
    obstacle = next(filter(_needs_library, equations(closed.jaxpr)), None)

    def plain(constants: list[Any]) -> list[Any]:
        return core.jaxpr_as_fun(core.ClosedJaxpr(closed.jaxpr, constants))()

    def using_all(constants: list[Any]) -> tuple[list[Any], list[Any]]:
        # The emitter aborts the process if XLA has simplified away every use of an argument.
        return plain(constants), [constant.ravel()[:1] for constant in constants]

    @jax.custom_batching.sequential_vmap
    def whole(constants: list[Any]) -> list[Any]:
        # It also aborts if two arguments turn out to be one value, which the barrier hides from it.
        results = jax.jit(using_all)(jax.lax.optimization_barrier(constants))
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")[0]

    if obstacle is not None:
        logging.getLogger(__name__).debug("A loop is not fused because of %s", obstacle)
        if otherwise is not None:
            return otherwise()
    results = (whole if obstacle is None else plain)(list(closed.consts))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
