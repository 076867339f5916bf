"""A network forward in time: its state at a time, and its path."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core.draws import MISSING, Draws, Status, make_draws, status_if
from jaxsim.core.entries import put
from jaxsim.core.exporting import exportable
from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.streams import Stream
from jaxsim.queues.clocks import one_hot
from jaxsim.queues.events import Fresh, Network, Turn
from jaxsim.queues.nodes import Nodes
from jaxsim.queues.state import Start, observe
from jaxsim.queues.ticks import tie_slack

_FUTURE = 101
_EVENTS_PER_STEP = 16


@exportable
class QueuePath(NamedTuple):
    """The counts at time 0, just after each arrival or completed service, and at the horizon.

    Attributes:
        times: [entry], padded with infinity past `count`.
        values: [entry, station], the customers waiting or in service, padded with −1.
    """

    times: Array
    values: Array
    count: Array  # type: ignore[assignment]

    def __call__(self, t: ArrayLike) -> Array:
        """The counts at time(s) `t`: [draws…, times…, station]. They are missing outside [0, horizon]."""
        return _evaluate(self, jnp.asarray(t, float))


@jax.jit
def _evaluate(path: QueuePath, t: Array) -> Array:
    if path.count.ndim:
        return jax.vmap(_evaluate, (0, None))(path, t)
    # An event that is at `t` but for rounding has happened.
    inside = (t >= 0) & (t <= path.times[path.count - 1] * (1 + tie_slack()))
    last = jnp.searchsorted(path.times, t * (1 + tie_slack()), side="right") - 1
    return jnp.where(inside[..., None], path.values[last], MISSING)


class Run(NamedTuple):
    """A forward run, with what its caller has `kept` of it."""

    network: Network
    events: Array
    kept: Any


def forward_machine(
    nodes: Nodes,
    batch: Batch,
    begin: Callable[[Fresh, Any], Run],
    going: Callable[[Run], Array],
    keep: Callable[[Run, Turn], Any] = lambda run, turn: None,
) -> Machine:
    """A pass over jobs (stream, what `begin` takes after the supply).

    `keep` gets the run before each turn, and the turn.
    """

    def unfinished(run: Run) -> Array:
        return going(run) & (run.events <= batch.max_steps)

    def supply_of(job: tuple[Stream, Any]) -> Fresh:
        return Fresh(nodes, job[0].child(_FUTURE))

    def step(job: tuple[Stream, Any], first: Run) -> Run:
        supply = supply_of(job)

        def take_turn(run: Run) -> Run:
            network, turn = run.network.advance(nodes, supply)
            return Run(network, run.events + 1, keep(run, turn))

        return lax.while_loop(
            lambda run: unfinished(run) & (run.events - first.events < _EVENTS_PER_STEP), take_turn, first
        )

    return Machine(lambda job: begin(supply_of(job), job[1]), step, lambda job, run: ~unfinished(run))


def state_kernel(plan: tuple[Nodes, Array], batch: Batch) -> Draws:
    """The clocks run from −time to 0, so that they are finest where the state is read."""
    nodes, time = plan

    def begin(supply: Fresh, start: Start) -> Run:
        return Run(start.network(supply, -nodes.ticks.from_time(time)), jnp.int32(0), None)

    machine, valid = (
        forward_machine(nodes, batch, begin, lambda run: run.network.now.time <= 0),
        batch.inputs.is_valid,
    )
    run = batch.run(machine, (batch.streams, batch.inputs), where=valid)
    state, steps = observe(nodes, batch, run.network, valid)
    return make_draws(state, jnp.maximum(run.events, steps), status_if(~valid, Status.INVALID_MODEL))


def path_kernel(plan: tuple[Nodes, Array], batch: Batch, *, capacity: int) -> Draws:
    """Each event is kept as (time, node left, mark), and the counts are summed afterwards."""
    nodes, horizon = plan[0], plan[0].ticks.from_time(plan[1])

    def begin(supply: Fresh, start: Start) -> Run:
        none = jnp.zeros(capacity, jnp.int32)
        return Run(start.network(supply, jnp.zeros(())), jnp.int32(0), (jnp.zeros(capacity), none, none))

    def keep(run: Run, turn: Turn) -> tuple[Array, ...]:
        return put(run.kept, run.events + 1, (turn.now.time, turn.node, turn.mark))

    def finish(run: Run, start: Start) -> QueuePath:
        times, left, marks = run.kept
        place, count = jnp.arange(capacity), run.events + 2
        hot = jax.vmap(lambda station: one_hot(station, nodes.stations).astype(jnp.int32))
        moves = jnp.where(((place > 0) & (place < count - 1))[:, None], hot(marks) - hot(left), 0)
        values = start.customers.astype(jnp.int32)[None, :] + jnp.cumsum(moves, axis=0)
        times = jnp.where(place < count - 1, times, jnp.where(place < count, horizon, jnp.inf))
        return QueuePath(nodes.ticks.to_time(times), jnp.where((place < count)[:, None], values, -1), count)

    machine = forward_machine(nodes, batch, begin, lambda run: run.network.now.time <= horizon, keep)
    valid = batch.inputs.is_valid
    run = batch.run(machine, (batch.streams, batch.inputs), where=valid)
    status = status_if(~valid, Status.INVALID_MODEL, status_if(run.events + 2 > capacity, Status.BUFFER_FULL))
    return make_draws(jax.vmap(finish)(run, batch.inputs), run.events, status)
