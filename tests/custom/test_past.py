import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxsim as js
from jaxsim.custom import past
from tests.checks import assert_contract, assert_counts, assert_lowers, assert_mean
from tests.custom.samplers import KEY, PLACES, every_state, heat_bath, numbered, queue, queue_law, queue_step

EMPTY, TAKEN, UNKNOWN = range(3)


def hard_core(bound, key):
    """On a ring of five, which no order suits. A site is taken with odds of 0.8 if its neighbours are not."""
    where, chance = jax.random.split(key)
    site = jax.random.randint(where, (), 0, 5)
    beside = jnp.stack([bound[site - 1], bound[(site + 1) % 5]])
    tried = jnp.where((beside == TAKEN).any(), EMPTY, jnp.where((beside == UNKNOWN).any(), UNKNOWN, TAKEN))
    return bound.at[site].set(jnp.where(jax.random.bernoulli(chance, 0.8 / 1.8), tried, EMPTY))


HARD_CORE = js.BoundedChain(hard_core, [UNKNOWN] * 5, lambda bound: (bound, (bound != UNKNOWN).all()))


def test_a_queue_has_its_stationary_law(either_lanes, either_precision):
    assert_counts(js.sample(KEY, queue(), 50_000).value, queue_law())


def test_drawing_the_past_afresh_would_be_caught(monkeypatch):
    monkeypatch.setattr(
        past, "key_of_step", lambda stream, age, horizon: stream.child(horizon).child(age).as_key()
    )
    afresh = js.MonotoneChain(lambda count, key: queue_step(0.4, count, key), 0, PLACES)
    with pytest.raises(AssertionError, match="chi-square"):
        assert_counts(js.sample(KEY, afresh, 50_000).value, queue_law())


def test_a_ring_of_spins_has_the_whole_law_of_gibbs():
    up, spins = np.ones(6, np.int8), 2 * every_state(6) - 1
    weights = np.exp(0.5 * (spins * np.roll(spins, 1, axis=1)).sum(axis=1))
    draws = js.sample(KEY, js.MonotoneChain(heat_bath, -up, up), 40_000)
    assert_counts(numbered(draws.value), weights / weights.sum())


def test_a_state_too_large_to_check_at_every_step():
    up = np.ones(300, np.int32)
    spins = np.asarray(js.sample(KEY, js.MonotoneChain(heat_bath, -up, up), 200).value)
    assert_mean((spins * np.roll(spins, 1, axis=1)).mean(axis=1), np.tanh(0.5))


def test_a_large_state_that_soon_settles_goes_back_no_further():
    def renew(state, key):
        return jax.random.randint(key, state.shape, 0, 2)

    assert js.sample(KEY, js.MonotoneChain(renew, np.zeros(5000, int), np.ones(5000, int))).steps == 8


def test_a_bounded_chain_has_its_stationary_law(either_lanes):
    sites = every_state(5)
    weights = 0.8 ** sites.sum(axis=1) * ~(sites * np.roll(sites, 1, axis=1)).any(axis=1)
    numbers = numbered(js.sample(KEY, HARD_CORE, 40_000).value)
    assert weights[numbers].all()
    assert_counts(numbers, weights / weights.sum())


def test_an_order_of_the_users_own():
    update = Partial(queue_step, 0.4)
    with pytest.raises(js.ModelError, match="swap them.*precedes"):
        js.MonotoneChain(update, PLACES, 0)
    reversed_ = js.MonotoneChain(update, PLACES, 0, precedes=lambda a, b: a >= b)
    np.testing.assert_array_equal(js.sample(KEY, reversed_, 99).value, js.sample(KEY, queue(), 99).value)


@pytest.mark.parametrize("model", [queue(), HARD_CORE], ids=["monotone", "bounded"])
def test_contract(model):
    assert_contract(lambda key, n, **options: js.sample(key, model, n, **options))


def test_it_lowers(float32):
    assert_lowers(lambda key, n, **options: js.sample(key, queue(), n, **options))


@pytest.mark.parametrize(
    "update",
    [
        # The copies cross and meet again within a few steps.
        lambda count, key: jnp.where(jax.random.bernoulli(key), PLACES - count, 2),
        lambda count, key: jnp.maximum(count + jax.random.randint(key, (), -4, 2), 0),
    ],
    ids=["crossing", "past the highest"],
)
def test_a_chain_that_breaks_its_order_is_reported(update):
    with pytest.raises(js.UnfinishedError, match="copies cross, or leave the range") as error:
        js.sample(KEY, js.MonotoneChain(update, 0, PLACES), 200)
    assert set(np.asarray(error.value.draws.status).tolist()) == {js.Status.OK, js.Status.NOT_MONOTONE}


def test_traced_ends_out_of_order_are_a_status():
    def status(highest):
        return js.sample(KEY, js.MonotoneChain(lambda x, key: jnp.minimum(x, 0), 0, highest)).status

    assert jax.vmap(status)(jnp.array([3, -3])).tolist() == [js.Status.OK, js.Status.NOT_MONOTONE]


def test_copies_that_never_meet_run_out_of_steps():
    stuck = js.MonotoneChain(lambda count, key: count, 0, 1)
    draws = js.sample(KEY, stuck, 5, max_steps=1000, throw=False)
    assert (draws.status == js.Status.OUT_OF_STEPS).all() and (draws.steps < 1016).all()
    with pytest.raises(js.HopelessError, match="can meet"):
        js.sample(KEY, stuck, 10_000)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.MonotoneChain(lambda x, key: x / 2, 0, 4), "keeps its shape and type"),
        (lambda: js.MonotoneChain(lambda x, key: x, [0, 0], 4), r"highest is int64\[\], but the state is"),
        (lambda: js.MonotoneChain(lambda x, key: x, 0, 4, precedes=lambda a, b: b - a), "one boolean"),
        (lambda: js.BoundedChain(lambda x, key: x[1:], [0, 4], lambda x: (x, True)), "keeps its shape"),
        (lambda: js.BoundedChain(lambda x, key: x, [0, 4], lambda x: x[0] == x[1]), "return a pair"),
    ],
)
def test_a_chain_that_cannot_work_is_refused_with_its_remedy(make, message):
    with pytest.raises(js.ModelError, match=message):
        make()
