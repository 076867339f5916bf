"""Whether two copies of a network are in the same state, whichever slots their customers have."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import add_at, look_up
from jaxsim.core.packing import unpack
from jaxsim.core.streams import Stream
from jaxsim.service.engine.grid import words_of
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import ServicePlan
from jaxsim.service.engine.state import Place, State


def have_met(plan: ServicePlan, stream: Stream, first: State, second: State, asked: Array) -> Array:
    """False unless it is `asked`. Most copies that differ show it at a glance."""

    def same() -> Array:
        (high, low), others = (fingerprint(plan, stream, state) for state in (first, second))
        return (high == others[0]) & (low == others[1])

    alike = (first.timers.earliest()[1] == second.timers.earliest()[1]) & (first.busy == second.busy).all()
    return lax.cond(asked & alike, same, lambda: jnp.bool_(False))


def fingerprint(plan: ServicePlan, stream: Stream, state: State) -> tuple[Array, Array]:
    """64 bits from all that the customers' future and their tallies depend on.

    It is a sum over the customers of random bits, addressed by each one's record and by who is behind them,
    and likewise over the numbers in the rules' states. So two states that differ agree with a chance near
    2⁻⁶⁴. The demand is left out, since copies share it.
    """
    shape, lines, timers = plan.shape, state.lines, state.timers
    slots = jnp.arange(len(lines.behind), dtype=jnp.int32)
    # Only the order of tickets matters, and copies that have met give them out at the same pace.
    ages = None if timers.ranks is None else state.steps - timers.ranks
    fields = jax.tree.leaves((state.customers, timers.times, ages))
    own = _addressed(stream, *fields)

    filled = lines.heads != NOBODY
    last = add_at(jnp.zeros_like(slots), jnp.where(filled, lines.tails, 0), filled) > 0
    in_line = (unpack(state.customers.place, Place.sizes(shape))[-1] == 1) | (timers.times == shape.never)
    behind = jnp.where(state.inside & in_line & ~last, lines.behind, slots)
    bits = own.bits(look_up(own.key0, behind), look_up(own.key1, behind))
    terms = [[jnp.where(state.inside, word, 0) for word in bits]]
    for number, field in enumerate(_of_the_rules(plan, state, own)):
        terms.append(list(_addressed(stream, field.ravel()).bits(np.arange(field.size), number)))
    high, low = (sum(word.sum(dtype=jnp.uint32) for word in words) for words in zip(*terms, strict=True))
    return jnp.asarray(high), jnp.asarray(low)


def _of_the_rules(plan: ServicePlan, state: State, customers: Stream) -> Iterator[Array]:
    """Every field that a rule has not declared to be derived. A slot stands for whoever is in it."""
    # A gauge is tallied from the last event on.
    yield from [state.now] * bool(plan.shape.gauges)
    for rule in plan.rules:
        own = rule.own(state)
        for name, field in (own._asdict() if own is not None else {}).items():
            if name in rule.slots:
                yield from (jnp.where(field == NOBODY, 0, look_up(key, field)) for key in customers)
            elif name not in rule.derived:
                yield from jax.tree.leaves(field)


def _addressed(stream: Stream, *fields: Array) -> Stream:
    return functools.reduce(Stream.child, (word for field in fields for word in words_of(field)), stream)
