"""Policies with weights, and `QueueEnv`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jaxsim as js
from tests.checks import assert_mean, assert_ratio, assert_same_draws, compiling_at_most
from tests.service.ruled import UNIT, balancer, by_threshold, criss_cross, desk

KEY = jax.random.key(0)
SERVE, IDLE = np.zeros((1, 1)), np.full((1, 1), -np.inf)


def rollout(env, serve, steps, key, params=None):
    """The views, rewards, ends and infos of one environment."""

    def step(carry, key):
        view, state = carry
        view, state, *results = env.step(key, state, serve(view, key), params)
        return (view, state), (view, *results)

    first, later = jax.random.split(key)
    return jax.lax.scan(step, env.reset(first, params), jax.random.split(later, steps))[1]


def rollouts(env, serve, steps, count):
    return jax.device_get(jax.jit(jax.vmap(functools.partial(rollout, env, serve, steps)))(_keys(count)))


def _keys(count):
    return jax.random.split(KEY, count)


def test_the_rewards_of_a_policy_are_its_holding_cost():
    views, rewards, ends, infos = rollouts(js.QueueEnv(criss_cross()), Partial(by_threshold, 2), 4000, 128)
    assert not ends.any() and (infos["elapsed"] >= 0).all()
    assert_ratio(-rewards[:, 200:].sum(axis=1), infos["elapsed"][:, 200:].sum(axis=1), 2.84157)
    assert (views.in_line + views.in_service).sum(axis=(2, 3)).min() == 1


def test_each_cell_has_its_own_holding_cost_and_a_key_may_be_used_again():
    """With class 1 first, it sees two M/M/1 queues in line."""
    env, first = js.QueueEnv(criss_cross(), holding=[[7, 2], [0, 0]]), jnp.array([[1.0, 0], [0, 0]])

    def cost(key):
        def step(state, _):
            _, state, reward, _, info = env.step(key, state, first)
            return state, (-reward, info["elapsed"])

        return [x[200:].sum() for x in jax.lax.scan(step, env.reset(key)[1], length=3000)[1]]

    assert_ratio(*jax.jit(jax.vmap(cost))(_keys(128)), 7 * 0.3 / 0.7 + 2 * 0.6 / 0.4)


def test_an_episode_ends_with_a_status_and_the_next_begins():
    env = js.QueueEnv(desk(0.5), capacity=8)
    view, state = env.reset(KEY)
    assert view.in_line == 1 and view.in_service == 0
    view, _, _, done, info = env.step(KEY, state, np.full((1, 1), np.nan))
    assert done and info["status"] == js.Status.BAD_POLICY and view.in_line == 1
    lines, statuses = [], []
    for key in _keys(9):
        view, state, _, done, info = env.step(key, state, IDLE)
        lines, statuses = [*lines, view.in_line.item()], [*statuses, info["status"].item()]
        assert done == (info["status"] != 0)
    end = statuses.index(js.Status.BUFFER_FULL)
    assert lines[: end + 1] == [*range(2, end + 2), 1]


@pytest.mark.slow
def test_idling_where_nothing_else_can_happen_ends_the_episode():
    env = js.QueueEnv(js.ServiceNetwork(js.Station(service=UNIT, population=2, route={"0": 1})))
    # The first decision comes before the second customer is placed.
    *_, done, info = env.step(KEY, env.step(KEY, env.reset(KEY)[1], IDLE)[1], IDLE)
    assert done and info["status"] == js.Status.STALLED


@pytest.mark.slow
def test_an_episode_ends_after_its_steps():
    _, _, ends, infos = rollouts(js.QueueEnv(desk(0.5), max_steps=100), lambda *_: SERVE, 300, 4)
    assert (ends.sum(axis=1) >= 3).all() and (infos["status"][ends] == js.Status.OUT_OF_STEPS).all()


@pytest.mark.slow
def test_params_may_be_other_models_under_vmap(either_precision):
    env = js.QueueEnv(desk(0.5))

    def cost(rate, key):
        _, rewards, _, infos = rollout(env, lambda *_: SERVE, 2000, key, desk(rate))
        return -rewards[100:].sum(), infos["elapsed"][100:].sum()

    rates = jnp.array([0.3, 0.6])
    costs = jax.jit(jax.vmap(jax.vmap(cost, (0, None)), (None, 0)))(rates, _keys(128))
    assert_ratio(*costs, np.asarray(rates / (1 - rates)))


@pytest.mark.slow
def test_the_plain_path_takes_the_same_steps(monkeypatch):
    def run():
        return rollouts(js.QueueEnv(criss_cross()), Partial(by_threshold, 2), 50, 3)

    in_a_kernel = run()
    monkeypatch.setenv("JAXSIM_KERNEL", "off")
    assert_same_draws(run(), in_a_kernel)


def test_what_does_not_fit_an_environment_is_named():
    env = js.QueueEnv(desk(0.5), capacity=8)
    _, state = env.reset(KEY)
    for call, message in [
        (lambda: env.step(KEY, state, np.zeros(3)), r"action is .*\(3,\).*\(1, 1\)"),
        (lambda: env.step(KEY, state, "serve"), "action is 'serve'"),
        (lambda: env.step(KEY, None, SERVE), "give what reset returned"),
        (lambda: env.step(KEY, state, SERVE, desk(0.6)), "not the model that this state was reset with"),
        (lambda: env.reset(KEY, criss_cross()), "a QueueEnv of its own"),
        (lambda: js.QueueEnv(desk(0.5), holding=[1, 2]), r"holding has shape \(2,\)"),
    ]:
        with pytest.raises(js.ModelError, match=message):
            call()


def test_a_policys_weights_change_without_recompiling_and_under_vmap():
    def crowds(threshold):
        net = criss_cross(policy=js.Policy(serve=Partial(by_threshold, threshold)))
        runs = js.measure(KEY, net, 128, length=2000.0, lag=200.0, lanes=1, capacity=512, quantiles=False)
        return (runs.value.in_line + runs.value.in_service).sum(axis=(1, 2))

    thresholds = jnp.array([0.0, 2.0, 1e3])
    with compiling_at_most(1):
        each = jnp.stack([crowds(one) for one in thresholds])
    assert_mean(each.T, [3.15916, 2.84157, 3.0])
    with compiling_at_most(1):
        assert_same_draws(jax.jit(jax.vmap(crowds))(thresholds), each, 1e-6)


@pytest.mark.slow
def test_a_policy_that_draws_gets_fresh_keys_and_its_copies_still_meet():
    def send(share, view, customer_class, station, key):
        return jax.random.bernoulli(key, share).astype(int)

    net = balancer(1.0, [1, 1], js.Policy(send=Partial(send, 0.7)), rule="policy")
    runs = js.measure(KEY, net, 128, length=4000.0).value
    assert runs.method == "lagged"
    assert_mean((runs.in_line + runs.in_service)[:, 0, 1:], [0.3 / 0.7, 0.7 / 0.3])
