"""Laws made of exponential phases: mixtures, and absorption times of Markov chains."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    finite,
    is_non_negative,
    is_positive,
    is_traced,
    namespace,
    non_negative,
    positive,
    require,
)
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.roots import largest_where
from jaxsim.core.routing import ROUNDING, can_leave
from jaxsim.core.streams import Stream, choose
from jaxsim.laws.base import Law, derived, log_of_mixed, log_or_minus_infinity, one_form
from jaxsim.laws.shapes import UNIT_EXPONENTIAL, Part, Parts, PhaseShape, log_of
from jaxsim.laws.tabulated import log_mean_exp


def _probabilities(name: str, value: Any) -> Numbers:
    value = non_negative(name, value, 1)
    if not is_traced(value) and not _are_probabilities(value):
        raise ModelError(f"{name} sum to {value.sum():g}: give probabilities that sum to 1.")
    return value / namespace(value).where(_are_probabilities(value), value.sum(), 1)


def _are_probabilities(value: Numbers) -> Numbers:
    return is_non_negative(value).all() & (abs(value.sum() - 1) <= ROUNDING)


class HyperExponential(Law):
    """A mixture of exponentials, by `probs` and `rates`, or two of balanced means by `mean` and `scv` ≥ 1."""

    probs: Numbers
    rates: Numbers
    _scored = ("probs", "rates")

    def __init__(self, mean: Any = None, scv: Any = None, *, probs: Any = None, rates: Any = None) -> None:
        given = {"mean": mean, "scv": scv, "probs": probs, "rates": rates}
        if one_form("HyperExponential", given, ("mean", "scv"), ("probs", "rates")) == ("mean", "scv"):
            name = "HyperExponential's scv"
            scv = require(name, positive(name, scv), lambda scv: scv >= 1, "1 or more, or use Gamma")
            xp = namespace(scv, mean)
            rare = 1 / ((scv + 1) * (1 + xp.sqrt((scv - 1) / (scv + 1))))
            probs = xp.stack([1 - rare, rare])
            rates = 2 * probs / positive("HyperExponential's mean", mean)
        probs = _probabilities("HyperExponential's probs", probs)
        rates = positive("HyperExponential's rates", rates, 1)
        if probs.shape != rates.shape:
            raise ModelError(f"HyperExponential has {len(probs)} probs and {len(rates)} rates: give as many.")
        self._set(probs=probs, rates=rates)

    mean = derived(lambda self: (self.probs / self.rates).sum())
    variance = derived(lambda self: (2 * self.probs / self.rates**2).sum() - self.mean**2)
    tilt_limit = derived(lambda self: namespace(self).where(self.probs > 0, self.rates, np.inf).min())
    is_valid = derived(lambda self: _are_probabilities(self.probs) & is_positive(self.rates).all())
    can_thin = derived(lambda self: len(self.rates) == 2)
    _has_formula = True

    @standard_arithmetic()
    def survival(self, x: ArrayLike) -> Array:
        return jnp.exp(-jnp.tensordot(jnp.maximum(x, 0.0), self.rates, 0)) @ self.probs

    def _log_density(self, x: Array) -> Array:
        rates = jnp.expand_dims(jnp.asarray(self.rates), range(1, x.ndim + 1))
        return log_of_mixed(self.probs, jnp.log(rates) - rates * x[None])

    def draw(self, stream: Stream, counter: ArrayLike) -> Array:
        phase = choose(jnp.cumsum(self.probs), stream.uniform(counter, 1))
        return stream.exponential(counter) / jnp.asarray(self.rates)[phase]

    def _parts(self) -> Parts:
        phases = zip(self.rates, log_of(self.probs), strict=True)
        return Parts(tuple(Part(UNIT_EXPONENTIAL, 1 / rate, None, log_chance) for rate, log_chance in phases))

    def draw_log_thinned(self, stream: Stream, counter: ArrayLike, log_chance: Array) -> Array:
        # The thinned gap has the transform qφ/(1 − (1 − q)φ), which is again a mixture of two exponentials.
        # Its rates are the roots of r² − total·r + q·product, in units of 1/mean.
        chance, rates = jnp.exp(log_chance), self.rates * self.mean
        density, product = self.probs @ rates, rates[0] * rates[1]
        total = self.probs[::-1] @ rates + chance * density
        gap = jnp.sqrt(jnp.maximum(total**2 - 4 * chance * product, 0))
        fast = (total + gap) / 2
        is_fast = stream.uniform(counter, 1) * gap < chance * (density - product / fast)
        log_rate = jnp.where(is_fast, jnp.log(fast), log_chance + jnp.log(product / fast))
        return jnp.log(stream.exponential(counter) * self.mean) - log_rate

    def _log_mgf(self, theta: Array) -> Array:
        value = log_mean_exp(-jnp.log1p(-theta / self.rates), jnp.log(self.probs))
        return jnp.where(theta < self.tilt_limit, value, jnp.inf)

    def _tilted(self, theta: Numbers) -> "HyperExponential":
        rates = namespace(self, theta).where(self.probs > 0, self.rates - theta, self.rates)
        weights = self.probs * self.rates / rates
        return self._with(probs=weights / weights.sum(), rates=rates)


class PhaseType(Law):
    """The time until a Markov chain leaves its phases, from the `initial` probabilities.

    `generator` holds the rates between the phases, with minus each phase's total rate on the diagonal.
    """

    initial: Numbers
    generator: Numbers
    _time_left: Numbers
    _scored = ("initial", "generator", "_time_left")

    def __init__(self, initial: Any, generator: Any) -> None:
        initial = _probabilities("PhaseType's initial", initial)
        generator = finite("PhaseType's generator", generator, 2)
        if generator.shape != (len(initial),) * 2:
            raise ModelError(
                f"PhaseType's generator has shape {generator.shape}: give {len(initial)} rows and columns, "
                "one for each initial probability."
            )
        if not is_traced(generator) and not _is_transient(generator):
            raise ModelError(
                "PhaseType's generator is not that of a chain which ends: give rates of 0 or more off the "
                "diagonal, and rows that sum to 0 or less, with an exit in reach of every phase."
            )
        xp = namespace(generator)
        time_left = xp.linalg.solve(-generator, xp.ones(len(initial)))
        self._set(initial=initial, generator=generator, _time_left=time_left)

    mean = derived(lambda self: (self.initial * self._time_left).sum())
    _exits = derived(lambda self: namespace(self).maximum(-self.generator.sum(axis=1), 0))
    is_valid = derived(lambda self: _are_probabilities(self.initial) & _is_transient(self.generator))

    @derived
    @standard_arithmetic()
    def variance(self) -> Numbers:
        return (
            2 * self.initial @ namespace(self).linalg.solve(-self.generator, self._time_left) - self.mean**2
        )

    @derived
    def tilt_limit(self) -> Numbers:
        if not is_traced(self):
            return -np.linalg.eigvals(self.generator).real.max()
        least = 1 / self._time_left.max()
        most = -jnp.diagonal(self.generator).max()
        return largest_where(lambda theta: (self._resolve(theta, 1.0) > 0).all(), least / 2, most)

    def survival(self, x: ArrayLike) -> Array:
        return self._mean_over_phases(np.ones(len(self.initial)), x)

    def _log_density(self, x: Array) -> Array:
        return log_or_minus_infinity(self._mean_over_phases(-self.generator.sum(axis=1), x))

    @standard_arithmetic()
    def _mean_over_phases(self, values: Numbers, x: ArrayLike) -> Array:
        """That of the value of the phase at time x, which is 0 once the chain has ended."""

        def at(x: Array) -> Array:
            return self.initial @ jax.scipy.linalg.expm(self.generator * x, max_squarings=64) @ values

        return jnp.vectorize(at)(jnp.clip(jnp.asarray(x, float), 0, 1e4 * self._time_left.max()))

    def _parts(self) -> Parts:
        xp, rate = namespace(self), -self.generator.diagonal().min()
        moves = xp.maximum(xp.eye(len(self.initial)) + self.generator / rate, 0)
        return Parts(
            (Part(PhaseShape(initial=self.initial, moves=moves, exits=self._exits / rate), 1 / rate),)
        )

    def _resolve(self, theta: Array, right: ArrayLike) -> Array:
        size = len(self.initial)
        return jnp.linalg.solve(-self.generator - theta * jnp.eye(size), jnp.broadcast_to(right, (size,)))

    def _log_mgf(self, theta: Array) -> Array:
        slopes = self._resolve(theta, 1.0)
        excess = theta * self.initial @ slopes
        far = jnp.log(self.initial @ self._resolve(theta, self._exits))
        return jnp.where((slopes > 0).all(), jnp.where(excess > -0.5, jnp.log1p(excess), far), jnp.inf)


def _is_transient(generator: Numbers) -> Numbers:
    xp = namespace(generator)
    totals = -xp.diagonal(generator)
    jumps = (generator + xp.diag(totals)) / xp.where(totals > 0, totals, 1)[:, None]
    rows_fit = is_non_negative(jumps).all() & (jumps.sum(axis=1) <= 1 + ROUNDING).all()
    return is_positive(totals).all() & rows_fit & can_leave(jumps).all()
