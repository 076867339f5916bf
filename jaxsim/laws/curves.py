"""Quantile functions as polynomials, fitted to a density by quadrature and checked as they are built.

A *curve* covers each tail from the median out to a chance of 2⁻⁶⁵. Every halving of the tail's chance is cut
into eight equal *pieces*, so a float's own bits say which piece a uniform falls in. The fit is by
polynomial inversion: integrate the density to some nodes in each piece, and interpolate the nodes against
their chances.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.elementary import polynomial
from jaxsim.core.numbers import Numbers, constant, float_type, namespace
from jaxsim.core.planning import planner, running_max, while_loop
from jaxsim.laws.shapes import Shape, softplus

OCTAVES, PIECE_BITS, TERMS = 64, 3, 8
PIECES = OCTAVES << PIECE_BITS
"""In one tail."""
LEAST_CHANCE = 2.0 ** -(OCTAVES + 1)
BOUNDS = {"float64": 1e-10, "float32": 1e-4}
"""The error allowed, by the type in which a curve is built. It is defined in docs/exactness.md."""
_MOST_CURVES = 32
_MOST_ROUNDS = 12
_OUTER_CELLS = 16

_EDGES = np.append(np.outer(2.0 ** np.arange(OCTAVES), 1 + np.arange(8) / 8).ravel() * LEAST_CHANCE, 0.5)
_CENTRES, RADII = np.tile((_EDGES[1:] + _EDGES[:-1]) / 2, 2), np.tile(np.diff(_EDGES) / 2, 2)
UNIFORM_CURVE = np.zeros((2 * PIECES, TERMS))
"""That of the uniform law from 0 to 1."""
UNIFORM_CURVE[:PIECES, :2] = np.stack([_CENTRES, RADII], axis=1)[:PIECES]
UNIFORM_CURVE[PIECES:, :2] = [1, 0] - UNIFORM_CURVE[:PIECES, :2]
_LOGITS = np.concatenate(
    [np.log(LEAST_CHANCE) - np.arange(_OUTER_CELLS - 1, 0, -1), np.log(_EDGES / (1 - _EDGES))]
)
_LOGITS = np.concatenate([_LOGITS, -_LOGITS[-2::-1]])
_FIRST_KNOTS = np.sinh(np.linspace(-17, 17, len(_LOGITS) + 2)) / 2
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(TERMS)
_TO_NODES = np.linalg.solve(
    np.polynomial.legendre.legvander(_NODES, TERMS - 1).T,
    np.polynomial.legendre.legval(_NODES, np.polynomial.legendre.legint(np.eye(TERMS), lbnd=-1)),
)
"""From a function's values at the nodes to its integrals from −1 up to each."""


class Curves(NamedTuple):
    """A shape as curves over stretches of its range, the highest first.

    Attributes:
        coefficients: [curve, piece, power], in a variable from −1 to 1. The lower tail's pieces come first.
        log_masses: [curve], the log of the shape's density integrated over the stretch; −∞ if it is unused.
        fits: whether every piece is within the bound.
    """

    coefficients: Numbers
    log_masses: Numbers
    fits: Numbers


class _Stretch(NamedTuple):
    """`error` is in units of the bound, and `hardest` is where to cut the stretch if that is over 1."""

    low: Numbers
    high: Numbers
    coefficients: Numbers
    log_mass: Numbers
    error: Numbers
    hardest: Numbers


def fixed(xp: Any, table: np.ndarray) -> Numbers:
    return table if xp is np else xp.asarray(constant(table))


