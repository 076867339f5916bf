"""A law as the plan of a network reads it: in closed form if it has one, and otherwise as a table.

A table takes milliseconds to fit, which is a thousand draws of a small model. So a traced model that is asked
for few draws finds each quantile by itself, if all its laws are closed. The draws are those of the tables.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from scipy import special

from jaxsim.core.entries import look_up
from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.core.planning import each
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream
from jaxsim.laws import gamma_tails, tabulated
from jaxsim.laws.base import Law
from jaxsim.laws.gamma import Erlang, Exponential, Gamma
from jaxsim.laws.shapes import GammaShape, Part, Parts
from jaxsim.laws.simple import Deterministic
from jaxsim.laws.table import LawTable
from jaxsim.laws.tabulated import Quadrature, Tabulated

_CLOSED = Exponential, Gamma, Erlang, Deterministic
_FEW_DRAWS = 128


class Closed(NamedTuple):
    """A gamma law. With a `shape` of None it is their limit, a fixed value."""

    shape: Numbers | None
    mean: Numbers

    @property
    def low(self) -> Numbers:
        return self.mean if self.shape is None else 0.0

    @property
    def high(self) -> Numbers:
        return self.mean if self.shape is None else np.inf

    @property
    def atoms(self) -> Numbers:
        return self._parts().atoms

    def log_mgf(self, theta: Numbers) -> Numbers:
        xp = namespace(self, theta)
        exponent = xp.where(theta == 0, 0, theta * self.mean)
        if self.shape is None:
            return exponent
        return xp.where(exponent < self.shape, -self.shape * xp.log1p(-exponent / self.shape), np.inf)

    def tilted(self, theta: Numbers) -> "Closed":
        if self.shape is None:
            return self
        exponent = namespace(self, theta).where(theta == 0, 0, theta * self.mean)
        return Closed(self.shape, self.mean / (1 - exponent / self.shape))

    def length_biased(self) -> "Closed":
        return self if self.shape is None else Closed(self.shape + 1, self.mean * (1 + 1 / self.shape))

    def survival(self, points: Numbers) -> Numbers:
        xp, inside = namespace(self, points), points < self.high
        if self.shape is None:
            return inside * 1.0
        ratios = xp.where(inside, points / self.mean, 1)
        if xp is np:
            return inside * special.gammaincc(self.shape, self.shape * ratios)
        shape = jnp.asarray(self.shape, float)
        found = gamma_tails.log_tail(shape, gamma_tails.log_peak(shape), jnp.log(ratios), jnp.bool_(True))
        return jnp.where(inside, jnp.exp(found[0]), 0)

    def survival_bound(self, points: Numbers) -> Numbers:
        """For points above the mean, from the first terms of the tail's continued fraction."""
        xp, shape = namespace(self, points), self.shape
        if shape is None:
            return self.survival(points)
        ratios = points / self.mean
        if xp is np:
            peak = shape * (np.log(shape) - 1) - special.gammaln(shape)
        else:
            peak = gamma_tails.log_peak(jnp.asarray(shape, float))
        x = shape * ratios
        ratio = xp.where(shape < 1, (x + 1) / (x * (x + 2 - shape)), 1 / (x - shape + 1))
        bound = xp.exp(peak + shape * (xp.log(ratios) - ratios + 1)) * ratio
        return xp.where(points < np.inf, xp.minimum(bound, 1), 0)

    def _parts(self) -> Parts:
        if self.shape is None:
            return Parts((), namespace(self).reshape(self.mean, 1), np.zeros(1))
        return Parts((Part(GammaShape(shape=self.shape), self.mean),))


Form = Closed | Tabulated


def forms_of(laws: Sequence[Law], *, length_biased: bool = False) -> list[Form]:
    """Each law, or its length-biased form."""

    def closed(law: Any) -> Closed:
        form = Closed(None if isinstance(law, Deterministic) else law.shape, law.mean)
        return form.length_biased() if length_biased else form

    others = [law for law in laws if type(law) not in _CLOSED]
    tables = iter(tabulated.tabulate(others, length_biased=length_biased))
    return [closed(law) if type(law) in _CLOSED else next(tables) for law in laws]


