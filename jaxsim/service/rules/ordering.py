"""`order`: where in its line a customer goes. A server always takes the head.

A place that is uniform among all leaves the line in a uniformly random order, so the head is a random choice.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry
from jaxsim.core.errors import ModelError
from jaxsim.core.lanes import select
from jaxsim.core.numbers import (
    Numbers,
)
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.engine.grid import as_whole, words_of
from jaxsim.service.model.schedules import Schedule
from jaxsim.service.model.values import (
    read_word,
)
from jaxsim.service.rules.rule import Rule, Support

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

ORDERS = ("fifo", "lifo", "random", "shortest")
_FIFO, _LIFO, _RANDOM, _SHORTEST = range(4)


class Ordering(Rule):
    """`orders` is each station's number in `ORDERS`."""

    title, sampled_exactly = "an order other than fifo", False
    keys = {"order": lambda what, given: read_word(what, given, ORDERS)}
    support = Support.COUNTS | Support.WORK | Support.TICKETS | Support.POSITIONS
    orders: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        self._set(orders=as_whole([ORDERS.index(station.order) for station in net.stations]))

    @classmethod
    def is_stated_by(cls, part: Record) -> bool:
        return getattr(part, "order", ORDERS[_FIFO]) != ORDERS[_FIFO]

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check(cls, net: ServiceNetwork) -> None:
        for station, laws in zip(net.stations, zip(*net.laws("service"), strict=True), strict=True):
            if station.order == "shortest" and any(isinstance(law, Schedule) for law in laws):
                raise ModelError(
                    f'station "{station.name}": order = "shortest" does not work with a service that is a '
                    "list over the period, whose law is not known until it starts: keep one."
                )

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> None:
        return None

    def serve(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        """The shortest are known by drawing each service as its customer joins."""
        wanted = turn.queues & (turn.work < 0) & (entry(self.orders, turn.to) == _SHORTEST)
        return turn._replace(
            work=lax.cond(wanted, lambda: turn.drawn(plan, jnp.bool_(False)), lambda: turn.work)
        )

    def position(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        order = entry(self.orders, turn.to)
        lines = plan.line(np.arange(plan.shape.classes, dtype=np.int32), turn.to)
        length = jnp.where(lines == turn.joins, entry(state.counted.in_line.T, turn.to), 0).sum(
            dtype=jnp.int32
        )

        def random_place() -> Array:
            # Someone who is interrupted joins again in the same visit, with less to do or at a later time.
            own = functools.reduce(Stream.child, words_of(turn.event.now), self.stream(turn.stream))
            own = select(turn.event.interruption, own, self.stream(turn.stream))
            return own.integer(length + 1, turn.customer.number, turn.visits)

        place = lax.cond(turn.queues & (order == _RANDOM), random_place, lambda: jnp.int32(0))

        def is_ahead(slot: Array, number: Array) -> Array:
            ticket, work = entry((state.tickets, state.customers.work), slot)
            shorter = (work < turn.work) | (work == turn.work) & (ticket < turn.ticket)
            return jnp.where(
                order == _LIFO, ticket > turn.ticket, jnp.where(order == _RANDOM, number < place, shorter)
            )

        applies = turn.queues & (order != _FIFO)
        return turn._replace(
            behind=jnp.where(applies, state.lines.last_ahead(turn.joins, applies, is_ahead), turn.behind)
        )
