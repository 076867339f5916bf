"""Logarithms and sines as polynomials, for blocks of variates.

On a CPU, XLA calls the C library for each float64 logarithm and each sine, which stops a loop from being
vectorised. These agree with it to a few units of rounding, in a third of the time or less.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_TWICE_ARCTANH = [2 / (2 * k + 1) for k in range(10)]
_SIN_PI = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def polynomial(coefficients: list[float], x: Array) -> Array:
    """Σ coefficients[k]·xᵏ, written out rather than looped over."""
    value = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def _gains(x: Array) -> bool:
    return x.dtype == jnp.float64 and x.size > 1


def log(x: Array, *, in_lanes: bool = False) -> Array:
    """The logarithm of finite, normal numbers above 0. It has no derivative.

    A single number gains only `in_lanes`, where it stands for many.
    """
    if not (_gains(x) or in_lanes and x.dtype == jnp.float64):
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return exponent.astype(x.dtype) * math.log(2) + ratio * polynomial(_TWICE_ARCTANH, ratio**2)


def log1p(x: Array) -> Array:
    """log(1 + x) for finite x above −1. In float64 its error is absolute rather than relative."""
    return log(1 + x) if _gains(x) else jnp.log1p(x)


def on_circle(turns: Array) -> tuple[Array, Array]:
    """The cosine and sine of an angle of 0 to 1 whole turns."""

    def sin_pi(x: Array) -> Array:
        return x * polynomial(_SIN_PI, x**2)

    away = jnp.abs(2 * turns - 1)
    return sin_pi(away - 0.5), jnp.where(turns < 0.5, 1, -1) * sin_pi(jnp.minimum(away, 1 - away))
