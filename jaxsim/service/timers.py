"""When each slot's service or patience ends, and which is first."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.entries import entry, put_together
from jaxsim.queues.clocks import least_of

_GROUP_BITS, _MOST_UNGROUPED = 3, 16
_GROUP = 1 << _GROUP_BITS


class Timers(NamedTuple):
    """A knockout tournament in groups of eight.

    Attributes:
        dues: [slot].
        rounds: for each round, the least time in each group of the round below, and whose it is.
    """

    dues: Array
    rounds: tuple[tuple[Array, Array], ...]

    @classmethod
    def of(cls, dues: Array) -> "Timers":
        """The number of slots must be a power of two."""
        rounds = [(dues, jnp.arange(len(dues), dtype=jnp.int32))]
        while len(rounds[-1][0]) > _MOST_UNGROUPED or len(rounds) == 1:
            times, slots = ([field[place::_GROUP] for place in range(_GROUP)] for field in rounds[-1])
            rounds.append(least_of(times, slots))
        return cls(dues, tuple(rounds[1:]))

    def earliest(self) -> tuple[Array, Array]:
        """The first slot whose time is least, and that time."""
        return least_of(*map(list, self.rounds[-1]))[::-1]

    def moved(self, dues: Array, slot: Array) -> "Timers":
        """The tournament of `dues`, which differ from the present ones at most in this slot."""
        below, rounds = (dues, None), []
        for winners in self.rounds:
            slot >>= _GROUP_BITS
            members = [slot * _GROUP + place for place in range(_GROUP)]
            times, slots = zip(*(entry(below, member) for member in members), strict=True)
            below = put_together(winners, slot, least_of(list(times), list(slots) if rounds else members))
            rounds.append(below)
        return Timers(dues, tuple(rounds))
