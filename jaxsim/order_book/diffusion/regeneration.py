"""The stationary spread by rejection on regeneration cycles, for a drift toward 0 or none.

The chain starts afresh whenever a fall takes the spread to 0, so its stationary law is proportional to the
sum over k of the law of a cycle's k-th spread. Let g(x) = weight·x^power bound the mean number of spreads
left in a cycle after a jump lands at x. A trial follows one cycle, tilted by g. From x it stops at the next
spread with chance P(the cycle goes on)/g(x), moves on to x' with the chain's density times g(x')/g(x), and
otherwise is rejected. The g's cancel along a trial, so every spread of a cycle is returned with the same
multiple of its own probability, which is the stationary law.

The mean of g(x') has no closed form. A move is therefore proposed under the tangent of s^power at the mean
of the next spread s, which lies above it, and the excess is rejected.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.numbers import constant
from jaxsim.core.streams import Stream
from jaxsim.order_book.diffusion.chain import Chain

_POWERS = np.concatenate([np.linspace(1, 0.3, 8), np.geomspace(0.2, 1e-4, 24)])
# The work is the stationary mean of g, which grows without bound as the power nears the tail exponent.
_SHARE_OF_TAIL_EXPONENT = 0.8


class Plan(NamedTuple):
    """The bound g. `moment` is E Y^power, and `work` the predicted steps of a draw."""

    chain: Chain
    power: Array
    weight: Array
    moment: Array
    work: Array


def plan_for(chain: Chain, power: Array) -> Plan:
    """The least weight for which a trial's chances add up to at most 1 everywhere.

    With y the mean of the next spread, it suffices that weight·((y + pull)^power − moment·y^power) ≥ 1 for
    every y ≥ rise, where pull = fall − rise. The left side has one minimum, which is known.
    """
    growth, pull = chain.jump.growth(power), chain.fall - chain.rise
    turning_point = jnp.where(power < 1, pull / jnp.expm1(-jnp.log1p(growth) / (1 - power)), 0)
    worst = jnp.maximum(chain.rise, turning_point)
    least = worst**power * (jnp.expm1(power * jnp.log1p(pull / worst)) - growth)
    weight = jnp.where(jnp.isfinite(chain.fall), 1 / least, 0)
    typical = chain.rise + 1 / (pull / (chain.rise * chain.fall) + _jump_pull(chain))
    work = 1 + 2 * jnp.where(weight > 0, weight * typical**power, 0)
    return Plan(chain, power, weight, 1 + growth, work)


def _jump_pull(chain: Chain) -> Array:
    """About 1 over the typical spread, were it held down by jumps alone."""
    return jnp.sqrt(-chain.jump.log_growth / chain.rise / chain.fall)


def make_plan(chain: Chain) -> Plan:
    """The plan with the least predicted work."""
    powers = jnp.asarray(constant(_POWERS))
    usable = (chain.jump.growth(powers / _SHARE_OF_TAIL_EXPONENT) < 0) | jnp.isinf(chain.fall)
    work = jnp.where(usable, plan_for(chain, powers).work, jnp.inf)
    best = jnp.argmin(work)
    return plan_for(chain, powers[best])._replace(work=work[best])


class Trial(NamedTuple):
    """Where the last jump landed, or 0 at the start of a cycle, and what follows from there.

    Attributes:
        survival: the chance that the next fall is less than `landed`.
        mean: the mean of the next spread, given that the cycle goes on.
    """

    landed: Array
    survival: Array
    mean: Array
    stopped: Array
    steps: Array


def _mean_share_left(ratio: Array, survival: Array) -> Array:
    """E[1 − fall/x | fall < x], where `ratio` is x over the mean fall."""
    square = ratio**2
    series = 0.5 + ratio * (1 / 12 - square * (1 / 720 - square * (1 / 30240 - square / 1209600)))
    return jnp.where(ratio < 0.1, series, 1 / survival - 1 / ratio)


def _raised(plan: Plan, x: Array) -> Array:
    return lax.cond(plan.power == 1, lambda: x, lambda: jnp.exp(plan.power * jnp.log(x)))


def _restart(plan: Plan, uniform: Array, steps: Array) -> Trial:
    zero, rise = jnp.zeros_like(uniform), plan.chain.rise
    total = 1 + jnp.where(plan.weight > 0, plan.weight * plan.moment * _raised(plan, rise), 0)
    return Trial(zero, zero, zero + rise, uniform * total < 1, steps)


def _left_after_fall(chain: Chain, landed: Array, survival: Array, uniform: Array) -> Array:
    """landed − fall, given that this is positive; 0 at the start of a cycle."""
    return jnp.where(landed > 0, jnp.maximum(landed + chain.fall * jnp.log1p(-uniform * survival), 0), 0)


def _step(plan: Plan, uniforms: Array, trial: Trial) -> Trial:
    """Propose one move, and decide what the trial does where it lands."""
    chain, power = plan.chain, plan.power
    trial = trial._replace(steps=trial.steps + 1)

    def tangent(spread: Array) -> Array:
        return (1 - power) * trial.mean + power * spread

    left = _left_after_fall(chain, trial.landed, trial.survival, uniforms[0])
    height = tangent(left + chain.rise)
    spread = left + chain.tilted_rise(power * chain.rise / height, uniforms[1], uniforms[2])
    factor = chain.factor(uniforms[3])
    under_tangent = height / tangent(trial.landed + chain.rise) * _raised(plan, factor / chain.largest_factor)

    def land() -> Trial:
        under_curve = under_tangent * trial.mean * _raised(plan, spread / trial.mean) / tangent(spread)
        landed = factor * spread
        survival = -jnp.expm1(-landed / chain.fall)
        mean = chain.rise + landed * _mean_share_left(landed / chain.fall, survival)
        choice = uniforms[5] * plan.weight * _raised(plan, landed) / survival
        kept = (uniforms[4] <= under_curve) & (choice < 1 + plan.weight * plan.moment * _raised(plan, mean))
        # An overflow must show in the result, not pass for a rejection.
        overflowed = ~jnp.isfinite(landed)
        return lax.cond(
            kept | overflowed,
            lambda: Trial(landed, survival, mean, (choice < 1) | overflowed, trial.steps),
            lambda: _restart(plan, uniforms[6], trial.steps),
        )

    return lax.cond(uniforms[4] > under_tangent, lambda: trial, land)


def draw(plan: Plan, batch: Batch, where: Array) -> tuple[Array, Array]:
    """The spreads and their steps. The first choice and the last move are made for all slots at once."""
    streams = batch.streams
    first = _restart(plan, streams.uniform(0, 0), jnp.ones(len(where), jnp.int32))

    def with_uniforms(stream: Stream, trial: Trial) -> tuple[Array, Trial]:
        # Carried from one step to the next, they are made as one vector, ahead of their use.
        return stream.uniform(trial.steps, jnp.arange(8)), trial

    machine = Machine(
        init=lambda job: with_uniforms(*job),
        step=lambda job, state: with_uniforms(job[0], _step(plan, *state)),
        done=lambda job, state: state[1].stopped | (state[1].steps > batch.max_steps),
        result=lambda job, state: (state[1].landed, state[1].steps),
    )
    landed, steps = batch.run(machine, (streams, first), where & ~first.stopped, (first.landed, first.steps))
    left = _left_after_fall(plan.chain, landed, -jnp.expm1(-landed / plan.chain.fall), streams.uniform(0, 1))
    return left + plan.chain.rise * streams.exponential(0, 2), steps
