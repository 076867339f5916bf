"""What every law offers."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, epsilon, finite, is_non_negative, is_traced, non_negative, positive
from jaxsim.core.planning import planner
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream, read_key
from jaxsim.laws.poisson import Poisson
from jaxsim.laws.shapes import Part, Parts, Shape
from jaxsim.laws.table import LawTable
from jaxsim.laws.tabulated import Tabulated, quadrature, tabulate

ATOM_ROUNDING = 4
"""The units of rounding within which a value is taken for an atom."""


class _Derived:
    def __init__(self, compute: Callable[[Any], Numbers]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, law: Any, owner: Any = None) -> Numbers:
        return self if law is None else self.compute(law)


def derived(compute: Callable[[Any], Numbers]) -> Any:
    """A property that another law may store as a plain parameter instead."""
    return _Derived(compute)


class Law(Record):
    """A distribution on the line.

    The attributes are NumPy numbers for a concrete law, and traced otherwise.

    Attributes:
        mean: infinite if it does not exist.
        variance: likewise.
        low: the lower end of the support.
        high: its upper end.
        tilt_limit: E exp(θX) is finite for θ below this. It is 0 for a heavy tail.
        is_valid: whether the parameters are what the constructor accepts, for a traced law.
        can_thin: whether the law offers `draw_log_thinned`.
    """

    mean: Numbers
    variance: Numbers
    is_valid: Numbers
    low: Numbers = 0.0
    high: Numbers = np.inf
    tilt_limit: Numbers = np.inf
    can_thin: Any = False
    _has_formula: Any = False
    """Whether the law offers `draw`."""
    _tail_index: Numbers = np.inf
    """The least order of a moment that is infinite."""
    _no_derivative: ClassVar[tuple[str, ...]] = ()
    """The parameters that `follow` does not carry."""
    _scored: ClassVar[tuple[str, ...]] = ()
    """The parameters that move no atom and no end of the support, so that `log_prob` gives their score."""
    _is_interior: Numbers = True
    """Whether a small change in those brings in no value that has no chance now."""

    @property
    def _has_power_tail(self) -> Numbers:
        """Whether so much of a moment lies past the end of a table that no stationary law may rest on one."""
        return self._tail_index < np.inf

    @standard_arithmetic()
    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent variates of this law.

        Args:
            key: a JAX random key, typed or legacy.
            shape: that of the result.

        Returns:
            The variates.
        """
        return _sample(drawable(self), read_key(key), (shape,) if isinstance(shape, int) else tuple(shape))

    @standard_arithmetic()
    def log_mgf(self, theta: ArrayLike) -> Array:
        """The logarithm of the moment generating function.

        Args:
            theta: a number or an array, θ.

        Returns:
            log E exp(θX), which is infinite where it does not exist.
        """
        return _log_mgf(self, jnp.asarray(theta, float))

    def tilt(self, theta: ArrayLike) -> "Law":
        """The exponential tilt of this law.

        Args:
            theta: θ, below `tilt_limit`.

        Returns:
            The law whose density is proportional to exp(θx) times this one's.
        """
        theta = finite("theta", theta)
        if not is_traced(self, theta) and theta > 0 and theta >= self.tilt_limit:
            check_exponential_moment(self, "The law")
            raise ModelError(f"theta is {theta:g}: {self} can be tilted only below {self.tilt_limit:g}.")
        return self._tilted(theta)

    def survival(self, x: ArrayLike) -> Array:
        """The law's tail.

        Args:
            x: a number or an array.

        Returns:
            P(X > x).
        """
        raise NotImplementedError

    @standard_arithmetic()
    def log_prob(self, x: ArrayLike) -> Array:
        """The logarithm of the law's density, or at an atom that of its chance.

        Args:
            x: a number or an array. One that is an atom but for rounding counts as that atom.

        Returns:
            −∞ outside the support. JAX can differentiate it by the law's parameters.
        """
        return _log_prob(self, jnp.asarray(x, float))

    def _log_density_anywhere(self, x: Array) -> Array:
        inside = (x >= self.low) & (x <= self.high) & (abs(x) < np.inf)
        # Elsewhere a formula may give NaN, which would spoil a derivative even if it is not chosen. So
        # may the end of a mixture's part, which is unlikely to be at this odd share.
        inner = jnp.where(
            self.low > -np.inf, self.low + jnp.minimum(self.high - self.low, 1) / np.e, 1 / np.e
        )
        found = self._log_density(jnp.where(inside, x, lax.stop_gradient(inner)))
        return jnp.where(inside, found, jnp.where(jnp.isnan(x), x, -np.inf))

    def _log_density(self, x: Array) -> Array:
        """That of the law less its atoms, from `low` to `high`."""
        return jnp.log(-jax.jvp(self.survival, (x,), (jnp.ones_like(x),))[1])

    def _chance(self, x: Array) -> Array:
        """That of an atom at each x."""
        return jnp.zeros_like(x)

    def draw(self, stream: Stream, counter: ArrayLike) -> Array:
        """The variates at these counters of a stream that serves nothing else, from a formula."""
        raise NotImplementedError

    def draw_log_thinned(self, stream: Stream, counter: ArrayLike, log_chance: Array) -> Array:
        """Logs of the gaps left when each renewal is kept with a chance of at most ½, however small."""
        raise NotImplementedError

    def follow(self, x: Array) -> Array:
        """`x`, with the derivative in the law's parameters that holds its quantile fixed."""
        x = lax.stop_gradient(x)
        slope = lax.stop_gradient(jax.jvp(lax.stop_gradient(self).survival, (x,), (jnp.ones_like(x),))[1])
        moving = self.survival(x)
        usable = (slope < 0) & jnp.isfinite(slope)
        return x - jnp.where(usable, (moving - lax.stop_gradient(moving)) / jnp.where(usable, slope, 1), 0)

    def _log_mgf(self, theta: Array) -> Array:
        """`log_mgf` at one number, with small relative error near 0. The default suits a bounded law."""
        return quadrature(tabulate([self])[0]).log_mgf(theta)

    def _parts(self) -> Parts:
        """The law as atoms and smooth parts. The default differentiates `survival`, and allows no atom."""
        return Parts((Part(_Slope(law=self), 1.0),))

    def _tilted(self, theta: Numbers) -> "Law":
        return Tilted(self, theta)


