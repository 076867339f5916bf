"""The tails and quantiles of a gamma law of mean 1, by steps that a kernel can take.

They are written in s = log x, where the logarithm of either tail is concave, so that Newton's method
converges from any start.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxsim.core.elementary import LOG_ROOT_OF_TWO_PI, polynomial, stirling_remainder
from jaxsim.core.numbers import Numbers, epsilon
from jaxsim.core.planning import iterate

_TERMS_AT_A_TIME = 4
# Only NaN takes so many. A shape that is `within_reach` needs under ten.
_MOST_ROUNDS = 32
_SMALL_SHAPE, _SMALL_TERMS = 1 / 8, 28
# log Γ(1 + k) over k, in powers of −k.
_LOG_GAMMA = [-float(np.euler_gamma), *(-float(special.zeta(n)) / n for n in range(2, 18))]


class _Limits(NamedTuple):
    """For a float type.

    Attributes:
        most: the largest shape whose quantiles are within the bound of a table's.
        far: so many standard deviations out, and this much more, 1 less the lower tail is too coarse.
        error: what the last step may leave.
    """

    most: float
    far: tuple[float, float]
    error: float


def _limits() -> _Limits:
    return _Limits(1e10, (3.2, 2.0), 1e-11) if epsilon() < 1e-10 else _Limits(1e7, (1.8, 1.0), 1e-6)


def within_reach(shape: Numbers) -> Numbers:
    return (shape >= 1e-6) & (shape <= _limits().most)


def log_peak(shape: Array) -> Array:
    """The log of the density of s at 0, where it is highest."""
    return jnp.log(shape) / 2 - LOG_ROOT_OF_TWO_PI - stirling_remainder(shape)


def _series(shape: Array, x: Array) -> Array:
    """The lower tail over the density of s, at x in units of the scale."""

    def longer(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        total, term, count = state
        for _ in range(_TERMS_AT_A_TIME):
            count += 1
            term *= x / (shape + count)
            total += term
        return total, term, count

    first = jnp.ones_like(x), jnp.ones_like(x), jnp.zeros((), x.dtype)
    return lax.while_loop(lambda state: (state[1] > epsilon() * state[0]).any(), longer, first)[0] / shape


def _fraction(shape: Array, x: Array, wanted: Array) -> Array:
    """Likewise the upper tail, by Legendre's continued fraction in Steed's form."""

    def longer(state: tuple[Array, ...]) -> tuple[Array, ...]:
        total, change, ratio, count = state
        link, partial = count * (shape - count) * ratio, x - shape + 2 * count + 1
        ratio = 1 / (partial + link)
        change *= -link * ratio
        return total + change, change, ratio, count + 1

    def going(state: tuple[Array, ...]) -> Array:
        return (wanted & (jnp.abs(state[1]) > epsilon() * state[0])).any()

    first = 1 / (x - shape + 1)
    state: tuple[Array, ...] = first, first, first, jnp.ones((), x.dtype)
    return lax.while_loop(going, longer, state)[0]


def _log_below_if_small(shape: Array, s: Array, x: Array) -> Array:
    """For a small shape, whose lower tail is nearly 1. Each term has the shape as a factor."""

    def longer(state: tuple[Array, ...]) -> tuple[Array, ...]:
        total, power, count = state
        return total + power / (shape + count), -power * x / (count + 1), count + 1

    total = iterate(jnp, _SMALL_TERMS, longer, (jnp.zeros_like(x), -x, jnp.ones((), x.dtype)))[0]
    return shape * (s + jnp.log(shape) - polynomial(_LOG_GAMMA, -shape)) + jnp.log1p(shape * total)


def log_tail(shape: Array, peak: Array, s: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The logs of the `upper` or lower tail at s and of the density there; and x in units of the scale."""
    rise, (deviations, more) = jnp.expm1(s), _limits().far
    log_density, x = peak + shape * (s - rise), shape * (1 + rise)
    far = x > shape + deviations * jnp.sqrt(shape) + more
    ratio = jnp.where(far, _fraction(shape, x, far), _series(shape, jnp.where(far, 0, x)))
    own, small = log_density + jnp.log(ratio), (shape < _SMALL_SHAPE) & ~far
    own = lax.cond(small.any(), lambda: jnp.where(small, _log_below_if_small(shape, s, x), own), lambda: own)
    return jnp.where(far == upper, own, jnp.log(-jnp.expm1(own))), log_density, x


def _guess(shape: Array, peak: Array, log_chance: Array, upper: Array) -> Array:
    """Near 0 the tail is a power. Elsewhere a cube root is nearly normal, as Wilson and Hilferty found."""
    log_below = jnp.where(upper, jnp.log1p(-jnp.exp(log_chance)), log_chance)
    power = (log_below + jnp.log(shape) - peak) / shape - 1
    share = jnp.exp(power) * shape / (shape + 1)
    # Hastings's approximation of the normal quantile.
    root = jnp.sqrt(-2 * log_chance)
    score = root - (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root))
    cube_root = 1 - 1 / (9 * shape) + jnp.where(upper, score, -score) / (3 * jnp.sqrt(shape))
    is_small = (share < 0.3) | (cube_root < 0.2)
    return jnp.where(is_small, power + share * (1 + share), 3 * jnp.log(cube_root))


def quantile(shape: Array, peak: Array, share: Array) -> Array:
    """The value with the chance |`share`| beyond it: above if `share` is positive, and else below."""
    upper, log_chance = share > 0, jnp.log(jnp.abs(share))
    # Chernoff's bound.
    highest = jnp.log1p(jnp.sqrt(-2 * log_chance / shape) - log_chance / shape)

    def closer(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        s, apart, rounds = state
        level, log_density, x = log_tail(shape, peak, s, upper)
        slope = jnp.where(upper, -1, 1) * jnp.exp(log_density - level)
        # The slope's logarithmic derivative, and that one's derivative, give a step of the fourth order.
        step, bend = (log_chance - level) / slope, shape - x - slope
        turn = -x - slope * bend
        reach = jnp.abs(step) * (1 + jnp.abs(bend) + jnp.sqrt(jnp.abs(turn)))
        finer = step * (1 - step * (bend / 2 - step * (2 * bend * bend - turn) / 6))
        moved = jnp.minimum(s + jnp.where(reach < 1, finer, step), highest)
        return jnp.where(apart, moved, s), apart & (jnp.abs(step) * reach**3 > _limits().error), rounds + 1

    first = _guess(shape, peak, log_chance, upper), jnp.ones(share.shape, bool), jnp.int32(0)
    return jnp.exp(lax.while_loop(lambda state: state[1].any() & (state[2] < _MOST_ROUNDS), closer, first)[0])
