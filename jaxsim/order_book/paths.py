"""What the verbs return at the three scales, and where a path may start."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.draws import Draws
from jaxsim.core.errors import ModelError
from jaxsim.core.exporting import exportable
from jaxsim.core.numbers import Numbers, epsilon, finite, is_non_negative, is_traced, namespace, non_negative
from jaxsim.core.record import Record

_BATCH = "start holds a batch of draws: give one, or use jax.vmap to start a path from each."


@exportable
class Spread(NamedTuple):
    """A stationary draw of the ask less the bid."""

    spread: Array


class PricePath(Record):
    """Prices at a list of times. Whatever `values` holds, it has `bid`, `ask`, `spread` and `mid`.

    Attributes:
        values: a row of two numbers for each time.
        count: the rows in use. The rest hold infinity, or −1 in integer fields.
    """

    times: Array
    values: Array
    count: Array
    horizon: Array

    def __init__(self, **fields: Array) -> None:
        self._set(**fields)

    def __call__(self, t: Any) -> Array:
        """The last row of `values` at or before `t`, a time or a vector of them. It is NaN off the path."""
        asked = jnp.atleast_1d(jnp.asarray(t, float))

        def of_one(times: Array, values: Array, horizon: Array) -> Array:
            rows = jnp.searchsorted(times, asked, side="right") - 1
            # A time of 0.3 finds the row of 3 * 0.1, which lies just after it.
            later = jnp.searchsorted(times, asked * (1 + 2 * epsilon()), side="right") - 1
            rows = jnp.where(times[rows] == asked, rows, later)
            known = (rows >= 0) & (asked <= horizon * (1 + 2 * epsilon()))
            return jnp.where(known[:, None], values[rows], jnp.nan)

        found = jnp.vectorize(of_one, signature="(r),(r,c),()->(t,c)")(self.times, self.values, self.horizon)
        return found if np.ndim(t) else found[..., 0, :]

    def _mix(self, first: float, second: float) -> Array:
        """A combination of the two columns, with the padding kept."""
        xp = namespace(self.values)
        left, right = xp.moveaxis(xp.asarray(self.values), -1, 0)
        with np.errstate(invalid="ignore"):
            return xp.where(xp.isinf(left), xp.inf, first * left + second * right)


class QuotePath(PricePath):
    """The quotes at time 0 and at each trade, or at the `times` asked for. `values` holds (bid, ask)."""

    bid = property(lambda self: self._mix(1, 0))
    ask = property(lambda self: self._mix(0, 1))
    spread = property(lambda self: self._mix(-1, 1))
    mid = property(lambda self: self._mix(0.5, 0.5))


class BookPath(QuotePath):
    """The quotes, and the book as the latest trade left it.

    Attributes:
        depth: the orders at [row, side, ticks outward from the quote]. Side 0 is the bid and 1 the ask.
        side: the side that the trade took an order from, or −1 before the first trade.
    """

    depth: Array
    side: Array


class SpreadPath(PricePath):
    """The diffusion at the `times` asked for. `values` holds (spread, mid)."""

    spread = property(lambda self: self._mix(1, 0))
    mid = property(lambda self: self._mix(0, 1))
    bid = property(lambda self: self._mix(-0.5, 1))
    ask = property(lambda self: self._mix(0.5, 1))


class Start(NamedTuple):
    """The first quotes, and the book if an earlier path had one."""

    bid: Numbers
    spread: Numbers
    depth: Any = None

    @property
    def is_valid(self) -> Any:
        return is_non_negative(abs(self.bid)) & is_non_negative(self.spread)


def read_start(start: Any, spread: Numbers) -> Start:
    """From an earlier draw, (bid, ask), or a spread around a mid price of 0. The default has `spread`."""
    start = start.value if isinstance(start, Draws) else start
    if isinstance(start, Spread):
        if np.ndim(start.spread):
            raise ModelError(_BATCH)
        start = start.spread
    if start is None:
        return Start(0 * spread, spread)
    if isinstance(start, PricePath):
        return _last_row(start)
    start = finite("start", start, None)
    if start.shape not in ((), (2,)):
        raise ModelError(f"start has shape {start.shape}: give a spread, (bid, ask) or an earlier draw.")
    if start.shape == ():
        spread = non_negative("start", start)
        return Start(-spread / 2, spread)
    bid, ask = start
    if not is_traced(bid, ask) and bid > ask:
        raise ModelError(f"start is crossed, with a bid of {bid:g} and an ask of {ask:g}: give (bid, ask).")
    return Start(bid, ask - bid)


def _last_row(path: Any) -> Start:
    if np.ndim(path.count):
        raise ModelError(_BATCH)
    if not is_traced(path) and path.count < 1:
        raise ModelError("start is an unfinished path: finish it first.")
    xp = namespace(path)
    row = xp.asarray(path.count) - 1
    depth = xp.asarray(path.depth)[row] if isinstance(path, BookPath) else None
    return Start(xp.asarray(path.bid, float)[row], xp.asarray(path.spread, float)[row], depth)
