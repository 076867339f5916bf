"""Coupling from the past: two rules that find a start from which an empty network gives the exact draw."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.lanes import Batch, select
from jaxsim.fluid.drain import Stepper
from jaxsim.fluid.events import Event, Events
from jaxsim.fluid.plan import Plan, may_wait_for_empty
from jaxsim.walks.past import BLOCK, Past, Question, crossing_machine
from jaxsim.walks.records import records_machine
from jaxsim.walks.replay import Rerun, replay_machine


class Coupled(NamedTuple):
    """Draws, each the result of replaying `horizon` steps of its `past` into an empty network."""

    workload: Array
    error_bound: Array
    past: Past
    horizon: Array
    steps: Array


class _Sandwich(NamedTuple):
    """Copies from empty and from the ceiling. `gap` bounds the exact one's distance from `lower`."""

    lower: Array
    upper: Array
    gap: Array


def _drain_block(plan: Plan, workload: Array, block: Events, count: Array) -> Array:
    return plan.drain.run(workload, lambda stepper: replay_block(stepper, block, count))


def replay_block(stepper: Stepper, block: Events, count: Array) -> Array:
    """The workloads after the block's first `count` events, which real time meets last to first."""
    kept = jnp.arange(BLOCK, dtype=jnp.int32) < count
    gaps, sizes = jnp.where(kept, block.gaps, 0), jnp.where(kept[None, :], block.sizes, 0)
    events = Event(gaps, block.before, block.stations.T, sizes.T)
    held, _ = lax.scan(
        lambda held, event: (stepper.step(held, event), None), stepper.start, events, reverse=True
    )
    return stepper.read(held)


def couple(plan: Plan, batch: Batch, states: Array | None) -> Coupled:
    """`states` is each draw's environment at time 0."""
    slots = len(batch.active)
    zeros = jnp.zeros(slots, jnp.int32)
    past = jax.vmap(lambda _: Past.untilted())(zeros)
    draws = Coupled(
        jnp.zeros((slots, len(plan.inverse))), zeros.astype(float), past, zeros + plan.horizon, zeros
    )
    if may_wait_for_empty(plan.walk):
        draws = select(plan.wait_for_empty, _last_empty(plan, batch, states, draws), draws)
    if len(plan.walk.stations) > 1:
        return _sandwiches(plan, batch, states, draws)

    steps = _spend(batch, draws)
    jobs = Rerun(batch.streams, states, draws.past, draws.horizon, draws.workload)
    replay = replay_machine(plan.walk, functools.partial(_drain_block, plan))
    workload, _ = batch.run(replay, jobs, where=steps <= batch.max_steps)
    return draws._replace(workload=workload, steps=steps)


def _spend(batch: Batch, draws: Coupled) -> Array:
    """The steps after one more replay. They stop just past the budget, so they cannot overflow."""
    return draws.steps + jnp.minimum(draws.horizon, batch.max_steps + 1 - draws.steps)


def _last_empty(plan: Plan, batch: Batch, states: Array | None, draws: Coupled) -> Coupled:
    """The paper's rule: the network is empty whenever all the dominating queues are."""
    machine = records_machine(plan.walk, plan.chance, batch.max_steps, jointly=True)
    records = batch.run(machine, (batch.streams, states), where=plan.wait_for_empty)
    return draws._replace(past=records.past, horizon=records.times[:, 0], steps=records.steps)


def _sandwiches(plan: Plan, batch: Batch, states: Array | None, draws: Coupled) -> Coupled:
    """Run two copies from further and further back, until they meet and the ceiling passes its test.

    The dynamics keep the order of R⁻¹Y, so the exact network stays between them. Under the paper's rule
    the ceiling is 0 and already certain, and one round does.
    """
    replay = replay_machine(plan.walk, functools.partial(_squeeze, plan))
    empty = jnp.zeros_like(draws.workload)

    def go_back(carry: tuple[Coupled, Array]) -> tuple[Coupled, Array]:
        draws, open_ = carry
        steps = _spend(batch, draws)
        affordable = open_ & (steps <= batch.max_steps)
        margins = jnp.where(plan.wait_for_empty, 0, draws.past.strictness[:, None] * plan.margins[None, :])
        ceiling = empty.at[:, jnp.array(plan.walk.stations)].set(margins)
        start = _Sandwich(empty, ceiling, jnp.where(ceiling.any(axis=1), jnp.inf, 0))
        jobs = Rerun(batch.streams, states, draws.past, draws.horizon, start)
        copies, furthest = batch.run(replay, jobs, where=affordable)

        closed = copies.gap <= plan.tolerance
        questions = Question(batch.streams, draws.horizon, furthest, margins, batch.max_steps - steps)
        tests = batch.run(crossing_machine(plan.walk), questions, affordable & closed & ~plan.wait_for_empty)
        steps += tests.position - tests.start
        again = affordable & (~closed | tests.crossed) & (steps <= batch.max_steps)
        further = jnp.maximum(2 * jnp.minimum(draws.horizon, 2**30 - 1), tests.position)
        past = jax.vmap(Past.keep)(draws.past, tests)
        updated = Coupled(copies.lower, copies.gap, past, jnp.where(again, further, draws.horizon), steps)
        return select(open_, updated, draws), again

    return lax.while_loop(lambda carry: carry[1].any(), go_back, (draws, batch.active))[0]


def _squeeze(plan: Plan, copies: _Sandwich, block: Events, count: Array) -> _Sandwich:
    def advance(copy: Any, both: Array) -> Array:
        return both.at[copy].set(_drain_block(plan, both[copy], block, count))

    # Once closed, the upper copy has nothing more to tell.
    apart = copies.gap > plan.tolerance
    lower, upper = lax.fori_loop(0, 1 + apart.astype(int), advance, jnp.stack([copies.lower, copies.upper]))
    # The exact copy is within |R|·R⁻¹(upper − lower) of the lower one. The sum of those distances never
    # grows, because the dynamics are monotone and create no work.
    gap = jnp.sum(plan.spill @ jnp.abs(plan.inverse @ (upper - lower)))
    return _Sandwich(lower, upper, jnp.where(apart, gap, copies.gap))