@planner
def fit(shape: Shape) -> Curves:
    """The shape's curves. A stretch that misses the bound is cut in two, as long as there is room."""
    xp = namespace(shape)
    room = _MOST_CURVES if xp is np else shape.most_curves
    ends = [xp.asarray(end, float) for end in shape.ends]
    if room == 1 or xp is np:
        whole = _fit_stretch(xp, shape, *ends)
        if room == 1 or whole.error <= 1:
            return Curves(whole.coefficients[None], whole.log_mass[None], whole.error <= 1)
    slots = xp.arange(room)

    def refine(state: tuple) -> tuple:
        lows, highs, coefficients, log_masses, fits, done, count = state
        stretch, here, last = _fit_stretch(xp, shape, lows[done], highs[done]), slots == done, slots == count
        cut = (stretch.error > 1) & (count < room)
        return (
            xp.where(cut & last, stretch.hardest, lows),
            xp.where(cut & here, stretch.hardest, xp.where(cut & last, stretch.high, highs)),
            # A slot that is never used keeps a true curve all the same.
            xp.where((slots >= done)[:, None, None], stretch.coefficients[None], coefficients),
            xp.where(here, stretch.log_mass, log_masses),
            fits & (cut | (stretch.error <= 1)),
            done + ~cut,
            count + cut,
        )

    empty = xp.zeros((room, 2 * PIECES, TERMS)), xp.full(room, -np.inf, float), xp.asarray(True)
    state = *(xp.full(room, end, float) for end in ends), *empty, xp.int32(0), xp.int32(1)
    lows, _, coefficients, log_masses, fits, _, count = while_loop(xp, lambda s: s[-2] < s[-1], refine, state)
    order = xp.argsort(xp.where(slots < count, -lows, np.inf), stable=True)[: count if xp is np else room]
    return Curves(coefficients[order], log_masses[order], fits)


