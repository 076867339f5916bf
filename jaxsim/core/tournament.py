"""Many times in a knockout tournament, so that changing one and finding the least cost a logarithm."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import look_up, put, row_of

_GROUP, _MOST_IN_THE_FINAL = 4, 8


def never(dtype: Any) -> Any:
    """The time that does not come: infinity, or the largest whole number."""
    return np.array(np.inf if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max, dtype)[()]


class Tournament(NamedTuple):
    """Of equal times before `never` the lowest rank wins, or without ranks the first.

    Attributes:
        times, ranks: the entrants'. Times that never come fill the last group.
        rounds: for each round, the least time in each group of the round below, and whose it is.
            A few entrants need none.
    """

    times: Array
    ranks: Array | None
    rounds: tuple[tuple[Array, Array], ...]

    @classmethod
    def of(cls, times: Array, ranks: Array | None = None) -> "Tournament":
        rounds = [(times, jnp.arange(len(times), dtype=jnp.int32))]
        while len(rounds[-1][0]) > _MOST_IN_THE_FINAL:
            (times, owners), spare = rounds[-1], (0, -len(rounds[-1][0]) % _GROUP)
            rounds[-1] = times, owners = (
                jnp.pad(times, spare, constant_values=never(times.dtype)),
                jnp.pad(owners, spare),
            )
            rivals, owned = ([x[place::_GROUP] for place in range(_GROUP)] for x in (times, owners))
            least = _minimum(rivals)
            rounds.append((least, _winner([one <= least for one in rivals], owned, ranks)))
        return cls(rounds[0][0], ranks, tuple(rounds[1:]))

    def earliest(self) -> tuple[Array, Array]:
        """The winner, and its time."""
        times, owners = self.rounds[-1] if self.rounds else (self.times, None)
        time, winner = _match(times, jnp.int32(0), owners, self.ranks)
        return winner, time

    def moved(self, times: Array, entrant: Array, ranks: Array | None = None) -> "Tournament":
        """The tournament of `times` and `ranks`, which are the present ones but for this entrant's."""
        rounds: list[Any] = [(times, None)]
        for winners in self.rounds:
            entrant, (below, owners) = entrant >> _GROUP.bit_length() - 1, rounds[-1]
            rounds.append(
                put(winners, entrant, _match(row_of(below, entrant, _GROUP), entrant * _GROUP, owners, ranks))
            )
        return Tournament(times, ranks, tuple(rounds[1:]))


def _match(times: Array, first: Array, owners: Array | None, ranks: Array | None) -> tuple[Array, Array]:
    """The least of a round's `times` from place `first` on, and whose it is. Only a tie reads the ranks."""

    def owner(place: Array) -> Array:
        return first + place if owners is None else look_up(owners, first + place)

    rivals = list(jnp.unstack(times))
    least, places = _minimum(rivals), [jnp.int32(place) for place in range(len(rivals))]
    wins = [one <= least for one in rivals]
    place = _winner(wins, places, None)
    if ranks is None:
        return least, owner(place)
    tied = (place != _winner(wins[::-1], places[::-1], None)) & (least < never(least.dtype))
    return least, lax.cond(tied, lambda: _winner(wins, list(map(owner, places)), ranks), lambda: owner(place))


def _winner(wins: list[Array], owners: list[Array], ranks: Array | None) -> Array:
    """Of the owners who have the least time, the one of lowest rank, or the first."""
    if ranks is not None:
        last = jnp.iinfo(jnp.int32).max
        own = [jnp.where(won, look_up(ranks, one), last) for won, one in zip(wins, owners, strict=True)]
        lowest = _minimum(own)
        wins = [rank == lowest for rank in own]
    places = reversed(range(len(wins) - 1))
    return functools.reduce(lambda later, i: lax.select(wins[i], owners[i], later), places, owners[-1])


def _minimum(values: list[Array]) -> Array:
    while len(values) > 1:
        pairs = zip(values[::2], values[1::2], strict=False)
        values = [lax.select(a < b, a, b) for a, b in pairs] + values[len(values) & ~1 :]
    return values[0]
