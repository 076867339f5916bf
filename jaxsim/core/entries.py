"""Reading and writing one entry of a vector in an event loop, in a time that does not grow with the vector."""

from typing import Any

import jax
from jax import Array, lax

from jaxsim.core.compiler.sharing import once


def entry(tree: Any, index: Array) -> Any:
    """Each leaf at `index`, which is clipped to its range."""
    return jax.tree.map(
        lambda x: once(lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False)), tree
    )


def put(tree: Any, index: Array, values: Any) -> Any:
    """Each leaf with a new value at `index`, which is clipped to its range."""
    return jax.tree.map(
        lambda x, value: lax.dynamic_update_index_in_dim(x, value, index, 0, allow_negative_indices=False),
        tree,
        values,
    )


def add(vector: Array, index: Array, amount: Any) -> Array:
    return put(vector, index, entry(vector, index) + amount)
