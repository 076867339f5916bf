"""Reading and writing one entry of a vector in an event loop, in a time that does not grow with the vector."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.compiler.sharing import once

_FEW = 16


def entry(tree: Any, index: Array) -> Any:
    """Each leaf at `index`, which is clipped to its range."""
    return jax.tree.map(
        lambda x: once(lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False)), tree
    )


def window(tree: Any, first: Array, length: int) -> Any:
    """So many entries of each leaf, from `first` on."""
    return jax.tree.map(
        lambda x: lax.dynamic_slice_in_dim(x, first, length, allow_negative_indices=False), tree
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


def tally(counts: Array, indices: Array) -> Array:
    """`counts`, with 1 added at each of a few indices."""
    if len(counts) > _FEW:
        return lax.scan(lambda counts, index: (add(counts, index, 1), None), counts, indices)[0]
    return sum((index == jnp.arange(len(counts), dtype=indices.dtype) for index in indices), counts)


def look_up(table: Any, index: Array) -> Array:
    """A table's entries at any array of indices, all in range."""
    return look_up_row(table, index, 1)[0]


def look_up_row(table: Any, index: Array, width: int) -> list[Array]:
    """The columns of some rows of a flattened table. A length that is a power of two is the fastest."""
    rows = len(table) // width
    # XLA clips every index, unless its bits show that it is in range.
    first = (index & rows - 1 if rows.bit_count() == 1 else index) * width
    if index.ndim == 0:
        return [
            lax.dynamic_index_in_dim(table, first + k, 0, False, allow_negative_indices=False)
            for k in range(width)
        ]
    places = jnp.asarray(table).at
    return [
        places[first + k].get(mode="promise_in_bounds", wrap_negative_indices=False) for k in range(width)
    ]
