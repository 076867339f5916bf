"""The real network, one event at a time, on whatever supplies its service times and marks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry, put
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import Calendar, Clock
from jaxsim.queues.nodes import Nodes


class Fresh(NamedTuple):
    """A supply of new variates. Another supply has the same `mark` and `end`."""

    nodes: Nodes
    stream: Stream

    def mark(self, node: Array, place: Array) -> Array:
        """Where the customer goes who is number `place` to finish at the node."""
        return self.nodes.mark(node, self.stream.uniform(place, 3 * node + 2))

    def duration(self, node: Array, place: Array) -> Array:
        return self.nodes.laws.draw(self.stream, place, node, slot=3 * node)

    def end(self, node: Array, place: Array, now: Clock, needed: Array) -> Clock:
        """When the node's service number `place` ends, if it starts `now`."""
        duration = lax.cond(needed, lambda: self.duration(node, place), lambda: jnp.zeros(()))
        return now.after(self.nodes.ticks.from_time(duration))


class Turn(NamedTuple):
    """A customer leaves `stream` at `node` for `mark`, and the stream `takes` another or falls idle.

    The customer finds `ahead` others in line there. If that is negative, `server` starts on it at once.
    """

    now: Clock
    stream: Array
    node: Array
    takes: Array
    mark: Array
    ahead: Array
    server: Array


class Network(NamedTuple):
    """The network between two events. Its clocks count ticks.

    At one instant services end in the order of their stations, and then customers arrive from outside.

    Attributes:
        customers: each node's customers, waiting or in service. A source always has one.
        started: each node's place in the supply of services.
        idle: a stack of each station's idle servers, in the places past those of its busy ones.
        calendar: when each stream's service ends; infinite for an idle server.
        next, now: the stream whose service ends first, and when.
    """

    customers: Array
    started: Array
    idle: Array
    calendar: Calendar
    next: Array
    now: Clock

    @classmethod
    def opened(cls, nodes: Nodes, counts: Array, places: Array, end: Callable[..., Clock]) -> "Network":
        """Stations with these counts, whose first servers are busy.

        Each node's supply begins at its entry of `places`. `end(stream, node, place, needed)` is when a
        stream's first service ends.
        """
        customers = jnp.concatenate([counts, jnp.ones(len(nodes.entries), jnp.int32)])
        serving = jnp.minimum(customers, nodes.sizes)

        def first_end(number: Array) -> Clock:
            node = nodes.node(number)
            rank = number - entry(jnp.asarray(nodes.firsts), node)
            busy = rank < entry(serving, node)
            return _or_never(busy, end(number, node, entry(places, node) + rank, busy))

        streams = len(nodes.node_of)
        calendar = Calendar.of(lax.map(first_end, jnp.arange(streams, dtype=jnp.int32)))
        started, idle = places + serving, jnp.arange(streams + 1, dtype=jnp.int32)
        return cls(customers, started, idle, calendar, *calendar.earliest())

    def ends(self) -> Array:
        """When each stream's service ends, on the last axis."""
        return self.calendar.tournament.times[..., : self.idle.shape[-1] - 1]

    def advance(self, nodes: Nodes, supply: Any) -> tuple["Network", Turn]:
        """The network after its next event, and that event."""
        number, now, node = self.next, self.now, nodes.node(self.next)
        layout = jnp.asarray(nodes.sizes), jnp.asarray(nodes.firsts)
        (servers, first), (count, started) = entry(layout, node), entry((self.customers, self.started), node)
        mark = supply.mark(node, started - jnp.minimum(count, servers))
        is_source = node >= nodes.stations
        takes = is_source | (count > servers)
        end = _or_never(takes, supply.end(node, started, now, takes))
        places = put((self.customers, self.started), node, (count - 1 + is_source, started + takes))
        idle = put(self.idle, jnp.where(takes, np.int32(len(self.idle) - 1), first + count - 1), number)

        stays = mark < nodes.stations
        (servers, first), (count, started) = entry(layout, mark), entry(places, mark)
        starts, server = stays & (count < servers), entry(idle, first + count)
        woken = server, supply.end(mark, started, now, starts)
        places = put(places, mark, (count + stays, started + starts))
        calendar = self.calendar.moved_twice((number, end), woken, starts)
        turn = Turn(now, number, node, takes, mark, count - servers, server)
        return Network(places[0], places[1], idle, calendar, *calendar.earliest()), turn


def _or_never(happens: Array, clock: Clock) -> Clock:
    return clock._replace(time=jnp.where(happens, clock.time, jnp.inf))
