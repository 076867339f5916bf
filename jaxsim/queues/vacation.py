"""The vacation network, run forward over stored events: the first sandwich, and the lists that it yields.

A server that finds nobody waiting spends its next activity on vacation (section 3.2 of Blanchet and Chen).
Once the state is known, so is which activities are services, and Procedure 0 lists their times and marks.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import add, entry, put, window
from jaxsim.core.lanes import select
from jaxsim.queues.clocks import Clock
from jaxsim.queues.events import Fresh
from jaxsim.queues.nodes import Nodes
from jaxsim.queues.renewals import Events

# More customers than a draw has events to send away. A larger sum could overflow.
_ENDLESS = 2**30
_STRIDE = 16


class Tape(NamedTuple):
    """The events of the past. A code packs an event's stream and mark into as few bytes as hold them."""

    codes: Array
    held: Array

    @staticmethod
    def code_type(nodes: Nodes) -> np.dtype:
        return np.min_scalar_type((len(nodes.node_of) << nodes.stations.bit_length()) - 1)

    def with_block(self, nodes: Nodes, position: Array, events: Events) -> "Tape":
        # A refused event is stored as an arrival that leaves at once, which changes nothing.
        nothing = jnp.int32(len(nodes.node_of) - 1), jnp.int32(nodes.stations)
        stream, mark = select(events.refused, nothing, (events.stream, events.mark))
        codes = (stream << nodes.stations.bit_length() | mark).astype(self.codes.dtype)
        pairs = zip(self, (codes, events.held), strict=True)
        return Tape(
            *(
                lax.dynamic_update_slice(old, new, [position], allow_negative_indices=False)
                for old, new in pairs
            )
        )

    def before(self, nodes: Nodes, position: Array) -> "_Rows":
        """The next events in real time, last first."""
        codes, held = window(self, position - _STRIDE, _STRIDE)
        codes, bits = codes.astype(jnp.int32), nodes.stations.bit_length()
        return _Rows(codes >> bits, codes & (1 << bits) - 1, held)


class _Rows(NamedTuple):
    stream: Array
    mark: Array
    held: Array


class Queues(NamedTuple):
    """The customers `waiting` at each station, and whether each stream is `serving` one.

    A last place in `waiting` stands for the outside. Any further axis is for copies of the network.
    """

    waiting: Array
    serving: Array

    def turn(self, nodes: Nodes, number: Array, mark: Array) -> tuple["Queues", Array, Array]:
        """Stream `number` sends on its customer, if it has one, and takes the next, if one waits.

        This is equation (6) of Blanchet and Chen, and it is monotone in both fields. It also returns
        whether the stream had a customer, and whether it has one now.
        """
        node, served = nodes.node(number), entry(self.serving, number)
        waiting = add(self.waiting, mark, served)
        line = entry(waiting, node)
        takes = ((line > 0) | (node >= nodes.stations)).astype(jnp.int32)
        return Queues(put(waiting, node, line - takes), put(self.serving, number, takes)), served, takes


class Sandwich(NamedTuple):
    """A lower and an upper vacation network, with `left` events to go and `held` as in `Renewals`.

    The upper copy is nowhere under the lower, so they have met once its `surplus` of customers is 0.
    """

    copies: Queues
    surplus: Array
    held: Array
    left: Array

    @classmethod
    def opened(cls, nodes: Nodes, in_use: Array, held: Array, ceilings: Array, horizon: Array) -> "Sandwich":
        """An empty copy, and one with the ceilings waiting and every server in use busy."""
        serving = jnp.stack([nodes.is_source, nodes.is_source | in_use], axis=1).astype(jnp.int32)
        waiting = jnp.append(ceilings, jnp.int32(0))[:, None] * jnp.arange(2, dtype=jnp.int32)[None, :]
        customers = ceilings + jnp.where(in_use[nodes.firsts], nodes.sizes, 0)[: nodes.stations]
        endless = customers.astype(float).sum() > _ENDLESS
        return cls(
            Queues(waiting, serving),
            jnp.where(endless, _ENDLESS, customers.sum(dtype=jnp.int32)),
            held,
            horizon,
        )

    @property
    def closed(self) -> Array:
        return self.surplus == 0

    @property
    def lower(self) -> Queues:
        return Queues(self.copies.waiting[:, 0], self.copies.serving[:, 0])

    def squeezed(self, nodes: Nodes, tape: Tape) -> "Sandwich":
        """The sandwich soon after it has closed, or at time 0."""

        def event(now: Sandwich, row: _Rows) -> tuple[Sandwich, None]:
            copies, served, _ = now.copies.turn(nodes, row.stream, row.mark)
            surplus = now.surplus - jnp.where(row.mark == nodes.stations, served[1] - served[0], 0)
            starts = jnp.where(_is_real(nodes, row), row.held, entry(now.held, row.stream))
            return Sandwich(copies, surplus, put(now.held, row.stream, starts), now.left), None

        def stride(now: Sandwich) -> Sandwich:
            return lax.scan(event, now, tape.before(nodes, now.left), reverse=True)[0]._replace(
                left=now.left - _STRIDE
            )

        return lax.while_loop(lambda now: (now.left > 0) & ~now.closed, stride, self)


