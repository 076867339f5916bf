"""Laws as mixtures of uniform ones: the *slices* of Wilson's "Layered multishift coupling".

A variate and a uniform height under its density are a uniform point under that density. Given that the point
is in some rectangle which lies wholly under the density, the variate is uniform across the rectangle. So
heights are cut into *layers*, each with one such rectangle around the mode, and a point in none of them keeps
its variate as a slice of no width. The density is that of the tabulated law, from the slope of its curve.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core.elementary import polynomial
from jaxsim.core.entries import look_up_row
from jaxsim.core.numbers import Numbers, epsilon, namespace
from jaxsim.core.planning import map_rows, planner, running_max
from jaxsim.core.streams import Stream
from jaxsim.laws.curves import PIECES, RADII, TERMS, fixed
from jaxsim.laws.table import PLAIN, LawTable, locate
from jaxsim.laws.tabulated import Tabulated

_LAYERS, _PER_OCTAVE, _OCTAVES_BELOW = 512, 16, 20
_TOPS = np.append(2.0 ** (np.arange(1, _LAYERS) / _PER_OCTAVE - _OCTAVES_BELOW), np.inf)
"""The layers' tops, in units of about the density at the median."""
# So that a level density, whatever its rounding, reaches the top of a layer.
_UNIT_SHARE = 0.999
# Far out in a bounded law's tail, a slope is only rounding. So the mode is looked for within these chances.
_TAIL = 1e-3
_IN_ORDER = np.append(np.arange(PIECES), np.arange(2 * PIECES - 1, PIECES - 1, -1))
"""A curve's pieces from one end of its range to the other."""


class _Cells(NamedTuple):
    """A curve's pieces or a law's bins, in a row.

    Attributes:
        floors: a density that each is nowhere under.
        joined: whether each adjoins the next.
    """

    lows: Numbers
    highs: Numbers
    chances: Numbers
    floors: Numbers
    joined: Numbers


