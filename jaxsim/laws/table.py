"""Many tabulated laws behind one index, so that one compiled sampler serves every kind of law."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core import elementary
from jaxsim.core.entries import look_up, look_up_row
from jaxsim.core.numbers import Numbers, float_type, namespace
from jaxsim.core.streams import Stream
from jaxsim.laws.curves import LEAST_CHANCE, PIECE_BITS, PIECES, TERMS, evaluate
from jaxsim.laws.tabulated import Tabulated

_PLAIN, _MIXED, _ATOMS = range(3)
_CURVE = 2 * PIECES * TERMS
# A concrete table keeps this much room for each law, so that most changes of law leave its shapes alone.
_SPARE_CURVES, _MOST_SPARE_CURVES, _LEAST_PARTS = 3, 64, 2**13


class _Exponentials(NamedTuple):
    """If `all` the laws are exponential, a logarithm is faster than their curves.

    Attributes:
        scales, cuts: [law], the mean that it would have with no end, and the chance past its end.
    """

    all: Numbers
    scales: Numbers
    cuts: Numbers

    @classmethod
    def of(cls, xp: Any, tables: Sequence[Tabulated]) -> "_Exponentials":
        decays, reaches = xp.asarray([(table.decay, table.reach) for table in tables]).T
        usable = decays * reaches > 1
        return cls(usable.all(), 1 / xp.where(usable, decays, 1), xp.exp(-xp.where(usable, decays * reaches, 1)))

    def quantile(self, which: Array, uniform: Array) -> Array:
        cut = look_up(self.cuts, which)
        return jnp.abs(elementary.log(cut + uniform * (1 - cut))) * look_up(self.scales, which)


class LawTable(NamedTuple):
    """Laws numbered from 0. A *part* is a curve or an atom, and the parts of all laws lie end to end.

    Attributes:
        coefficients: the curves, flattened. Curve 0 is all zeros, and serves the atoms.
        kinds: [law], one plain curve, any mixture, or atoms alone.
        own_curves: [law], its first curve.
        firsts, counts: [law], its parts.
        lows, highs: [law], the ends of its support.
        cumulative: [part], the running sum of its law's chances.
        guide: [part], where to start looking for a uniform in that share of the law's parts.
        curves, atoms, logarithmic: [part].
        fits: whether every curve is within its bound. Only a traced table can fail to be.
        exponentials: None leaves that shortcut out of a program.
    """

    coefficients: Numbers
    kinds: Numbers
    own_curves: Numbers
    firsts: Numbers
    counts: Numbers
    lows: Numbers
    highs: Numbers
    cumulative: Numbers
    guide: Numbers
    curves: Numbers
    atoms: Numbers
    logarithmic: Numbers
    fits: Numbers
    exponentials: _Exponentials | None

    @classmethod
    def of(cls, tables: Sequence[Tabulated]) -> "LawTable":
        xp = namespace(tables)
        # Equal laws get the very same arrays from a plan on the host, and share them here.
        distinct = {id(table): table for table in tables}
        sizes = np.array(
            [(len(one.logarithmic), len(one.log_chances) + 1) for one in distinct.values()], np.int32
        )
        starts = dict(
            zip(distinct, np.cumsum(sizes, axis=0, dtype=np.int32) - sizes + np.int32([1, 0]), strict=True)
        )
        parts = [_parts(xp, table, *starts[name]) for name, table in distinct.items()]
        coefficients = xp.concatenate(
            [xp.zeros(_CURVE), *(one.coefficients.ravel() for one in distinct.values())]
        )
        columns = [xp.concatenate(column) for column in zip(*parts, strict=True)]
        curves, length = int(sizes[:, 0].sum()), len(columns[0])
        if xp is np:
            curves = max(curves, min(_SPARE_CURVES * len(tables), _MOST_SPARE_CURVES))
            length = max(length, _LEAST_PARTS)
        coefficients = _padded(xp, coefficients, _CURVE << curves.bit_length())
        columns = [_padded(xp, column, 1 << (length - 1).bit_length()) for column in columns]
        own_curves, firsts = np.array([starts[id(table)] for table in tables]).T
        return cls(
            coefficients,
            xp.asarray([_kind(xp, table) for table in tables], np.int32),
            own_curves,
            firsts,
            np.array([len(table.log_chances) for table in tables], np.int32),
            xp.asarray([table.low for table in tables]),
            xp.asarray([table.high for table in tables]),
            *columns,
            xp.asarray([table.fits for table in tables]).all(),
            _Exponentials.of(xp, tables),
        )

    def draw(
        self,
        stream: Stream,
        counter: ArrayLike,
        which: ArrayLike = 0,
        *,
        slot: ArrayLike = 0,
        share: Array | None = None,
    ) -> Array:
        """A variate of law `which` at each counter. It uses the stream's `slot` and the next.

        `share` is the `signed_share` at that slot, if the caller has made a block of them ahead.

        The path that is taken depends on the kinds of the laws asked for, never on the random numbers.
        """
        which = jnp.asarray(which, jnp.int32)
        kinds = look_up(self.kinds, which)

        def on_curve(curve: Array) -> Array:
            piece, place = _locate(stream.signed_share(counter, slot) if share is None else share)
            return evaluate(look_up_row(self.coefficients, curve * 2 * PIECES + piece, TERMS), place)

        def mixed() -> Array:
            part = self._choose(*jnp.broadcast_arrays(which, stream.uniform(counter, slot + 1)))

            def any_part() -> Array:
                value = on_curve(look_up(self.curves, part))
                return jnp.where(
                    look_up(self.logarithmic, part), jnp.exp(value), value + look_up(self.atoms, part)
                )

            return lax.cond((kinds == _ATOMS).all(), lambda: look_up(self.atoms, part), any_part)

        def inside(value: Array) -> Array:
            low, high = look_up(self.lows, which), look_up(self.highs, which)
            return jnp.where(value < low, low, jnp.where(value > high, high, value))

        def plain() -> Array:
            return inside(on_curve(look_up(self.own_curves, which)))

        def tabulated() -> Array:
            return lax.cond((kinds == _PLAIN).all(), plain, lambda: inside(mixed()))

        if (shortcut := self.exponentials) is None:
            return tabulated()
        return lax.cond(shortcut.all, lambda: shortcut.quantile(which, stream.uniform(counter, slot)), tabulated)

    def _choose(self, which: Array, uniform: Array) -> Array:
        """The part in which the uniform falls. The search takes log₂ of the parts in one cell of the guide."""
        first, count = look_up(self.firsts, which), look_up(self.counts, which)
        cell = first + jnp.minimum((uniform * count).astype(jnp.int32), count - 1)

        def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = ends
            middle = (low + high) >> 1
            beyond = (look_up(self.cumulative, middle) < uniform) & (low < high)
            return jnp.where(beyond, middle + 1, low), jnp.where(beyond, high, middle)

        ends = look_up(self.guide, cell), look_up(self.guide, cell + 1)
        return lax.while_loop(lambda ends: (ends[0] < ends[1]).any(), halve, ends)[0]


def _locate(share: Array) -> tuple[Array, Array]:
    """The piece of a signed tail chance, and its place there from −1 to 1, both read off the float's bits."""
    info, whole = jnp.finfo(share.dtype), jnp.int64 if share.dtype == jnp.float64 else jnp.int32
    bits = lax.bitcast_convert_type(jnp.abs(share), whole)
    least, one = (int(np.array(x, share.dtype).view(whole)) for x in (LEAST_CHANCE, 1))
    piece = ((bits - least) >> info.nmant - PIECE_BITS).astype(jnp.int32) + jnp.where(
        share > 0, np.int32(PIECES), 0
    )
    rest = lax.bitcast_convert_type(bits << PIECE_BITS & (1 << info.nmant) - 1 | one, share.dtype)
    return piece, 2 * rest - 3


