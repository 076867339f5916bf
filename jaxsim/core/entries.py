"""Reading and writing one entry of a vector in an event loop, in a time that its length does not set."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_FEW = 16


def entry(tree: Any, index: Array) -> Any:
    """Each leaf at `index`, which is clipped to its range."""
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False), tree
    )


def window(tree: Any, first: Array, length: int) -> Any:
    """So many entries of each leaf, from `first` on."""
    return jax.tree.map(
        lambda x: lax.dynamic_slice_in_dim(x, first, length, allow_negative_indices=False), tree
    )


def put(tree: Any, index: Array, values: Any) -> Any:
    """Each leaf with a new value at `index`, which is clipped to its range."""

    def one(x: Array, value: Any) -> Array:
        value = lax.convert_element_type(value, x.dtype)
        return lax.dynamic_update_index_in_dim(x, value, index, 0, allow_negative_indices=False)

    return jax.tree.map(one, tree, values)


def add(vector: Array, index: Array, amount: Any) -> Array:
    return put(vector, index, entry(vector, index) + amount)


def add_at(tree: Any, indices: Array, amounts: Any) -> Any:
    """Vectors, each with a block of amounts added in order at the same indices, which are clipped."""
    numbers, places = lax.ScatterDimensionNumbers((), (0,), (0,)), indices[..., None]
    return jax.tree.map(
        lambda x, amount: lax.scatter_add(x, places, amount.astype(x.dtype), numbers, mode="clip"),
        tree,
        amounts,
    )


def tally(counts: Array, indices: Array) -> Array:
    """`counts`, with 1 added at each of a few indices."""
    if len(counts) > _FEW:
        return add_at(counts, indices, jnp.ones_like(indices))
    return counts + (indices[None, :] == jnp.arange(len(counts), dtype=indices.dtype)[:, None]).sum(
        1, counts.dtype
    )


def look_up(vector: Any, index: Array) -> Array:
    """The entries at any array of indices, which are clipped."""
    if index.ndim == 0:
        return entry(vector, index)
    numbers = lax.GatherDimensionNumbers((), (0,), (0,))
    return lax.gather(vector, index[..., None], numbers, (1,), mode="clip")


def look_up_row(table: Array, index: Array, width: int) -> list[Array]:
    """The columns of some rows of a flattened table."""
    if index.ndim == 0:
        return list(jnp.unstack(row_of(table, index, width)))
    return [look_up(column, index) for column in jnp.unstack(table.reshape(-1, width), axis=1)]


def row_of(table: Array, index: Array, width: int) -> Array:
    """One row of a flattened table."""
    return entry(table.reshape(-1, width), index)