class _Slope(Shape):
    """Any law with a smooth `survival`, in a coordinate s that is logarithmic near a finite low end."""

    law: Law
    most_curves = 8

    @property
    def ends(self) -> tuple[Numbers, Numbers]:  # type: ignore[override]
        return -np.inf, jnp.where(
            self.law.low > -np.inf, jnp.log(self.law.high - self.law.low), self.law.high
        )

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        def value(s: Array) -> Array:
            return jnp.where(self.law.low > -np.inf, self.law.low + jnp.exp(jnp.minimum(s, 80)), s)

        with jax.enable_x64(True) if xp is np else contextlib.nullcontext():
            slope = jax.jvp(lambda s: self.law.survival(value(s)), (jnp.asarray(s),), (jnp.ones_like(s),))[1]
            return xp.asarray(value(s)), xp.log(-xp.asarray(slope))


class Tilted(Law):
    """The exponential tilt of a law whose family is not closed under tilting."""

    base: Law
    theta: Numbers

    def __init__(self, base: Law, theta: Numbers) -> None:
        self._set(base=base, theta=theta)

    low = derived(lambda self: self.base.low)
    high = derived(lambda self: self.base.high)
    tilt_limit = derived(lambda self: self.base.tilt_limit - self.theta)
    is_valid = derived(lambda self: self.base.is_valid & ((self.theta <= 0) | (self.tilt_limit > 0)))
    mean = derived(lambda self: jax.jacfwd(self.base.log_mgf)(jnp.asarray(self.theta)))
    variance = derived(lambda self: jax.jacfwd(jax.jacfwd(self.base.log_mgf))(jnp.asarray(self.theta)))

    def survival(self, x: ArrayLike) -> Array:
        raise ModelError(
            f"A tilted {type(self.base).__name__} has no closed tail: use Empirical of a sample."
        )

    def _log_weight(self, x: Array) -> Array:
        return self.theta * x - self.base._log_mgf(jnp.asarray(self.theta))

    def _log_density(self, x: Array) -> Array:
        return self.base._log_density(x) + self._log_weight(x)

    def _chance(self, x: Array) -> Array:
        chance = self.base._chance(x)
        return chance * jnp.exp(self._log_weight(jnp.where(chance > 0, x, 0)))

    def _parts(self) -> Parts:
        with jax.core.eval_context() if not is_traced(self) else contextlib.nullcontext():
            log_norm = self.base.log_mgf(self.theta)
        return self.base._parts().weighed(-(log_norm if is_traced(self) else float(log_norm)), self.theta)

    def _log_mgf(self, theta: Array) -> Array:
        return self.base._log_mgf(self.theta + theta) - self.base._log_mgf(jnp.asarray(self.theta))

    def _tilted(self, theta: Numbers) -> Law:
        return Tilted(self.base, self.theta + theta)


def drawable(law: Law) -> Law | LawTable:
    """Something with `draw(stream, counter)`: the law itself if it has a formula, or else its table."""
    return law if law._has_formula else table_of([law])


def table_of(
    laws: Sequence[Law],
    *,
    shortcut: bool = True,
    length_biased: bool = False,
    kind: Callable[..., LawTable] = LawTable,
) -> Any:
    """The laws as one table of this `kind`. A law that is listed many times is tabulated and stored once."""
    distinct = {id(law): law for law in laws}
    numbers = {name: number for number, name in enumerate(distinct)}
    tables = tabulate(list(distinct.values()), length_biased=length_biased)
    return _table_maker(tuple(numbers[id(law)] for law in laws), shortcut, kind)(tables)


@functools.lru_cache(maxsize=256)
def _table_maker(
    numbers: tuple[int, ...], shortcut: bool, kind: Callable[..., LawTable]
) -> Callable[[list[Tabulated]], LawTable]:
    return planner(lambda tables: kind([tables[number] for number in numbers], shortcut=shortcut))


