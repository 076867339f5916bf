"""A failed draw cannot pass for a good one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.core.draws import MISSING, is_missing, make_draws, padded

STATUS = np.array([0, 0, js.Status.BUFFER_FULL, 0])


def counts(stations):
    return make_draws(jnp.ones((4, stations), jnp.int32), jnp.zeros(4), STATUS)


def test_no_sum_over_stations_is_plausible():
    sums = np.cumsum(counts(1000).value[2], dtype=np.int32)
    assert (sums[:5] < -4e8).all() and abs(sums.astype(float)).min() > 1e6
    for kind in (np.int32, np.float32):
        assert is_missing(sums.astype(kind)[None]).all()


@pytest.mark.parametrize("asked", [{}, {"quantile": 0.5}, {"above": 1}], ids=str)
def test_estimates_raise_or_give_nan(asked, float32):
    def readings(values):
        summed = values.sum(axis=1)
        cast = values.astype(float).sum(axis=1)
        return values[:, 0], values[:, 0] - 3, summed, summed.astype(float), cast, values.mean(axis=1)

    values = counts(7).value
    for reading in (*readings(values), *readings(np.asarray(values))):
        with pytest.raises(js.ModelError, match="1 of 4 draws"):
            js.estimate(reading, **asked)
    assert np.isnan(jax.jit(lambda x: [js.estimate(one, **asked) for one in readings(x)])(values)).all()


def test_large_honest_numbers_are_not_taken_for_failures():
    profits = np.random.default_rng(0).normal(0, 1e9, 100_000).astype(np.float32)
    profits[0] = MISSING
    assert not is_missing(profits).any() and not is_missing(np.array([-1, 0, 10**9, np.inf])).any()
    assert is_missing(np.array([10**7, MISSING])).tolist() == [False, True]


def test_a_failed_row_is_not_padded_like_a_finished_one():
    draws = counts(1)
    rows = padded(np.asarray(draws.value), (2,), np.asarray(draws.ok))
    assert rows[1:3].tolist() == [[1, -1], [MISSING, MISSING]]


def test_a_frames_means_do_not_skip_failed_draws():
    frame = js.to_frame(make_draws(jnp.arange(4.0), jnp.zeros(4), STATUS))
    assert frame.value.mean() < -1e8 and frame.value[frame.ok].tolist() == [0, 1, 3]


@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev])
def test_only_a_derivative_that_reads_a_failed_draw_is_nan(derivative):
    def readings(x):
        values = make_draws(x * jnp.arange(4.0), jnp.zeros(4), STATUS).value
        finished = jnp.where(STATUS == 0, values, 0).sum()
        return values[3], finished, values[2], values.mean(), js.estimate(values, quantile=0.25).mean

    np.testing.assert_array_equal(jax.jit(derivative(readings))(2.0), [3, 4, np.nan, np.nan, np.nan])
