"""What each verb asks of the batch driver."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.batch import Task, output_capacity
from jaxsim.core.draws import Draws, make_draws
from jaxsim.core.errors import ModelError
from jaxsim.core.lanes import Batch
from jaxsim.core.numbers import is_non_negative, is_traced, non_negative, static_number
from jaxsim.core.options import Options
from jaxsim.core.routing import station, total_flow
from jaxsim.laws.base import check_tail
from jaxsim.queues.forward import path_kernel, state_kernel
from jaxsim.queues.model import QueueNetwork
from jaxsim.queues.nodes import Nodes
from jaxsim.queues.plan import CROSSING_BOUND, Plan, make_plans, may_be_line
from jaxsim.queues.state import observe, read_start
from jaxsim.queues.stationary import NUMBERS_PER_EVENT, Job, draw_stationary
from jaxsim.queues.trip import trip_kernel

# The events that a lane stores at first. It is the same for most networks, since a change recompiles.
_STORED_BY_A_LONE_LANE = 2**18
_STORED_BY_MANY_LANES = 2**14
_MOST_STORED = 2**26
_STORED_PER_PREDICTED = 8


def _stationary_kernel(plans: list[Plan], batch: Batch, *, capacity: int) -> Draws:
    drawn = draw_stationary(plans, batch, Job(batch.streams), capacity)
    state = observe(plans[0].walk.nodes, batch, drawn.queues, drawn.clocks, drawn.status == 0)
    return make_draws(state, drawn.steps, drawn.status)


def _width(net: QueueNetwork) -> int:
    return 64 + len(net.servers) * (max(net.servers) + 8)


def _first_capacity(options: Options, work: Any) -> int:
    platform = options.devices[0].platform if options.devices else jax.default_backend()
    lone = platform == "cpu" and options.lanes in (None, 1)
    capacity = _STORED_BY_A_LONE_LANE if lone else _STORED_BY_MANY_LANES
    while not is_traced(work) and capacity < min(_STORED_PER_PREDICTED * float(work), _MOST_STORED):
        capacity *= 4
    return capacity


def stationary_task(net: QueueNetwork, options: Options, crossing_bound: float = CROSSING_BOUND) -> Task:
    """`crossing_bound` bounds the chance that a ceiling fails its test. It moves the cost, not the law."""
    for index, law in enumerate(net.services):
        check_tail(law, f"The service law of {station(net.names, index)}")
    net.check_stable()
    # A concrete network has a concrete plan under `jit` too, which sizes the store.
    with jax.core.eval_context() if not is_traced(net) else contextlib.nullcontext():
        plans, valid, work = make_plans(net, crossing_bound, may_be_line(net))
    cause = "Lower the load"
    if not is_traced(net):
        cause += f" of {station(net.names, int(net.loads.argmax()))} ({net.loads.max():.10g})"
    return Task(
        _stationary_kernel, plans, {}, valid, work, cause,
        capacity=_first_capacity(options, work), width=_width(net), scratch=NUMBERS_PER_EVENT,
    )  # fmt: skip


def trip_task(net: QueueNetwork, options: Options, crossing_bound: float = CROSSING_BOUND) -> Task:
    arriving = net.arrival_rates.sum() > 0
    if not any(net.arrivals) or not (is_traced(arriving) or arriving):
        raise ModelError("Nobody arrives at this network, so there is no trip: give it an arrival law.")
    task = stationary_task(net, options, crossing_bound)
    return task._replace(kernel=trip_kernel, valid=task.valid & arriving)


@jax.jit
def _forward_plan(net: QueueNetwork, time: Array) -> tuple[tuple[Nodes, Array], Array, Array]:
    served = jnp.minimum(net.flows, jnp.array(net.servers, float) / net.mean_services)
    work = time * (net.arrival_rates.sum() + served.sum())
    return (Nodes(net), time), net.is_valid & is_non_negative(time), work


def state_task(net: QueueNetwork, options: Options, time: Any, start: Any) -> Task:
    start = read_start(net, start)
    plan, valid, work = _forward_plan(net, non_negative("time", time))
    return Task(
        state_kernel, plan, {}, valid, work, "Use a shorter time",
        width=_width(net), inputs=start, inputs_vary=start.customers.ndim == 2,
    )  # fmt: skip


def path_task(net: QueueNetwork, options: Options, horizon: float, start: Any) -> Task:
    horizon = static_number("horizon", horizon)

    def likely_most() -> float:
        events = horizon * (net.arrival_rates.sum() + np.array(net.servers) @ (1 / net.mean_services))
        if not is_traced(task.inputs):
            counts = task.inputs.customers.reshape(-1, len(net.servers)).max(axis=0, initial=0)
            visits = total_flow(counts, net.routing)
            events = min(events, horizon * (net.arrival_rates.sum() + net.flows.sum()) + visits.sum())
        return events + 8 * events**0.5 + 16

    task = state_task(net, options, horizon, start)
    capacity = output_capacity(options, likely_most, net)
    return task._replace(kernel=path_kernel, capacity=capacity, width=len(net.servers) + 4)
