"""The stationary spread by running the chain into the past, for any drift.

Unrolled backward, the spread is the all-time maximum of a discounted sum of rises and falls. What the
unseen past can still add is at most `level` times the running maximum of the products of
H = Y + rise/level. Whether that product ever reaches a given height is decided by one uniform and a walk
tilted by H^power, whose steps are kept if the answer is yes.

It takes tens to hundreds of times the steps of `regeneration`, but unlike that it stays quick when the drift
points away from 0 and the spread seldom gets there.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.lanes import Batch, Machine
from jaxsim.core.numbers import constant
from jaxsim.core.roots import largest_where
from jaxsim.core.streams import Stream
from jaxsim.order_book.diffusion.chain import Chain

_RISES, _RISE_WEIGHTS = np.polynomial.laguerre.laggauss(64)
_BLOCK = 16


class Plan(NamedTuple):
    """The dominating product.

    Attributes:
        level: the K in H = Y + rise/K, large enough that E log H < 0.
        log_moment: log E H^power, at most 0.
        height: a test is made once the product would have to reach this, which is above 1.
    """

    chain: Chain
    level: Array
    power: Array
    log_moment: Array
    height: Array
    work: Array


def make_plan(chain: Chain) -> Plan:
    decay = -chain.jump.log_growth
    level = 2 * chain.rise * (1 + chain.jump.growth(-1.0)) / decay
    rises = constant(_RISES)[:, None] * chain.rise / level

    def growth(power: Array) -> Array:
        by_rise = chain.jump.expect(lambda v: jnp.expm1(power * jnp.log1p(v[None, :] / 2 + rises)))
        return by_rise @ constant(_RISE_WEIGHTS)

    power = largest_where(lambda power: growth(power) <= 0, 1e-9, 1.0, rounds=16)
    work = (2 + 8 / power) / decay
    return Plan(chain, level, power, jnp.log1p(growth(power)), jnp.asarray(2.0), work)


class Past(NamedTuple):
    """The maximum so far. An earlier spread changes it only by `discount` times its excess over `margin`."""

    maximum: Array
    margin: Array
    discount: Array


class Search(NamedTuple):
    """The past, and the test in progress if `testing`.

    Attributes:
        settled: the maximum when the test began, which is the draw if the test says no.
        shortfall: the log of the growth that the product still needs.
        evidence: the log of the test's uniform over the likelihood ratio of the tilted steps so far.
    """

    past: Past
    testing: Array
    settled: Array
    shortfall: Array
    evidence: Array
    finished: Array
    steps: Array


def _step(plan: Plan, search: Search, variates: tuple[Array, ...]) -> Search:
    """One step further back. A tilted step is proposed under the tangent of H^power, and may be refused."""
    first, second, factor, fall, acceptance, log_uniform = variates
    chain, past = plan.chain, search.past
    power = jnp.where(search.testing, plan.power, 0)
    flat, sloped = 1 - power + power * chain.largest_factor, power / plan.level
    rise = chain.tilted_rise(sloped * chain.rise / (flat + sloped * chain.rise), first, second)
    log_growth = jnp.log(factor + rise / plan.level)
    accepted = acceptance * (flat + sloped * rise) <= jnp.exp(power * log_growth)

    past = Past(
        past.maximum + past.discount * jnp.maximum(rise - past.margin, 0),
        (jnp.maximum(past.margin - rise, 0) + fall) / factor,
        past.discount * factor,
    )
    shortfall, evidence = (
        search.shortfall - log_growth,
        search.evidence + power * log_growth - plan.log_moment,
    )
    refuted = search.testing & (evidence + power * jnp.maximum(shortfall, 0) > 0)
    going_on = search.testing & (refuted | (shortfall > 0))

    needed = jnp.log(past.margin / plan.level)
    begins = ~going_on & (past.margin >= plan.height * plan.level)
    moved = Search(
        past,
        going_on | begins,
        jnp.where(going_on, search.settled, past.maximum),
        jnp.where(going_on, shortfall, needed),
        jnp.where(going_on, evidence, log_uniform),
        refuted | (begins & (log_uniform + plan.power * needed > 0)) | ~jnp.isfinite(past.maximum),
        search.steps,
    )
    moved = lax.cond(accepted & ~search.finished, lambda: moved, lambda: search)
    return moved._replace(steps=search.steps + ~search.finished)


def draw(plan: Plan, batch: Batch, where: Array) -> tuple[Array, Array]:
    """The spreads and their steps."""

    def init(stream: Stream) -> Search:
        zero, no = jnp.zeros(()), jnp.bool_(False)
        return Search(Past(zero, zero, zero + 1), no, zero, zero, zero, no, jnp.int32(0))

    def block(stream: Stream, search: Search) -> Search:
        uniforms = stream.uniform(search.steps + jnp.arange(_BLOCK)[None, :], jnp.arange(6)[:, None])
        factor, fall = plan.chain.factor(uniforms[2]), -plan.chain.fall * jnp.log(uniforms[3])
        variates = uniforms[0], uniforms[1], factor, fall, uniforms[4], jnp.log(uniforms[5])
        return lax.scan(lambda search, drawn: (_step(plan, search, drawn), None), search, variates)[0]

    def result(stream: Stream, search: Search) -> tuple[Array, Array]:
        return jnp.where(jnp.isfinite(search.past.maximum), search.settled, jnp.inf), search.steps

    machine = Machine(init, block, lambda _, s: s.finished | (s.steps > batch.max_steps), result)
    return batch.run(machine, batch.streams, where)
