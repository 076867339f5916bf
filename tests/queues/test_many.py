"""Many networks under `vmap`, with traced laws and traced servers."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.queues import theory
from tests.checks import assert_counts, assert_mean, assert_same_draws, compiling_at_most, optimised, rows
from tests.queues.networks import KEY


def desk(rate, scv, servers):
    return js.QueueNetwork([js.Exponential(rate)], [js.Gamma(1.0, scv)], servers=servers, most_servers=6)


@optimised
@jax.vmap
def one_of_each(key, rate, scv, servers):
    return js.sample(key, desk(rate, scv, servers), capacity=2**16)


COUNT = 12_000
KEYS, ONES = jax.random.split(KEY, COUNT), np.ones(COUNT)


def test_each_model_has_its_own_mean():
    loads, scvs = np.random.default_rng(0).uniform([[0.2], [0.1]], [[0.8], [3]], (2, COUNT))
    draws = one_of_each(KEYS, loads, scvs, ONES)
    waits = loads * (1 + scvs) / (2 * (1 - loads))
    assert draws.ok.all()
    assert_mean(draws.value.workload[:, 0] / waits, 1)
    assert_mean(draws.value.customers[:, 0] / (loads * (1 + waits)), 1)


def test_each_staffing_has_its_own_law():
    servers = 2.0 + 2 * (np.arange(COUNT) % 3)
    counts = one_of_each(KEYS, 0.75 * servers, ONES, servers).value.customers[:, 0]
    for staffed in (2, 4, 6):
        net = js.QueueNetwork([js.Exponential(0.75 * staffed)], [js.Exponential(1.0)], servers=staffed)
        assert_counts(counts[servers == staffed], theory.product_form(net, 100)[:, 0])


def test_a_traced_model_gives_the_draws_of_the_concrete_one_or_a_status():
    servers = np.resize([3, 6, 1, 7, 0, 2.5], COUNT)
    draws = one_of_each(KEYS, 1.5 * ONES, 2 * ONES, servers)
    assert (draws.status.reshape(-1, 6)[:, 2:] == js.Status.INVALID_MODEL).all()
    plain = js.QueueNetwork([js.Exponential(1.5)], [js.Gamma(1.0, 2.0)], servers=3)
    for number in range(0, 120, 6):
        ours, theirs = rows(draws.value, number), js.sample(KEYS[number], plain).value
        assert not ours.residual_service[3:].any()
        assert_same_draws(ours._replace(residual_service=ours.residual_service[:3]), theirs, 1e-7)


def test_a_traced_plan_holds_no_table():
    def bytes_for(count):
        def draw(key, rate, scv):
            return js.sample(key, desk(rate, scv, 1), capacity=64, kernel=False, lanes=1)

        jaxpr = jax.make_jaxpr(jax.vmap(draw))(KEYS[:count], ONES[:count], ONES[:count])
        return sum(x.aval.size * 8 for equation in jaxpr.eqns for x in equation.outvars)

    assert bytes_for(3) - bytes_for(2) < 2**13


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["sample", "sample_sojourn", "sample_at", "sample_path"])
def test_every_verb_takes_traced_servers(verb):
    keywords = {"sample_at": {"time": 9.0, "start": [5, 2]}, "sample_path": {"horizon": 9.0, "capacity": 128}}

    def draws(servers):
        laws = [js.Gamma(0.8, 0.5), None], [js.Deterministic(1.5), js.Exponential(mean=0.8)]
        net = js.QueueNetwork(*laws, [[0, 1], [0.2, 0]], servers)
        value = getattr(js, verb)(KEY, net, 40, **keywords.get(verb, {})).value
        return (
            value._replace(residual_service=value.residual_service[:, :4])
            if hasattr(value, "workload")
            else value
        )

    assert_same_draws(jax.jit(draws)(jnp.array([4, 2])), draws([4, 2]), 1e-7)


@pytest.mark.slow
def test_formulas_take_every_path():
    def draws(scv, **options):
        return js.sample(KEY, desk(1.5, scv, 2), 12, capacity=4096, **options)

    lone, *others = (
        jax.jit(functools.partial(draws, **way))(9.0)
        for way in ({"lanes": 1}, {"lanes": 8}, {"kernel": False})
    )
    assert_same_draws(others, [lone, lone])
    lowered = jax.jit(functools.partial(draws, kernel=True)).trace(9.0).lower(lowering_platforms=("cuda",))
    assert "__gpu$xla.gpu.ptx" in lowered.as_text()


@pytest.mark.slow
def test_a_stated_most_shares_a_program_and_survives_replace():
    with compiling_at_most(1):
        for servers in (2, 5):
            net = js.replace(desk(1.5, 1.0, 3), {"0.servers": servers})
            assert net.servers == (servers,) and js.sample(KEY, net, 9).ok.all()
    loads = jax.vmap(lambda servers: js.replace(net, {"0.servers": servers}).loads)(jnp.array([2, 3]))
    np.testing.assert_allclose(loads, [[0.75], [0.5]])


@pytest.mark.slow
def test_a_plain_service_network_takes_traced_servers():
    def draws(servers):
        station = js.Station(arrivals=js.Poisson(1.5), service=js.Exponential(1.0), servers=servers)
        return js.sample(KEY, js.ServiceNetwork([station]), 9).value.customers

    np.testing.assert_array_equal(jax.jit(draws)(3), draws(3))


def test_servers_over_their_most_are_refused():
    with pytest.raises(js.ModelError, match="is 7, and most_servers is 6"):
        desk(1.0, 1.0, 7)
