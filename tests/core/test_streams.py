import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxsim.core.compiler.threefry import threefry
from jaxsim.core.streams import Stream, choose, fold_in
from tests.checks import assert_counts, assert_law, assert_mean

COUNTERS = np.arange(200_000)


def stream(seed=0):
    return Stream.from_key(jax.random.key(seed))


def test_threefry_gives_the_bits_of_jax():
    key, words = np.split(np.random.default_rng(0).integers(0, 2**32, 202, dtype=np.uint32), [2])
    ours = threefry(key[0], key[1], words[:100], words[100:])
    np.testing.assert_array_equal(np.concatenate(ours), threefry_2x32(jnp.asarray(key), words))


@pytest.mark.parametrize("x64", [False, True])
def test_laws(x64):
    with jax.enable_x64(x64):
        assert_law(stream().uniform(COUNTERS), stats.uniform.cdf)
        assert_law(stream().exponential(COUNTERS, 1), stats.expon.cdf)
        first, second = stream().normal_pair(COUNTERS, 2)
        assert_law(first, stats.norm.cdf)
        assert_law((first + 2 * second) / 5**0.5, stats.norm.cdf)


@pytest.mark.parametrize("x64", [False, True])
def test_extreme_bits_stay_inside_the_unit_interval(x64, monkeypatch):
    words = np.array([0, 2**32 - 1], np.uint32)
    monkeypatch.setattr(Stream, "bits", lambda *_: (jnp.asarray(words), jnp.asarray(words)))
    with jax.enable_x64(x64):
        largest, smallest = stream().exponential()
    assert largest == pytest.approx(65 * np.log(2)) and 0 < smallest < 1e-7


def test_relatives_are_uncorrelated():
    root = stream().child(COUNTERS)
    relatives = root, root.child(0), root.child(1), root.child(0).child(1), root.child(1).child(0)
    values = np.stack([s.uniform() for s in relatives] + [root.uniform(1), root.uniform(0, 1)], axis=1) - 0.5
    first, second = np.triu_indices(values.shape[1], 1)
    assert_mean(values[:, first] * values[:, second], 0)
    assert_mean(values[1:] * values[:-1], 0)


def test_keys_of_four_words_use_them_all():
    keys = jax.random.wrap_key_data(jnp.array([[0, 0, 0, 0], [0, 0, 0, 1]], jnp.uint32), impl="rbg")
    first, second = Stream.from_key(keys).uniform()
    assert first != second


def test_choose_skips_empty_cells():
    weights = np.array([0, 2, 0, 1, 1, 0.0])
    chosen = choose(jnp.cumsum(weights), stream().uniform(COUNTERS))
    assert_counts(chosen, weights / 4)
    assert set(np.unique(chosen)) == {1, 3, 4}


@pytest.mark.parametrize("bound", [1, 7, 10**7, 2**31 - 1])
def test_integers_scale_all_64_bits(bound):
    high, low = (np.asarray(word).astype(object) for word in stream().bits(COUNTERS[:2000]))
    np.testing.assert_array_equal(
        stream().integer(bound, COUNTERS[:2000]), (high * 2**32 + low) * bound >> 64
    )


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg"])
def test_fold_in_is_jaxs_own(impl):
    key, indices = jax.random.key(2**31 + 5, impl=impl), np.array([0, 1, 77, 2**31 - 1], np.uint32)
    expected = [jax.random.key_data(jax.random.fold_in(key, index)) for index in indices]
    np.testing.assert_array_equal(jax.random.key_data(fold_in(key, indices)), expected)
