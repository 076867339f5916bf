"""What a run counts, and how the steps' records add up to it."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import add_at, look_up
from jaxsim.core.packing import unpack
from jaxsim.service.demand import Clockwork
from jaxsim.service.engine import Happening, Move
from jaxsim.service.lines import NOBODY
from jaxsim.service.plan import Plan, Shape
from jaxsim.service.state import Place

BINS, BIN_WIDTH = 2048, 0.00995
"""Bin 0 holds times of 0, and bin 1 those under a least time. From there each is under 1% wide, in the log.
The last has no end."""

# A cell's columns. The stays follow: in line, on each team's server, and keeping each team's server.
_LOST, _ABANDONED, _AT_ONCE, _PROMPT, _LATE, _WAIT, _STAYS = range(7)
# The columns of a cell past a class's last station.
_ENTERED, _SOJOURN, _FINISHED = range(3)


class Totals(NamedTuple):
    """Sums over the window, each flat.

    Attributes:
        sums: [part, class, station or the whole network, column].
        counts: [class, station or the whole network, bin], of waits and of sojourns.
    """

    sums: Array
    counts: Array | None

    @classmethod
    def zero(cls, shape: Shape) -> "Totals":
        counts = jnp.zeros(_rows(shape) * BINS, jnp.int32) if shape.quantiles else None
        return cls(jnp.zeros(shape.parts * _rows(shape) * _columns(shape)), counts)


def numbers_held(shape: Shape) -> int:
    return _rows(shape) * (shape.parts * _columns(shape) + shape.quantiles * BINS // 2)


def _rows(shape: Shape) -> int:
    return shape.classes * (shape.stations + 1)


def _stays(shape: Shape) -> int:
    return 1 + shape.choices * (1 + bool(shape.keepers))


def _columns(shape: Shape) -> int:
    """With parts, a stay has a second column: the change from part to part in how many it covers whole."""
    return _STAYS + _stays(shape) * (1 + (shape.parts > 1))


class _Timetable(NamedTuple):
    """The window and the parts, as the clocks of an epoch show them. Part `first` began at time `began`."""

    start: Array
    end: Array
    began: Array
    first: Array
    length: Array
    parts: int

    @classmethod
    def of(cls, plan: Plan, clock: Clockwork) -> "_Timetable":
        ticks, window = plan.ticks, plan.window
        first, spent = jnp.divmod(clock.origin, ticks.per_part) if plan.shape.epochs else (0, 0)
        edges = clock.read(plan, window.start), clock.read(plan, window.end)
        return cls(*edges, -spent * ticks.length, first, ticks.length * ticks.per_part, plan.shape.parts)

    def holds(self, time: Array) -> Array:
        return (time >= self.start) & (time < self.end)

    def passed(self, time: Array) -> Array:
        """The parts that have passed since the run began, at a time in the window."""
        passed = jnp.floor((jnp.clip(time, self.start, self.end) - self.began) / self.length)
        return jnp.maximum(passed.astype(jnp.int32) + self.first, 0)

    def part(self, time: Array) -> Any:
        return lax.rem(self.passed(time), np.int32(self.parts)) if self.parts > 1 else 0

    def spread(self, since: Array, until: Array) -> list[tuple[Any, bool, Array]]:
        """A stay within the window as amounts, each in a part and in its first or its second column."""
        since, until = (jnp.clip(time, self.start, self.end) for time in (since, until))
        if self.parts == 1:
            return [(0, False, until - since)]
        first, last, parts = self.passed(since), self.passed(until), np.int32(self.parts)
        crosses = (last > first).astype(float)
        head = jnp.minimum(until, self.began + (first + 1 - self.first) * self.length) - since
        head = jnp.where(last > first, head, until - since)
        tail = crosses * (until - self.began - (last - self.first) * self.length)
        return [
            (lax.rem(first, parts), False, head),
            (lax.rem(last, parts), False, tail),
            (lax.rem(first + 1, parts), True, crosses),
            (lax.rem(last, parts), True, -crosses),
            (0, True, crosses * (lax.div(last, parts) - lax.div(first + 1, parts))),
        ]


def tallied(plan: Plan, clock: Clockwork, totals: Totals, moves: Move) -> Totals:
    """`totals` with a block of moves. A visit counts where it began, and a sojourn where the customer entered."""
    shape, times, now = plan.shape, _Timetable.of(plan, clock), moves.now
    source, station, team, waiting = unpack(moves.place, Place.sizes(shape))
    to, *flags = unpack(moves.happening, Happening.sizes(shape))
    vacates, starts, abandons, lost, finishes, enters = (flag == 1 for flag in flags)
    kind = look_up(plan.kinds, jnp.minimum(source, shape.sources - 1)) if shape.classes > 1 else 0
    places, amounts = [], []

    def add(part: Any, row: Any, column: Any, amount: Any, where: Array) -> None:
        place = (part * _rows(shape) + kind * (shape.stations + 1) + row) * _columns(shape) + column
        places.append(jnp.broadcast_to(place, now.shape))
        amounts.append(jnp.where(where, amount, 0))

    def add_stay(station: Array, column: Array, since: Array, where: Array) -> None:
        for part, whole, amount in times.spread(since, now):
            add(part, station, _STAYS + column + whole * _stays(shape), amount, where)

    def rank(station: Array, team: Array) -> Any:
        return look_up(plan.ranks.ravel(), station * shape.teams + team) if shape.choices > 1 else 0

    add_stay(station, jnp.where(waiting == 1, 0, 1 + rank(station, team)), moves.since, vacates)
    for keeper, (held, since) in zip(plan.keepers, moves.released, strict=True):
        add_stay(keeper, 1 + shape.choices + rank(keeper, jnp.maximum(held, 0)), since, held != NOBODY)

    joined = jnp.where((waiting == 1) & vacates, moves.since, now)
    wait = now - joined
    prompt = True if plan.answer_within is None else wait <= plan.answer_within
    served = jnp.where(wait > 0, jnp.where(prompt, _PROMPT, _LATE), _AT_ONCE)
    outcome = jnp.where(starts, served, jnp.where(lost, _LOST, jnp.where(abandons, _ABANDONED, _FINISHED)))
    add(times.part(joined), to, outcome, 1.0, (starts | abandons | lost | finishes) & times.holds(joined))

    # A step that starts a service ends no sojourn, so the two share their sums.
    leaves = (abandons | finishes | lost & ~enters) & times.holds(moves.entered)
    began, row = jnp.where(starts, joined, moves.entered), jnp.where(starts, to, shape.stations)
    counts, part, time = starts & times.holds(joined) | leaves, times.part(began), now - began
    add(part, row, jnp.where(starts, _WAIT, _SOJOURN), time, counts)
    add(part, row, _ENTERED, 1.0, leaves)
    sums = functools.reduce(lambda sums, pair: add_at(sums, *pair), zip(places, amounts, strict=True), totals.sums)
    if totals.counts is None:
        return Totals(sums, None)
    place = (kind * (shape.stations + 1) + row) * BINS + jnp.where(counts, _bin(time * (1 / plan.least_time)), 0)
    return Totals(sums, add_at(totals.counts, place, counts))


def _bin(ratio: Array) -> Array:
    number = 2 + jnp.log(ratio.astype(jnp.float32)) / np.float32(BIN_WIDTH)
    return jnp.where(ratio > 0, jnp.clip(number, 1, BINS - 1), 0).astype(jnp.int32)


def bin_edges(least_time: float) -> np.ndarray:
    """The upper end of each bin."""
    return np.concatenate([[0], least_time * np.exp(BIN_WIDTH * np.arange(BINS - 2)), [np.inf]])


RANGE = math.exp(BIN_WIDTH * (BINS - 3))
"""From the least time to where the last bin begins."""


class Rates(NamedTuple):
    """Tallies per unit time. The last axes are [class, station], or [class] for the whole network.

    Attributes:
        arrived: visits that began. Each was `lost`, `abandoned` or `started`, then or later.
        delayed, answered: of those that started, the ones that had to wait, and the ones that waited no more
            than `answer_within`, if that was given.
        wait: the time in line of those that started.
        in_line, in_service: the mean numbers there. The second counts blocked and kept servers.
        kept: the servers in `in_service` whose customers are at a later station.
        by_pool: [class, station, choice], `in_service` by the station's pools, in its order.
        entered: [class], those who came in and were not lost at the door.
        sojourn: [class], their time until they left, by any way.
        finished: [class], those who ended their last service.
    """

    arrived: Array
    lost: Array
    abandoned: Array
    started: Array
    delayed: Array
    answered: Array | None
    wait: Array
    in_line: Array
    in_service: Array
    kept: Array
    by_pool: Array | None
    entered: Array
    sojourn: Array
    finished: Array


def part_lengths(plan: Plan) -> Array:
    """The time in the window of each part of the period."""
    start, end, _ = plan.window
    length, parts = plan.ticks.length * plan.ticks.per_part, plan.shape.parts
    if parts == 1:
        return jnp.reshape(end - start, 1)

    def before(time: Array) -> Array:
        periods, rest = jnp.divmod(time, length * parts)
        return periods * length + jnp.clip(rest - jnp.arange(parts) * length, 0, length)

    lengths = before(end) - before(start)
    return jnp.where(lengths > 4 * jnp.finfo(lengths.dtype).eps * end, lengths, 0)


def rates_of(plan: Plan, sums: Array) -> tuple[Rates, Rates]:
    """One run's tallies per unit time: over the whole window, and in each part."""
    shape, lengths = plan.shape, part_lengths(plan)
    table = sums.reshape(shape.parts, shape.classes, shape.stations + 1, -1)
    cells, whole = table[:, :, :-1], table[:, :, -1]
    stays = cells[..., _STAYS : _STAYS + _stays(shape)]
    if shape.parts > 1:
        covered = jnp.cumsum(cells[..., _STAYS + _stays(shape) :], axis=0)
        stays = jnp.maximum(stays + covered * plan.ticks.length * plan.ticks.per_part, 0)
    serving, kept = stays[..., 1 : 1 + shape.choices], stays[..., 1 + shape.choices :]
    by_pool = serving + kept if shape.keepers else serving
    delayed = cells[..., _PROMPT] + cells[..., _LATE]
    started = cells[..., _AT_ONCE] + delayed
    totals = Rates(
        arrived=cells[..., _LOST] + cells[..., _ABANDONED] + started,
        lost=cells[..., _LOST],
        abandoned=cells[..., _ABANDONED],
        started=started,
        delayed=delayed,
        answered=None if plan.answer_within is None else started - cells[..., _LATE],
        wait=cells[..., _WAIT],
        in_line=stays[..., 0],
        in_service=by_pool.sum(axis=-1),
        kept=kept.sum(axis=-1),
        by_pool=by_pool if shape.pooled else None,
        entered=whole[..., _ENTERED],
        sojourn=whole[..., _SOJOURN],
        finished=whole[..., _FINISHED],
    )
    scale = jnp.where(lengths > 0, 1 / lengths, 0)
    return (
        jax.tree.map(lambda x: x.sum(axis=0) / (plan.window.end - plan.window.start), totals),
        jax.tree.map(lambda x: x * jnp.expand_dims(scale, range(1, x.ndim)), totals),
    )
