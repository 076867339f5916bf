"""The times of the streams' next events, and which of them is first."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.entries import entry, put
from jaxsim.core.lanes import select

_GROUP, _MOST_UNGROUPED = 4, 12


class Clock(NamedTuple):
    """Times, and in float32 the error of their rounding, which `after` feeds back.

    Two runs that have met must agree to the last bit, so their clocks share one origin rather than count
    down. Plain sums in float32 would then gain or lose time steadily over a long busy period.
    """

    time: Array
    error: Array | None

    @classmethod
    def at(cls, time: Array) -> "Clock":
        return cls(time, None if time.dtype == jnp.float64 else jnp.zeros_like(time))

    def after(self, duration: Array) -> "Clock":
        if self.error is None:
            return Clock(self.time + duration, None)
        duration = duration + self.error
        time = self.time + duration
        added = time - self.time
        error = (self.time - (time - added)) + (duration - added)
        return Clock(time, jnp.where(jnp.isfinite(time), error, 0))


class _Winners(NamedTuple):
    """The least time in each group of the round below, and whose it is."""

    times: Array
    streams: Array


class Calendar(NamedTuple):
    """Clocks in a knockout tournament, so that an event costs the logarithm of their number.

    Attributes:
        clocks: one for each stream, and then infinite ones that fill the last group.
        rounds: the winners of groups of four, of groups of those, and so on. A few clocks need none.
    """

    clocks: Clock
    rounds: tuple[_Winners, ...]

    @classmethod
    def of(cls, clocks: Clock) -> "Calendar":
        rounds = [_Winners(clocks.time, jnp.arange(len(clocks.time), dtype=jnp.int32))]
        while len(rounds[-1].times) > _MOST_UNGROUPED:
            spare = 0, -len(rounds[-1].times) % _GROUP
            times, streams = rounds[-1]
            rounds[-1] = _Winners(jnp.pad(times, spare, constant_values=jnp.inf), jnp.pad(streams, spare))
            members = ([field[place::_GROUP] for place in range(_GROUP)] for field in rounds[-1])
            rounds.append(_Winners(*least_of(*members)))
        error = (
            None
            if clocks.error is None
            else jnp.pad(clocks.error, (0, len(rounds[0].times) - len(clocks.time)))
        )
        return cls(Clock(rounds[0].times, error), tuple(rounds[1:]))

    def earliest(self) -> tuple[Array, Clock]:
        """The stream whose clock is least, and that clock. Of equal ones it is the first."""
        times, streams = (
            self.rounds[-1]
            if self.rounds
            else (self.clocks.time, jnp.arange(len(self.clocks.time), dtype=jnp.int32))
        )
        time, number = least_of(list(times), list(streams))
        return number, Clock(time, entry(self.clocks.error, number))

    def moved(self, number: Array, clock: Clock) -> "Calendar":
        """The calendar with a new clock for one stream."""
        clocks, rounds = put(self.clocks, number, clock), []
        below: tuple[Array, Array | None] = clocks.time, None
        for winners in self.rounds:
            number = lax.div(number, jnp.int32(_GROUP))
            times, streams = jax.tree.map(lambda x, group=number: entry(x.reshape(-1, _GROUP), group), below)
            members = (
                [number * _GROUP + place for place in range(_GROUP)] if streams is None else list(streams)
            )
            rounds.append(put(winners, number, _Winners(*least_of(list(times), members))))
            below = rounds[-1].times, rounds[-1].streams
        return Calendar(clocks, tuple(rounds))

    def moved_twice(self, first: tuple[Array, Clock], second: tuple[Array, Clock], both: Array) -> "Calendar":
        """The calendar after the `first` move, and after the `second` too if `both`."""
        if not self.rounds:
            return self.moved(*first).moved(*select(both, second, first))

        # As a loop, one move has read its groups before the next writes, and no clock is copied.
        def move(turn: Array, calendar: Calendar) -> Calendar:
            return calendar.moved(*select(turn == 0, first, second))

        return lax.fori_loop(jnp.int32(0), 1 + both.astype(jnp.int32), move, self)


def least_of(times: list[Array], streams: list[Array]) -> tuple[Array, Array]:
    contenders = times
    while len(contenders) > 1:
        pairs = zip(contenders[::2], contenders[1::2], strict=False)
        contenders = [lax.select(a < b, a, b) for a, b in pairs] + contenders[len(contenders) & ~1 :]
    places = range(len(times) - 2, -1, -1)
    first = functools.reduce(
        lambda later, i: lax.select(times[i] <= contenders[0], streams[i], later), places, streams[-1]
    )
    return contenders[0], first


def one_hot(index: Array, size: int) -> Array:
    return jnp.arange(size, dtype=jnp.int32) == index