def _is_real(nodes: Nodes, row: _Rows) -> Array:
    return (row.stream < sum(nodes.servers)) | (row.mark < nodes.stations)


class Lists(NamedTuple):
    """Each node's services in order of start, and its marks in order of completion, end to end."""

    services: Array
    marks: Array


class Listed(NamedTuple):
    """A supply that reads the lists, and past their ends goes on with fresh variates.

    Attributes:
        offsets: where each node's lists begin.
        services, marks: where they end.
        origins: for each source, the time from which its arrivals are counted, and that time in ticks.
    """

    lists: Lists
    offsets: Array
    services: Array
    marks: Array
    fresh: Fresh
    origins: tuple[Array, Array]

    @classmethod
    def of(
        cls, sandwich: Sandwich, counts: Array, tape: Tape, lists: Lists, fresh: Fresh, latest: Array
    ) -> "Listed":
        """The lists from a closed sandwich on. `counts` is at least each node's number of events to go.

        `latest` is the time of each source's last arrival before 0. Fixed gaps are whole ticks from there.
        """
        nodes, queues = fresh.nodes, sandwich.lower
        origins = jnp.pad(
            jnp.where((nodes.ticks.grid > 0) & (latest > -jnp.inf), latest, 0), (nodes.stations, 0)
        )
        # A stream lists at most one service more than its events, and a node writes one place past its last.
        room = counts + nodes.sizes + 1
        offsets = lax.scan(lambda total, one: (total + one, total), jnp.int32(0), room)[1]

        def in_progress(number: Array, written: tuple[Array, Array]) -> tuple[Array, Array]:
            return _append(written, nodes.node(number), *entry((sandwich.held, queues.serving), number))

        def event(state: tuple, row: _Rows) -> tuple[tuple, None]:
            queues, services, marks = state
            queues, served, takes = queues.turn(nodes, row.stream, row.mark)
            node, real = nodes.node(row.stream), _is_real(nodes, row)
            services = _append(services, node, row.held, takes * real)
            return (queues, services, _append(marks, node, row.mark, served * real)), None

        def stride(carry: tuple) -> tuple:
            return carry[0] - _STRIDE, lax.scan(event, carry[1], tape.before(nodes, carry[0]), reverse=True)[
                0
            ]

        opened = lax.fori_loop(
            jnp.int32(0), jnp.int32(len(sandwich.held)), in_progress, (offsets, lists.services)
        )
        first = jnp.where(sandwich.closed, sandwich.left, 0), (queues, opened, (offsets, lists.marks))
        _, (_, services, marks) = lax.while_loop(lambda carry: carry[0] > 0, stride, first)
        return cls(
            Lists(services[1], marks[1]),
            offsets,
            services[0],
            marks[0],
            fresh,
            (origins, nodes.ticks.from_time(origins)),
        )

    def mark(self, node: Array, place: Array) -> Array:
        beyond, listed = place - entry(self.marks, node), entry(self.lists.marks, place).astype(jnp.int32)
        return lax.cond(beyond >= 0, lambda: self.fresh.mark(node, beyond), lambda: listed)

    def end(self, node: Array, place: Array, now: Clock, needed: Array) -> Clock:
        beyond, listed = place - entry(self.services, node), entry(self.lists.services, place)
        held = lax.cond(needed & (beyond >= 0), lambda: self.fresh.duration(node, beyond), lambda: listed)
        nodes, (origin, in_ticks) = self.fresh.nodes, entry(self.origins, node)
        is_time = (node >= nodes.stations) & (beyond < 0)
        start, since = select(is_time, (Clock.at(in_ticks), origin), (now, jnp.zeros(())))
        return start.after(nodes.ticks.from_time(held, since))


def _append(written: tuple[Array, Array], node: Array, value: Array, counts: Array) -> tuple[Array, Array]:
    """Write `value` past the end of the node's list, which takes it in if it `counts`."""
    ends, listed = written
    end = entry(ends, node)
    return put(ends, node, end + counts), put(listed, end, value.astype(listed.dtype))
