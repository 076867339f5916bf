"""One customer's trip through the stationary network.

The customer comes from a source chosen in proportion to its rate. That source has an arrival at time 0
exactly, and the other streams are stationary, which is the network as a typical arrival finds it.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.entries import add
from jaxsim.core.exporting import exportable
from jaxsim.core.lanes import Batch, select
from jaxsim.core.streams import choose
from jaxsim.queues.clocks import Clock
from jaxsim.queues.events import Fresh, Turn
from jaxsim.queues.forward import Run, forward_machine
from jaxsim.queues.nodes import Nodes
from jaxsim.queues.renewals import Streams
from jaxsim.queues.stationary import Drawn

_SOURCE = 102
_IN_LINE = -1


@exportable
class Trip(NamedTuple):
    """One customer, from arriving to leaving the network.

    Attributes:
        sojourn: the whole time.
        wait: the part of it spent in line.
        visits: [station], the number of services.
        station_wait: [station], the time in line, over all visits.
    """

    sojourn: Array
    wait: Array
    visits: Array
    station_wait: Array


class _Customer(NamedTuple):
    """With a `server`, or in line at `station` behind `ahead` others, where it has been `since` then."""

    station: Array
    server: Array
    ahead: Array
    since: Clock
    visits: Array
    waits: Array


def _follow(nodes: Nodes, run: Run, turn: Turn) -> _Customer:
    customer = run.kept
    moves = turn.stream == customer.server
    line_moves = (customer.server == _IN_LINE) & (turn.node == customer.station) & turn.takes
    called = line_moves & (customer.ahead == 0)
    stayed = (
        customer.station,
        jnp.where(called, turn.stream, customer.server),
        customer.ahead - line_moves,
        customer.since,
    )
    moved = turn.mark, jnp.where(turn.ahead < 0, turn.server, _IN_LINE), turn.ahead, turn.now
    visits = add(customer.visits, turn.mark, moves & (turn.mark < nodes.stations))
    waits = add(customer.waits, customer.station, jnp.where(called, turn.now.since(customer.since), 0))
    return _Customer._make((*select(moves, moved, stayed), visits, waits))


def choose_sources(walk: Streams, batch: Batch) -> Array:
    """For each slot, the stream of the source that its customer comes from."""
    rates = jnp.cumsum(walk.rates[walk.nodes.stations :])
    return sum(walk.nodes.servers) + choose(rates, batch.streams.child(_SOURCE).uniform())


def follow_trips(
    nodes: Nodes, batch: Batch, found: Drawn, sources: Array, where: Array
) -> tuple[Trip, Array]:
    """The trips of customers who come from `sources` and find the networks so, and the steps so far."""

    def begin(_: Fresh, job: tuple[Drawn, Array]) -> Run:
        (network, steps, _status), source = job
        zero, now = jnp.int32(0), Clock.at(jnp.zeros(()))
        # The places start again, so that the trip does not depend on how far back the state was found.
        network = network._replace(started=jnp.asarray(nodes.sizes), next=source, now=now)
        visits, waits = jnp.zeros(nodes.stations, jnp.int32), jnp.zeros(nodes.stations)
        return Run(network, steps, _Customer(zero, source, zero, now, visits, waits))

    machine = forward_machine(
        nodes, batch, begin, lambda run: run.kept.station < nodes.stations, functools.partial(_follow, nodes)
    )
    run = batch.run(
        machine._replace(result=lambda job, run: run[1:]), (batch.streams, (found, sources)), where
    )
    steps, customer = run
    sojourn, waits = map(nodes.ticks.to_time, (customer.since.time, customer.waits))
    return Trip(sojourn, waits.sum(axis=1), customer.visits, waits), steps
