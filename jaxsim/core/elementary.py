"""Polynomials, and sines made of them, which need no rule of a kernel's and fill its vectors."""

import math

import jax.numpy as jnp
from jax import Array

_SIN_PI = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def polynomial(coefficients: list[float], x: Array) -> Array:
    """Σ coefficients[k]·xᵏ, written out rather than looped over."""
    value = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def on_circle(turns: Array) -> tuple[Array, Array]:
    """The cosine and sine of an angle of 0 to 1 whole turns."""

    def sin_pi(x: Array) -> Array:
        return x * polynomial(_SIN_PI, x**2)

    away = jnp.abs(2 * turns - 1)
    return sin_pi(away - 0.5), jnp.where(turns < 0.5, 1, -1) * sin_pi(jnp.minimum(away, 1 - away))
