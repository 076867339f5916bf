"""How each of the three scales moves, and `sample_path` for each."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, epsilon, is_traced, namespace, static_number
from jaxsim.core.options import Options
from jaxsim.core.streams import Stream
from jaxsim.core.task import Task
from jaxsim.order_book import counts
from jaxsim.order_book.book import OrderBook
from jaxsim.order_book.diffusion import SpreadDiffusion
from jaxsim.order_book.moves import TabledMoves, open_levels
from jaxsim.order_book.paths import BookPath, QuotePath, SpreadPath, Start, read_start
from jaxsim.order_book.quotes import QuoteProcess
from jaxsim.order_book.recording import recording_task

DEFAULT_TIMES = 1001
"""How many evenly spaced times a diffusion is reported at, unless `times` is given."""


class Quotes(NamedTuple):
    """The bid's rise since time 0, and the spread, in ticks. Whole numbers of ticks add up exactly."""

    rise: Array
    spread: Array

    def moved(self, outward: Array) -> "Quotes":
        return Quotes(self.rise - outward[0], self.spread + outward[0] + outward[1])

    def prices(self, first_bid: Array, unit: Array) -> Array:
        return first_bid + unit * jnp.stack([self.rise, self.rise + self.spread])

    @property
    def extent(self) -> Array:
        return jnp.abs(self.rise) + self.spread


def _largest_count() -> float:
    return min(1 / epsilon(), 2.0**30)


class Book(NamedTuple):
    """The state of an `OrderBook`. `depth` has the inside levels too, and `side` is the last trade's."""

    quotes: Quotes
    depth: Array
    side: Array


class Orders(NamedTuple):
    """Between trades each level is an infinite-server queue, so one step goes from trade to trade.

    Row k of `arrivals` and `cancellations` holds the levels' rates when k inside levels are open.
    """

    rate: Numbers
    arrivals: Numbers
    cancellations: Numbers
    tick: Numbers
    start: Start

    def first(self) -> Book:
        depth = jnp.pad(self.start.depth.astype(float), ((0, 0), (len(self.arrivals) - 1, 0)))
        return Book(Quotes(jnp.zeros(()), self.start.spread), depth, jnp.int32(-1))

    def flow(self, stream: Stream, counter: Array, state: Book, duration: Array) -> Book:
        return state

    def event(self, stream: Stream, counter: Array, state: Book, gap: Array) -> Book:
        inside, levels = len(self.arrivals) - 1, jnp.arange(self.arrivals.shape[1])[None, :]
        opened = open_levels(state.quotes.spread, inside)
        hazard = jnp.broadcast_to(self.cancellations[opened] * gap, state.depth.shape)
        staying = jnp.where(hazard > 0, -jnp.expm1(-hazard) / hazard, 1)
        # A mean at the cap gives a count that is reported as out of precision.
        mean = jnp.minimum(self.arrivals[opened][None, :] * gap * staying, 1.5 * _largest_count())
        uniforms = stream.uniform(counter, 1 + jnp.arange(2 * mean.size)).reshape(2, *mean.shape)
        depth = counts.survivors(uniforms[0], state.depth, hazard) + counts.poisson(uniforms[1], mean)

        outward = jnp.where(depth > 0, levels, levels.size).min(axis=1) - inside
        before = levels + outward[:, None]
        depth = jnp.take_along_axis(depth, before, 1, mode="fill", fill_value=0, wrap_negative_indices=False)
        side = (stream.uniform(counter, 0) < 0.5).astype(jnp.int32)
        taken = (jnp.arange(2)[:, None] == side) & (levels == inside) & (depth > 0)
        return Book(state.quotes.moved(outward), depth - taken, side)

    def row(self, state: Book) -> dict[str, Array]:
        depth = state.depth[:, len(self.arrivals) - 1 :].astype(jnp.int32)
        return {"values": state.quotes.prices(self.start.bid, self.tick), "depth": depth, "side": state.side}

    def is_precise(self, state: Book) -> Array:
        return (state.depth.max() < _largest_count()) & (state.quotes.extent < 1 / epsilon())


class Trades(NamedTuple):
    """The moves of a `QuoteProcess`. `unit` is its tick, or 1 if it has none."""

    rate: Numbers
    model: QuoteProcess
    unit: Numbers
    start: Start

    def first(self) -> Quotes:
        return Quotes(jnp.zeros(()), self.start.spread)

    def flow(self, stream: Stream, counter: Array, state: Quotes, duration: Array) -> Quotes:
        return state

    def event(self, stream: Stream, counter: Array, state: Quotes, gap: Array) -> Quotes:
        uniforms = stream.uniform(counter, jnp.arange(4).reshape(2, 2))
        return state.moved(self.model.law.draw(uniforms, state.spread, self.model.tick))

    def row(self, state: Quotes) -> dict[str, Array]:
        return {"values": state.prices(self.start.bid, self.unit)}

    def is_precise(self, state: Quotes) -> Array:
        return state.extent < jnp.where(self.model.tick > 0, 1 / epsilon(), jnp.inf)


