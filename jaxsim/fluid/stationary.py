"""Exact draws of a fluid network's steady state."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxsim.core.draws import Draws, make_draws
from jaxsim.core.lanes import Batch
from jaxsim.core.numbers import is_traced
from jaxsim.core.options import Options
from jaxsim.core.routing import station
from jaxsim.core.task import Cost, Task
from jaxsim.fluid.coupling import couple
from jaxsim.fluid.gradient import guard, with_derivative
from jaxsim.fluid.model import FluidNetwork, FluidState
from jaxsim.fluid.plan import Plan, Tuning, make_plan
from jaxsim.laws.base import check_tail
from jaxsim.laws.forms import few_draws
from jaxsim.walks.replay import Rerun


def _kernel(numbers: tuple[Plan, FluidNetwork | None], batch: Batch) -> Draws:
    plan, net = numbers
    states = jax.vmap(plan.walk.source.first_state, (0, None))(batch.streams, plan.state_law)
    draws = couple(plan, batch, states)
    workload = draws.workload
    if net is not None:
        finished = batch._with(active=batch.active & (draws.steps <= batch.max_steps))
        jobs = Rerun(batch.streams, states, draws.past, draws.horizon, jnp.zeros_like(workload))
        workload = with_derivative(workload, net, plan, finished, jobs)
    value = FluidState(workload, jnp.zeros_like(draws.steps) if states is None else states)
    return make_draws(value, draws.steps, error_bound=draws.error_bound)


def _gains_masked(net: FluidNetwork, plan: Plan) -> bool:
    """Masked lanes gain only for many stations or several that take in work, and jobs of little variance."""
    if is_traced(net) or plan.walk.source.states > 1 or len(plan.walk.stations) == 1 and net.stations < 8:
        return False
    return plan.drain.suits_masked_lanes and all(law.variance <= 1.01 * law.mean**2 for *_, law in net.jobs)


def stationary_task(net: FluidNetwork, options: Options, tuning: Tuning | None = None) -> Task:
    for source, target, law in net.jobs:
        check_tail(law, net.describe_job(source, target))
    net.check_stable()
    traced = is_traced(net)
    plan, valid, work = make_plan(
        lax.stop_gradient(net) if traced else net, tuning or Tuning(), few_draws(net, options.draws)
    )
    cause = Cost().remedy
    if not traced:
        cause += f" of {station(net.names, int(net.loads.argmax()))}, which is {net.loads.max():.7g}"
    numbers = plan, guard(net) if traced else None
    cost = Cost(work, cause, 64 + 4 * net.stations, masked=_gains_masked(net, plan))
    return Task(_kernel, numbers, valid, cost)


stationary_task.differentiable = True  # type: ignore[attr-defined]
