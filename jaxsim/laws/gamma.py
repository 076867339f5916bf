"""The exponential, gamma and Erlang laws."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaincc, gammaln, xlogy
from jax.typing import ArrayLike

from jaxsim.core import elementary
from jaxsim.core.numbers import Numbers, is_non_negative, is_positive, non_negative, positive, require
from jaxsim.core.streams import Stream
from jaxsim.laws.base import Law, derived, draw_log_trials, one_form, read_scv, variate_shape
from jaxsim.laws.shapes import UNIT_EXPONENTIAL, GammaShape, Part, Parts

# An attempt is refused with a chance under 0.05, so all of them are with a chance under 2⁻⁶⁹.
_MOST_ATTEMPTS = 16


def standard_gamma(stream: Stream, counter: ArrayLike, shape: ArrayLike) -> Array:
    """Gamma variates of rate 1, by Marsaglia and Tsang's method. `shape` broadcasts to the variates."""
    shape = jnp.asarray(shape, float)
    centre = jnp.where(shape < 1, shape + 1, shape) - 1 / 3

    def propose(stream: Stream) -> tuple[Array, Array]:
        normal = stream.normal(counter)
        step = normal * lax.rsqrt(9 * centre)
        # The log acceptance is 3·centre·(log1p(s) − s + s²/2 − s³/3), which cancels for a large shape.
        series = -(step**4) * elementary.polynomial([1 / k for k in range(4, 14)], -step)
        exact = jnp.log1p(step) - step * (1 - step * (1 / 2 - step / 3))
        log_acceptance = 3 * centre * jnp.where(jnp.abs(step) < 0.03, series, exact)
        return centre * (1 + step) ** 3, (step <= -1) | (-stream.exponential(counter, 1) > log_acceptance)

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, values, missing = carry
        proposed, rejected = propose(stream.child(number))
        return number + 1, jnp.where(missing & ~rejected, proposed, values), missing & rejected

    size = variate_shape(stream, counter)
    start = jnp.uint32(0), jnp.broadcast_to(centre, size), jnp.ones(size, bool)
    values = lax.while_loop(lambda carry: carry[2].any() & (carry[0] < _MOST_ATTEMPTS), attempt, start)[1]

    def shrunk() -> Array:
        return jnp.where(shape < 1, values * jnp.exp(-stream.exponential(counter) / shape), values)

    return lax.cond((shape < 1).any(), shrunk, lambda: values)


class _GammaFamily(Law):
    shape: Numbers
    rate: Numbers
    can_thin = _has_formula = True
    _scored = ("shape", "rate")

    @derived
    def mean(self) -> Numbers:
        with np.errstate(divide="ignore"):
            return self.shape / self.rate

    variance = derived(lambda self: self.mean**2 / self.shape)
    tilt_limit = derived(lambda self: self.rate)

    def _log_mgf(self, theta: Array) -> Array:
        value = jnp.where(theta < self.rate, -self.shape * jnp.log1p(-theta / self.rate), jnp.inf)
        return jnp.where(theta == 0, theta * jnp.nan_to_num(self.mean), value)

    def _tilted(self, theta: Numbers) -> Law:
        return self._with(rate=self.rate - theta)


class Exponential(_GammaFamily):
    """The exponential law, by `rate` or by `mean`. As an arrival law, rate 0 means no arrivals."""

    shape = 1.0
    is_valid = derived(lambda self: is_non_negative(self.rate))

    def __init__(self, rate: Any = None, mean: Any = None) -> None:
        if one_form("Exponential", {"rate": rate, "mean": mean}, ("rate",), ("mean",)) == ("mean",):
            rate = 1 / positive("Exponential's mean", mean)
        self._set(rate=non_negative("Exponential's rate", rate))

    def survival(self, x: ArrayLike) -> Array:
        return jnp.exp(-self.rate * jnp.maximum(x, 0))

    def _log_density(self, x: Array) -> Array:
        return jnp.log(self.rate) - self.rate * x

    def draw(self, stream: Stream, counter: ArrayLike) -> Array:
        return stream.exponential(counter) * (1 / jnp.asarray(self.rate))

    def _parts(self) -> Parts:
        return Parts((Part(UNIT_EXPONENTIAL, self.mean),))

    def draw_log_thinned(self, stream: Stream, counter: ArrayLike, log_chance: Array) -> Array:
        return jnp.log(stream.exponential(counter) / self.rate) - log_chance


class Gamma(_GammaFamily):
    """The gamma law, by `mean` with `sd` or `scv` (variance over squared mean), or `shape` and `rate`."""

    is_valid = derived(lambda self: is_positive(self.shape) & is_positive(self.rate))

    def __init__(
        self, mean: Any = None, scv: Any = None, *, sd: Any = None, shape: Any = None, rate: Any = None
    ) -> None:
        given = {"mean": mean, "scv": scv, "sd": sd, "shape": shape, "rate": rate}
        form = one_form("Gamma", given, ("mean", "scv"), ("mean", "sd"), ("shape", "rate"))
        self._set(_stated={"form": form})
        if "mean" in form:
            shape = 1 / read_scv("Gamma", mean, scv, sd)
            rate = shape / positive("Gamma's mean", mean)
        self._set(shape=positive("Gamma's shape", shape), rate=positive("Gamma's rate", rate))

    def survival(self, x: ArrayLike) -> Array:
        return gammaincc(self.shape, self.rate * jnp.maximum(x, 0))

    def _log_density(self, x: Array) -> Array:
        power = xlogy(self.shape - 1, x) + self.shape * jnp.log(self.rate)
        return power - self.rate * x - gammaln(self.shape)

    def draw(self, stream: Stream, counter: ArrayLike) -> Array:
        return standard_gamma(stream, counter, self.shape) / self.rate

    def _parts(self) -> Parts:
        return Parts((Part(GammaShape(shape=self.shape), self.mean),))

    def draw_log_thinned(self, stream: Stream, counter: ArrayLike, log_chance: Array) -> Array:
        log_shape = jnp.log(self.shape) + draw_log_trials(stream.child(0), counter, log_chance)
        # From a shape of e⁷⁴ on, a variate is its mean to rounding.
        shape = jnp.exp(jnp.minimum(log_shape, 74))
        return log_shape + jnp.log(standard_gamma(stream.child(1), counter, shape) / shape / self.rate)


class Erlang(Gamma):
    """The sum of `k` exponential stages, with total `mean`."""

    def __init__(self, k: Any, mean: Any) -> None:
        k = require(
            "Erlang's k", positive("Erlang's k", k), lambda k: k % 1 == 0, "a whole number, or use Gamma"
        )
        self._set(shape=k, rate=k / positive("Erlang's mean", mean))

    k = derived(lambda self: self.shape)