def moment_rules(forms: Sequence[Form]) -> list[Closed | Quadrature]:
    """Each has `log_mgf`, and the ends `low` and `high`."""
    rules = iter(each(tabulated.quadrature, [form for form in forms if isinstance(form, Tabulated)]))
    return [form if isinstance(form, Closed) else next(rules) for form in forms]


def tilt(forms: Sequence[Form], thetas: Numbers) -> list[Form]:
    """Each law, weighed by exp(θx)."""
    pairs = list(zip(forms, thetas, strict=True))
    others = [pair for pair in pairs if isinstance(pair[0], Tabulated)]
    tables = iter(tabulated.tilt([form for form, _ in others], [theta for _, theta in others]))  # type: ignore[misc]
    return [form.tilted(theta) if isinstance(form, Closed) else next(tables) for form, theta in pairs]


class Formulas(Record):
    """Closed laws numbered from 0, which are drawn as from their `LawTable`.

    Attributes:
        shapes: 0 for a fixed value.
        peaks: as for `gamma_tails`. None if every shape is known to be 0 or 1.
        exponential: as for a table.
    """

    shapes: Numbers
    means: Numbers
    peaks: Numbers | None
    fits: Numbers
    exponential: Numbers | None

    def __init__(self, forms: Sequence[Closed], *, shortcut: bool) -> None:
        stated = [0.0 if form.shape is None else form.shape for form in forms]
        shapes, means = jnp.asarray(stated, float), jnp.asarray([form.mean for form in forms], float)
        is_plain = not is_traced(stated) and set(map(float, stated)) <= {0, 1}
        self._set(shapes=shapes, means=means, peaks=None if is_plain else gamma_tails.log_peak(shapes))
        self._set(fits=((shapes == 0) | gamma_tails.within_reach(shapes)).all())
        self._set(exponential=((shapes == 1) & (means < np.inf)).all() if shortcut else None)

    def draw(
        self,
        stream: Stream,
        counter: ArrayLike,
        which: ArrayLike = 0,
        *,
        slot: ArrayLike = 0,
        share: Array | None = None,
    ) -> Array:
        which = jnp.asarray(which, jnp.int32)
        shape, mean = look_up(self.shapes, which), look_up(self.means, which)

        def by_share() -> Array:
            tail = stream.signed_share(counter, slot) if share is None else share
            tail = jnp.broadcast_to(tail, jnp.broadcast_shapes(tail.shape, which.shape))

            def plain() -> Array:
                return jnp.where(shape == 0, 1, -jnp.where(tail > 0, jnp.log(tail), jnp.log1p(tail)))

            def inverted() -> Array:
                usable = gamma_tails.within_reach(shape)
                given = jnp.where(usable, shape, 1), jnp.where(usable, look_up(self.peaks, which), -1)
                return jnp.where(usable, gamma_tails.quantile(*given, tail), 1)

            is_plain = ((shape == 0) | (shape == 1)).all()
            return mean * (plain() if self.peaks is None else lax.cond(is_plain, plain, inverted))

        if self.exponential is None:
            return by_share()
        return lax.cond(self.exponential, lambda: mean * stream.exponential(counter, slot), by_share)


Drawable = LawTable | Formulas
Few = tuple[()] | None
"""Whether to spare a model its tables. It has no leaves, so a traced plan still knows it."""


def few_draws(model: Any, count: int) -> Few:
    return () if count <= _FEW_DRAWS and is_traced(model) else None


def drawable(forms: Sequence[Form], few: Few, *, shortcut: bool = True) -> Drawable:
    closed = [form for form in forms if isinstance(form, Closed)]
    if few is not None and len(closed) == len(forms):
        return Formulas(closed, shortcut=shortcut)
    tables = iter(tabulated.tabulate(closed))
    return LawTable([next(tables) if isinstance(form, Closed) else form for form in forms], shortcut=shortcut)
