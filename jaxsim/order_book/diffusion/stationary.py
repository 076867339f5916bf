"""`sample` for a `SpreadDiffusion`: exact draws of the stationary spread."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsim.core.draws import Draws, Status, make_draws, status_if
from jaxsim.core.lanes import Batch, select
from jaxsim.core.numbers import is_traced
from jaxsim.core.options import Options
from jaxsim.core.task import Cost, Task
from jaxsim.order_book.diffusion import perpetuity, regeneration
from jaxsim.order_book.diffusion.chain import Chain
from jaxsim.order_book.diffusion.model import SpreadDiffusion
from jaxsim.order_book.paths import Spread


class Plan(NamedTuple):
    """A plan for each sign that the drift may have, and whether it points `inward`, toward 0."""

    inward: Array
    cycles: regeneration.Plan | None
    past: perpetuity.Plan | None


@functools.partial(jax.jit, static_argnames="inward")
def _plan(model: SpreadDiffusion, inward: bool | None) -> tuple[Plan, Array]:
    """The plan and its predicted work. `inward` is None if the drift is traced."""
    chain = Chain.of(model)
    cycles = None if inward is False else regeneration.make_plan(chain)
    past = None if inward is True else perpetuity.make_plan(chain)
    works = [plan.work for plan in (cycles, past) if plan is not None]
    return Plan(model.drift >= 0, cycles, past), jnp.where(model.drift >= 0, works[0], works[-1])


def kernel(plan: Plan, batch: Batch) -> Draws:
    inward = jnp.broadcast_to(plan.inward, batch.active.shape)
    results = [] if plan.cycles is None else [regeneration.draw(plan.cycles, batch, inward)]
    results += [] if plan.past is None else [perpetuity.draw(plan.past, batch, ~inward)]
    spread, steps = select(inward, results[0], results[-1])
    return make_draws(Spread(spread), steps, status_if(~jnp.isfinite(spread), Status.OUT_OF_PRECISION))


def stationary_task(model: SpreadDiffusion, options: Options) -> Task:
    model.check_stable()
    plan, work = _plan(model, None if is_traced(model.drift) else bool(model.drift >= 0))
    cost = Cost(work, "Lower the jump's cutoff or raise the drift", width=8, masked=True)
    return Task(kernel, plan, model.is_valid & model.is_stable, cost)
