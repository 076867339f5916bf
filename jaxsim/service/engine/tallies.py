"""What a run counts, and how the steps' records add up to it."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.entries import add_at, look_up
from jaxsim.core.exporting import exportable
from jaxsim.core.numbers import Numbers
from jaxsim.core.packing import unpack
from jaxsim.service.engine import overtime
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import ServicePlan, Shape
from jaxsim.service.engine.state import Place, State
from jaxsim.service.engine.step import Move, Outcome
from jaxsim.service.engine.timetable import Timetable

BINS, BIN_WIDTH = 2048, 0.00995
"""Bin 0 holds times of 0, and bin 1 those under a least time. From there each is under 1% wide, in the log.
The last has no end."""

# How a visit ended. The row of the whole network has the other two columns.
_LOST, _ABANDONED, _AT_ONCE, _PROMPT, _LATE = _OUTCOMES = range(5)
_FINISHED, _ENTERED = range(2)


class Sums(NamedTuple):
    """Sums over the window, each flat over [part, class, station or the whole network, column].

    Times are in a clock's readings.

    Attributes:
        counts, times: for each outcome, how many had it and their waits or sojourns.
        stays: the time in line, on each team's server, keeping each team's server, and blocked. With parts
            there are three: the time in parts that a stay does not fill; the change after each part in
            how many stays fill one; and the periods' ends that they cross while they do.
        overtime: with parts, the sums of `overtime.tallied`.
        gauges: by name, each flat over [part, entry]: its level over time.
    """

    counts: Array
    times: Array
    stays: tuple[Array, ...]
    overtime: Array | None
    gauges: dict[str, Array]


class Totals(NamedTuple):
    """The sums, and flat histograms [class, station or the whole network, bin] of waits and sojourns."""

    sums: Sums
    bins: Array | None

    @classmethod
    def zero(cls, shape: Shape) -> "Totals":
        cells = shape.parts * _rows(shape)
        outcomes, stays = (jnp.zeros(cells * n, shape.floats) for n in (len(_OUTCOMES), _stays(shape)))
        bins = jnp.zeros(_rows(shape) * BINS, jnp.int32) if shape.quantiles else None
        late = jnp.zeros(shape.parts * 2 * overtime.columns(shape), shape.floats) if shape.parts > 1 else None
        gauges = {name: jnp.zeros(shape.parts * size, shape.floats) for name, size in shape.gauges.items()}
        return cls(Sums(outcomes, outcomes, (stays,) * (3 if shape.parts > 1 else 1), late, gauges), bins)


def numbers_held(shape: Shape) -> int:
    columns = 2 * len(_OUTCOMES) + 3 * _stays(shape)
    return _rows(shape) * (shape.parts * columns + shape.quantiles * BINS // 2) + shape.parts * sum(
        shape.gauges.values()
    )


def _rows(shape: Shape) -> int:
    return shape.classes * (shape.stations + 1)


def _stays(shape: Shape) -> int:
    return 1 + shape.choices * (1 + bool(shape.keepers)) + shape.blocking


def tallied(plan: ServicePlan, totals: Totals, moves: Move, last: State, weight: Array | None) -> Totals:
    """`totals` with a block of moves, each `weight` times. A visit counts in the part where it began."""
    shape, times, now = plan.shape, Timetable.of(plan), moves.now
    source, station, team, waiting = unpack(moves.place, Place.sizes(shape))
    to, *flags = unpack(moves.outcome, Outcome.sizes(shape))
    vacates, starts, abandons, lost, finishes, enters, leaves = (flag == 1 for flag in flags)
    kind = look_up(plan.kinds, jnp.minimum(source, shape.sources - 1)) if shape.classes > 1 else 0
    # A stay counts for the class that they had, and all that follows it for the class that they become.
    old_row, new_row = (one * (shape.stations + 1) for one in moves.kinds or (kind, kind))

    def add(sums: Any, places: Array, amounts: Any) -> Any:
        if weight is not None:
            amounts = jax.tree.map(lambda x, y: y.astype(x.dtype) * weight.astype(x.dtype), sums, amounts)
        return add_at(sums, places, amounts)

    def cell(part: Any, row: Any, columns: int, column: Any, where: Array) -> Array:
        """What adds nothing goes to the first cell, which is always in the cache."""
        return jnp.where(where, (part * _rows(shape) + row) * columns + column, 0)

    def with_stay(stays: tuple[Array, ...], station: Array, column: Any, since: Array, where: Array) -> tuple:
        until = times.clipped(now)
        since = jnp.where(where, times.clipped(since), until)
        (period, part, spent), (last_period, last_part, tail) = times.place(since), times.place(until)
        first = cell(part, old_row + station, _stays(shape), column, where)
        if shape.parts == 1:
            return add(stays, first, (until - since,))
        crosses = (period != last_period) | (part != last_part)
        head = jnp.where(crosses, times.length - spent, until - since)
        stays = *add(stays[:2], first, (head, crosses)), stays[2]
        # The stay is taken to fill its last part too, and the rest of that part is taken off.
        rest = jnp.where(crosses, tail - times.length, 0), -crosses.astype(shape.floats), last_period - period
        return add(stays, cell(last_part, old_row + station, _stays(shape), column, crosses), rest)

    column = jnp.where(waiting == 1, 0, 1 + plan.choice(station, team))
    stays = with_stay(totals.sums.stays, station, column, moves.since, vacates)
    for keeper, (held, since) in zip(plan.keepers, moves.released, strict=True):
        column = 1 + shape.choices + plan.choice(keeper, jnp.maximum(held, 0))
        stays = with_stay(stays, keeper, column, since, held != NOBODY)

    joined = jnp.where((waiting == 1) & vacates, moves.since, now)
    if moves.asked is not None:
        joined = moves.asked
        stays = with_stay(stays, station, _stays(shape) - 1, joined, vacates & (waiting == 0))

    ends = (abandons | lost | finishes) & times.holds(joined)
    column = jnp.where(lost, _LOST, jnp.where(abandons, _ABANDONED, _FINISHED))
    counts = add(
        totals.sums.counts, cell(times.place(joined)[1], new_row + to, len(_OUTCOMES), column, ends), ends
    )

    # A step that starts a service ends no sojourn, so one pass serves both.
    began, row = jnp.where(starts, joined, moves.entered), new_row + jnp.where(starts, to, shape.stations)
    timed, time = (starts | leaves & ~enters) & times.holds(began), now - began
    prompt = True if plan.answer_within is None else time <= plan.answer_within
    column = jnp.where(starts, jnp.where(time > 0, jnp.where(prompt, _PROMPT, _LATE), _AT_ONCE), _ENTERED)
    place = cell(times.place(began)[1], row, len(_OUTCOMES), column, timed)
    counts, spans = add((counts, totals.sums.times), place, (timed, jnp.where(timed, time, 0)))
    late = totals.sums.overtime
    late = None if late is None else overtime.tallied(plan, late, moves, last, weight)
    sums = Sums(counts, spans, stays, late, _gauged(plan, totals.sums.gauges, moves, weight))
    if totals.bins is None:
        return Totals(sums, None)
    return Totals(
        sums,
        add(totals.bins, cell(0, row, BINS, _bin(time.astype(shape.floats) / plan.least_time), timed), timed),
    )


def _gauged(plan: ServicePlan, sums: dict[str, Array], moves: Move, weight: Array | None) -> dict[str, Array]:
    """No part begins between two steps."""
    if moves.before is None:
        return sums
    times = Timetable.of(plan)
    since = times.clipped(moves.before)
    spans = ((times.clipped(moves.now) - since) * (1 if weight is None else weight)).astype(plan.shape.floats)

    def added(sums: Array, levels: Array) -> Array:
        amounts, width = levels * spans[:, None], levels.shape[1]
        if plan.shape.parts == 1:
            return sums + amounts.sum(axis=0)
        return add_at(
            sums, times.place(since)[1][:, None] * width + np.arange(width, dtype=np.int32)[None], amounts
        )

    return jax.tree.map(added, sums, moves.gauges)


def _bin(ratio: Array) -> Array:
    number = 2 + jnp.log(ratio.astype(jnp.float32)) / np.float32(BIN_WIDTH)
    return jnp.where(ratio > 0, jnp.clip(number, 1, BINS - 1), 0).astype(jnp.int32)


def bin_edges(least_time: Numbers) -> Numbers:
    """The upper end of each bin."""
    return least_time * np.concatenate([[0], np.exp(BIN_WIDTH * np.arange(BINS - 2)), [np.inf]])


RANGE = math.exp(BIN_WIDTH * (BINS - 3))
"""From the least time to where the last bin begins."""


@exportable
class Rates(NamedTuple):
    """Tallies per unit time. The last axes are [class, station], or [class] for the whole network.

    Attributes:
        arrived: visits that began. Each was `lost`, `abandoned` or `started`, then or later.
        delayed, answered: of those that started, the ones that had to wait, and the ones that waited no more
            than `answer_within`, if that was given.
        wait: the time that those who started spent in line until then, or blocked on their way to it.
        in_line, in_service: the mean numbers there. The second counts blocked and kept servers.
        kept: the servers in `in_service` whose customers are at a later station.
        blocked: the servers in `in_service` whose customers wait for room at their next station.
        by_pool: [class, station, choice], `in_service` by the station's pools, in its order.
        entered: [class], those who came in and were not lost at the door.
        sojourn: [class], their time until they left, by any way.
        finished: [class], those who ended their last service.
        overtime, overrun: with parts, [team], the mean number of servers who are busy beyond those on duty,
            and the share of the time for which there are any. The teams are the pools and then the stations
            with servers of their own. If there are several, a last entry covers them all.
        unworked: [class, station, choice], those in `by_pool` who use no working server of their own: they
            share one, or theirs is broken. None where there can be none.
        broken: [team], with breakdowns, the mean servers on duty that are under repair.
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
    blocked: Array
    by_pool: Array | None
    entered: Array
    sojourn: Array
    finished: Array
    overtime: Array | None
    overrun: Array | None
    unworked: Array | None = None
    broken: Array | None = None


