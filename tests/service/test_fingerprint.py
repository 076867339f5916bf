"""A fingerprint tells apart any two copies that differ, and none that only have other slots."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxsim.core.lanes import select
from jaxsim.core.options import Options
from jaxsim.core.streams import Stream
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.state import State
from jaxsim.service.engine.step import step
from jaxsim.service.measuring import prepare
from jaxsim.service.steady_state.fingerprint import fingerprint
from tests.service.networks import random_network

LEGS, LATE_START = 120, 16


@jax.jit
def course(plan, key, first_leg):
    """A copy after each of many legs. It is empty when its `first_leg` begins."""
    plan, stream = plan.on_the_grid(), Stream.from_key(key)
    empty = State.opened(plan, stream, None, 128)

    def leg(state, number):
        until = plan._with(window=plan.window._replace(end=plan.grid.reading(1.5 * (number + 1))))
        fresh = empty._replace(now=state.now, demand=state.demand, clock=state.clock)
        state, _ = lax.while_loop(
            lambda both: both[0].steps != both[1],
            lambda both: (step(until, stream, both[0])[0], both[0].steps),
            (select(number == first_leg, fresh, state), jnp.int32(-1)),
        )
        return state, (state, state.inside)

    return lax.scan(leg, empty, jnp.arange(LEGS))[1]


@jax.jit
def fingerprints(plan, key, states):
    return jnp.stack(jax.vmap(functools.partial(fingerprint, plan, Stream.from_key(key)))(states), 1)


class Copy:
    def __init__(self, seed, first_leg=0):
        plan = prepare(random_network(seed), Options(), lag=12, quantiles=False).forward.plan
        self._marks_of = functools.partial(fingerprints, plan, jax.random.key(seed))
        self.states, self.inside = jax.device_get(course(plan, jax.random.key(seed), first_leg))
        self.fields = jax.tree.leaves(
            (self.states.customers, self.states.timers.times, self.states.timers.ranks)
        )
        self.marks = np.asarray(self._marks_of(self.states))

    def records(self, leg):
        """Without the tickets, which count each copy's own steps."""
        return np.stack([field[leg, self.inside[leg]] for field in self.fields[:-1]], axis=-1).tolist()

    def notices(self, changed):
        """For each leg, whether the fingerprint differs with the `changed` fields, by their numbers."""
        new = {id(self.fields[number]): field for number, field in changed.items()}
        states = jax.tree.map(lambda field: new.get(id(field), field), self.states)
        return (self.marks != np.asarray(self._marks_of(states))).any(axis=1)


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 36), marks=pytest.mark.slow)], ids=str)
def test_copies_whose_fingerprints_agree_hold_the_same_customers_from_then_on(seeds):
    met = in_other_slots = 0
    for seed in seeds:
        elder, younger = Copy(seed), Copy(seed, LATE_START)
        agree = (elder.marks == younger.marks).all(axis=1)[LATE_START:]
        for leg in np.flatnonzero(np.maximum.accumulate(agree)) + LATE_START:
            assert sorted(elder.records(leg)) == sorted(younger.records(leg)) and agree[leg - LATE_START]
            in_other_slots += elder.records(leg) != younger.records(leg)
        met += agree.any() and not agree.all()
    assert met >= len(seeds) / 3 and in_other_slots > 50


def test_every_field_of_a_customer_counts_and_none_of_a_free_slot():
    copy = Copy(1)
    first = copy.inside & (copy.inside.cumsum(axis=1) == 1)
    assert first.any()
    for number, field in enumerate(copy.fields):
        # A timer that is not set is infinite, and a free slot's `visit` must stay under 2.
        inside = np.where(first, np.where(np.isinf(field), 0, field + 2), field)
        free = np.where(copy.inside, field, field == 0)
        assert (copy.notices({number: inside}) == first.any(axis=1)).all()
        assert not copy.notices({number: free}).any()


def test_the_order_of_a_line_counts():
    copy = Copy(1)
    lines, order = copy.states.lines, np.tile(np.arange(128), (LEGS, 1))
    long = (lines.heads != NOBODY) & (lines.heads != lines.tails)
    for leg in np.flatnonzero(long.any(axis=1)):
        line = np.flatnonzero(long[leg])[leg % long[leg].sum()]
        ends = [lines.heads[leg, line], lines.tails[leg, line]]
        order[leg, ends] = ends[::-1]
    exchanged = {number: np.take_along_axis(field, order, 1) for number, field in enumerate(copy.fields)}
    assert long.any() and (copy.notices(exchanged) == long.any(axis=1)).all()
