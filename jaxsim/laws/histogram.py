"""The law whose density is level within each of some bins."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, finite, is_positive, is_traced, namespace, positive
from jaxsim.laws.base import Law, are_weights, derived, log_or_minus_infinity, read_weights
from jaxsim.laws.shapes import Parts, log_of


class Histogram(Law):
    """Uniform between two neighbouring `edges`, chosen in proportion to `weights`, and times `scale`.

    The edges rise, and there is one more of them than of the weights.
    """

    edges: Numbers
    weights: Numbers
    scale: Numbers
    _no_derivative = ("edges", "weights")
    _scored = ("weights",)

    def __init__(self, edges: Any, weights: Any, scale: Any = 1.0) -> None:
        edges = finite("Histogram's edges", edges, 1)
        if len(edges) < 2:
            raise ModelError("Histogram has no bin: give at least two edges.")
        if not is_traced(edges) and (falls := np.flatnonzero(np.diff(edges) <= 0)).size:
            raise ModelError(
                f"Histogram's edges go from {edges[falls[0]]:g} to {edges[falls[0] + 1]:g}: give rising ones."
            )
        weights = read_weights("Histogram", weights, len(edges) - 1, f"bins between its {len(edges)} edges,")
        self._set(edges=edges, weights=weights, scale=positive("Histogram's scale", scale))

    def __repr__(self) -> str:
        return f"Histogram({np.size(self.weights):,} bins)"

    _is_interior = derived(lambda self: (self.weights > 0).all())
    _lows = derived(lambda self: self.scale * self.edges[:-1])
    _widths = derived(lambda self: self.scale * (self.edges[1:] - self.edges[:-1]))
    _centres = derived(lambda self: self._lows + self._widths / 2)
    mean = derived(lambda self: (self.weights * self._centres).sum())
    variance = derived(
        lambda self: (self.weights * ((self._centres - self.mean) ** 2 + self._widths**2 / 12)).sum()
    )
    low = derived(lambda self: namespace(self).where(self.weights > 0, self._lows, np.inf).min())
    high = derived(
        lambda self: self.scale * namespace(self).where(self.weights > 0, self.edges[1:], -np.inf).max()
    )
    # Rounding to float32 may join two edges.
    is_valid = derived(
        lambda self: (
            ((self._widths >= 0) & (self._widths < np.inf)).all()
            & is_positive(self.scale)
            & are_weights(self.weights)
        )
    )

    def survival(self, x: ArrayLike) -> Array:
        above = jnp.append(jnp.cumsum(self.weights[::-1])[::-1], 0)
        return jnp.interp(jnp.asarray(x, float) / self.scale, self.edges, above)

    def _log_density(self, x: Array) -> Array:
        number = jnp.searchsorted(self._lows, x, side="right") - 1
        return log_or_minus_infinity(jnp.asarray(self.weights)[number] / jnp.asarray(self._widths)[number])

    def follow(self, x: Array) -> Array:
        return lax.stop_gradient(x) * (self.scale / lax.stop_gradient(self.scale))

    def _parts(self) -> Parts:
        bins = namespace(self).stack([self._lows, self._widths], axis=1)
        used = slice(None) if is_traced(self.weights) else self.weights > 0
        return Parts(bins=bins[used], bin_log_chances=log_of(self.weights[used]))