@functools.partial(jax.jit, static_argnums=2)
def _sample(law: Law | LawTable, key: Array, shape: tuple[int, ...]) -> Array:
    return law.draw(Stream.from_key(key), jnp.arange(math.prod(shape), dtype=jnp.uint32)).reshape(shape)


@jax.jit
def _log_prob(law: Law, x: Array) -> Array:
    chance = law._chance(x)
    return jnp.where(chance > 0, log_or_minus_infinity(chance), law._log_density_anywhere(x))


def log_or_minus_infinity(x: Array) -> Array:
    """With a derivative of 0, and not NaN, at 0."""
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1)), -np.inf)


def log_of_mixed(weights: Numbers, logs: Array) -> Array:
    """log Σ wᵢ·exp(logsᵢ) along the first axis."""
    weights = jnp.expand_dims(jnp.asarray(weights), range(1, logs.ndim))
    top = lax.stop_gradient(jnp.where(weights > 0, logs, -np.inf).max(axis=0, keepdims=True))
    shift = jnp.where(jnp.isfinite(top), top, 0)
    return log_or_minus_infinity((weights * jnp.exp(jnp.minimum(logs - shift, 80))).sum(axis=0)) + top[0]


def is_at(x: Array, atom: Numbers) -> Array:
    return abs(x - atom) <= ATOM_ROUNDING * epsilon() * abs(atom)


@jax.jit
def _log_mgf(law: Law, theta: Array) -> Array:
    return jnp.vectorize(law._log_mgf)(theta)


def variate_shape(stream: Stream, counter: ArrayLike) -> tuple[int, ...]:
    return jnp.broadcast_shapes(jnp.shape(stream.key0), jnp.shape(counter))


def draw_log_trials(stream: Stream, counter: ArrayLike, log_chance: Array) -> Array:
    """The log of the number of trials up to a first success."""
    waits = stream.exponential(counter)
    counted = jnp.log1p(jnp.floor(waits / -jnp.log1p(-jnp.exp(log_chance))))
    # Below a chance of e⁻⁶⁰ a whole number is a real one, to rounding.
    return jnp.where(log_chance > -60, counted, jnp.log(waits) - log_chance)


def one_form(law: str, given: dict[str, Any], *forms: tuple[str, ...]) -> tuple[str, ...]:
    """Which of a constructor's sets of keywords was given."""
    names = {name for name, value in given.items() if value is not None}
    for form in forms:
        if names == set(form):
            return form
    choices = ", or ".join(" and ".join(f"{name}=" for name in form) for form in forms)
    raise ModelError(f"{law} got {', '.join(sorted(names)) or 'no parameter'}: give {choices}.")


def check_law(law: Any, what: str, *, signed: bool = False) -> None:
    """Raise unless `law` is a law, and one without negative values unless `signed`."""
    if isinstance(law, Poisson):
        raise ModelError(
            f"{what} is Poisson(rates), which only the arrivals of a service network take: give a law, such "
            "as Exponential(rate=...) for gaps, or Empirical for whole numbers."
        )
    if not isinstance(law, Law):
        raise ModelError(
            f"{what} is {law!r:.60}: give a law, such as Exponential(mean=1.0) or Deterministic(1.0)."
        )
    if not signed and not is_traced(law.low) and law.low < 0:
        remedy = "give a law with none below 0, such as Gamma or LogNormal"
        if "Normal(" in repr(law).replace("LogNormal", ""):
            remedy = f"add low = 0 to Normal, which conditions it on staying above 0, or {remedy}"
        raise ModelError(f"{what} is {law}, which takes values down to {law.low:g}: {remedy}.")


def read_scv(law: str, mean: Any, scv: Any, sd: Any) -> Numbers:
    """The variance over the squared mean, from whichever of `scv` and `sd` was given."""
    if scv is None:
        scv = (positive(f"{law}'s sd", sd) / positive(f"{law}'s mean", mean)) ** 2
    return positive(f"{law}'s scv", scv)


def are_weights(weights: Numbers) -> Numbers:
    return is_non_negative(weights).all() & (weights.sum() > 0)


def read_weights(law: str, weights: Any, count: int, weighed: str) -> Numbers:
    """A weight for each of `count` things, scaled to sum to 1."""
    weights = non_negative(f"{law}'s weights", weights, 1)
    if len(weights) != count:
        raise ModelError(f"{law} has {count} {weighed} and {len(weights)} weights: give as many.")
    if not is_traced(weights) and not 0 < weights.sum() < np.inf:
        raise ModelError(f"{law}'s weights sum to {weights.sum():g}: give a finite sum above 0.")
    return weights / abs(weights.sum())


def check_tail(law: Law, what: str) -> None:
    """Raise if a stationary law cannot rest on this law's table."""
    if not is_traced(law) and law._has_power_tail:
        check_exponential_moment(law, what)


def check_exponential_moment(law: Law, what: str) -> None:
    if not is_traced(law) and not law.tilt_limit > 0:
        raise ModelError(
            f"{what} is {law}, which has no exponential moment, and exact sampling needs one: cut its tail "
            "with upper=, or use Empirical of your data."
        )
