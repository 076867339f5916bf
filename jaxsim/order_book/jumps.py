"""The law of a large move of one quote, as a share of half the spread."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    as_numbers,
    constant,
    is_positive,
    namespace,
    positive,
    require,
)
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.record import Record
from jaxsim.core.roots import largest_where

STEEPEST = 100.0
"""The largest exponent, up to which the quadrature below is accurate to rounding."""


def _quadrature(panels: int = 16, order: int = 16) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights on (0, 1), in panels that narrow toward 0, where the mass is."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    edges = np.linspace(0, 1, panels + 1) ** 2
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


_RULE = np.array(_quadrature())


class SpreadJump(Record):
    """The law of V. A jump moves one quote outward by V times half the spread.

    V is positive or negative with equal chance. Its density is proportional to (offset + |V|)^−exponent
    on (0, cutoff) and on (−1, 0). The thesis calls the three parameters u, ρ and c. A jump multiplies the
    spread by the factor Y = 1 + V/2.
    """

    exponent: Numbers
    offset: Numbers
    cutoff: Numbers

    def __init__(self, exponent: Any, offset: Any, cutoff: Any) -> None:
        wanted = f"a number from 0 to {STEEPEST:g}"
        self._set(
            exponent=require("exponent", as_numbers("exponent", exponent, 0), _is_exponent, wanted),
            offset=positive("offset", offset),
            cutoff=positive("cutoff", cutoff),
        )

    @property
    def is_valid(self) -> Any:
        return _is_exponent(self.exponent) & is_positive(self.offset) & is_positive(self.cutoff)

    def cdf(self, x: Any) -> Numbers:
        """P(V ≤ x)."""
        xp = namespace(self, x)
        x = xp.asarray(x, float)
        end = xp.where(x > 0, self.cutoff, 1.0)
        return 0.5 + 0.5 * xp.sign(x) * self._mass(xp.minimum(xp.abs(x), end)) / self._mass(end)

    def quantiles(self) -> "Quantiles":
        """The inverse of `cdf`, as a function that is cheap inside a loop."""
        return Quantiles(self.offset, self._slope, self.cutoff, self._mass(1.0), self._mass(self.cutoff))

    @standard_arithmetic()
    def expect(self, f: Callable[[Numbers], Numbers]) -> Numbers:
        """E f(V) for a smooth `f`, which maps a vector of values of V to an array along its last axis."""
        xp = namespace(self)
        nodes, base_weights = _RULE if xp is np else constant(_RULE)

        def one_side(sign: float, end: Numbers) -> Numbers:
            logs = xp.log1p(end / self.offset) * nodes
            weights = xp.exp(self._slope * logs) * base_weights
            return f(sign * self.offset * xp.expm1(logs)) @ (weights / weights.sum())

        return (one_side(1.0, self.cutoff) + one_side(-1.0, 1.0)) / 2

    @property
    def log_growth(self) -> Numbers:
        """E log Y. The spread has a stationary law only if this is negative."""
        return self.expect(lambda v: namespace(v).log1p(v / 2))

    @standard_arithmetic()
    def growth(self, power: Any) -> Numbers:
        """E Y^power − 1, elementwise."""
        xp = namespace(self, power)
        return self.expect(lambda v: xp.expm1(xp.tensordot(xp.asarray(power, float), xp.log1p(v / 2), 0)))

    @property
    def _slope(self) -> Numbers:
        """log(1 + |V|/offset) has density proportional to exp(slope·x). A tiny slope stands in for 0."""
        return namespace(self).where(self.exponent == 1, 1e-20, 1 - self.exponent)

    def _mass(self, size: Any) -> Numbers:
        xp = namespace(self, size)
        return xp.expm1(self._slope * xp.log1p(size / self.offset)) / self._slope


class Quantiles(NamedTuple):
    """The quantile function of a `SpreadJump`, with the masses of its two sides worked out."""

    offset: Numbers
    slope: Numbers
    cutoff: Numbers
    inward_mass: Numbers
    outward_mass: Numbers

    def __call__(self, chance: Any) -> Numbers:
        xp = namespace(self, chance)
        side = 2 * chance - 1
        mass = xp.abs(side) * xp.where(side > 0, self.outward_mass, self.inward_mass)
        size = self.offset * xp.expm1(xp.log1p(self.slope * mass) / self.slope)
        return xp.where(side > 0, xp.minimum(size, self.cutoff), -xp.minimum(size, 1.0))


def _is_exponent(x: Numbers) -> Numbers:
    return (x >= 0) & (x <= STEEPEST)


def many_jumps(exponent: Numbers, offset: Numbers, cutoff: Numbers) -> SpreadJump:
    """One law for each entry of the arrays, unchecked: for `cdf`, which broadcasts, and for `vmap`."""
    return SpreadJump(0.0, 1.0, 1.0)._with(exponent=exponent, offset=offset, cutoff=cutoff)


def read_jump(jump: Any, rate_name: str, rate: Numbers) -> SpreadJump:
    """The user's law of jumps. It may be left out if their rate is 0."""
    if isinstance(jump, SpreadJump):
        return jump
    if jump is None and isinstance(rate, np.ndarray) and rate == 0:
        return SpreadJump(0.0, 1.0, 1.0)
    raise ModelError(
        f"jump is {jump!r:.60}: give a SpreadJump(exponent, offset, cutoff), or set {rate_name} to 0."
    )


@jax.jit
def unit_moment_power(jump: SpreadJump) -> Array:
    """The a > 0 with E Y^a = 1, or 0 if there is none."""
    root = largest_where(lambda power: jump.growth(power) < 0, 1e-9, 1e9, rounds=60)
    # With a cutoff of 1 the law of V is symmetric, and rounding must not move the root off 1.
    return jnp.where(jump.log_growth < 0, jnp.where(jump.cutoff == 1, 1.0, root), 0.0)
