"""Forward runs: from counts, from stationary draws, and as paths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

import jaxsim as js
from jaxsim.core.draws import MISSING
from jaxsim.queues.clocks import Clock
from tests.checks import SLOW_IF_TRACED, assert_contract, assert_counts, assert_mean, assert_same_law, rows
from tests.queues.networks import GAMMA, KEY, pair

OTHER_KEY = jax.random.key(1)


def transient_law(net, start, time, size=24):
    """The joint law of a pair's counts, from its generator."""
    up, down, same = np.eye(size, k=1), np.eye(size, k=-1), np.eye(size)
    (first, second), routing = net.arrival_rates, net.routing
    moves = first * np.kron(up, same) + second * np.kron(same, up)
    moves += routing[0, 1] * np.kron(down, up) + (1 - routing[0].sum()) * np.kron(down, same)
    moves += routing[1, 0] * np.kron(up, down) + (1 - routing[1].sum()) * np.kron(same, down)
    return linalg.expm(time * (moves - np.diag(moves.sum(axis=1))))[start[0] * size + start[1]]


@pytest.mark.parametrize("start", [None, [4, 1]])
def test_an_overloaded_pair_follows_its_generator(start):
    net = pair((0.5, 1.2), ((0.2, 0.3), (0.4, 0)))
    law = transient_law(net, start or [0, 0], 3.0)
    customers = js.sample_at(KEY, net, 20_000, time=3.0, start=start).value.customers
    assert_counts(customers @ np.array([24, 1]), law)
    path = js.sample_path(KEY, net, 20_000, horizon=4.0, start=start).value
    np.testing.assert_array_equal(path(3.0), customers)


@pytest.mark.slow
def test_running_forward_keeps_the_stationary_law():
    before, other = js.sample(KEY, GAMMA, 6000), js.sample(jax.random.key(2), GAMMA, 6000).value
    for time in (0.5, 5.0):
        after = js.sample_at(OTHER_KEY, GAMMA, 6000, time=time, start=before).value
        assert_mean(after.customers, [2.1936, 1.5745, 0.8810], expected_stderr=9e-4)
        for field in ("customers", "workload"):
            for index in range(3):
                assert_same_law(getattr(after, field)[:, index], getattr(other, field)[:, index])
        assert_same_law(after.residual_service[:, 1, 0], other.residual_service[:, 1, 0])
        assert_same_law(after.next_arrival[:, 0], other.next_arrival[:, 0])


def test_no_time_changes_no_clock():
    before = js.sample(KEY, GAMMA, 50).value
    after = js.sample_at(OTHER_KEY, GAMMA, 50, time=0.0, start=before).value
    for field in ("customers", "residual_service", "next_arrival"):
        np.testing.assert_array_equal(getattr(after, field), getattr(before, field))


def test_a_deterministic_path_by_hand():
    fixed = js.Deterministic
    net = js.QueueNetwork([fixed(2.25), None], [fixed(1), fixed(0.3)], [[0, 1], [0, 0]], [2, 1])
    path = js.sample_path(KEY, net, horizon=2.5, start=[3, 0]).value
    assert path.count == 9
    np.testing.assert_allclose(path.times[:10], [0, 1, 1, 1.3, 1.6, 2, 2.25, 2.3, 2.5, np.inf])
    assert path([0, 1.1, 1.9, 2.27, 2.5, 2.6]).tolist() == [
        [3, 0],
        [1, 2],
        [1, 0],
        [1, 1],
        [1, 0],
        [MISSING] * 2,
    ]


def test_a_path_too_long_for_its_capacity_is_a_status():
    whole = js.sample_path(KEY, pair(), 100, horizon=4.0)
    cut = js.sample_path(KEY, pair(), 100, horizon=4.0, capacity=8, throw=False)
    np.testing.assert_array_equal(cut.status, np.where(whole.value.count > 8, js.Status.BUFFER_FULL, 0))
    np.testing.assert_array_equal(cut.value.values[cut.ok], whole.value.values[cut.ok, :8])


@pytest.mark.parametrize(
    ("start", "message"),
    [([1], "1 counts"), ([1, -1], "whole number"), ([1, 0.5], "whole number"), ("full", "give numbers")],
)
def test_bad_starts_are_refused(start, message):
    with pytest.raises(js.ModelError, match=message):
        js.sample_at(KEY, pair(), time=1.0, start=start)


def test_a_start_from_other_servers_is_refused():
    draw = rows(js.sample_at(KEY, pair(), 2, time=1.0), 0)
    with pytest.raises(js.ModelError, match="same servers"):
        js.sample_at(KEY, pair()._with(most_servers=(2, 1)), time=1.0, start=draw)


@SLOW_IF_TRACED
def test_contract(traced):
    assert_contract(
        lambda key, n, **options: js.sample_at(key, pair(), n, time=30.0, **options), traced=traced
    )


def test_float32_clocks_keep_time(float32):
    step = np.float32(0.1)
    end = jax.lax.fori_loop(0, 10**6, lambda _, clock: clock.after(step), Clock.at(jnp.zeros(())))
    assert end.time == pytest.approx(10**6 * float(step), rel=1e-7)
