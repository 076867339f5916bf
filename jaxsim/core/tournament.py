"""Many times in a knockout tournament, so that changing one and finding the least cost a logarithm."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.compiler.sharing import once
from jaxsim.core.entries import put_together, window
from jaxsim.core.record import Record

_MOST_IN_THE_FINAL = 16


class Tournament(Record):
    """Of equal times, the first wins.

    Attributes:
        times: the entrants', and then infinite ones that fill the last group.
        rounds: for each round, the least time in each group of the round below, and whose it is. A few
            entrants need none.
        group: the size of a group, a power of two.
    """

    _static = ("group",)
    times: Array
    rounds: tuple[tuple[Array, Array], ...]
    group: int

    def __init__(self, times: Array, group: int) -> None:
        rounds = [(times, jnp.arange(len(times), dtype=jnp.int32))]
        while len(rounds[-1][0]) > _MOST_IN_THE_FINAL:
            (times, owners), spare = rounds[-1], (0, -len(rounds[-1][0]) % group)
            rounds[-1] = jnp.pad(times, spare, constant_values=jnp.inf), jnp.pad(owners, spare)
            rounds.append(_least(*([field[place::group] for place in range(group)] for field in rounds[-1])))
        self._set(times=rounds[0][0], rounds=tuple(rounds[1:]), group=group)

    def earliest(self) -> tuple[Array, Array]:
        """The winner, and its time."""
        times, owners = (
            self.rounds[-1] if self.rounds else (self.times, jnp.arange(len(self.times), dtype=jnp.int32))
        )
        return _least(list(times), list(owners))[::-1]

    def moved(self, times: Array, entrant: Array) -> "Tournament":
        """The tournament of `times`, which differ from the present ones at most for this entrant."""
        below: tuple[Array, Array | None] = times, None
        rounds: list[Any] = []
        for winners in self.rounds:
            entrant >>= self.group.bit_length() - 1
            members = [entrant * self.group + place for place in range(self.group)]
            rivals, owners = jax.tree.map(once, window(below, members[0], self.group))
            below = put_together(winners, entrant, _least(list(rivals), list(owners) if rounds else members))
            rounds.append(below)
        return self._with(times=times, rounds=tuple(rounds))


def _least(times: list[Array], owners: list[Array]) -> tuple[Array, Array]:
    contenders = times
    while len(contenders) > 1:
        pairs = zip(contenders[::2], contenders[1::2], strict=False)
        contenders = [lax.select(a < b, a, b) for a, b in pairs] + contenders[len(contenders) & ~1 :]
    places = range(len(times) - 2, -1, -1)
    first = functools.reduce(
        lambda later, i: lax.select(times[i] <= contenders[0], owners[i], later), places, owners[-1]
    )
    return contenders[0], first
