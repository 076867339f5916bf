"""Priority queues through the slots: the skew heaps of Sleator and Tarjan ("Self-adjusting heaps")."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.entries import entry, put
from jaxsim.service.engine.lines import NOBODY


class Heaps(NamedTuple):
    """A slot is in at most one. Over a run, a change costs the logarithm of the heap's size.

    The methods take the slots' `keys` and, to break ties, their `tickets`. Given `NOBODY` for a heap, they
    change none.

    Attributes:
        roots: [heap], the slot of least key, or `NOBODY`.
        left, right: [slot], its children. The last slot is a spare.
    """

    roots: Array
    left: Array
    right: Array

    @classmethod
    def empty(cls, count: int, capacity: int) -> "Heaps":
        return cls(*(jnp.full(size, NOBODY, jnp.int32) for size in (count, capacity, capacity)))

    def popped(self, heap: Array, keys: Array, tickets: Array | None) -> "Heaps":
        left, right = entry((self.left, self.right), entry(self.roots, heap))
        return self._merged(heap, left, right, keys, tickets)

    def pushed(self, heap: Array, slot: Array, keys: Array, tickets: Array | None) -> "Heaps":
        slot = jnp.where(heap == NOBODY, len(self.left) - 1, slot)
        leaf = Heaps(self.roots, *put((self.left, self.right), slot, (NOBODY, NOBODY)))
        return leaf._merged(heap, entry(self.roots, heap), slot, keys, tickets)

    def _merged(
        self, heap: Array, first: Array, second: Array, keys: Array, tickets: Array | None
    ) -> "Heaps":
        def in_order(one: Array, other: Array) -> tuple[Array, Array]:
            ours, theirs = entry(keys, one), entry(keys, other)
            less = ours < theirs
            if tickets is not None:
                less |= (ours == theirs) & (entry(tickets, one) < entry(tickets, other))
            leads = (other == NOBODY) | (one != NOBODY) & less
            return jnp.where(leads, one, other), jnp.where(leads, other, one)

        def descend(walk: tuple[Array, ...]) -> tuple[Array, ...]:
            left, right, top, rest = walk
            child, rest = in_order(entry(right, top), rest)
            right = put(right, top, entry(left, top))
            return put(left, top, child), right, child, rest

        root, rest = in_order(first, second)
        walk: tuple[Array, ...] = self.left, self.right, root, jnp.where(heap == NOBODY, NOBODY, rest)
        left, right, *_ = lax.while_loop(lambda walk: walk[3] != NOBODY, descend, walk)
        return Heaps(put(self.roots, heap, jnp.where(heap == NOBODY, self.roots[0], root)), left, right)
