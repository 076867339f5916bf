"""A network's state as users see it, to and from the streams that the samplers keep."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.draws import Draws
from jaxsim.core.entries import add, entry
from jaxsim.core.errors import ModelError
from jaxsim.core.exporting import exportable
from jaxsim.core.lanes import Batch, Machine, select
from jaxsim.core.numbers import as_numbers, is_non_negative, namespace, require
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import Clock
from jaxsim.queues.events import Fresh, Network
from jaxsim.queues.model import QueueNetwork
from jaxsim.queues.nodes import Nodes

MOST_CUSTOMERS = 10**7
_WAITING = 100


@exportable
class QueueState(NamedTuple):
    """A network at one time. The last axis is the station.

    Attributes:
        customers: those waiting or in service.
        workload: the service time that they still need at this station, all together.
        residual_service: [server, station], the time left of each service in progress, longest first; 0 for
            an idle server, and past a station's last server.
        next_arrival: the time to the next arrival from outside; infinite where there are none.
    """

    customers: Array
    workload: Array
    residual_service: Array
    next_arrival: Array


class Start(NamedTuple):
    """Where a forward run begins. A service or gap with no time left is drawn afresh."""

    customers: Array
    residual_service: Array
    next_arrival: Array

    @property
    def is_valid(self) -> Array:
        return (
            _is_count(self.customers).all(axis=-1)
            & is_non_negative(self.residual_service).all(axis=(-2, -1))
            & (self.next_arrival >= 0).all(axis=-1)
        )

    def network(self, supply: Fresh, origin: Array) -> Network:
        """The network that is in this state at the tick `origin`."""
        nodes = supply.nodes
        stations = nodes.node_of[~nodes.is_source]
        services = self.residual_service[np.arange(len(stations)) - nodes.firsts[stations], stations]
        rests, now = (
            jnp.concatenate([services, self.next_arrival[np.array(nodes.entries, int)]]),
            Clock.at(origin),
        )

        def end(number: Array, node: Array, place: Array, needed: Array) -> Clock:
            rest = entry(rests, number)
            known = (rest > 0) & (rest < jnp.inf)
            return select(
                known, now.after(nodes.ticks.from_time(rest)), supply.end(node, place, now, needed & ~known)
            )

        return Network.opened(
            nodes, self.customers.astype(jnp.int32), jnp.zeros(len(nodes.sizes), jnp.int32), end
        )


def _is_count(x: Any) -> Any:
    return (x >= 0) & (x <= MOST_CUSTOMERS) & (x == namespace(x).floor(x))


def read_start(net: QueueNetwork, start: Any) -> Start:
    """One start, or one for each draw: from earlier draws, from counts, or empty."""
    stations, servers = len(net.servers), max(net.most_servers)
    start = start.value if isinstance(start, Draws) else start
    if hasattr(start, "_fields") and not isinstance(start, QueueState):
        raise ModelError(f"start is a {type(start).__name__}: give a draw of a network's state, or counts.")
    given = start.customers if isinstance(start, QueueState) else start
    counts = as_numbers("start", np.zeros(stations) if given is None else given, (0, 1, 2))
    counts = counts.reshape(1) if counts.ndim == 0 else counts
    if counts.shape[-1] != stations:
        raise ModelError(
            f"start has {counts.shape[-1]} counts: give one for each of the {stations} stations."
        )
    require("start", counts, _is_count, f"a finished draw, or a whole number from 0 to {MOST_CUSTOMERS:,}")
    shape = (*counts.shape[:-1], servers, stations)
    if not isinstance(start, QueueState):
        return Start(counts, np.zeros(shape), np.zeros(counts.shape))  # type: ignore[arg-type]
    services, gaps = as_numbers("start", start.residual_service), as_numbers("start", start.next_arrival)
    if services.shape != shape or gaps.shape != counts.shape:
        raise ModelError(
            f"start has residual services of shape {services.shape}, but this network needs {shape}: give a "
            "draw of a network with the same servers, or its `customers` alone."
        )
    require("start's residual_service", services, is_non_negative, "a finite time, 0 or more")
    return Start(
        counts, services, require("start's next_arrival", gaps, lambda x: x >= 0, "a time, 0 or more")
    )


def observe(nodes: Nodes, batch: Batch, network: Network, where: Array) -> tuple[QueueState, Array]:
    """The state of each slot at time 0, and the steps that it took: one for each waiting customer."""
    ends, customers = nodes.ticks.to_time(network.ends()), network.customers[:, : nodes.stations]
    residuals = -jnp.sort(-nodes.by_station(jnp.where(ends < jnp.inf, jnp.maximum(ends, 0), 0)), axis=-2)
    waiting = jnp.maximum(customers - nodes.sizes[None, : nodes.stations], 0)
    steps = jnp.minimum(waiting.sum(axis=1, dtype=float), 2**31 - 128).astype(jnp.int32)
    state = QueueState(
        customers=customers,
        workload=residuals.sum(axis=-2)
        + _waiting_work(nodes, batch, waiting, where & (steps <= batch.max_steps)),
        residual_service=jnp.abs(residuals),
        next_arrival=jnp.full(customers.shape, jnp.inf)
        .at[:, np.array(nodes.entries, int)]
        .set(ends[:, nodes.is_source]),
    )
    return state, steps


def _waiting_work(nodes: Nodes, batch: Batch, waiting: Array, where: Array) -> Array:
    """Services that have not begun are independent of the state, so they are drawn here."""

    def step(job: tuple[Stream, Array], state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (stream, waiting), (node, place, work) = job, state
        count = entry(waiting, node)
        duration = lax.cond(
            place < count, Fresh(nodes, stream).duration, lambda *_: jnp.zeros(()), node, place
        )
        more = place + 1 < count
        return node + ~more, jnp.where(more, place + 1, 0), add(work, node, duration)

    machine = Machine(
        init=lambda job: (jnp.int32(0), jnp.int32(0), jnp.zeros(nodes.stations)),
        step=step,
        done=lambda job, state: state[0] == nodes.stations,
        result=lambda job, state: state[2],
    )
    return batch.run(machine, (batch.streams.child(_WAITING), waiting), where=where & waiting.any(axis=1))