def part_lengths(plan: ServicePlan) -> Array:
    """The time in the window of each part of the period."""
    start, end, _ = plan.window
    length, parts = plan.ticks.length, plan.shape.parts
    if parts == 1:
        return jnp.reshape(end - start, 1)

    def before(time: Array) -> Array:
        periods, rest = jnp.divmod(time, length * parts)
        return periods * length + jnp.clip(rest - jnp.arange(parts) * length, 0, length)

    lengths = before(end) - before(start)
    return jnp.where(lengths > 4 * jnp.finfo(lengths.dtype).eps * end, lengths, 0)


def rates_of(plan: ServicePlan, sums: Sums) -> tuple[Rates, Rates]:
    """One run's tallies per unit time: over the whole window, and in each part."""
    shape, lengths = plan.shape, part_lengths(plan)
    counts, times, (stays, *filling) = jax.tree.map(
        lambda x: x.reshape(shape.parts, shape.classes, shape.stations + 1, -1), sums[:3]
    )
    times, stays = times * plan.grid.unit, stays * plan.grid.unit
    if filling:
        changes, crossed = filling
        filled = jnp.cumsum(changes, axis=0) - changes + crossed.sum(axis=0, keepdims=True)
        stays += filled * plan.ticks.length
        # Only a lagged run's correction is below 0 by more than rounding.
        stays = stays if shape.lagged else jnp.maximum(stays, 0)
    late = None if sums.overtime is None else sums.overtime.reshape(shape.parts, 2, -1) * plan.grid.unit
    late = late if late is None or shape.lagged else jnp.maximum(late, 0)
    cells, whole, stays = counts[:, :, :-1], counts[:, :, -1], stays[:, :, :-1]
    held = stays[..., 1 : _stays(shape) - shape.blocking]
    serving, kept = held[..., : shape.choices], held[..., shape.choices :]
    by_pool = serving + kept if shape.keepers else serving
    delayed = cells[..., _PROMPT] + cells[..., _LATE]
    started = cells[..., _AT_ONCE] + delayed
    axes = {"unworked": (shape.classes, shape.stations, shape.choices), "broken": (shape.teams,)}
    gauges = {name: x.reshape(shape.parts, *axes[name]) * plan.grid.unit for name, x in sums.gauges.items()}
    totals = Rates(
        arrived=cells[..., _LOST] + cells[..., _ABANDONED] + started,
        lost=cells[..., _LOST],
        abandoned=cells[..., _ABANDONED],
        started=started,
        delayed=delayed,
        answered=None if plan.answer_within is None else started - cells[..., _LATE],
        wait=times[:, :, :-1].sum(axis=-1),
        in_line=stays[..., 0],
        in_service=by_pool.sum(axis=-1),
        kept=kept.sum(axis=-1),
        blocked=stays[..., _stays(shape) - shape.blocking :].sum(axis=-1),
        by_pool=by_pool if shape.pooled else None,
        entered=whole[..., _ENTERED],
        sojourn=times[:, :, -1, _ENTERED],
        finished=whole[..., _FINISHED],
        overtime=None if late is None else late[:, 0],
        overrun=None if late is None else late[:, 1],
        **gauges,
    )
    scale = jnp.where(lengths > 0, 1 / lengths, 0)
    return (
        jax.tree.map(lambda x: x.sum(axis=0) / (plan.window.end - plan.window.start), totals),
        jax.tree.map(lambda x: x * jnp.expand_dims(scale, range(1, x.ndim)), totals),
    )
