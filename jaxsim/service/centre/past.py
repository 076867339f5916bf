"""The customers who came before the draw, in stretches that can each be read alone and forwards.

A service and a patience are each a quantile, at a uniform chance from the top. A stretch first draws the
least such chance that any of its candidates has, and who has it: its *record*. The other candidates are a
Poisson stream whose chances lie above. So one number bounds every stay in a stretch, however long it is, and
going further back changes nothing that was drawn.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core.entries import entry, look_up
from jaxsim.core.numbers import epsilon
from jaxsim.core.streams import Stream
from jaxsim.laws.curves import LEAST_CHANCE, OCTAVES
from jaxsim.service.centre.plan import STRETCHES, Centre

BLOCK = 64
_GAP, _CLASS, _SERVICE, _PATIENCE, _RECORD, _WHEN, _WHICH = range(0, 14, 2)


class Customers(NamedTuple):
    """A block of candidates in order, with times from its start. Only those who `come` are customers."""

    come: Array
    kind: Array
    arrival: Array
    service: Array
    deadline: Array


def _floor(plan: Centre, stream: Stream, stretch: Array) -> Array:
    """The least chance in a stretch, or 1 if it has no candidate."""
    length = look_up(plan.edges, stretch + 1) - look_up(plan.edges, stretch)
    # The least of two uniforms, made uniform again.
    level = jnp.minimum(stream.child(stretch).exponential(0, _RECORD) / (plan.rate * length), 1)
    return level / (1 + jnp.sqrt(1 - level))


def ceiling(plan: Centre, stream: Stream, stretches: Array) -> Array:
    """From so many stretches back, a time by which all who came still earlier have left."""
    numbers = jnp.arange(STRETCHES, dtype=jnp.int32)
    floors = _floor(plan, stream, numbers)
    stays = look_up(plan.stays, jnp.clip(jnp.frexp(floors)[1] + OCTAVES, 0, OCTAVES - 1))
    ends = stays - (plan.edges[:-1] - entry(plan.edges, stretches))
    return jnp.where((numbers >= stretches) & (floors < 1), ends, 0).max()


class Reader(NamedTuple):
    """A place in a stretch.

    Attributes:
        number: the candidates read.
        left, record: the time to the stretch's end, and how long before that its record comes; below 0 once
            it has come.
    """

    stretch: Array
    floor: Array
    number: Array
    left: Array
    record: Array

    @classmethod
    def opening(cls, plan: Centre, stream: Stream, stretch: Array) -> "Reader":
        floor, length = (
            _floor(plan, stream, stretch),
            entry(plan.edges, stretch + 1) - entry(plan.edges, stretch),
        )
        record = jnp.where(floor < 1, length * stream.child(stretch).uniform(0, _WHEN), -1)
        return cls(stretch, floor, jnp.int32(0), length, record)

    def age(self, plan: Centre) -> Array:
        """The time until the draw."""
        return entry(plan.edges, self.stretch) + self.left

    @property
    def going(self) -> Array:
        return (self.left > 0) | (self.record >= 0)

    def read(self, plan: Centre, stream: Stream, time: Array) -> tuple["Reader", Customers, Array]:
        """The next block and its span, for a draw at this `time` of the period.

        A block stops at the record or at the end. The gap that is cut there is exponential, so none is lost.
        """
        own, places = stream.child(self.stretch), jnp.arange(BLOCK, dtype=jnp.int32)
        numbers, pending = self.number + places, self.record >= 0
        limit = self.left - jnp.maximum(self.record, 0)
        arrivals = jnp.cumsum(own.exponential(numbers, _GAP)) / (plan.rate * (1 - self.floor) ** 2)
        before = (arrivals < limit).sum(dtype=jnp.int32)
        is_record, arrivals = pending & (places == before), jnp.minimum(arrivals, limit)
        kind = kind_at(plan, own, numbers, time - self.age(plan) + arrivals)
        classes, by_service = plan.shares.shape[1], own.uniform(0, _WHICH) < 0.5

        def variate(first_law: int, slot: int, least: Array) -> Array:
            share = _above(self.floor, jnp.where(least, LEAST_CHANCE, own.signed_share(numbers, slot)))
            law = first_law + (jnp.minimum(kind, classes - 1) if classes > 1 else 0)
            return plan.times.draw(own, numbers, law, slot=slot, share=share, any_law=True)

        service = variate(0, _SERVICE, is_record & by_service)
        deadline = arrivals + variate(classes, _PATIENCE, is_record & ~by_service)
        customers = Customers(
            ((places < before) | is_record) & (kind < classes), kind, arrivals, service, deadline
        )
        stops = before < BLOCK
        after = self._replace(
            number=self.number + BLOCK,
            left=jnp.maximum(
                jnp.where(stops, self.record, self.left - arrivals[-1]), jnp.maximum(self.record, 0)
            ),
            record=jnp.where(stops, -1, self.record),
        )
        return after, customers, arrivals[-1]


def part_at(plan: Centre, time: Array) -> Array:
    turns, parts = time / plan.period, len(plan.shares)
    return jnp.minimum(((turns - jnp.floor(turns)) * parts).astype(jnp.int32), parts - 1)


def kind_at(plan: Centre, stream: Stream, numbers: Array, times: Array) -> Array:
    """Each candidate's class, or the number of classes for one who does not come."""
    parts, classes = plan.shares.shape
    if parts == classes == 1:
        return jnp.zeros_like(numbers)
    row, uniform = (
        part_at(plan, times) * classes if parts > 1 else 0 * numbers,
        stream.uniform(numbers, _CLASS),
    )
    passed = (look_up(plan.shares.ravel(), row + kind) < uniform for kind in range(classes))
    return sum((one.astype(jnp.int32) for one in passed), jnp.zeros_like(numbers))


def _above(floor: Array, share: Array) -> Array:
    """A `Stream.signed_share`, moved so that its chance from the top is uniform from `floor` to 1."""
    upper = floor + (1 - floor) * share
    lower = (1 - floor) * jnp.where(share > 0, 1 - share, -share)
    is_upper = lower > 0.5
    size = jnp.where(is_upper, jnp.where(share > 0, upper, 1 - lower), lower)
    return jnp.where(is_upper, 1, -1) * jnp.clip(size, LEAST_CHANCE, 0.5 - epsilon() / 4)
