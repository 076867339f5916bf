"""Counter-based random numbers: any variate of a stream can be made again, in any order.

A variate is addressed by (stream, counter, slot). The counter is usually an event's number and the slot
tells apart the numbers that one event needs. Counters broadcast, and a block of 16 or more costs
several times less for each variate than single calls.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import threefry2x32_p
from jax.typing import ArrayLike

from jaxsim.core import elementary
from jaxsim.core.compiler.threefry import threefry
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import epsilon

_ANGLE_SLOT = np.uint32(1 << 31)


def _word(x: ArrayLike) -> Array:
    return jnp.asarray(np.uint32(x) if isinstance(x, int) else x).astype(jnp.uint32)


def read_key(key: Any) -> Array:
    """`key` as one typed key."""
    if hasattr(key, "dtype") and key.dtype == np.uint32 and key.shape[-1:] in ((2,), (4,)):
        key = jax.random.wrap_key_data(key)
    if not hasattr(key, "dtype") or not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        raise ModelError(f"The first argument is {key!r:.60}: give a key, such as jax.random.key(0).")
    if key.shape:
        raise ModelError(f"The key has shape {key.shape}: give one key and n, or use jax.vmap over the keys.")
    return key


def fold_in(key: Array, indices: Array) -> Array:
    """`jax.random.fold_in` for each index. For JAX's default keys it is several times faster on a CPU."""
    if jax.random.key_impl(key) != "threefry2x32":
        # Under `vmap`, `unsafe_rbg` would use the first index alone.
        return jax.lax.map(lambda index: jax.random.fold_in(key, index), indices)
    high, low = jax.random.key_data(key)
    words = threefry(high, low, jnp.zeros(indices.shape, jnp.uint32), _word(indices))
    return jax.random.wrap_key_data(jnp.stack(words, axis=-1), impl="threefry2x32")


def _scramble(x: Array) -> Array:
    x = (x ^ x >> 16) * np.uint32(0x7FEB352D)
    x = (x ^ x >> 15) * np.uint32(0x846CA68B)
    return x ^ x >> 16


@jax.jit
def _child_key(key0: Array, key1: Array, index: Array) -> tuple[Array, Array]:
    key0, key1, index = jnp.broadcast_arrays(key0, key1, index)
    key0 = key0 + (index + 1) * np.uint32(0x9E3779B9)
    key1 = key1 ^ _scramble(key0)
    key0 = key0 + _scramble(key1)
    return key0, key1 ^ _scramble(key0)


def _high_word_of_product(a: Array, b: Array) -> Array:
    a1, a0, b1, b0 = a >> 16, a & 0xFFFF, b >> 16, b & 0xFFFF
    cross = a1 * b0 + (a0 * b0 >> 16)
    return a1 * b1 + (cross >> 16) + (a0 * b1 + (cross & 0xFFFF) >> 16)


class Stream(NamedTuple):
    """A Threefry key. Slots from 2³¹ up are reserved."""

    key0: Array
    key1: Array

    @classmethod
    def from_key(cls, key: Array) -> "Stream":
        """The stream of a typed or legacy JAX key, or of an array of them."""
        words = jax.random.key_data(key)
        stream = cls(words[..., 0], words[..., 1])
        for extra in range(2, words.shape[-1]):
            stream = stream.child(words[..., extra])
        return stream.child(0)

    def child(self, index: ArrayLike) -> "Stream":
        """An independent stream for each index.

        Threefry asks only that keys differ, so a Feistel mix does here, at a fifth of the cost of
        `fold_in`. Siblings never collide, and other pairs do with a chance near 2⁻⁶⁴.
        """
        return Stream(*_child_key(self.key0, self.key1, _word(index)))

    def as_key(self) -> Array:
        """For a user's calls of `jax.random`. The stream must serve nothing else."""
        return jax.random.wrap_key_data(jnp.stack(self), impl="threefry2x32")

    def bits(self, counter: ArrayLike = 0, slot: ArrayLike = 0) -> tuple[Array, Array]:
        """Two words of 32 random bits."""
        high, low = threefry2x32_p.bind(*jnp.broadcast_arrays(*self, _word(counter), _word(slot)))
        return high, low

    def uniform(self, counter: ArrayLike = 0, slot: ArrayLike = 0) -> Array:
        """Uniform on (0, 1), ends excluded. Values near 0 keep all 64 bits, in float32 too."""
        high, low = self.bits(counter, slot)
        value = (high.astype(float) + (low.astype(float) + 0.5) * 2.0**-32) * 2.0**-32
        return jnp.minimum(value, 1 - epsilon() / 2)

    def signed_share(self, counter: ArrayLike = 0, slot: ArrayLike = 0) -> Array:
        """Uniform on (−½, ½), never nearer 0 than 2⁻⁶⁵: a tail, and a chance in it with all its bits."""
        high, low = self.bits(counter, slot)
        value = (
            (high >> 1).astype(jnp.int32).astype(float) + (low.astype(float) + 0.5) * 2.0**-32
        ) * 2.0**-32
        value = jnp.minimum(value, 0.5 - epsilon() / 4)
        return jnp.where(high & 1, value, -value)

    def integer(self, bound: ArrayLike, counter: ArrayLike = 0, slot: ArrayLike = 0) -> Array:
        """Uniform on 0, …, bound − 1, to within 2⁻⁶⁴ for each value, in float32 too."""
        high, low, bound = jnp.broadcast_arrays(*self.bits(counter, slot), _word(bound))
        middle = high * bound
        carry = middle + _high_word_of_product(low, bound) < middle
        return (_high_word_of_product(high, bound) + carry.astype(jnp.uint32)).astype(jnp.int32)

    def exponential(self, counter: ArrayLike = 0, slot: ArrayLike = 0) -> Array:
        """Exponential with mean 1. It is above 0 and reaches 45."""
        return -jnp.log(self.uniform(counter, slot))

    def normal_pair(self, counter: ArrayLike = 0, slot: ArrayLike = 0) -> tuple[Array, Array]:
        """Two independent standard normals, by Box and Muller's transform."""
        radius = jnp.sqrt(2 * self.exponential(counter, slot))
        cosine, sine = elementary.on_circle(self.uniform(counter, _word(slot) | _ANGLE_SLOT))
        return radius * cosine, radius * sine

    def normal(self, counter: ArrayLike = 0, slot: ArrayLike = 0) -> Array:
        return self.normal_pair(counter, slot)[0]


@jax.jit
def draw_streams(key: Array, indices: Array | None) -> Stream:
    """The streams of the draws with these indices, or of the single draw for `key`."""
    return Stream.from_key(key[None] if indices is None else fold_in(key, indices))


def choose(cumulative: Array, uniform: Array) -> Array:
    """The cell of the running sums `cumulative` (last axis) in which `uniform` times their total falls.

    A cell of weight 0 is never chosen.
    """
    if cumulative.shape[-1] == 1:
        return jnp.zeros(jnp.broadcast_shapes(uniform.shape, cumulative.shape[:-1]), jnp.int32)
    if cumulative.ndim == 1 and len(cumulative) > 8:
        cell = jnp.searchsorted(cumulative[:-1], uniform * cumulative[-1], method="scan_unrolled")
        return cell.astype(jnp.int32)
    cumulative, point = jnp.broadcast_arrays(cumulative, uniform[..., None])
    return jnp.sum(cumulative[..., :-1] < point[..., :1] * cumulative[..., -1:], axis=-1, dtype=jnp.int32)
