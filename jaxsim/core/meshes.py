"""Drawing inside a program whose mesh has explicit axes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import PartitionSpec

from jaxsim.core.numbers import is_traced


def with_automatic_axes(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`. If it is traced, the compiler places its arrays and its result is replicated.

    With explicit axes JAX refuses to write a constant into an array that lies on the mesh, as samplers do.
    """
    axes = jax.sharding.get_abstract_mesh().explicit_axes
    if not axes or not is_traced(arguments, jnp.zeros(())):
        return function(*arguments)
    leaves, structure = jax.tree.flatten(arguments)

    def rebuilt(arrays: dict[int, jax.Array]) -> Any:
        given = [arrays.get(place, leaf) for place, leaf in enumerate(leaves)]
        return function(*jax.tree.unflatten(structure, given))

    arrays = {place: leaf for place, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}
    return jax.sharding.auto_axes(rebuilt, axes=axes, out_sharding=PartitionSpec())(arrays)
