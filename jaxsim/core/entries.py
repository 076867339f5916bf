"""Reading and writing one entry of a vector in an event loop, in a time that its length does not set."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.compiler.scatter import Mode, scatter
from jaxsim.core.compiler.sharing import never, once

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


def put_together(tree: Any, index: Array, values: Any, *, spare: bool = False) -> Any:
    """`put` for long vectors of one length, and an index in range. Masked lanes find its places only once.

    They are faster still if the last entry is a `spare`, which may be written over at any time.
    """
    return _written(tree, index, values, Mode.PUT_OR_SPARE if spare else Mode.PUT)


def _written(tree: Any, indices: Array, values: Any, mode: Mode) -> Any:
    vectors, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, scatter(vectors, indices, jax.tree.leaves(values), mode=mode))


def add(vector: Array, index: Array, amount: Any) -> Array:
    return put(vector, index, entry(vector, index) + amount)


def add_at(tree: Any, indices: Array, amounts: Any) -> Any:
    """Vectors of one length, each with a block of amounts added at the same indices, all in range."""
    return _written(tree, indices, amounts, Mode.ADD)


def after(index: Array, *reads: Any) -> Array:
    """`index`, as if it depended on `reads`. A write there waits for them, and so copies no vector."""
    for read in jax.tree.leaves(reads):
        index = jnp.where(never(read), 0, index)
    return once(index)


def tally(counts: Array, indices: Array) -> Array:
    """`counts`, with 1 added at each of a few indices."""
    if len(counts) > _FEW:
        return lax.scan(lambda counts, index: (add(counts, index, 1), None), counts, indices)[0]
    return sum((index == jnp.arange(len(counts), dtype=indices.dtype) for index in indices), counts)


def look_up(table: Any, index: Array, first: int = 0, length: int | None = None) -> Array:
    """The entries at any array of indices, all in range, of the part of a table that starts at `first`."""
    return _entries(table, _in_range(index, length or len(table)) + first)


def look_up_row(table: Any, index: Array, width: int) -> list[Array]:
    """The columns of some rows of a flattened table."""
    first = _in_range(index, len(table) // width) * width
    return [_entries(table, first + column) for column in range(width)]


def row_of(table: Array, index: Array, width: int) -> Array:
    """One row of a flattened table. Masked lanes read a few columns fastest one by one."""
    if len(table) == width:
        return table
    if width > _FEW:
        return look_up(table, index * width + jnp.arange(width, dtype=index.dtype))
    return jnp.stack([once(column) for column in look_up_row(table, index, width)])


def _in_range(index: Array, length: int) -> Array:
    """XLA clips every index, unless its bits show that it is in range. So a power of two is the fastest."""
    return index & length - 1 if length.bit_count() == 1 else index


def _entries(table: Any, index: Array) -> Array:
    if index.ndim == 0:
        return lax.dynamic_index_in_dim(table, index, 0, False, allow_negative_indices=False)
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
