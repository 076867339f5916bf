"""Drawing inside a program that has a mesh of its own."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import is_traced, part_of


def mesh_of(devices: tuple[Any, ...]) -> Any:
    """A mesh over which to spread draws. JAX allows none but the caller's, if there is one."""
    present = jax.sharding.get_abstract_mesh()
    if present.empty:
        return Mesh(np.array(devices), ("draws",))
    if present.size != len(devices):
        raise ModelError(
            f"devices names {len(devices)} devices, but the program's mesh has {present.size}: give all of "
            "them, or leave it out."
        )
    return present


def with_automatic_axes(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`. If it is traced, the compiler places its arrays and its result is replicated.

    With explicit axes JAX refuses to write a constant into an array that lies on the mesh, as samplers do.
    """
    axes = jax.sharding.get_abstract_mesh().explicit_axes
    if not axes or not is_traced(arguments, jnp.zeros(())):
        return function(*arguments)
    arrays, rebuilt = part_of(arguments, [isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arguments)])

    def called(arrays: list[jax.Array]) -> Any:
        return function(*rebuilt(arrays))

    return jax.sharding.auto_axes(called, axes=axes, out_sharding=PartitionSpec())(arrays)