class SlicedTable(LawTable):
    """A table that can also `slice` its laws. A *stack* is the layers of one curve, or of one law's bins.

    Attributes:
        rectangles: [stack, layer], flat: the first and last cell that each spans, and its two ends.
        stacks: [part], flat: its stack; its cell if it is a bin; and what turns a density into the unit of
            the layers, or for a bin its density in that unit. Stack 0 is empty, and serves the atoms.
    """

    rectangles: Numbers
    stacks: Numbers

    def __init__(self, tables: Sequence[Tabulated], *, shortcut: bool = False) -> None:
        super().__init__(tables, shortcut=shortcut)
        xp, parts = namespace(tables), []
        rectangles = [xp.tile(xp.asarray([1.0, 0, 0, 0]), (1, _LAYERS, 1))]
        for table in {id(table): table for table in tables}.values():
            curves, bins, first = len(table.logarithmic), len(table.bins), sum(map(len, rectangles))
            if curves:
                found = map_rows(xp, _curve_stack, table.coefficients, table.logarithmic)
                rectangles.append(found[0])
                parts.append(xp.stack([first + xp.arange(curves), xp.zeros(curves), 1 / found[1]], axis=1))
            if bins:
                cells = _bins(table.bins, xp.exp(table.log_chances[curves : curves + bins]))
                stack, unit = _stack(cells)
                rectangles.append(stack[None])
                parts.append(
                    xp.stack([xp.full(bins, first + curves), xp.arange(bins), cells.floors / unit], axis=1)
                )
            parts.append(xp.zeros((len(table.atoms) + 1, 3)))
        # With the table's spare room, so that most changes of law leave the shapes alone.
        stacks = sum(map(len, rectangles))
        room = max(len(self.coefficients) // (2 * PIECES * TERMS), 1 << (stacks - 1).bit_length())
        length = next(place[-1] for place in self._places if place[0] == "curve")
        self._set(rectangles=_flat(xp, rectangles, room), stacks=_flat(xp, parts, length))

    def slice(
        self, stream: Stream, counter: ArrayLike, which: ArrayLike, slot: ArrayLike, height: Array
    ) -> tuple[Array, Array]:
        """Two ends, between which a uniform variate has law `which`. They are equal where it has no slice.

        It uses the stream's `slot` and the next, as `draw` does, and the ends enclose the variate of `draw`.
        `height` is a further uniform.
        """
        which, height = jnp.broadcast_arrays(jnp.asarray(which, jnp.int32), height)
        part = lax.cond(
            self._every[PLAIN],
            lambda: self._at("first", which),
            lambda: self._choose(which, stream.uniform(counter, slot + 1)),
        )
        curve, (piece, place) = self._at("curve", part), locate(stream.signed_share(counter, slot))
        terms = look_up_row(self.coefficients, curve * 2 * PIECES + piece, TERMS)
        value = polynomial(terms, place)
        slope = polynomial([power * terms[power] for power in range(1, TERMS)], place)
        is_log, on_curve = self._at("logarithmic", part), curve > 0
        value = jnp.where(is_log, jnp.exp(value), value + self._at("atom", part))
        slope = jnp.abs(jnp.where(is_log, slope * value, slope))
        (radius,) = look_up_row(fixed(jnp, RADII), piece, 1)
        stack, cell, scale = look_up_row(self.stacks, part, 3)
        cell = jnp.where(on_curve, jnp.where(piece < PIECES, piece, 3 * PIECES - 1 - piece), cell)
        height *= jnp.where(on_curve, radius / slope * scale, scale)
        layer = jnp.log(height) * (_PER_OCTAVE / np.log(2)).item() + _PER_OCTAVE * _OCTAVES_BELOW
        layer = jnp.where(layer < _LAYERS - 1, jnp.maximum(layer, 0), _LAYERS - 1).astype(jnp.int32)
        first, last, low, high = look_up_row(self.rectangles, stack.astype(jnp.int32) * _LAYERS + layer, 4)
        inside = (first <= cell) & (cell <= last)
        # A bin's density is level, so whatever is left of it is a slice too.
        width = self._at("width", part) if self._has_bins else 0
        ends = jnp.where(inside, low, value), jnp.where(inside, high, value + width)
        least, most = self._at("low", which), self._at("high", which)
        return jnp.clip(ends[0], least, most), jnp.clip(ends[1], least, most)


@planner
def _curve_stack(coefficients: Numbers, is_log: Numbers) -> tuple[Numbers, Numbers]:
    xp = namespace(coefficients, is_log)
    terms, radii = coefficients[_IN_ORDER.astype(np.int32)], fixed(xp, RADII[_IN_ORDER])
    ends = xp.stack([terms @ fixed(xp, (-1.0) ** np.arange(TERMS)), terms.sum(axis=1)])
    ends = xp.where(is_log, xp.exp(xp.where(is_log, ends, 0)), ends)
    # No slope within a piece is steeper than that of all its terms pulling together.
    steepest = abs(terms) @ fixed(xp, np.arange(float(TERMS))) * xp.where(is_log, ends.max(axis=0), 1)
    joined = xp.ones(2 * PIECES - 1, bool)
    return _stack(_Cells(ends.min(axis=0), ends.max(axis=0), 2 * radii, radii / steepest, joined))


def _bins(bins: Numbers, chances: Numbers) -> _Cells:
    """They are listed from the highest down."""
    xp, (lows, widths) = namespace(bins, chances), bins.T
    highs = lows + widths
    joined = abs(lows[:-1] - highs[1:]) <= 4 * epsilon() * abs(highs[1:])
    return _Cells(
        lows, highs, chances, xp.where(widths > 0, chances / xp.where(widths > 0, widths, 1), 0), joined
    )


@planner
def _stack(cells: _Cells) -> tuple[Numbers, Numbers]:
    """Each layer's rectangle, and the density that is the layers' unit."""
    xp, count = namespace(cells), len(cells.floors)
    floors = xp.where(cells.floors > 0, cells.floors, 0)
    after = xp.cumsum(cells.chances) / cells.chances.sum()
    central = (after > _TAIL) & (after - cells.chances / cells.chances.sum() < 1 - _TAIL)
    mode, unit = xp.argmax(xp.where(central, floors, -1)), _UNIT_SHARE * floors[xp.argmax(after >= 0.5)]
    unit = xp.where((unit > 0) & (unit < np.inf), unit, 1)

    def reach(floors: Numbers, joined: Numbers, mode: Numbers) -> Numbers:
        """For each layer, the last cell from the mode on up to which none is under its top."""
        numbers = xp.arange(count)
        floors = xp.where(xp.append(True, joined) | (numbers == mode), floors / unit, 0)
        least = running_max(xp, xp.where(numbers < mode, -np.inf, -floors))
        return xp.searchsorted(least, -fixed(xp, _TOPS), side="right") - 1

    first = count - 1 - reach(floors[::-1], cells.joined[::-1], count - 1 - mode)
    last = reach(floors, cells.joined, mode)
    outer = xp.clip(xp.stack([first, last]), 0, count - 1)
    return xp.stack(
        [first, last, cells.lows[outer].min(axis=0), cells.highs[outer].max(axis=0)], axis=1
    ), unit


def _flat(xp: Any, blocks: list[Numbers], rows: int) -> Numbers:
    joined = xp.concatenate(blocks).astype(float)
    return xp.pad(joined.ravel(), (0, (rows - len(joined)) * joined[0].size))
