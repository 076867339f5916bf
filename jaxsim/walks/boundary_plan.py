"""The curve n^α, and the tilts with which a walk is tested against it.

Time is cut into blocks [4ʲ, 4ʲ⁺¹). Under block j's tilt θ, with ψ the step's log moment function,
ψ(θ)/θ is the slope of the curve's chord over that block. A rough root costs time and changes no law.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.numbers import Numbers, epsilon, finite, namespace, require, special_functions
from jaxsim.core.planning import planner
from jaxsim.core.record import Record
from jaxsim.core.roots import largest_where
from jaxsim.laws.base import Law
from jaxsim.laws.table import LawTable
from jaxsim.laws.tabulated import quadrature, tabulate, tilt

BLOCKS = 32
# A bounded step may have no root.
_LARGEST_TILT = 64.0


def block_starts(xp: Any = jnp) -> Numbers:
    return xp.asarray([4.0**block for block in range(BLOCKS)])


def _block_ends(xp: Any) -> Numbers:
    return xp.stack([block_starts(xp), 4 * block_starts(xp) - 1])


class Power(Record):
    """The boundary n^alpha, for `alpha` strictly between ½ and 1."""

    alpha: Numbers

    def __init__(self, alpha: Any) -> None:
        wanted = (
            "a number strictly between 0.5 and 1. At or below 0.5 the maximum of a walk of mean 0 is "
            "infinite, and the line of 1 is a drift of -1 with no boundary"
        )
        alpha = finite("Power's alpha", alpha)
        self._set(alpha=require("Power's alpha", alpha, lambda a: (a > 0.5) & (a < 1), wanted))


class Curve(NamedTuple):
    """One coordinate's step and its tilts. `laws` has one for each block, and then the untilted law.

    `heights` is the curve at each block's first and last step.
    """

    laws: LawTable
    drift: Array
    alpha: Array
    thetas: Array
    log_mgfs: Array
    heights: Array

    def rise(self, time: Array, further: Array) -> Array:
        """(time + further)^α − time^α, without the cancellation."""
        xp, first = namespace(self, time), time == 0
        growth = self.alpha * xp.log1p(xp.where(first, further - 1, further / xp.maximum(time, 1)))
        return xp.expm1(growth) * xp.maximum(time, 1) ** self.alpha + first

    def log_chances(self, time: Array, deficit: Array) -> Array:
        """For each block, a bound on the chance that the next record falls in it.

        A record at t has a likelihood ratio of at most exp(−e(t)) under the block's tilt, where
        e(t) = θ(deficit + t^α − time^α) − (t − time)ψ. That is concave, so it is least at an end.
        """
        xp = namespace(self, time)
        ends = _block_ends(xp)
        further = xp.maximum(ends - time, 1)
        rises = xp.where(further > 1, self.heights - time**self.alpha, self.rise(time, xp.ones(())))
        exponents = self.thetas[None] * (deficit + rises) - further * self.log_mgfs[None]
        return xp.where(time < ends[1], -xp.minimum(*exponents), -np.inf)


def is_not_positive(law: Law, drift: Numbers) -> Numbers:
    """Whether the mean step is 0 or less, up to the rounding of a drift that cancels the law's mean."""
    return law.mean + drift <= 16 * epsilon() * (abs(drift) + abs(law.variance) ** 0.5)


@planner
def make_curve(law: Law, drift: Array, alpha: Array) -> tuple[Curve, Array, Array, Array]:
    """The curve, whether it is valid, whether 32 blocks are enough, and the log of a draw's mean steps."""
    xp, (table,) = namespace(law, drift, alpha), tabulate([law])
    rule = quadrature(table)
    mean, variance = xp.minimum(law.mean + drift, 0), xp.maximum(law.variance, 0)

    def log_mgf(thetas: Array) -> Array:
        # Far tilts are so small that the drift would cancel all the digits of the law's own function.
        series = thetas * (mean + thetas * variance / 2)
        return xp.where(thetas**2 * variance < epsilon(), series, rule.log_mgf(thetas) + thetas * drift)

    slopes = block_starts(xp) ** (alpha - 1) * (4**alpha - 1) / 3
    thetas = largest_where(lambda t: log_mgf(t) <= t * slopes, xp.full(BLOCKS, 1e-24), _LARGEST_TILT, 16, xp)
    laws = LawTable([*tilt([table] * BLOCKS, thetas), table])
    curve = Curve(laws, drift, alpha, thetas, log_mgf(thetas), _block_ends(xp) ** alpha)
    valid = law.is_valid & (law.tilt_limit > 0) & is_not_positive(law, drift) & xp.isfinite(drift)
    covered = curve.log_chances(xp.zeros(()), xp.zeros(()))[-1] <= -64 * np.log(2)
    power = 1 / (2 * alpha - 1)
    log_work = xp.fmin(
        special_functions(alpha).gammaln(1 + power) + power * xp.log(2 * variance),
        xp.log(2 * variance / mean**2),
    )
    return curve, valid & curve.laws.fits & (alpha > 0.5) & (alpha < 1), covered, log_work
