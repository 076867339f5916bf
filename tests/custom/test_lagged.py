import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxsim as js
from tests.checks import assert_counts, assert_mean, assert_same_draws
from tests.custom.samplers import KEY, PLACES, queue_law, queue_step


def chain(rise=0.4):
    return js.Chain(PLACES, Partial(queue_step, rise))


def indicators(count):
    return count == np.arange(PLACES + 1)


@pytest.mark.parametrize(("lag", "length"), [(None, None), (1, 1), (1, 5), (3, 2), (2, 7)])
def test_every_chance_is_unbiased_whatever_the_lag(lag, length, either_lanes):
    found = js.unbiased(KEY, chain(), indicators, 100_000 if lag else 5_000, lag, length=length)
    assert_mean(found.values, queue_law())
    assert found.stderr.max() < 0.04


def test_the_pilot_finds_a_lag_within_which_most_meet():
    found = js.unbiased(KEY, chain(), indicators, 5_000)
    assert 0.9 < (found.meeting_times <= found.lag).mean() < 1
    np.testing.assert_array_equal(found.steps, np.maximum(9 * found.lag - 1, found.lag + found.meeting_times))


def test_meeting_times_count_the_steps_of_the_younger_copy():
    def renew(x, key):
        coin, value = jax.random.uniform(key, (2,))
        return jnp.where(coin < 0.25, value, x)

    found = js.unbiased(KEY, js.Chain(jax.random.uniform, renew), lambda x: x, 20_000, lag=3)
    assert_counts(found.meeting_times, [0, *0.25 * 0.75 ** np.arange(60)])


def autoregress(x, key):
    return 0.8 * x + jax.random.normal(key)


def reflect(x, y, key):
    """The reflection coupling, which makes the next states equal as often as they can be."""
    noise, coin = jax.random.split(key)
    step, gap = jax.random.normal(noise), 0.8 * (x - y)
    meet = jnp.log(jax.random.uniform(coin)) < (step**2 - (step + gap) ** 2) / 2
    return 0.8 * x + step, jnp.where(meet, 0.8 * x + step, 0.8 * y - step)


def test_a_coupling_of_the_users_own(either_precision):
    model = js.Chain(lambda key: 9 + jax.random.normal(key), autoregress, reflect)
    found = js.unbiased(KEY, model, lambda x: [x, x**2], 100_000, lag=2, length=3)
    assert_mean(found.values, [0, 1 / 0.36])
    assert found.stderr[0] < 0.1


def test_a_traced_chain_has_the_same_pilot_and_values():
    def values(key, rise, weight):
        return js.unbiased(key, chain(rise), lambda count: weight * count, 20)

    traced = jax.jit(jax.vmap(values, (None, 0, None)))(KEY, np.array([0.2, 0.4]), 2.0)
    assert traced.lag[0] < traced.lag[1]
    assert_same_draws(jax.tree.map(lambda x: x[1], traced), values(KEY, 0.4, 2.0))
    assert_same_draws(jax.jit(lambda key: values(key, 0.4, 2.0))(KEY), values(KEY, 0.4, 2.0))
    with pytest.raises(js.ModelError, match="no derivative"):
        jax.grad(lambda rise: values(KEY, rise, 1.0).mean)(0.4)


@pytest.mark.parametrize("lag", [None, 4])
def test_copies_that_never_meet_are_unfinished(lag):
    def mean(start):
        return js.unbiased(
            KEY, js.Chain(start, lambda x, key: x + 1), lambda x: x, 20, lag, max_steps=500
        ).mean

    with pytest.raises(js.UnfinishedError, match="ran out of steps.*exactly equal"):
        mean(0)
    assert np.isnan(jax.jit(mean)(0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.sample(KEY, chain()), "use unbiased"),
        (lambda: js.unbiased(KEY, chain(), indicators, 9, lag=0), "lag is 0"),
        (lambda: js.unbiased(KEY, chain(), indicators, 9, lipschitz=1), "leave it out"),
        (lambda: js.unbiased(KEY, chain(), lambda x: {"x": x}, 9), "return a number or an array"),
        (lambda: js.unbiased(KEY, chain(), lambda x: 1 / (0 * x), 9), "NaN or infinity"),
        (lambda: js.Chain(0.0, autoregress, lambda x, y, key: x), "return a pair of states"),
        (lambda: js.Chain(0, autoregress), "keeps its shape and type"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(js.ModelError, match=message):
        call()
