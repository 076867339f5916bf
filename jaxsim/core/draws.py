"""What every `sample` verb returns."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Status(enum.IntEnum):
    """Why a draw ended. The codes are stored in users' files, so they never change."""

    OK = 0
    OUT_OF_STEPS = 1
    """It needs more than `max_steps`. The same key finishes it under a larger budget."""
    INVALID_MODEL = 2
    """A traced model, start or time is invalid, or the model has no steady state."""
    BUFFER_FULL = 3
    """It needs a larger `capacity`. The same key finishes it with one."""
    HOPELESS = 4
    """A traced model's predicted work is beyond reach, and no `max_steps` was given."""
    OUT_OF_PRECISION = 5
    """It needs finer numbers than the float type holds."""
    DEADLOCK = 6
    """Customers of a service network wait for servers that only they could free."""


class Draws(NamedTuple):
    """One draw, or a batch of them along a leading axis.

    Attributes:
        value: a record of arrays, which depends on the model and the verb.
        ok: True where the draw finished. Elsewhere `value` holds NaN, or −1 in integer fields.
        status: a code from `Status`.
        error_bound: a guaranteed bound on each coordinate's distance from an exact draw; 0 where the
            draw is exact up to rounding.
        steps: the work that the draw took, in the model's events.
    """

    value: Any
    ok: Array
    status: Array
    error_bound: Array
    steps: Array


def make_draws(value: Any, steps: Array, status: ArrayLike = 0, error_bound: ArrayLike = 0.0) -> Draws:
    """Draws with the shape of `steps`, blanked wherever `status` is not OK."""
    status = jnp.broadcast_to(jnp.asarray(status, jnp.int32), steps.shape)
    ok = status == 0

    def blank(field: Array) -> Array:
        missing = {"f": jnp.nan, "i": -1, "b": False}[field.dtype.kind]
        return jnp.where(jnp.expand_dims(ok, range(ok.ndim, field.ndim)), field, missing)

    bound = jnp.broadcast_to(jnp.asarray(error_bound, float), steps.shape)
    return Draws(jax.tree.map(blank, value), ok, status, blank(bound), steps.astype(jnp.int32))


def status_if(condition: ArrayLike, status: Status, otherwise: ArrayLike = 0) -> Array:
    return jnp.where(condition, int(status), otherwise).astype(jnp.int32)
