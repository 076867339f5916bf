"""The operations of `jax.random` on its default keys, as expansions. A kernel holds a key as 64 bits.

So a key is moved, sliced and chosen as any number is. JAX's own generator states the rest.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry_prng_impl as threefry

from jaxsim.core.compiler.kernel.ir import NoRule
from jaxsim.core.compiler.words import halves, joined


def _wrapped(words: Array) -> Array:
    return joined(*jnp.unstack(words, axis=-1))


def _unwrapped(keys: Array) -> Array:
    return jnp.stack(halves(keys), axis=-1)


def _for_each(function: Callable[..., Array], *operands: Array) -> Array:
    """A function of single keys and numbers, over arrays of them that broadcast."""
    arrays = jnp.broadcast_arrays(*operands)
    for _ in range(arrays[0].ndim):
        function = jax.vmap(function)
    return function(*arrays)


def _bits(params: dict[str, Any], keys: Array) -> Array:
    return _for_each(
        lambda key: threefry.random_bits(_unwrapped(key), params["bit_width"], params["shape"]), keys
    )


def _split(params: dict[str, Any], keys: Array) -> Array:
    return _for_each(lambda key: _wrapped(threefry.split(_unwrapped(key), params["shape"])), keys)


def _fold_in(params: dict[str, Any], keys: Array, numbers: Array) -> Array:
    return _for_each(lambda key, number: _wrapped(threefry.fold_in(_unwrapped(key), number)), keys, numbers)


def _counters(params: dict[str, Any]) -> list[Array]:
    """The high and low words of each entry's number. No array of a kernel's needs the high one."""
    low = lax.iota(np.uint32, math.prod(params["shape"])).reshape(params["shape"])
    return [jnp.zeros_like(low), low]


_ON_KEYS: dict[str, Callable[..., Array]] = {
    "random_wrap": lambda params, words: _wrapped(words),
    "random_unwrap": lambda params, keys: _unwrapped(keys),
    "random_seed": lambda params, seeds: _for_each(lambda seed: _wrapped(threefry.seed(seed)), seeds),
    "random_bits": _bits,
    "random_split": _split,
    "random_fold_in": _fold_in,
}
KEY_EXPANSIONS: dict[str, Callable[..., list[Array]]] = {
    **{name: lambda *given, rule=rule: [rule(*given)] for name, rule in _ON_KEYS.items()},
    "iota_2x32_shape": _counters,
}


def _as_jax_draws(*private_names: str) -> Callable[..., list[Array]]:
    """JAX keeps these samplers whole until it lowers them. Only its own steps give a key the same draws."""

    def expansion(params: dict[str, Any], keys: Array, numbers: Array) -> list[Array]:
        names = inspect.unwrap(jax.random.gamma).__globals__
        steps = next((names[name] for name in private_names if name in names), None)
        if steps is None:
            raise NoRule(f"this version of JAX has no {private_names[0]}")
        wanted = {name: params[name] for name in params.keys() & inspect.signature(steps).parameters.keys()}
        return [steps(jax.random.wrap_key_data(_unwrapped(keys), impl="threefry2x32"), numbers, **wanted)]

    return expansion


SAMPLER_EXPANSIONS = {
    "random_gamma": _as_jax_draws("_gamma_impl_local", "_gamma_impl"),
    "random_poisson": _as_jax_draws("_poisson_impl_local"),
}
