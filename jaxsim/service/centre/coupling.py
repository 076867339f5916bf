"""Coupling from the past: go back until the envelope leaves no doubt about who is there at the draw."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core.draws import Status, status_if
from jaxsim.core.entries import add_at, entry
from jaxsim.core.lanes import Batch, select
from jaxsim.core.streams import Stream
from jaxsim.service.centre.envelope import Envelope, Fate, fate_of, serve
from jaxsim.service.centre.past import BLOCK, Customers, Reader, ceiling
from jaxsim.service.centre.plan import STRETCHES, Centre

_PAST = 104


class Present(NamedTuple):
    """Those who are there, in order of arrival, so that those in service come first. Zeros pad the lists.

    Attributes:
        timers: the time left of each one's service, or in line of their patience.
        services: each one's whole service.
    """

    customers: Array
    kinds: Array
    timers: Array
    services: Array

    def with_block(self, who: Customers, fate: Fate, now: Array, there: Array) -> "Present":
        ends = jnp.where(fate.offer.lower <= now, fate.offer.lower + who.service, who.deadline)
        places = self.customers + jnp.cumsum(there.astype(jnp.int32))
        entries = tuple(jnp.where(there, x, 0) for x in (who.kind, ends - now, who.service))
        return Present(places[-1], *add_at(self[1:], jnp.clip(places - 1, 0, len(self.kinds) - 1), entries))


class Found(NamedTuple):
    """An attempt from so many `stretches` back.

    Attributes:
        offer, admits: the wait that someone who arrived would be offered, and whether they would get in.
        certain: whether every start gives this state.
    """

    present: Present
    offer: Array
    admits: Array
    certain: Array
    stretches: Array
    steps: Array


class _Walk(NamedTuple):
    """The envelope's times count from the reader's place."""

    reader: Reader
    envelope: Envelope
    present: Present
    certain: Array
    steps: Array


def attempt(
    plan: Centre,
    sizes: tuple[int, int],
    capacity: int,
    budget: Array,
    job: tuple[Stream, Array, Array, Array],
) -> Found:
    """`job` has the stream, the time of the period, the stretches to go back and the steps so far."""
    stream, time, stretches, steps = job[0].child(_PAST), *job[1:]

    def block(walk: _Walk) -> _Walk:
        reader, who, span = walk.reader.read(plan, stream, time)
        (envelope, fate), now = serve(walk.envelope, who), walk.reader.age(plan)
        there = who.come & fate.maybe_in & (fate.latest_exit(who) > now)
        present = lax.cond(
            there.any(),
            lambda lists: lists.with_block(who, fate, now, there),
            lambda lists: lists,
            walk.present,
        )
        certain = walk.certain & ~(there & ~fate.is_known(who)).any()
        return _Walk(reader, jax.tree.map(lambda x: x - span, envelope), present, certain, walk.steps + BLOCK)

    def going(walk: _Walk) -> Array:
        return walk.certain & (walk.steps <= budget)

    def stretch(walk: _Walk) -> _Walk:
        walk = walk._replace(reader=Reader.opening(plan, stream, walk.reader.stretch - 1))
        return lax.while_loop(lambda walk: walk.reader.going & going(walk), block, walk)

    top, zero = ceiling(plan, stream, stretches), jnp.zeros(())
    first = _Walk(
        Reader(stretches, zero, jnp.int32(0), zero, zero),
        Envelope.opened((plan.servers, plan.room), sizes, top),
        Present(jnp.int32(0), jnp.zeros(capacity, jnp.int32), jnp.zeros(capacity), jnp.zeros(capacity)),
        top <= entry(plan.edges, stretches),
        steps + STRETCHES,
    )
    walk = lax.while_loop(lambda walk: (walk.reader.stretch > 0) & going(walk), stretch, first)
    fate = fate_of(jax.tree.map(lambda x: x[0], walk.envelope), zero)
    certain = walk.certain & (fate.offer.lower == fate.offer.upper) & (fate.surely_in == fate.maybe_in)
    return Found(walk.present, fate.offer.lower, fate.surely_in, certain, stretches, walk.steps)


def couple(
    plan: Centre,
    batch: Batch,
    times: Array,
    tries: tuple[Array, Array],
    sizes: tuple[int, int],
    capacity: int,
) -> tuple[Found, Array]:
    """Each slot's state and status. `tries` has the first attempt's stretches, and what each next adds."""
    once = functools.partial(attempt, plan, sizes, capacity, batch.max_steps)

    def due(found: Found) -> Array:
        return batch.active & ~found.certain & (found.steps <= batch.max_steps)

    def further(found: Found) -> Found:
        stretches = jnp.minimum(found.stretches + tries[1], STRETCHES)
        return select(
            due(found), batch.each(once, (batch.streams, times, stretches, found.steps), due(found)), found
        )

    none = jnp.zeros(len(times), jnp.int32)
    lists = jnp.zeros((len(times), capacity))
    nobody = Present(none, lists.astype(jnp.int32), lists, lists)
    first = Found(nobody, 0 * times, none > 0, none > 0, none + tries[0] - tries[1], none)
    found = lax.while_loop(lambda found: due(found).any(), further, first)
    fits = (found.present.customers <= capacity) & (plan.servers <= sizes[0])
    return found, status_if(~fits | (plan.room is not None and plan.room > sizes[1]), Status.BUFFER_FULL)
