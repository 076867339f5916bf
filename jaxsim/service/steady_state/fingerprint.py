"""Whether two copies of a network are in the same state, whichever slots their customers have."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.entries import add_at, look_up
from jaxsim.core.packing import unpack
from jaxsim.core.streams import Stream
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import Shape
from jaxsim.service.engine.state import Place, State


def have_met(shape: Shape, stream: Stream, first: State, second: State, asked: Array) -> Array:
    """False unless it is `asked`. Most copies that differ show it at a glance."""

    def same() -> Array:
        (high, low), others = (fingerprint(shape, stream, state) for state in (first, second))
        return (high == others[0]) & (low == others[1])

    alike = (first.timers.earliest()[1] == second.timers.earliest()[1]) & (first.busy == second.busy).all()
    return lax.cond(asked & alike, same, lambda: jnp.bool_(False))


def fingerprint(shape: Shape, stream: Stream, state: State) -> tuple[Array, Array]:
    """64 bits from all that the customers' future and their tallies depend on.

    It is a sum over the customers of random bits, addressed by each one's record and by who is behind them.
    So two states that differ agree with a chance near 2⁻⁶⁴. The demand is left out, since copies share it.
    """
    lines, timers = state.lines, state.timers
    slots = jnp.arange(len(lines.behind), dtype=jnp.int32)
    # Only the order of tickets matters, and copies that have met give them out at the same pace.
    ages = None if timers.ranks is None else state.steps - timers.ranks
    fields = jax.tree.leaves((state.customers, timers.times, ages))
    own = functools.reduce(Stream.child, (word for field in fields for word in _words(field)), stream)

    filled = lines.heads != NOBODY
    last = add_at(jnp.zeros_like(slots), jnp.where(filled, lines.tails, 0), filled) > 0
    in_line = (unpack(state.customers.place, Place.sizes(shape))[-1] == 1) | (timers.times == shape.never)
    behind = jnp.where(state.inside & in_line & ~last, lines.behind, slots)
    bits = own.bits(look_up(own.key0, behind), look_up(own.key1, behind))
    high, low = (jnp.where(state.inside, word, 0).sum(dtype=jnp.uint32) for word in bits)
    return high, low


def _words(field: Array) -> tuple[Array, ...]:
    if field.dtype.itemsize == 4:
        return (lax.bitcast_convert_type(field, jnp.uint32),)
    bits = lax.bitcast_convert_type(field, jnp.int64) if field.dtype.kind == "f" else field
    return bits.astype(jnp.uint32), (bits >> 32).astype(jnp.uint32)
