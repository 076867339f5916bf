"""Refusing derivatives that would come out wrong."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import is_traced


def refuse_derivative(tree: Any, reason: str) -> Any:
    """`tree` unchanged, except that differentiating through it raises `ModelError(reason)`.

    Accepting, rejecting and counting are piecewise constant, so JAX would return a wrong derivative or a
    silent zero.
    """

    @jax.custom_jvp
    def guard(leaf: Any) -> Any:
        return leaf

    @guard.defjvp
    def refuse(primals: Any, tangents: Any) -> Any:
        raise ModelError(reason)

    return jax.tree.map(lambda leaf: guard(leaf) if is_traced(leaf) else leaf, tree)


def held_still(tree: Any) -> Any:
    """`tree` with no derivative. Under `grad` alone that leaves concrete numbers, which go to the host."""

    def still(leaf: Any) -> Any:
        if not is_traced(leaf) or is_traced(leaf := lax.stop_gradient(leaf)):
            return leaf
        return np.asarray(leaf, np.float64 if leaf.dtype.kind == "f" else None)

    return jax.tree.map(still, tree)


def refused_if_read(like: Array, tangent: Array, reason: str) -> Array:
    """A tangent for a result that has none, beside others that do. `tangent` is any number that moves.

    In reverse mode it raises `ModelError(reason)` if the result is used. Forward mode cannot know that, and
    gives NaN.
    """
    return jnp.broadcast_to(_refusal.bind(tangent, reason=reason), jnp.shape(like)).astype(like.dtype)


def _transposed(cotangent: Any, tangent: Any, *, reason: str) -> list[Any]:
    if not isinstance(cotangent, ad.Zero):
        raise ModelError(reason)
    return [None]


_refusal = core.Primitive("refused_derivative")
_refusal.def_impl(lambda tangent, reason: tangent * np.nan)
_refusal.def_abstract_eval(lambda tangent, reason: tangent)
ad.deflinear2(_refusal, _transposed)
batching.defvectorized(_refusal)
mlir.register_lowering(_refusal, mlir.lower_fun(_refusal.impl, multiple_results=False))