class Jumps(NamedTuple):
    """A `SpreadDiffusion`, whose state is the spread and the mid price's rise since time 0."""

    rate: Numbers
    model: SpreadDiffusion
    start: Start

    def first(self) -> tuple[Array, Array]:
        return self.start.spread, jnp.zeros(())

    def flow(self, stream: Stream, counter: Array, state: tuple[Array, Array], duration: Array) -> Any:
        """Reflection needs only the free path's end and its minimum, which is that of a Brownian bridge."""
        variance = self.model.variance * duration
        first, second = stream.normal_pair(counter, 0)
        free = jnp.sqrt(variance) * first - self.model.drift * duration
        reach = 2 * variance * stream.exponential(counter, 1)
        span = jnp.sqrt(free**2 + reach) + jnp.abs(free)
        above_minimum = jnp.where(free < 0, reach / span, span) / 2
        return jnp.maximum(state[0] + free, above_minimum), state[1] + jnp.sqrt(variance) * second / 2

    def event(self, stream: Stream, counter: Array, state: tuple[Array, Array], gap: Array) -> Any:
        outward = state[0] * self.model.jump.quantiles()(stream.uniform(counter, 0)) / 2
        return state[0] + outward, state[1] + jnp.where(stream.uniform(counter, 1) < 0.5, -0.5, 0.5) * outward

    def row(self, state: tuple[Array, Array]) -> dict[str, Array]:
        return {"values": jnp.stack([state[0], self.start.bid + self.start.spread / 2 + state[1]])}

    def is_precise(self, state: tuple[Array, Array]) -> Array:
        return jnp.isfinite(state[0] + state[1])


def _in_whole_ticks(start: Start, tick: Numbers) -> tuple[Start, Any]:
    """`start` with its spread in ticks, and whether that is a whole number above 0."""
    ticks = start.spread / tick
    whole = namespace(ticks).round(ticks)
    valid = (abs(ticks - whole) < 0.05) & (whole >= 1)
    if not is_traced(valid) and not valid:
        raise ModelError(
            f"start has a spread of {start.spread:g}: give a whole number of ticks of {tick:g}, at least one."
        )
    return start._replace(spread=whole), valid & start.is_valid


def book_task(book: OrderBook, options: Options, *, horizon: Any, start: Any, times: Any = None) -> Task:
    first, valid = _in_whole_ticks(read_start(start, book.tick), book.tick)
    shape = (2, len(book.placement) - book.inside)
    first = first._replace(depth=np.zeros(shape, np.int32)) if first.depth is None else first
    if first.depth.shape != shape:
        raise ModelError(
            f"start has {first.depth.shape[1]} levels from each quote outward, and this book {shape[1]}: "
            "start from a path of the same book, or from (bid, ask)."
        )
    rates = zip(*(book.rates(opened) for opened in range(book.inside + 1)), strict=True)
    arrivals, cancellations = map(namespace(book).stack, rates)
    orders = Orders(2 * book.market_rate, arrivals, cancellations, book.tick, first)
    return recording_task(orders, BookPath, options, horizon, times, valid & book.is_valid)


def quotes_task(
    model: QuoteProcess, options: Options, *, horizon: Any, start: Any, times: Any = None
) -> Task:
    unit = namespace(model.tick).where(model.tick > 0, model.tick, 1.0)
    first = read_start(start, model.tick)._replace(depth=None)
    if isinstance(model.law, TabledMoves):
        first, valid = _in_whole_ticks(first, unit)
    else:
        first, valid = first._replace(spread=first.spread / unit), first.is_valid
    trades = Trades(2 * model.market_rate, model, unit, first)
    return recording_task(trades, QuotePath, options, horizon, times, valid & model.is_valid)


def diffusion_task(
    model: SpreadDiffusion, options: Options, *, horizon: Any, start: Any, times: Any = None
) -> Task:
    first = read_start(start, np.float64(0))._replace(depth=None)
    times = np.linspace(0, static_number("horizon", horizon), DEFAULT_TIMES) if times is None else times
    jumps = Jumps(model.jump_rate, model, first)
    return recording_task(jumps, SpreadPath, options, horizon, times, first.is_valid & model.is_valid)
