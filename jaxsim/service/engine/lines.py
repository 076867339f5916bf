"""Lines of customers, as lists linked through the slots that hold them. Free slots are a stack."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.entries import entry, put
from jaxsim.queues.clocks import one_hot

NOBODY = -1


class Lines(NamedTuple):
    """The last slot is a spare, which takes every write that is not wanted.

    Attributes:
        heads, tails: [line], its first and last slot. An empty line's head is `NOBODY`.
        behind: [slot], the next in its line, or the next free slot.
        ahead: [slot], the one before. It is None where nobody leaves a line but from its head.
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
