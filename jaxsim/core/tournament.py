"""Many times in a knockout tournament, so that changing one and finding the least cost a logarithm."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.entries import put, window
from jaxsim.core.record import Record

_MOST_IN_THE_FINAL = 16


class Tournament(Record):
    """Of equal times the lowest rank wins, or without ranks the first.

    Attributes:
        times, ranks: the entrants', and then infinite times that fill the last group.
        rounds: for each round, the least time in each group of the round below, whose it is, and their rank.
            A few entrants need none.
        group: the size of a group, a power of two.
    """

    _static = ("group",)
    times: Array
    ranks: Array | None
    rounds: tuple[tuple[Any, ...], ...]
    group: int

    def __init__(self, times: Array, group: int, ranks: Array | None = None) -> None:
        rounds: list[Any] = [(times, jnp.arange(len(times), dtype=jnp.int32), ranks)]
        while len(rounds[-1][0]) > _MOST_IN_THE_FINAL:
            (times, *others), spare = rounds[-1], (0, -len(rounds[-1][0]) % group)
            others = jax.tree.map(functools.partial(jnp.pad, pad_width=spare), others)
            rounds[-1] = jnp.pad(times, spare, constant_values=jnp.inf), *others
            rounds.append(_least(*jax.tree.map(lambda x: [x[i::group] for i in range(group)], rounds[-1])))
        self._set(times=rounds[0][0], ranks=rounds[0][2], rounds=tuple(rounds[1:]), group=group)

    def earliest(self) -> tuple[Array, Array]:
        """The winner, and its time."""
        entrants = self.times, jnp.arange(len(self.times), dtype=jnp.int32), self.ranks
        time, winner, _ = _least(*jax.tree.map(list, self.rounds[-1] if self.rounds else entrants))
        return winner, time

    def moved(self, times: Array, entrant: Array, ranks: Array | None = None) -> "Tournament":
        """The tournament of `times` and `ranks`, which are the present ones but for this entrant's."""
        below: tuple[Any, ...] = times, None, ranks
        rounds: list[Any] = []
        for winners in self.rounds:
            entrant >>= self.group.bit_length() - 1
            members = [entrant * self.group + place for place in range(self.group)]
            rivals, owners, order = jax.tree.map(list, window(below, members[0], self.group))
            below = put(winners, entrant, _least(rivals, owners or members, order))
            rounds.append(below)
        return self._with(times=times, ranks=ranks, rounds=tuple(rounds))


def _least(times: list[Array], owners: list[Array], ranks: list[Array] | None) -> tuple[Array, Array, Any]:
    time, rank = _minimum(times), None
    wins = [one <= time for one in times[:-1]]
    if ranks is not None:
        last = jnp.iinfo(jnp.int32).max
        ranks = [jnp.where(one <= time, own, last) for one, own in zip(times, ranks, strict=True)]
        rank = _minimum(ranks)
        wins = [own == rank for own in ranks[:-1]]
    places = reversed(range(len(wins)))
    return (
        time,
        functools.reduce(lambda later, i: lax.select(wins[i], owners[i], later), places, owners[-1]),
        rank,
    )


def _minimum(values: list[Array]) -> Array:
    while len(values) > 1:
        pairs = zip(values[::2], values[1::2], strict=False)
        values = [lax.select(a < b, a, b) for a, b in pairs] + values[len(values) & ~1 :]
    return values[0]
