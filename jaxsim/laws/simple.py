"""The deterministic, uniform and normal laws."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtr
from jax.typing import ArrayLike

from jaxsim.core.elementary import LOG_ROOT_OF_TWO_PI
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    epsilon,
    finite,
    is_positive,
    is_traced,
    namespace,
    positive,
    special_functions,
)
from jaxsim.core.streams import Stream
from jaxsim.laws.base import Law, derived, draw_log_trials, is_at, variate_shape
from jaxsim.laws.shapes import UNIT_UNIFORM, NormalShape, Part, Parts


class Deterministic(Law):
    """Always `value`."""

    value: Numbers

    def __init__(self, value: Any) -> None:
        self._set(value=finite("Deterministic's value", value))

    mean = low = high = derived(lambda self: self.value)
    variance = 0.0
    can_thin = _has_formula = True
    is_valid = derived(lambda self: abs(self.value) < np.inf)

    def survival(self, x: ArrayLike) -> Array:
        return (jnp.asarray(x) < self.value).astype(float)

    def _log_density(self, x: Array) -> Array:
        return jnp.full_like(x, -np.inf)

    def _chance(self, x: Array) -> Array:
        return is_at(x, self.value).astype(float)

    def draw(self, stream: Stream, counter: ArrayLike) -> Array:
        return jnp.full(variate_shape(stream, counter), self.value, float)

    def _parts(self) -> Parts:
        return Parts((), namespace(self).reshape(self.value, 1), np.zeros(1))

    def draw_log_thinned(self, stream: Stream, counter: ArrayLike, log_chance: Array) -> Array:
        return jnp.log(self.value) + draw_log_trials(stream, counter, log_chance)

    def follow(self, x: Array) -> Array:
        return lax.stop_gradient(x - self.value) + self.value

    def _log_mgf(self, theta: Array) -> Array:
        return theta * self.value

    def _tilted(self, theta: Numbers) -> Law:
        return self


class Uniform(Law):
    """Uniform between `low` and `high`."""

    def __init__(self, low: Any, high: Any) -> None:
        self._set(low=finite("Uniform's low", low), high=finite("Uniform's high", high))
        if not is_traced(self) and not self.is_valid:
            raise ModelError(f"{self} is empty: give low below high, or use Deterministic.")

    mean = derived(lambda self: (self.low + self.high) / 2)
    variance = derived(lambda self: (self.high - self.low) ** 2 / 12)
    is_valid = derived(lambda self: is_positive(self.high - self.low))
    _has_formula = True

    def survival(self, x: ArrayLike) -> Array:
        return jnp.clip((self.high - jnp.asarray(x)) / (self.high - self.low), 0, 1)

    def _log_density(self, x: Array) -> Array:
        return jnp.full_like(x, -jnp.log(self.high - self.low))

    def draw(self, stream: Stream, counter: ArrayLike) -> Array:
        return self.low + (self.high - self.low) * stream.uniform(counter)

    def _parts(self) -> Parts:
        return Parts((Part(UNIT_UNIFORM, self.high - self.low, self.low),))

    def _log_mgf(self, theta: Array) -> Array:
        half = theta * (self.high - self.low) / 2
        # log(sinh(z)/z), from the series of sinh where the closed form cancels.
        terms = 1 / jnp.array([6227020800.0, 39916800.0, 362880.0, 5040.0, 120.0, 6.0])
        near = jnp.log1p(half**2 * jnp.polyval(terms, half**2))
        far = jnp.abs(half) + jnp.log(-jnp.expm1(-2 * jnp.abs(half)) / (2 * jnp.abs(half)))
        return theta * self.mean + jnp.where(jnp.abs(half) < 0.4, near, far)


class Normal(Law):
    """The normal law with this `mean` and `sd`. With `low` it is conditioned on staying above that value.

    The arguments describe the law before it is conditioned, and the attribute `mean` after.
    """

    sd: Numbers
    _centre: Numbers
    _floor: Numbers | None
    _scored = ("_centre", "sd")

    def __init__(self, mean: Any = 0.0, sd: Any = 1.0, low: Any = None) -> None:
        self._set(_centre=finite("Normal's mean", mean), sd=positive("Normal's sd", sd))
        self._set(_floor=None if low is None else finite("Normal's low", low))

    def __repr__(self) -> str:
        return (
            f"Normal(mean={self._centre}, sd={self.sd}{f', low={self._floor}' * (self._floor is not None)})"
        )

    low = derived(lambda self: -np.inf if self._floor is None else self._floor)
    mean = derived(lambda self: self._centre + self.sd * self._hazard)
    is_valid = derived(lambda self: (abs(self.mean) < np.inf) & is_positive(self.sd))
    _has_formula = derived(lambda self: self._floor is None)
    _score = derived(lambda self: (self.low - self._centre) / self.sd)

    @derived
    def _hazard(self) -> Numbers:
        """The standard normal density at the score of `low`, over the chance above it."""
        if self._floor is None:
            return 0.0
        log_kept = special_functions(self).log_ndtr(-self._score)
        return namespace(self).exp(-(self._score**2) / 2 - log_kept) / math.sqrt(2 * math.pi)

    @derived
    def variance(self) -> Numbers:
        return self.sd**2 * (1 if self._floor is None else 1 + self._hazard * (self._score - self._hazard))

    def survival(self, x: ArrayLike) -> Array:
        if self._floor is None:
            return ndtr((self._centre - jnp.asarray(x)) / self.sd)
        score = (self._centre - jnp.maximum(x, self.low)) / self.sd
        return jnp.exp(log_ndtr(score, 8) - log_ndtr(-self._score, 8))

    def _log_density(self, x: Array) -> Array:
        kept = 0.0 if self._floor is None else log_ndtr(-self._score, 8)
        return -(((x - self._centre) / self.sd) ** 2) / 2 - jnp.log(self.sd) - LOG_ROOT_OF_TWO_PI - kept

    def draw(self, stream: Stream, counter: ArrayLike) -> Array:
        return self._centre + self.sd * stream.normal(counter)

    def _parts(self) -> Parts:
        ends = -np.inf if self._floor is None else self._score, np.inf
        return Parts((Part(NormalShape(ends=ends), self.sd, self._centre),))

    def _log_mgf(self, theta: Array) -> Array:
        series = theta * (self.mean + theta * self.variance / 2)
        if self._floor is None:
            return series
        kept = log_ndtr(theta * self.sd - self._score, 8) - log_ndtr(-self._score, 8)
        closed = theta * (self._centre + theta * self.sd**2 / 2) + kept
        return jnp.where(jnp.abs(theta * self.sd) < epsilon() ** (1 / 3), series, closed)

    def _tilted(self, theta: Numbers) -> Law:
        return self._with(_centre=self._centre + theta * self.sd**2)