def _kind(xp: Any, table: Tabulated) -> Numbers:
    if not len(table.logarithmic):
        return _ATOMS
    plain = (table.log_chances[1:] == -np.inf).all() & ~table.logarithmic[0]
    return xp.where(plain, _PLAIN, _MIXED)


def _parts(xp: Any, table: Tabulated, first_curve: int, first: int) -> tuple[Numbers, ...]:
    """One law's columns of the table, with an entry more than it has parts, to end its guide."""
    curves, count = len(table.logarithmic), len(table.log_chances)
    cumulative = xp.cumsum(xp.exp(table.log_chances))
    cumulative = (cumulative / cumulative[-1]).astype(float_type())
    cells = xp.floor(cumulative * float_type().type(count))
    guide = first + xp.minimum(xp.searchsorted(cells, xp.arange(count + 1).astype(cells.dtype)), count - 1)
    numbers = np.append(first_curve + np.arange(curves), np.zeros(count + 1 - curves))
    atoms, flags = xp.pad(table.atoms, (curves, 1)), xp.pad(table.logarithmic, (0, count + 1 - curves))
    return xp.pad(cumulative, (0, 1)), guide.astype(np.int32), numbers.astype(np.int32), atoms, flags


def _padded(xp: Any, column: Numbers, length: int) -> Numbers:
    return xp.pad(column, (0, length - len(column)))
