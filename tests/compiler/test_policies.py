"""What users write in a policy reaches the kernel, and gives XLA's result: networks, and `jax.random`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, random
from scipy import special

from jaxsim.core.compiler.kernel.ir import NoRule
from jaxsim.core.compiler.kernel.keys import KEY_EXPANSIONS
from tests.compiler.ways import FOR_SAMPLERS, WAYS, assert_as_xla, over_rows, stages_of

ROWS = 37
WEIGHTS = [np.random.default_rng(0).uniform(0, 0.3, shape) for shape in [(6, 40), (40, 30), (30, 4)]]
TYPED_KEY = random.key(5)


def network(words, x):
    first, second, last = (jnp.asarray(one, x.dtype) for one in WEIGHTS)
    hidden = jax.nn.relu(jnp.tanh(jnp.log1p(x) @ first) @ second - 1)
    scores = jnp.einsum("ij,i->j", last, hidden)
    shapes = jax.nn.softmax, jax.nn.softplus, jax.nn.sigmoid, jax.nn.gelu, jax.nn.elu, jax.nn.silu
    return (
        [shape(scores / 9) for shape in shapes],
        jax.nn.logsumexp(scores),
        jax.nn.one_hot(jnp.argmax(x), 6),
        jnp.where(x > 2, jnp.linalg.norm(x), -jnp.inf),
    )


def whole_draws(words, x):
    key = random.wrap_key_data(words)
    first, second, *others = random.split(key, 5)
    chosen = random.split(second, (2, 3))[random.randint(first, (), 0, 2)]
    carried = lax.fori_loop(np.uint32(0), words[0] & 3, lambda _, key: random.split(key)[1], others[2])
    return (
        random.bits(key, (3, 7), np.uint32),
        random.uniform(first, (20,)),
        random.bernoulli(random.fold_in(second, words[1]), x / 9),
        random.randint(others[0], (4,), -3, 1000),
        random.categorical(others[1], x),
        random.choice(others[1], 6, p=x / x.sum()),
        random.permutation(carried, 5),
        jax.vmap(random.uniform)(chosen),
        random.key_data(jax.vmap(random.fold_in, (None, 0))(TYPED_KEY, words)),
        random.key_data(random.key(words[0].astype(np.int32))),
        random.uniform(words),
    )


def real_draws(words, x):
    key = random.wrap_key_data(words)
    return random.normal(key, (9,)), random.gumbel(key, (2, 2)) + 9, random.exponential(key)


def rejecting_draws(words, x):
    key = random.wrap_key_data(words)
    return (
        random.gamma(key, x[:2] + 0.3),
        random.beta(key, 2.0, x[2] + 1),
        random.poisson(key, x),
        random.poisson(key, 10 + 5 * x),
        random.binomial(key, 50, x[0] / 9),
        random.truncated_normal(key, 1, 2 + x[0]),
        random.choice(key, 6, (3,), replace=False, p=x / x.sum()),
        random.multivariate_normal(key, x[:3] + 30, jnp.diag(x[:3] + 1) + 1),
    )


def their_parts(words, x):
    ends = jnp.array([0, -0.0, 1, -2, np.inf, -np.inf, np.nan, 1e30], x.dtype)
    return (
        lax.nextafter(ends[2:, None], ends[None]),
        lax.nextafter(x, 0 * x + 4),
        lax.top_k(jnp.floor(x / 3), 4),
    )


def rows():
    numbers = np.random.default_rng(1)
    return numbers.integers(0, 2**32, (ROWS, 2), np.uint32), jnp.asarray(numbers.uniform(0, 9, (ROWS, 6)))


@pytest.mark.parametrize(
    "way", ["lone", "masked", *(pytest.param(w, marks=pytest.mark.slow) for w in WAYS[2:])]
)
@pytest.mark.parametrize(
    ("policy", "roundings"),
    [(network, 64), (whole_draws, 0), (real_draws, 512), (rejecting_draws, 512), (their_parts, 0)],
)
def test_each_lane_gets_the_result_of_xla(policy, roundings, way, either_precision):
    assert_as_xla(policy, way, *rows(), roundings=roundings)


@pytest.mark.parametrize("way", ["lone", "masked", "plain"])
def test_a_key_may_be_an_operand(way, float32):
    assert_as_xla(lambda key: random.bits(key, (2,)), way, random.split(TYPED_KEY, ROWS))


def test_every_operation_on_keys_is_tried():
    tried = {one.name for one in stages_of(whole_draws, *rows())[0].step.everything()}
    assert KEY_EXPANSIONS.keys() - tried == {"iota_2x32_shape"}


def test_every_operation_of_a_sampler_is_tried():
    tried = {one.name for one in stages_of(rejecting_draws, *rows())[0].step.everything()}
    assert tried >= FOR_SAMPLERS - {"lgamma"} | {"random_gamma"}


def test_the_log_of_gamma_is_right_to_rounding(either_precision):
    sizes = np.exp(np.random.default_rng(3).uniform([[-40], [-1]], [[40], [3]], (2, 2000)))
    x = jnp.asarray(np.concatenate([*sizes, -sizes[1], [0, 1, 2, -1, np.inf, np.nan]]))
    found, rounding = over_rows(lax.lgamma, "masked")(x), 64 * np.finfo(x.dtype).eps
    np.testing.assert_allclose(found, special.gammaln(np.asarray(x, float)), rounding, rounding)


def test_the_inverse_of_erf_is_right_to_rounding(either_precision):
    small = np.exp(-np.random.default_rng(2).uniform(0, [[1], [40]], (2, 2000))).ravel()
    x = jnp.asarray(np.concatenate([small, small - 1, [0, 1, -1, 2, np.nan]]))
    found = over_rows(lax.erf_inv, "masked")(x)
    np.testing.assert_allclose(found, special.erfinv(np.asarray(x, float)), 8 * np.finfo(x.dtype).eps)


def test_keys_of_another_generator_are_left_to_the_plain_path():
    def other(words, x):
        return random.uniform(random.wrap_key_data(jnp.tile(words, 2), impl="rbg"))

    with pytest.raises(NoRule, match="key<rbg>"):
        over_rows(other, "lone")(*rows())
