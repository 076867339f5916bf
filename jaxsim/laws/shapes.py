"""What a law is made of: atoms, bins, and parts with a smooth density. Tables are built from this alone."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxsim.core.numbers import Numbers, namespace
from jaxsim.core.planning import iterate
from jaxsim.core.record import Record

# Powers of e beyond this overflow float32.
_LARGEST_POWER = 80.0


class Shape(Record):
    """A smooth law of y, in a coordinate s that stretches any singular end of its density to infinity.

    Attributes:
        ends: the range of s.
        logarithmic: whether `at` gives log y, for a y that may overflow.
        least_size: the error allowed is a share of the root mean square of y, or of this if it is larger.
        most_curves: how many curves a traced table keeps room for. A deep valley in the density takes two.
    """

    ends: tuple[Numbers, Numbers] = (-np.inf, np.inf)
    logarithmic: ClassVar[bool] = False
    least_size: Numbers = 0.0
    most_curves: ClassVar[int] = 1

    def __init__(self, **numbers: Any) -> None:
        self._set(**numbers)

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        """y, which rises with s, and the log of the density of s up to a constant."""
        raise NotImplementedError


class Part(NamedTuple):
    """`shift + scale·y` with chance exp(`log_chance`). With `theta`, that measure is weighed by exp(θx)."""

    shape: Shape
    scale: Numbers
    shift: Numbers | None = None
    log_chance: Numbers = 0.0
    theta: Numbers | None = None


def _none(*shape: int) -> Any:
    """A new array each time, since JAX would keep a shared one in the precision that first met it."""
    return dataclasses.field(default_factory=lambda: np.zeros((0, *shape)))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Parts:
    """A whole law. The atoms are in rising order.

    Each of the `bins` is a low end and a width. It is a uniform part that needs no curve of its own.
    """

    smooth: tuple[Part, ...] = ()
    atoms: Numbers = _none()
    log_chances: Numbers = _none()
    bins: Numbers = _none(2)
    bin_log_chances: Numbers = _none()

    def unbinned(self) -> "Parts":
        """The same law with its bins as smooth parts, which can be weighed."""
        pairs = zip(self.bins, self.bin_log_chances, strict=True)
        uniforms = [Part(UNIT_UNIFORM, width, low, log_chance) for (low, width), log_chance in pairs]
        return Parts((*self.smooth, *uniforms[::-1]), self.atoms, self.log_chances)

    def weighed(self, log_factor: Numbers, theta: Numbers | None = None) -> "Parts":
        """This measure times exp(`log_factor` + θx)."""

        def weigh(part: Part) -> Part:
            both = [one for one in (part.theta, theta) if one is not None]
            return part._replace(log_chance=part.log_chance + log_factor, theta=sum(both) if both else None)

        whole = self if theta is None else self.unbinned()
        log_chances = whole.log_chances + log_factor + (0 if theta is None else theta * whole.atoms)
        smooth = tuple(map(weigh, whole.smooth))
        return Parts(smooth, whole.atoms, log_chances, whole.bins, whole.bin_log_chances + log_factor)


def softplus(xp: Any, x: Numbers) -> Numbers:
    return xp.maximum(x, 0) + xp.log1p(xp.exp(-xp.abs(x)))


class GammaShape(Shape):
    """The gamma law of mean 1, in s = log y."""

    shape: Numbers

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        s = xp.minimum(s, _LARGEST_POWER)
        return xp.exp(s), self.shape * (s - xp.expm1(s))


UNIT_EXPONENTIAL = GammaShape(shape=np.float64(1))


class WeibullShape(Shape):
    """A `power` of an exponential variate, in s = log of that variate."""

    power: Numbers

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        return xp.exp(self.power * s), UNIT_EXPONENTIAL.at(xp, s)[1]


class ParetoShape(Shape):
    """log y is an exponential variate over `index`, and s is the log of that variate."""

    index: Numbers
    logarithmic = True

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        variate, log_density = UNIT_EXPONENTIAL.at(xp, s)
        return variate / self.index, log_density


class NormalShape(Shape):
    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        return s, -(s**2) / 2


class LogNormalShape(Shape):
    sigma: Numbers

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        return xp.exp(self.sigma * s), -(s**2) / 2


class BetaShape(Shape):
    """In s = log(y/(1 − y))."""

    a: Numbers
    b: Numbers
    most_curves = 4

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        return xp.exp(-softplus(xp, -s)), -self.a * softplus(xp, -s) - self.b * softplus(xp, s)


UNIT_UNIFORM = BetaShape(a=1.0, b=1.0)


class PhaseShape(Shape):
    """The time to absorption of a chain that `moves` at rate 1, in s = log y.

    The density is a sum of terms that are never negative, so it keeps its precision far into both tails.
    """

    initial: Numbers
    moves: Numbers
    exits: Numbers
    most_curves = 8

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        doublings, phases = 48, len(self.exits)
        y = xp.exp(xp.minimum(s, doublings * np.log(2) - 1)).reshape(-1, 1)

        def after(start: Numbers, time: Numbers) -> Numbers:
            """The chances of the phases after a time of at most 1."""

            def add_term(state: tuple) -> tuple:
                total, term, moves = state
                term = term @ self.moves * (time / (moves + 1))
                return total + term, term, moves + 1

            return iterate(xp, phases + 18, add_term, (start, start, xp.zeros(())))[0] * xp.exp(-time)

        def double(state: tuple) -> tuple:
            chances, power, left = state
            return xp.where(left % 2 == 1, chances @ power, chances), power @ power, xp.floor(left / 2)

        start = after(xp.broadcast_to(self.initial, (len(y), phases)), y % 1)
        chances = iterate(xp, doublings, double, (start, after(xp.eye(phases), 1.0), xp.floor(y)))[0]
        return y.reshape(s.shape), xp.log(chances @ self.exits * y[:, 0]).reshape(s.shape)


class Weighed(Shape):
    """The law of y under `base`, weighed by exp(`theta`·y)."""

    base: Shape
    theta: Numbers
    most_curves = 4
    ends = property(lambda self: self.base.ends)

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        y, log_density = self.base.at(xp, s)
        y = xp.exp(xp.minimum(y, _LARGEST_POWER)) if self.base.logarithmic else y
        return y, log_density + self.theta * y


class LengthBiased(Shape):
    """The law of `offset + sign·y` under `base`, weighed by itself."""

    base: Shape
    offset: Numbers | None
    sign: Numbers
    logarithmic = True
    ends = property(lambda self: self.base.ends)
    most_curves = property(lambda self: self.base.most_curves)

    def at(self, xp: Any, s: Numbers) -> tuple[Numbers, Numbers]:
        y, log_density = self.base.at(xp, s)
        if not self.base.logarithmic:
            y = y if self.offset is None else self.offset + self.sign * y
            y = xp.log(xp.clip(y, xp.finfo(y.dtype).tiny, xp.finfo(y.dtype).max))
        return y, log_density + y


def log_of(chances: Numbers) -> Numbers:
    with np.errstate(divide="ignore"):
        return namespace(chances).log(chances)
