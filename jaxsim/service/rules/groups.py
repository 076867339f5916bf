"""`together`: a server takes several customers in one service, whose time is that of the first.

They board one to a step, once everyone who comes at that instant is in line. The last takes the server, and
is the last to leave it.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.entries import add, entry
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    is_traced,
    namespace,
)
from jaxsim.core.record import Record
from jaxsim.core.routing import ROUNDING
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.engine.grid import as_whole
from jaxsim.service.model.values import (
    is_whole,
    read_table,
    read_whole,
)
from jaxsim.service.rules.rule import Proposal, Rule, Support, refuse_circles

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.events import Openings
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork


class Together(Record):
    """A station's `together`."""

    least: Numbers
    most: Numbers

    def __init__(self, what: str, given: Any) -> None:
        entries = read_table(what, given, ["most"], {"least": 1})
        self._set(**{key: read_whole(f"{what}.{key}", entries[key]) for key in ("least", "most")})
        if not is_traced(self) and self.least > self.most:
            raise ModelError(f"{what} has least = {self.least:g} and most = {self.most:g}: lower least.")


class Boarding(NamedTuple):
    """How many more are to board, where, and when they end; and [seat], those without the server."""

    left: Array
    station: Array
    end: Array
    passengers: Array


class Groups(Rule):
    """A customer's mark says that they are a passenger: in service, on the server of the last to board.

    Attributes:
        least, most, grouped: [station].
        linked: [station, station], whether some team serves both.
    """

    title, keys, sampled_exactly = "together", {"together": Together}, False
    support = Support.COUNTS | Support.TICKETS | Support.IDLING | Support.UNWORKED
    least: Numbers
    most: Numbers
    grouped: Numbers
    linked: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        sizes = {
            key: as_whole([getattr(x.together, key, 1) for x in net.stations]) for key in ("least", "most")
        }
        self._set(**sizes, grouped=net.uses("together"), linked=net.serving @ net.serving.T)

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check(cls, net: ServiceNetwork) -> None:
        refuse_circles(net, "together")
        for station in np.flatnonzero(net.uses("together")).tolist():
            place = f'station "{net.names[station]}": together does not work with'
            if net.policy is not None and net.policy.serve is not None:
                raise ModelError(f"{place} a policy that chooses whom to serve: keep one.")
            if not is_traced(whole := _moves_on_whole(net, station)) and not whole:
                raise ModelError(
                    f"{place} blocking, unless the whole group goes on to one station. Route them all there, "
                    'or give the next stations when_full = "leave".'
                )

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        for number, station in enumerate(net.stations):
            if (sizes := station.together) is not None:
                yield is_whole(sizes.least) & is_whole(sizes.most) & (sizes.least <= sizes.most)
                yield _moves_on_whole(net, number)

    @classmethod
    def claims(cls, net: ServiceNetwork) -> Numbers:
        return net.uses("together")

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Boarding:
        zero = jnp.int32(0)
        return Boarding(zero, zero, jnp.asarray(plan.shape.never), jnp.zeros(plan.shape.seats, jnp.int32))

    def marks(self, plan: ServicePlan) -> Array:
        return jnp.int32(0)

    def places(self, plan: ServicePlan, state: State, available: Array, places: Array) -> Array:
        return jnp.minimum(places, 2**30 // self.most) * self.most

    def propose(self, plan: ServicePlan, state: State, openings: Openings, ranks: Array) -> Proposal:
        """When arrivals cease, so does the wait for a full group."""
        return Proposal(jnp.where(state.now < plan.window.stop, plan.window.stop, plan.shape.never))

    def ready(self, plan: ServicePlan, state: State, settled: Array, ready: Array) -> Array:
        shape, own = plan.shape, self.own(state)
        stations = np.arange(shape.lines, dtype=np.int32) % shape.stations
        starts = np.arange(shape.lines) < shape.first_blocked
        waiting = state.counted.in_line.sum(axis=0, dtype=jnp.int32)
        enough = (waiting >= self.least) | (state.now >= plan.window.stop)

        def by_line(flags: Array) -> Array:
            return jnp.concatenate([flags] * (shape.lines // shape.stations)) & starts

        may = ready & ~by_line(~enough)
        due = self.grouped & may[: shape.first_blocked].reshape(-1, shape.stations).any(axis=0)
        # Nobody else may take the server meanwhile.
        held = by_line((self.linked & due[None]).any(axis=1) if shape.pooled else due)
        may &= ~held | settled & ~(may & ~held).any()
        return jnp.where(own.left > 0, ready & starts & (stations == own.station), may)

    def serve(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        own, was_passenger = self.own(state), turn.frees & (turn.marks[self.name] == 1)
        waiting = entry(state.counted.in_line.sum(axis=0, dtype=jnp.int32), turn.to)
        left = jnp.where(own.left > 0, own.left, jnp.minimum(waiting, entry(self.most, turn.to))) - 1
        end, rides = jnp.where(own.left > 0, own.end, turn.timer), turn.event.start & (left > 0)
        passengers = add(own.passengers, plan.seat(turn.becomes, turn.to, turn.team), rides)
        leaving = plan.seat(turn.kind, turn.at.station, turn.at.team)
        boarding = Boarding(
            jnp.where(rides, left, 0),
            jnp.where(rides, turn.to, 0),
            jnp.where(rides, end, plan.shape.never),
            add(passengers, leaving, -was_passenger.astype(jnp.int32)),
        )
        turn = self.marking(turn, jnp.where(turn.vacates, rides, turn.marks[self.name]))
        turn = turn._replace(timer=end, takes=turn.takes & ~rides, frees=turn.frees & ~was_passenger)
        return self.owning(turn, boarding)

    def gauges(self, plan: ServicePlan, state: State) -> dict[str, Array]:
        return {"unworked": self.own(state).passengers}


def _moves_on_whole(net: ServiceNetwork, station: int) -> Numbers:
    """If some of a group were blocked and the last were not, the server would be freed under them."""
    blocked_from = np.flatnonzero(net.blocking[:, station].any(axis=0))
    if not blocked_from.size:
        return True
    shares = [
        net.routing(kind)[station, blocked_from[0]]
        for kind in np.flatnonzero(net.departures[:, station]).tolist()
    ]
    return (namespace(shares).asarray(shares) >= 1 - ROUNDING).all()
