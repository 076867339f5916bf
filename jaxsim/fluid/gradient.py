"""Pathwise derivatives of stationary draws.

Along its fixed past, a draw is a Lipschitz function of the service rates, the routing and the job sizes, so
its derivative is unbiased for that of a stationary mean. Tilted steps are part of the true path and count
as ordinary variates. `while_loop` has no reverse mode, so the rule replays the past in forward mode for the
Jacobian, and applies it to the tangents, which JAX can transpose.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jaxsim.core.derivatives import refuse_derivative
from jaxsim.core.lanes import Batch, take
from jaxsim.core.planning import alike, stacked
from jaxsim.core.precision import full_precision
from jaxsim.core.reflection import reflect_by_elimination
from jaxsim.fluid.coupling import replay_block
from jaxsim.fluid.drain import Stepper
from jaxsim.fluid.events import Event, Events
from jaxsim.fluid.model import FluidNetwork, Input
from jaxsim.fluid.plan import Plan
from jaxsim.laws.base import Law
from jaxsim.walks.replay import Rerun, replay_machine

# Picking a law with more numbers than this for each job would copy them all.
_MOST_STACKED = 64
_REMEDY = "Use finite differences with one key, or jax.lax.stop_gradient."
# A draw is piecewise linear in a rate, so its own second derivative misses what the kinks add to the mean's.
_NO_SECOND_DERIVATIVE = (
    "sample of a FluidNetwork has no unbiased second derivative: use finite differences of the gradient, "
    "with one key."
)


def guard(net: FluidNetwork) -> FluidNetwork:
    """`net`, refusing derivatives in the parameters that decide which event comes next."""

    def guard_law(law: Law) -> Law:
        reason = f"A draw has no derivative in this parameter of {type(law).__name__}; Empirical has scale=. "
        return law._with(
            **{name: refuse_derivative(getattr(law, name), reason + _REMEDY) for name in law._no_derivative}
        )

    def guard_input(source: Input) -> Input:
        reason = (
            f"A draw has a derivative in an arrival rate only with one input and no environment. {_REMEDY}"
        )
        rate = source.rate if _rate_only_scales_time(net) else refuse_derivative(source.rate, reason)
        return source._with(rate=rate, jobs={station: guard_law(law) for station, law in source.jobs.items()})

    environment = refuse_derivative(
        net.environment, f"A draw has no derivative in the environment. {_REMEDY}"
    )
    return net._with(inputs=tuple(map(guard_input, net.inputs)), environment=environment)


def _rate_only_scales_time(net: FluidNetwork) -> bool:
    return len(net.inputs) == 1 and net.states == 1


def _follow(laws: list[Law], sizes: Array, jobs: Array) -> Array:
    """`Law.follow` for each size. Small laws of one kind are stacked, so that they are compiled once."""
    followed = jnp.zeros_like(sizes)
    for group in alike(laws):
        small = sum(map(np.size, jax.tree.leaves(laws[group[0]]))) <= _MOST_STACKED
        for members in [group] if small else [[number] for number in group]:
            places = np.full(len(laws) + 1, -1, np.int32)
            places[members] = range(len(members))
            place = jnp.asarray(places)[jobs]
            if len(members) == 1:
                values = laws[members[0]].follow(sizes)
            else:
                chosen = take(stacked(jnp, [laws[number] for number in members]), place.ravel())
                values = jax.vmap(lambda law, size: law.follow(size))(chosen, sizes.ravel()).reshape(
                    sizes.shape
                )
            followed = jnp.where(place >= 0, values, followed)
    return followed


def _drained(net: FluidNetwork, moving: FluidNetwork, workload: Array, block: Events, count: Array) -> Array:
    """The workloads after a block, as a function of `net`. `moving` marks the numbers that have tangents."""
    laws = [law for _, _, law in net.jobs]
    sizes_move = any(jax.tree.leaves([law for _, _, law in moving.jobs]))
    reflection = jnp.eye(net.stations) - net.routing.T
    falls = net.rates_by_state @ reflection.T
    rate = net.arrival_rates[0, 0]
    stretch = lax.stop_gradient(rate) / rate if _rate_only_scales_time(net) else 1.0

    def step(workload: Array, event: Event) -> Array:
        free = workload + event.work(jnp.arange(net.stations)) - event.row(falls) * event.gap * stretch
        return reflect_by_elimination(free, reflection)

    if sizes_move:
        block = block._replace(sizes=_follow(laws, block.sizes, block.jobs))
    return replay_block(Stepper(workload, step, lambda workload: workload), block, count)


@jax.custom_jvp
def with_derivative(workload: Array, net: FluidNetwork, plan: Plan, batch: Batch, jobs: Rerun) -> Array:
    """`workload`, the result of `jobs`, as a differentiable function of `net`."""
    return workload


@functools.partial(with_derivative.defjvp, symbolic_zeros=True)
@full_precision()
def _rule(primals: Any, tangents: Any) -> tuple[Array, Array]:
    workload, net, plan, batch, jobs = primals
    net = refuse_derivative(net, _NO_SECOND_DERIVATIVE)
    leaves, structure = jax.tree.flatten(net)
    changes = dict(enumerate(jax.tree.leaves(tangents[1])))
    changes = {place: change for place, change in changes.items() if not isinstance(change, SymbolicZero)}
    moving = jax.tree.unflatten(structure, [place in changes for place in range(len(leaves))])
    numbers, unravel = ravel_pytree({place: leaves[place] for place in changes})

    def consume(carried: tuple[Array, Array], block: Events, count: Array) -> tuple[Array, Array]:
        """The columns of the Jacobian go along with the workloads, and so share their events."""

        def after(shift: Array) -> tuple[Array, Array]:
            chosen = unravel(numbers + shift)
            changed = jax.tree.unflatten(structure, [chosen.get(*one) for one in enumerate(leaves)])
            return (_drained(changed, moving, carried[0] + carried[1] @ shift, block, count),) * 2

        return jax.jacfwd(after, has_aux=True)(jnp.zeros_like(numbers))[::-1]

    start = jobs.start, jnp.zeros((*workload.shape, len(numbers)))
    (_, jacobians), _ = batch.run(replay_machine(plan.walk, consume), jobs._replace(start=start))
    return with_derivative(*primals), jacobians @ ravel_pytree(changes)[0]
