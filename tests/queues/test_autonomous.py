"""The crossing test of the ceilings, on its own: a draw's law is too far from it to show a small error."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.core.compiler.passes import Lanes
from jaxsim.core.lanes import Batch
from jaxsim.core.streams import draw_streams
from jaxsim.queues.clocks import Calendar, Clock
from jaxsim.queues.plan import make_plans
from jaxsim.queues.renewals import Renewals
from jaxsim.walks.past import Question, crossing_machine
from tests.checks import assert_mean, assert_same_law, optimised
from tests.queues.networks import KEY

TESTS, WALKS, EVENTS = 6000, 10_000, 400
# Lengths are gamma with these (mean, scv); the last is the source's.
NETWORKS = {
    "tilts at their roots": [(1.1, 0.5), (1.5, 0.5), (1.0, 1.0)],
    "tilts short of their roots": [(0.25, 0.1), (0.1, 0.05), (1.0, 0.3)],
}
ROUTING = np.array([[0.1, 0.3], [0.2, 0.0]])
NODES, AGES = [0, 0, 1, 2], np.array([0.3, 0.6, 0.5, 0.05])


@optimised
def ask(walk, context, room):
    streams = draw_streams(KEY, jnp.arange(TESTS))
    question = jax.vmap(lambda stream: Question(stream, jnp.int32(0), context, room, jnp.int32(10**6)))
    batch = Batch(streams, None, jnp.ones(TESTS, bool), jnp.int32(0), Lanes(False, 1, 2**30), "cpu")
    return batch.run(crossing_machine(walk), question(streams))


def first_crossings(laws, slowing, ages, room):
    """The event at which a plain simulation first passes `room`, or 0."""
    rng = np.random.default_rng(0)
    means, scvs = np.array(laws)[NODES].T
    shares = np.cumsum(np.vstack([ROUTING, [1, 0]]), axis=1)[NODES]
    ages, walks = np.tile(ages, (WALKS, 1)), np.arange(WALKS)
    queues, crossed = np.zeros((WALKS, 3)), np.zeros(WALKS, int)
    for event in range(1, EVENTS + 1):
        stream = ages.argmin(axis=1)
        ages[walks, stream] += rng.gamma(1 / scvs[stream], (means * scvs * slowing[NODES])[stream])
        queues[walks, (shares[stream] < rng.random((WALKS, 1))).sum(axis=1)] += 1
        queues[walks, np.take(NODES, stream)] -= 1
        crossed[(crossed == 0) & (queues[:, :2] > room).any(axis=1)] = event
    return crossed


@pytest.fixture(params=NETWORKS.values(), ids=NETWORKS)
def setting(request):
    *services, arrivals = (js.Gamma(*law) for law in request.param)
    plans, *_ = make_plans(js.QueueNetwork([arrivals, None], services, ROUTING, [2, 1]), 0.9)
    ages = jnp.asarray(AGES)
    renewals = Renewals(jnp.zeros(()), Calendar.of(Clock.at(ages)), ages, jnp.bool_(False))
    return request.param, jax.device_put(plans[0].walk), (renewals, None)


def test_log_ratios_outweigh_the_rise(setting):
    _, walk, context = setting
    streams = draw_streams(KEY, jnp.arange(4000))
    steps = tilted_steps(walk, streams, context)
    alive = np.isfinite(np.cumsum(steps.rise, axis=1)).all(axis=2)
    shortfall = np.cumsum(np.nan_to_num(walk.tilts[None, None] * steps.rise - steps.log_ratio), axis=1)
    assert (shortfall[alive] <= np.asarray(walk.excess(context))).all()


@optimised
def tilted_steps(walk, streams, context):
    return jax.vmap(lambda s: walk.block(s, jnp.int32(0), context, (s.key0 % 2).astype(jnp.int32))[1])(
        streams
    )


def test_tilted_steps_weigh_back_to_the_true_law(setting):
    """With no room the bound is useless, but the ratios must still give each early crossing's chance."""
    laws, walk, context = setting
    streams = draw_streams(KEY, jnp.arange(4000))
    steps, room = jax.device_get(tilted_steps(walk, streams, context)), np.array([0.5, 0.5])
    over = (np.cumsum(steps.rise, axis=1) > room).any(axis=2)
    ratios = np.exp(np.cumsum(steps.log_ratio, axis=1)).mean(axis=2)[np.arange(4000), over.argmax(axis=1)]
    plain = first_crossings(laws, np.asarray(walk.slowing), AGES, room)
    early = (plain > 0) & (plain <= over.shape[1])
    assert_mean(over.any(axis=1) / ratios, early.mean(), early.std() / WALKS**0.5)


def test_crossings_have_the_chance_and_times_of_a_plain_walk(setting):
    laws, walk, context = setting
    room = (walk.levels + walk.excess(context)) / walk.tilts
    tests = ask(walk, context, room)
    assert not tests.running.any()
    plain = first_crossings(laws, np.asarray(walk.slowing), AGES, np.asarray(room))
    tilted = np.where(tests.crossed & (tests.position <= EVENTS), tests.position, 0)
    assert_mean(tilted > 0, (plain > 0).mean(), (plain > 0).std() / WALKS**0.5)
    assert_same_law(tilted, plain)
