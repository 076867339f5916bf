import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy import stats

import jaxsim as js
from jaxsim.core.draws import is_missing
from jaxsim.custom import driver
from tests.checks import (
    assert_contract,
    assert_counts,
    assert_law,
    assert_lowers,
    assert_same_draws,
    compiling_at_most,
    rows,
)
from tests.custom.samplers import KEY, normal_above


def tail(level):
    return js.Rejection(Partial(normal_above, level))


def add_until_one(state, key):
    total = state["total"] + jax.random.uniform(key)
    return {"total": total, "count": state["count"] + 1}, total > 1


SUMS = js.Loop({"total": 0.0, "count": 0}, add_until_one)


def test_rejection_has_the_law_of_those_accepted(either_lanes, either_precision):
    draws = js.sample(KEY, tail(2.326), 20_000)
    assert_law(draws.value, stats.truncnorm(2.326, np.inf).cdf)
    assert_counts(draws.steps, stats.geom(stats.norm.sf(2.326)).pmf(np.arange(900)))


def test_a_loop_has_the_law_of_its_last_state(either_lanes):
    draws = js.sample(KEY, SUMS, 20_000)
    assert_counts(draws.value["count"], [0, *((k - 1) / math.factorial(k) for k in range(1, 12))])
    assert_law(draws.value["total"] - 1, lambda x: np.e * x - np.expm1(x))
    np.testing.assert_array_equal(draws.steps, draws.value["count"])


def test_a_first_state_may_be_drawn_with_a_key_of_its_own():
    loop = js.Loop(jax.random.normal, lambda x, key: (x + jax.random.normal(key), True))
    assert_law(js.sample(KEY, loop, 20_000).value, stats.norm(0, 2**0.5).cdf)


@pytest.mark.parametrize("model", [tail(1.0), SUMS], ids=["rejection", "loop"])
def test_contract(model):
    assert_contract(lambda key, n, **options: js.sample(key, model, n, **options))


def test_it_lowers(float32):
    assert_lowers(lambda key, n, **options: js.sample(key, tail(1.0), n, **options))


def test_numbers_may_change_or_be_traced_or_be_closed_over():
    levels = np.array([0.5, 1.5])
    with compiling_at_most(1):
        plain = [js.sample(KEY, tail(level), 50) for level in levels]
    for make in (tail, lambda level: js.Rejection(lambda key: normal_above(level, key))):
        traced = jax.jit(jax.vmap(lambda level, make=make: js.sample(KEY, make(level), 50)))(levels)
        assert_same_draws([rows(traced, 0), rows(traced, 1)], plain)
    with pytest.raises(js.ModelError, match="no unbiased derivative"):
        jax.grad(lambda level: js.sample(KEY, js.Rejection(lambda key: normal_above(level, key))).value)(1.0)


def test_a_proposal_that_never_accepts_fails_within_its_budget(monkeypatch):
    with pytest.raises(js.UnfinishedError, match="50 of 50 draws ran out of steps"):
        js.sample(KEY, tail(np.inf), 50, max_steps=1000)
    monkeypatch.setattr(driver, "DEFAULT_STEPS", 1000)
    with pytest.raises(js.HopelessError, match="1,000 steps. Check that propose ever accepts"):
        js.sample(KEY, tail(np.inf), 10**6)
    draws = jax.jit(lambda key: js.sample(key, tail(np.inf), 3))(KEY)
    assert (draws.status == js.Status.OUT_OF_STEPS).all() and np.isnan(draws.value).all()


def test_a_failed_draw_is_marked_in_every_type():
    def propose(key):
        return tuple(jnp.ones(2, kind) for kind in ("int8", "uint16", "int32", "float32", "uint32")), False

    *marked, unsigned = js.sample(KEY, js.Rejection(propose), 3, max_steps=2, throw=False).value
    assert all(is_missing(field).all() for field in marked) and (unsigned == np.uint32(2**32 - 1)).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.Rejection(3), "give a function"),
        (lambda: js.Rejection(jax.random.normal), "return a pair, a value and whether to accept it"),
        (lambda: js.Rejection(lambda key: (1, jax.random.uniform(key))), r"float64\[\]: return one boolean"),
        (lambda: js.Rejection(lambda key: (1, jnp.ones(2) > 0)), r"bool\[2\]: return one boolean"),
        (lambda: js.Rejection(lambda key: (1, bool(jax.random.bernoulli(key)))), "jax.jit can trace"),
        (lambda: js.Rejection(lambda key: (key, True)), "needs no key"),
        (lambda: js.Rejection(lambda: (1, True)), "jax.jit can trace"),
        (lambda: js.Loop("text", lambda x, key: (x, True)), "give booleans, integers or floats"),
        (lambda: js.Loop(None, lambda x, key: (x, True)), "give an array"),
        (lambda: js.Loop(0, lambda x, key: (x + 0.5, True)), r"is float64\[\], but the state is int64\[\]"),
        (
            lambda: js.Loop([0, 0], lambda x, key: (x[:1], True)),
            r"is int64\[1\], but the state is int64\[2\]",
        ),
        (lambda: js.Loop((0, 0), lambda x, key: ({"a": x[0]}, True)), "keeps its shape and type"),
    ],
)
def test_a_function_that_cannot_work_is_refused_with_its_remedy(make, message):
    with pytest.raises(js.ModelError, match=message):
        make()


def test_a_frame_keeps_a_field_that_is_named_like_its_own():
    pytest.importorskip("pandas")
    frame = js.to_frame(js.sample(KEY, js.Rejection(lambda key: ({"steps": 7}, True)), 2))
    assert frame[["value.steps", "steps"]].values.tolist() == [[7, 1], [7, 1]]


def test_a_plain_number_takes_the_width_that_the_step_gives_it():
    loop = js.Loop(0, lambda count, key: (count + jax.random.randint(key, (), 1, 2, np.int32), True))
    assert js.sample(KEY, loop).value.dtype == np.int32
