"""Bounds on the times at which a first-come-first-served station's servers fall free, from any start.

A customer who arrives at t is offered the start w = max(first, t), and replaces the first of the sorted times
by w plus their service, if w is within their deadline. That is not monotone: a later offer may be refused,
and leave less work. But a lower and an upper vector hold every path between them. The places of a finite room
are bounded in the same way, each taken until its customer starts or gives up.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.service.centre.past import Customers

GROUP = 4
"""So many customers need only the first so many times, and then change the long vectors in one pass."""


class Bounds(NamedTuple):
    lower: Array
    upper: Array


class Envelope(NamedTuple):
    """Sorted times at which each server, and each place in line, falls free. Infinity pads them."""

    servers: Bounds
    places: Bounds | None

    @classmethod
    def opened(cls, counts: tuple[Array, Array | None], sizes: tuple[int, int], ceiling: Array) -> "Envelope":
        """Holds every state of so many servers and places that is empty by the `ceiling`."""

        def bounds(count: Array | None, size: int) -> Bounds | None:
            if count is None:
                return None
            return Bounds(*(jnp.where(jnp.arange(size) < count, time, jnp.inf) for time in (0.0, ceiling)))

        return cls(*map(bounds, counts, sizes))  # type: ignore[arg-type]


class Fate(NamedTuple):
    """The bounds on a customer's offer, and whether they surely and possibly find a server or a place."""

    offer: Bounds
    surely_in: Array
    maybe_in: Array

    def is_known(self, who: Customers) -> Array:
        return self.surely_in & ((self.offer.lower == self.offer.upper) | (self.offer.lower > who.deadline))

    def latest_exit(self, who: Customers) -> Array:
        served = _lesser(self.offer.upper, who.deadline) + who.service
        return jnp.where(self.offer.lower > who.deadline, who.deadline, served)


def _lesser(a: Array, b: Array) -> Array:
    """Unlike `jnp.minimum` it does not look for NaN, so it is one instruction."""
    return jnp.where(a < b, a, b)


def _greater(a: Array, b: Array) -> Array:
    return jnp.where(a > b, a, b)


def fate_of(firsts: Envelope, arrival: Array) -> Fate:
    """From the first entry of each vector."""
    offer = Bounds(*(_greater(first, arrival) for first in firsts.servers))
    if firsts.places is None:
        return Fate(offer, *[jnp.ones(arrival.shape, bool)] * 2)
    maybe, surely = (_lesser(*pair) <= arrival for pair in zip(firsts.servers, firsts.places, strict=True))
    return Fate(offer, surely, maybe)


def _replacements(firsts: Envelope, who: Customers) -> Envelope:
    """What the first entry of each vector becomes."""
    fate, (lower, upper), deadline = fate_of(firsts, who.arrival), firsts.servers, who.deadline
    (early, late), willing = fate.offer, who.come & (fate.offer.lower <= deadline)
    # A path that refuses this customer has every server busy past the deadline.
    least = jnp.where(late <= deadline, early + who.service, _lesser(early + who.service, deadline))
    most = _greater(late, _lesser(late, deadline) + who.service)
    servers = Bounds(
        jnp.where(willing & fate.surely_in, least, lower), jnp.where(willing & fate.maybe_in, most, upper)
    )
    if firsts.places is None:
        return Envelope(servers, None)
    lower, upper = firsts.places
    places = Bounds(
        jnp.where(who.come & (upper <= who.arrival), _lesser(early, deadline), lower),
        jnp.where(who.come & (lower <= who.arrival), _greater(upper, _lesser(late, deadline)), upper),
    )
    return Envelope(servers, places)


def _with(times: list[Array], new: Array) -> list[Array]:
    """A sorted list with one more."""
    later = [new, *(_greater(time, new) for time in times)]
    return [*map(_lesser, later, times), later[-1]]


def _merged(padded: Array, news: list[Array]) -> Array:
    """A sorted vector and the sorted `news` together, less as many of the earliest. Infinities pad it."""
    merged = padded[GROUP:]
    for taken, new in enumerate(news, 1):
        merged = _lesser(merged, _greater(padded[GROUP - taken : -taken], new))
    return lax.dynamic_update_slice(padded, merged, [0])


def serve(envelope: Envelope, customers: Customers) -> tuple[Envelope, Fate]:
    """The envelope after a block of customers, and their fates."""
    structure: Any = jax.tree.structure(envelope)

    def serve_group(vectors: list[Array], group: Customers) -> tuple[list[Array], list[Array]]:
        heads = [[vector[i] for i in range(GROUP)] for vector in vectors]
        news: list[list[Array]] = [[] for _ in vectors]
        seen = []
        for turn in range(GROUP):
            seen.append([head[0] for head in heads])
            who = jax.tree.map(lambda x, turn=turn: x[turn], group)
            found = jax.tree.leaves(_replacements(structure.unflatten(seen[-1]), who))
            heads = [_with(head, new)[1:-1] for head, new in zip(heads, found, strict=True)]
            news = list(map(_with, news, found))
        return list(map(_merged, vectors, news)), [jnp.stack(firsts) for firsts in zip(*seen, strict=True)]

    groups = jax.tree.map(lambda x: x.reshape(-1, GROUP), customers)
    padded = [jnp.pad(vector, (0, GROUP), constant_values=jnp.inf) for vector in jax.tree.leaves(envelope)]
    padded, firsts = lax.scan(serve_group, padded, groups)
    fates = fate_of(structure.unflatten([x.ravel() for x in firsts]), customers.arrival)
    return structure.unflatten([vector[:-GROUP] for vector in padded]), fates
