"""What each verb asks of the batch driver."""

import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsim.core.draws import Draws, make_draws
from jaxsim.core.errors import ModelError
from jaxsim.core.lanes import Batch
from jaxsim.core.numbers import Numbers, is_non_negative, is_traced, namespace, non_negative, static_number
from jaxsim.core.options import Options
from jaxsim.core.planning import planner
from jaxsim.core.routing import station, total_flow
from jaxsim.core.task import Buffer, Cost, Starts, Task, output_capacity
from jaxsim.laws import Exponential
from jaxsim.laws.base import check_tail
from jaxsim.laws.forms import Few, few_draws, forms_of
from jaxsim.queues.forward import path_kernel, state_kernel
from jaxsim.queues.model import QueueNetwork
from jaxsim.queues.nodes import Nodes, node_laws
from jaxsim.queues.plan import CROSSING_BOUND, Plan, make_plans
from jaxsim.queues.state import observe, read_start
from jaxsim.queues.stationary import NOBODY, Job, bytes_per_event, draw_stationary
from jaxsim.queues.trip import choose_sources, follow_trips

# Room for a draw eight times as long as predicted is seldom outgrown, which would recompile.
_STORED_PER_PREDICTED = 8
# Past the most work that is not hopeless, in about a gigabyte.
_MOST_STORED = 2**26
# With more, masked lanes on a CPU gain nothing.
_FEW_SERVERS = 64


class _Wanted(NamedTuple):
    """What the stationary kernel is to make. These are data, so that every choice shares one program.

    Poisson arrivals find the network in its stationary state. Any others have to be `tagged` in its past.
    """

    states: Numbers
    trips: Numbers
    tagged: Numbers


def _stationary_kernel(
    plan: tuple[list[Plan], _Wanted], batch: Batch, *, capacity: int, reserves: tuple[int, ...] = ()
) -> Draws:
    plans, wanted = plan
    walk, nodes = plans[0].walk, plans[0].walk.nodes
    nobody = jnp.full(batch.active.shape, NOBODY, jnp.int32)
    sources = choose_sources(walk, batch) if nodes.entries else nobody
    jobs = Job(batch.streams, jnp.where(wanted.tagged, sources, nobody))
    found = draw_stationary(plans, batch, jobs, (capacity, *reserves))
    state, steps = observe(nodes, batch, found.network, (found.status == 0) & wanted.states)
    trip, events = follow_trips(nodes, batch, found, sources, (found.status == 0) & wanted.trips)
    return make_draws((state, trip), jnp.maximum(found.steps, jnp.maximum(events, steps)), found.status)


def _width(net: QueueNetwork) -> int:
    return 64 + len(net.servers) * (max(net.most_servers) + 8) + 8 * sum(net.most_servers)


def stationary_task(net: QueueNetwork, options: Options, crossing_bound: float = CROSSING_BOUND) -> Task:
    """`crossing_bound` bounds the chance that a ceiling fails its test. It moves the cost, not the law."""
    for index, law in enumerate(net.services):
        check_tail(law, f"The service law of {station(net.names, index)}")
    net.check_stable()
    plans, valid, work = make_plans(net, crossing_bound, few_draws(net, options.draws))
    remedy, stored = "Lower the load", 0
    if not is_traced(net):
        remedy += f" of {station(net.names, int(net.loads.argmax()))} ({net.loads.max():.10g})"
        heavy = [index for index, law in enumerate(net.services) if not law.tilt_limit > 0]
        remedy += f", or cut the service law of {station(net.names, heavy[0])} with upper=" if heavy else ""
        stored = int(min(_STORED_PER_PREDICTED * work, 2**30))
    store = Buffer(stored, scratch_bytes=bytes_per_event(plans[0].walk.nodes), reserve=_MOST_STORED)
    cost = Cost(work, remedy, _width(net), masked=sum(net.most_servers) <= _FEW_SERVERS)
    wanted = _Wanted(np.True_, np.False_, np.False_)
    return Task(_stationary_kernel, (plans, wanted), valid, cost, store, pick=operator.itemgetter(0))


def trip_task(net: QueueNetwork, options: Options, crossing_bound: float = CROSSING_BOUND) -> Task:
    arriving = net.arrival_rates.sum() > 0
    if not any(net.arrivals) or not (is_traced(arriving) or arriving):
        raise ModelError("Nobody arrives at this network, so there is no trip: give it an arrival law.")
    task = stationary_task(net, options, crossing_bound)
    wanted = _Wanted(np.False_, np.True_, np.bool_(not has_poisson_arrivals(net)))
    return task._replace(
        plan=(task.plan[0], wanted), valid=task.valid & arriving, pick=operator.itemgetter(1)
    )


def has_poisson_arrivals(net: QueueNetwork) -> bool:
    return all(law is None or type(law) is Exponential for law in net.arrivals)


def state_and_trip_task(net: QueueNetwork, options: Options) -> Task:
    """The values of `stationary_task` and `trip_task` for the price of one, if the arrivals are Poisson."""
    task = trip_task(net, options)
    return task._replace(plan=(task.plan[0], task.plan[1]._replace(states=np.True_)), pick=lambda both: both)


@planner
def _forward_plan(
    net: QueueNetwork, time: Numbers, few: Few
) -> tuple[tuple[Nodes, Numbers], Numbers, Numbers]:
    laws = node_laws(net)
    nodes = Nodes(net).drawing(laws, forms_of(laws), few)
    served = namespace(net).minimum(net.flows, namespace(net).asarray(net.servers, float) / net.mean_services)
    work = time * (net.arrival_rates.sum() + served.sum())
    return (nodes, time), net.is_valid & nodes.laws.fits & is_non_negative(time), work


def state_task(net: QueueNetwork, options: Options, time: Any, start: Any) -> Task:
    start = read_start(net, start)
    plan, valid, work = _forward_plan(net, non_negative("time", time), few_draws(net, options.draws))
    few = sum(net.most_servers) <= _FEW_SERVERS
    cost = Cost(work, "Use a shorter time", _width(net), masked=few)
    return Task(state_kernel, plan, valid, cost, starts=Starts(start, start.customers.ndim == 2))


def path_task(net: QueueNetwork, options: Options, horizon: float, start: Any) -> Task:
    horizon = static_number("horizon", horizon)
    task = state_task(net, options, horizon, start)

    def likely_most() -> float:
        events = horizon * (net.arrival_rates.sum() + np.array(net.servers) @ (1 / net.mean_services))
        if not is_traced(task.starts.values):
            counts = task.starts.values.customers.reshape(-1, len(net.servers)).max(axis=0, initial=0)
            visits = total_flow(counts, net.routing)
            events = min(events, horizon * (net.arrival_rates.sum() + net.flows.sum()) + visits.sum())
        return events + 8 * events**0.5 + 16

    entries = Buffer(output_capacity(options, likely_most, net), len(net.servers) + 4)
    return task._replace(kernel=path_kernel, cost=task.cost._replace(masked=False), buffer=entries)