def _fit_stretch(xp: Any, shape: Shape, low: Numbers, high: Numbers) -> _Stretch:
    def at(r: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """s, y and the log density, in a coordinate r that sends the stretch's own ends to infinity too."""
        s = xp.clip(r, low, high) + xp.log1p(xp.exp(-xp.abs(r - low))) - xp.log1p(xp.exp(-xp.abs(r - high)))
        y, log_density = shape.at(xp, s)
        log_density += xp.log(-xp.expm1(low - high)) - softplus(xp, low - r) - softplus(xp, r - high)
        return s, y, xp.where(log_density > -1e30, log_density, -1e30)

    def respace(state: tuple) -> tuple:
        old, _, rounds = state
        new = _respaced(xp, old, at(old)[2])
        moves = (xp.abs(new - old)[1:] / xp.diff(new))[_OUTER_CELLS:-_OUTER_CELLS]
        return new, ~(moves < 0.5).all(), rounds + 1

    first = fixed(xp, _FIRST_KNOTS), xp.asarray(True), 0
    knots = while_loop(xp, lambda state: state[1] & (state[2] < _MOST_ROUNDS), respace, first)[0]
    radii = xp.diff(knots)[:, None] / 2
    s, y, log_density = at(knots[:-1, None] + radii * fixed(xp, np.r_[-1, _NODES, 1] + 1)[None, :])
    top = xp.max(log_density)
    density = xp.exp(log_density[:, 1:-1] - top) * radii
    masses = density @ fixed(xp, _WEIGHTS)
    total = masses.sum()

    def tail(density: Numbers, masses: Numbers) -> Numbers:
        """The chance beyond each point of each piece, with the cells listed from the far end inward."""
        before = xp.concatenate([xp.zeros(1), xp.cumsum(masses)[:-1]])[:, None]
        within = xp.concatenate([0 * before, density @ fixed(xp, _TO_NODES), masses[:, None]], axis=1)
        return (before + within)[_OUTER_CELLS : _OUTER_CELLS + PIECES] / total

    def by_piece(values: Numbers) -> Numbers:
        return xp.concatenate(
            [one[_OUTER_CELLS : _OUTER_CELLS + PIECES] for one in (values, values[::-1, ::-1])]
        )

    chances = xp.concatenate([tail(density, masses), tail(density[::-1, ::-1], masses[::-1])])
    places = (chances - fixed(xp, _CENTRES)[:, None]) / fixed(xp, RADII)[:, None]
    y = by_piece(y)
    coefficients = _interpolate(xp, places[:, 1:-1], y[:, 1:-1])
    errors = _errors(xp, coefficients, places[:, :: TERMS + 1], y[:, :: TERMS + 1], shape)
    worst = xp.argmax(errors)
    hardest = by_piece(s)[worst, xp.argmin(by_piece(log_density)[worst])]
    heights = log_density.ravel()
    depths = xp.minimum(running_max(xp, heights), running_max(xp, heights[::-1])[::-1]) - heights
    hardest = xp.where(depths.max() > 1, s.ravel()[xp.argmax(depths)], hardest)
    return _Stretch(low, high, coefficients, top + xp.log(total), errors[worst], hardest)


def _respaced(xp: Any, knots: Numbers, log_density: Numbers) -> Numbers:
    """Knots nearer to the pieces' edges, taking the log density to be straight between the present ones."""
    fall = xp.clip(xp.abs(xp.diff(log_density)), 1e-3, 50)
    heights = xp.maximum(log_density[1:], log_density[:-1]) - xp.max(log_density)
    masses = xp.exp(heights) * xp.diff(knots) * -xp.expm1(-fall) / fall
    none = xp.zeros(1)
    below, above = (
        xp.concatenate([none, xp.cumsum(masses)]),
        xp.concatenate([xp.cumsum(masses[::-1])[::-1], none]),
    )
    logits = xp.clip(xp.log(below) - xp.log(above), -70, 70)
    first, last = (
        xp.max(xp.where(logits <= -70, knots, -np.inf)),
        xp.min(xp.where(logits >= 70, knots, np.inf)),
    )
    return xp.concatenate([first[None], xp.interp(fixed(xp, _LOGITS), logits, knots), last[None]])


def _interpolate(xp: Any, places: Numbers, values: Numbers) -> Numbers:
    """The coefficients of the polynomial through each row's points, by Newton's divided differences."""
    leading = [values[:, :1]]
    for order in range(1, TERMS):
        values = xp.diff(values, axis=1) / (places[:, order:] - places[:, :-order])
        leading.append(values[:, :1])
    coefficients = leading[-1]
    for order in range(TERMS - 2, -1, -1):
        shifted = xp.concatenate([leading[order], coefficients], axis=1)
        coefficients = shifted - places[:, order, None] * xp.pad(coefficients, ((0, 0), (0, 1)))
    return coefficients


def _errors(xp: Any, coefficients: Numbers, places: Numbers, values: Numbers, shape: Shape) -> Numbers:
    """Each piece's error in units of the bound, measured at its two ends, where interpolation is worst."""
    missed = xp.abs(
        polynomial([coefficients[:, power, None] for power in range(TERMS)], places) - values
    ).max(axis=1)
    sizes = xp.abs(values).max(axis=1)
    scale = 1.0 if shape.logarithmic else xp.maximum(typical_size(xp, coefficients), shape.least_size)
    bound = BOUNDS["float64" if xp is np else float_type().name]
    allowed = bound * (sizes + scale) + xp.abs(values[:, 1] - values[:, 0]) * fixed(
        xp, (bound * _CENTRES + 2 * LEAST_CHANCE) / (2 * RADII)
    )
    # The ends measured lie a little inside or outside the piece, which a factor of 4 covers.
    astray = xp.abs(xp.abs(places) - 1).max(axis=1) * fixed(xp, RADII / (0.1 * RADII + 2 * LEAST_CHANCE))
    errors = xp.maximum(xp.where(missed == 0, 0, 4 * missed / allowed), astray)
    return xp.where(errors < np.inf, errors, np.inf)


def typical_size(xp: Any, coefficients: Numbers) -> Numbers:
    """About a curve's root mean square."""
    top = xp.abs(coefficients[:, 0]).max() + 1e-30
    return top * xp.sqrt(xp.sum((coefficients[:, 0] / top) ** 2 * fixed(xp, 2 * RADII)))


def quantile(xp: Any, coefficients: Numbers, upper: Numbers, chance: Numbers) -> Numbers:
    """One curve's value with this `chance` beyond it, in the `upper` tail or the lower."""
    mantissa, exponent = xp.frexp(xp.clip(chance, LEAST_CHANCE, 0.5))
    piece = xp.minimum((exponent + OCTAVES) * 8 + xp.floor(16 * mantissa - 8).astype(np.int32), PIECES - 1)
    place = (chance - fixed(xp, _CENTRES)[piece]) / fixed(xp, RADII)[piece]
    rows = coefficients[piece + PIECES * upper]
    return polynomial([rows[..., power] for power in range(TERMS)], place)
