"""The law of a value picked at random from data."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, epsilon, finite, is_positive, namespace, positive
from jaxsim.core.streams import Stream
from jaxsim.laws.base import ATOM_ROUNDING, Law, are_weights, derived, read_weights
from jaxsim.laws.shapes import Parts, log_of
from jaxsim.laws.tabulated import log_mean_exp


class Empirical(Law):
    """One of `values`, times `scale`: each with equal chance, or in proportion to `weights`.

    The values are kept sorted.
    """

    values: Numbers
    weights: Numbers | None
    scale: Numbers
    _no_derivative = ("values", "weights")
    _scored = ("weights",)

    def __init__(self, values: Any, weights: Any = None, scale: Any = 1.0) -> None:
        values = finite("Empirical's values", values, 1)
        if not len(values):
            raise ModelError("Empirical has no values: give at least one.")
        if weights is not None:
            weights = read_weights("Empirical", weights, len(values), "values")
            weights = namespace(values, weights).asarray(weights)[namespace(values).argsort(values)]
        scale = positive("Empirical's scale", scale)
        self._set(values=namespace(values).sort(values), weights=weights, scale=scale)

    def __repr__(self) -> str:
        return f"Empirical({np.size(self.values):,} values)"

    def _average(self, values: Numbers) -> Numbers:
        return values.mean() if self.weights is None else (self.weights * values).sum()

    def _possible(self, otherwise: float) -> Numbers:
        used = True if self.weights is None else self.weights > 0
        return self.scale * namespace(self).where(used, self.values, otherwise)

    mean = derived(lambda self: self.scale * self._average(self.values))
    variance = derived(
        lambda self: self.scale**2 * self._average((self.values - self._average(self.values)) ** 2)
    )
    low = derived(lambda self: self._possible(np.inf).min())
    high = derived(lambda self: self._possible(-np.inf).max())
    _is_interior = derived(lambda self: self.weights is None or (self.weights > 0).all())
    _has_formula = derived(lambda self: self.weights is None)

    @derived
    def is_valid(self) -> Numbers:
        weighed = self.weights is None or are_weights(self.weights)
        return (abs(self.values) < np.inf).all() & is_positive(self.scale) & weighed

    def survival(self, x: ArrayLike) -> Array:
        at_most = jnp.searchsorted(self.values, jnp.asarray(x) / self.scale, side="right")
        if self.weights is None:
            return (len(self.values) - at_most).astype(float) / len(self.values)
        return jnp.append(jnp.cumsum(self.weights[::-1])[::-1], 0)[at_most]

    def _log_density(self, x: Array) -> Array:
        return jnp.full_like(x, -np.inf)

    def _chance(self, x: Array) -> Array:
        values, count, slack = self.scale * self.values, len(self.values), ATOM_ROUNDING * epsilon() * abs(x)
        first, last = jnp.searchsorted(values, x - slack), jnp.searchsorted(values, x + slack, side="right")
        if self.weights is None:
            return (last - first).astype(float) / count
        # A difference of running sums would lose a small weight.
        groups = jnp.searchsorted(values, values)
        totals = jnp.zeros(count).at[groups].add(self.weights)
        return jnp.where(last > first, totals[first], 0)

    def draw(self, stream: Stream, counter: ArrayLike) -> Array:
        return self.scale * jnp.asarray(self.values)[stream.integer(len(self.values), counter)]

    def follow(self, x: Array) -> Array:
        return lax.stop_gradient(x) * (self.scale / lax.stop_gradient(self.scale))

    def _parts(self) -> Parts:
        equal = np.full(len(self.values), -np.log(len(self.values)))
        return Parts((), self.scale * self.values, equal if self.weights is None else log_of(self.weights))

    def _log_mgf(self, theta: Array) -> Array:
        parts = self._parts()
        return log_mean_exp(theta * parts.atoms, jnp.asarray(parts.log_chances, float))
