"""Lines of customers, as lists linked through the slots that hold them. Free slots are a stack."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.entries import entry, put
from jaxsim.queues.clocks import one_hot

NOBODY = -1


class Lines(NamedTuple):
    """The last slot is a spare, which takes every write that is not wanted.

    Attributes:
        heads, tails: [line], its first and last slot. An empty line's head is `NOBODY`.
        behind: [slot], the next in its line, or the next free slot.
        ahead: [slot], the one before. It is None where everyone joins at the end and leaves from the head.
        free: the first free slot, or the spare if there is none.
    """

    heads: Array
    tails: Array
    behind: Array
    ahead: Array | None
    free: Array

    @classmethod
    def of(cls, firsts: Array, ends: Array, taken: Array, capacity: int, both_ways: bool) -> "Lines":
        """Lines that run through the slots from `firsts` to before `ends`, of the first `taken` slots."""
        slots = jnp.arange(capacity, dtype=jnp.int32)
        heads, behind = jnp.where(firsts < ends, firsts, NOBODY), jnp.minimum(slots + 1, capacity - 1)
        return cls(
            heads, ends - 1, behind, slots - 1 if both_ways else None, jnp.minimum(taken, capacity - 1)
        )

    @property
    def spare(self) -> int:
        return len(self.behind) - 1

    def moved(self, who: Array, old: Array, new: Array, enters: Array, leaves: Array) -> "Lines":
        """After `who` quits line `old` and joins the end of another line `new`; either may be `NOBODY`.

        Someone who `enters` the network has the first free slot, and someone who `leaves` frees theirs.
        """
        behind, ahead = entry((self.behind, self.ahead), who)
        quits, joins = one_hot(old, len(self.heads)), one_hot(new, len(self.heads))
        is_first, is_last = self.heads == who, self.tails == who
        tail = jnp.max(jnp.where(joins & (self.heads != NOBODY), self.tails, NOBODY))
        heads = jnp.where(quits & is_first, jnp.where(is_last, NOBODY, behind), self.heads)
        heads = jnp.where(joins & (self.heads == NOBODY), who, heads)
        frees, takes = leaves & ~enters, enters & ~leaves
        linked = jnp.where(frees, who, jnp.where(tail == NOBODY, self.spare, tail))
        links = put(self.behind, linked, jnp.where(frees, self.free, who))
        tails, backward = jnp.where(joins, who, self.tails), None
        if ahead is not None:
            inside, last = (quits & ~is_first).any(), (quits & is_last).any()
            tails = jnp.where(quits & is_last, ahead, tails)
            links = put(links, jnp.where(inside, ahead, self.spare), behind)
            changed = jnp.where(inside & ~last, behind, jnp.where(new == NOBODY, self.spare, who))
            backward = put(self.ahead, changed, jnp.where(inside, ahead, tail))
        return Lines(
            heads, tails, links, backward, jnp.where(frees, who, jnp.where(takes, behind, self.free))
        )

    def without(self, who: Array, line: Array) -> "Lines":
        """After `who` quits a line, which may be `NOBODY`, and keeps their slot."""
        return self.moved(who, line, jnp.int32(NOBODY), jnp.bool_(False), jnp.bool_(False))

    def last(self, line: Array) -> Array:
        head, tail = entry((self.heads, self.tails), line)
        return jnp.where(head == NOBODY, NOBODY, tail)

    def last_ahead(self, line: Array, wanted: Array, is_ahead: Callable[[Array, Array], Array]) -> Array:
        """If `wanted`, the last of a line's first slots for which `is_ahead(slot, number in line)`."""
        head, tail = entry((self.heads, self.tails), line)

        def goes_on(walk: tuple[Array, Array, Array]) -> Array:
            return (walk[1] != NOBODY) & is_ahead(*walk[1:])

        def step(walk: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            _, slot, number = walk
            return slot, jnp.where(slot == tail, NOBODY, entry(self.behind, slot)), number + 1

        return lax.while_loop(
            goes_on, step, (jnp.int32(NOBODY), jnp.where(wanted, head, NOBODY), jnp.int32(0))
        )[0]

    def inserted(self, who: Array, line: Array, ahead: Array) -> "Lines":
        """After `who` joins a line, which may be `NOBODY`, just behind `ahead` or else at its head."""
        (head, tail), here = entry((self.heads, self.tails), line), one_hot(line, len(self.heads))
        following = jnp.where(
            ahead == NOBODY, head, jnp.where(ahead == tail, NOBODY, entry(self.behind, ahead))
        )

        def slot(one: Array) -> Array:
            return jnp.where((line == NOBODY) | (one == NOBODY), self.spare, one)

        return self._replace(
            heads=jnp.where(here & (ahead == NOBODY), who, self.heads),
            tails=jnp.where(here & (following == NOBODY), who, self.tails),
            behind=put(put(self.behind, slot(who), following), slot(ahead), who),
            ahead=put(put(self.ahead, slot(who), ahead), slot(following), who),
        )
