"""Many tabulated laws behind one index, so that one compiled sampler serves every kind of law."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core.compiler.bisection import first_at_least
from jaxsim.core.elementary import polynomial
from jaxsim.core.entries import look_up, look_up_row
from jaxsim.core.numbers import Numbers, float_type, namespace
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream
from jaxsim.laws.curves import LEAST_CHANCE, PIECE_BITS, PIECES, TERMS
from jaxsim.laws.tabulated import Tabulated

PLAIN, _MIXED, _ATOMS, _NO_LOGS = range(4)
_CURVE = 2 * PIECES * TERMS
# A concrete table keeps this much room for each law, so that most changes of law leave its shapes alone.
_SPARE_CURVES, _MOST_SPARE_CURVES, _LEAST_PARTS = 3, 64, 2**13


class LawTable(Record):
    """Laws numbered from 0. A *part* is a curve, a bin or an atom, and the parts of all laws lie end to end.

    A call pays for each array that it is given, so the columns are packed into two:

    - For each law: its `kind`, its first curve (`own`), its `first` part and their `count`, and the `low`
      and `high` ends of its support. An exponential law also has the `scale` that would be its mean if it
      had no end, and the chance `cut` past that end.
    - For each part: the `cumulative` sum of its law's chances, a `guide` to where to start looking for a
      uniform in that share of the law's parts, its `curve` or `atom`, and whether it is `logarithmic`.
      A bin is an atom with a `width`, a column that only a table with bins has.

    Attributes:
        coefficients: the curves, flattened. Curve 0 is all zeros, and serves the atoms.
        fits: whether every curve is within its bound. Only a traced table can fail to be.
        exponential: whether all the laws are, so that a logarithm can stand in for their curves. None
            leaves that shortcut out of a program.
    """

    _static = ("_places",)
    coefficients: Numbers
    fits: Numbers
    exponential: Numbers | None
    _every: Numbers
    _packed: tuple[Numbers, Numbers]
    _places: tuple[tuple[str, int, int, int], ...]

    def __init__(self, tables: Sequence[Tabulated], *, shortcut: bool = True) -> None:
        xp = namespace(tables)
        # Equal laws get the very same arrays from a plan on the host, and share them here.
        distinct = {id(table): table for table in tables}
        sizes = np.array([(len(one.logarithmic), len(one.log_chances) + 1) for one in distinct.values()])
        starts = dict(zip(distinct, np.cumsum(sizes, axis=0) - sizes + [1, 0], strict=True))
        curves, length = map(int, sizes.sum(axis=0))
        if xp is np:
            curves = max(curves, min(_SPARE_CURVES * len(tables), _MOST_SPARE_CURVES))
            length = max(length, _LEAST_PARTS)
        coefficients = xp.concatenate(
            [xp.zeros(_CURVE), *(one.coefficients.ravel() for one in distinct.values())]
        )
        parts = [_parts(xp, table, *map(int, starts[name])) for name, table in distinct.items()]
        rows = [_row(xp, table, *map(int, starts[id(table)])) for table in tables]
        columns = {name: xp.asarray([row[name] for row in rows]) for name in rows[0]}
        binned = any(len(table.bins) for table in tables)
        for name in (name for name in parts[0] if binned or name != "width"):
            columns[name] = _padded(xp, xp.concatenate([part[name] for part in parts]), length)
        kinds = [(columns["kind"] == kind).all() for kind in (PLAIN, _MIXED, _ATOMS)]
        self._set(_every=xp.stack([*kinds, ~columns["logarithmic"].any()]))
        self._pack(xp, columns)
        self._set(coefficients=_padded(xp, coefficients, _CURVE * (curves + 1)))
        self._set(fits=xp.asarray([table.fits for table in tables]).all())
        self._set(exponential=(columns["scale"] > 0).all() if shortcut else None)

    def _pack(self, xp: Any, columns: dict[str, Numbers]) -> None:
        packed: tuple[list, list] = [], []
        places = []
        for name, column in columns.items():
            column, whole = _padded(xp, column, len(column)), int(column.dtype.kind != "f")
            places.append((name, whole, sum(map(len, packed[whole])), len(column)))
            packed[whole].append(column.astype(np.int32) if whole else column)
        self._set(_packed=tuple(map(xp.concatenate, packed)), _places=tuple(places))

    def _column(self, name: str) -> Array:
        whole, first, length = next(place[1:] for place in self._places if place[0] == name)
        return lax.slice(self._packed[whole], [first], [first + length])

    @property
    def _has_bins(self) -> bool:
        return any(place[0] == "width" for place in self._places)

    def _at(self, column: str, index: Array) -> Array:
        return look_up(self._column(column), index)

    def draw(
        self,
        stream: Stream,
        counter: ArrayLike,
        which: ArrayLike = 0,
        *,
        slot: ArrayLike = 0,
        share: Array | None = None,
        any_law: bool = False,
    ) -> Array:
        """A variate of law `which` at each counter. It uses the stream's `slot` and the next.

        `share` is the `signed_share` at that slot, if the caller has made a block of them ahead.

        The path that is taken depends on the kinds of the laws asked for, never on the random numbers. With
        `any_law` it suits every law of the table, so lanes that ask for different ones all take it.
        """
        which = jnp.asarray(which, jnp.int32)

        def signed_share() -> Array:
            return stream.signed_share(counter, slot) if share is None else share

        def on_curve(curve: Array) -> Array:
            piece, place = locate(signed_share())
            return polynomial(look_up_row(self.coefficients, curve * 2 * PIECES + piece, TERMS), place)

        def mixed() -> Array:
            part = self._choose(*jnp.broadcast_arrays(which, stream.uniform(counter, slot + 1)))

            def off_curves() -> Array:
                if not self._has_bins:
                    return self._at("atom", part)
                tail = signed_share()
                return self._at("atom", part) + self._at("width", part) * (jnp.where(tail > 0, 1, 0) - tail)

            def any_part() -> Array:
                value = on_curve(self._at("curve", part))
                plain = value + off_curves()

                def logged() -> Array:
                    return jnp.where(self._at("logarithmic", part), jnp.exp(value), plain)

                return lax.cond(self._every[_NO_LOGS], lambda: plain, logged) if any_law else logged()

            return inside(lax.cond(all_are(_ATOMS), off_curves, any_part))

        def inside(value: Array) -> Array:
            low, high = self._at("low", which), self._at("high", which)
            return jnp.where(value < low, low, jnp.where(value > high, high, value))

        def all_are(kind: int) -> Array:
            return self._every[kind] if any_law else (self._at("kind", which) == kind).all()

        def tabulated() -> Array:
            return lax.cond(all_are(PLAIN), lambda: inside(on_curve(self._at("own", which))), mixed)

        def by_logarithm() -> Array:
            cut = self._at("cut", which)
            chance = cut + stream.uniform(counter, slot) * (1 - cut)
            return jnp.abs(jnp.log(chance)) * self._at("scale", which)

        return (
            tabulated() if self.exponential is None else lax.cond(self.exponential, by_logarithm, tabulated)
        )

    def _choose(self, which: Array, uniform: Array) -> Array:
        """The part in which the uniform falls. The search takes log₂ of the parts in a cell of the guide."""
        first, count = self._at("first", which), self._at("count", which)
        cell = first + jnp.minimum((uniform * count).astype(jnp.int32), count - 1)
        ends = self._at("guide", cell), self._at("guide", cell + 1)
        return first_at_least(self._column("cumulative"), uniform, *ends)


def locate(share: Array) -> tuple[Array, Array]:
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
    return xp.where(plain, PLAIN, _MIXED)


def _row(xp: Any, table: Tabulated, first_curve: int, first: int) -> dict[str, Numbers]:
    exponential = table.decay * table.reach > 1
    decay = xp.where(exponential, table.decay, np.inf)
    return {
        "kind": _kind(xp, table), "own": first_curve, "first": first, "count": len(table.log_chances),
        "low": table.low, "high": table.high, "scale": 1 / decay,
        "cut": xp.exp(-xp.where(exponential, table.decay * table.reach, 0)),
    }  # fmt: skip


def _parts(xp: Any, table: Tabulated, first_curve: int, first: int) -> dict[str, Numbers]:
    """One law's columns of the table, with an entry more than it has parts, to end its guide."""
    curves, count = len(table.logarithmic), len(table.log_chances)
    cumulative = xp.cumsum(xp.exp(table.log_chances))
    cumulative = (cumulative / cumulative[-1]).astype(float_type())
    cells = xp.floor(cumulative * float_type().type(count))
    guide = first + xp.minimum(xp.searchsorted(cells, xp.arange(count + 1).astype(cells.dtype)), count - 1)
    numbers = np.append(first_curve + np.arange(curves), np.zeros(count + 1 - curves))
    return {
        "cumulative": xp.pad(cumulative, (0, 1)), "guide": guide, "curve": numbers.astype(np.int32),
        "atom": xp.pad(xp.concatenate([table.bins[:, 0], table.atoms]), (curves, 1)),
        "width": xp.pad(table.bins[:, 1], (curves, len(table.atoms) + 1)),
        "logarithmic": xp.pad(table.logarithmic, (0, count + 1 - curves)),
    }  # fmt: skip


def _padded(xp: Any, column: Numbers, least: int) -> Numbers:
    """To the next power of two from `least`."""
    return xp.pad(column, (0, (1 << (least - 1).bit_length()) - len(column)))
