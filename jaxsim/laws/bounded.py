"""Laws between two ends: triangular, beta and PERT."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc, gammaln, xlogy
from jax.typing import ArrayLike

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, finite, is_positive, is_traced, positive
from jaxsim.laws.base import Law, derived, log_or_minus_infinity
from jaxsim.laws.shapes import BetaShape, Part, Parts, log_of


def _three_points(law: str, low: Any, mode: Any, high: Any) -> tuple[Numbers, Numbers, Numbers]:
    low, mode, high = (
        finite(f"{law}'s low", low),
        finite(f"{law}'s mode", mode),
        finite(f"{law}'s high", high),
    )
    if not is_traced(low, mode, high) and not (low <= mode <= high and low < high):
        raise ModelError(
            f"{law} has low {low:g}, mode {mode:g} and high {high:g}: give low below high, with the mode "
            "between them, or use Deterministic."
        )
    return low, mode, high


class Triangular(Law):
    """A density that rises straight from `low` to `mode`, and falls straight to `high`."""

    mode: Numbers
    _scored = ("mode",)

    def __init__(self, low: Any, mode: Any, high: Any) -> None:
        low, mode, high = _three_points("Triangular", low, mode, high)
        self._set(low=low, mode=mode, high=high)

    _is_interior = derived(lambda self: (self._rise > 0) & (self._fall > 0))
    _rise = derived(lambda self: self.mode - self.low)
    _fall = derived(lambda self: self.high - self.mode)
    mean = derived(lambda self: (self.low + self.mode + self.high) / 3)
    variance = derived(lambda self: (self._rise**2 + self._rise * self._fall + self._fall**2) / 18)
    is_valid = derived(lambda self: is_positive(self.high - self.low) & (self._rise >= 0) & (self._fall >= 0))

    def survival(self, x: ArrayLike) -> Array:
        x, width = jnp.clip(jnp.asarray(x, float), self.low, self.high), self.high - self.low
        rise, fall = (jnp.where(side > 0, side, 1) * width for side in (self._rise, self._fall))
        return jnp.where(x < self.mode, 1 - (x - self.low) ** 2 / rise, (self.high - x) ** 2 / fall)

    def _log_density(self, x: Array) -> Array:
        rises = (x < self.mode) | (self._fall == 0)
        height = jnp.where(rises, x - self.low, self.high - x) / jnp.where(rises, self._rise, self._fall)
        return log_or_minus_infinity(2 * height / (self.high - self.low))

    def _parts(self) -> Parts:
        ramp, width = BetaShape(a=2.0, b=1.0), self.high - self.low
        falling = Part(ramp, -self._fall, self.high, log_of(self._fall / width))
        return Parts((falling, Part(ramp, self._rise, self.low, log_of(self._rise / width))))


class Beta(Law):
    """The beta law with shapes `a` and `b`, stretched to lie between `low` and `high`."""

    a: Numbers
    b: Numbers
    _no_derivative = _scored = ("a", "b")

    def __init__(self, a: Any, b: Any, low: Any = 0.0, high: Any = 1.0) -> None:
        self._set(a=positive("Beta's a", a), b=positive("Beta's b", b))
        self._set(low=finite("Beta's low", low), high=finite("Beta's high", high))
        if not is_traced(self) and not self.is_valid:
            raise ModelError(f"{self} is empty: give low below high, or use Deterministic.")

    mean = derived(lambda self: self.low + (self.high - self.low) * self.a / (self.a + self.b))
    variance = derived(lambda self: (self.mean - self.low) * (self.high - self.mean) / (self.a + self.b + 1))
    is_valid = derived(
        lambda self: is_positive(self.a) & is_positive(self.b) & is_positive(self.high - self.low)
    )

    def survival(self, x: ArrayLike) -> Array:
        return betainc(self.b, self.a, jnp.clip((self.high - jnp.asarray(x)) / (self.high - self.low), 0, 1))

    def _log_density(self, x: Array) -> Array:
        width = self.high - self.low
        powers = xlogy(self.a - 1, (x - self.low) / width) + xlogy(self.b - 1, (self.high - x) / width)
        return powers + gammaln(self.a + self.b) - gammaln(self.a) - gammaln(self.b) - jnp.log(width)

    def _parts(self) -> Parts:
        return Parts((Part(BetaShape(a=self.a, b=self.b), self.high - self.low, self.low),))


class Pert(Beta):
    """The beta law between `low` and `high` that peaks at `mode` and has mean (low + 4·mode + high)/6."""

    def __init__(self, low: Any, mode: Any, high: Any) -> None:
        low, mode, high = _three_points("Pert", low, mode, high)
        share = (mode - low) / (high - low)
        self._set(a=1 + 4 * share, b=5 - 4 * share, low=low, high=high)

    mode = derived(lambda self: self.low + (self.high - self.low) * (self.a - 1) / 4)
    is_valid = derived(lambda self: (self.a >= 1) & (self.b >= 1) & is_positive(self.high - self.low))

    def __repr__(self) -> str:
        return f"Pert(low={self.low}, mode={self.mode}, high={self.high})"
