import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.options import Options
from jaxsim.fluid import coupling, theory
from jaxsim.fluid.plan import Tuning
from jaxsim.fluid.stationary import stationary_task
from tests.checks import (
    SLOW_IF_TRACED,
    assert_contract,
    assert_law,
    assert_lowers,
    assert_mean,
    assert_probability,
    assert_same_draws,
    rows,
)
from tests.fluid import reference
from tests.fluid.networks import (
    FORCED,
    KEY,
    MODULATED,
    MODULATED_JOBS,
    PAIR_JOBS,
    PLANNED,
    TEN_RATES,
    UNIT,
    assert_agrees,
    draw,
    line,
    pair,
)

SECOND_MOMENTS = [10.2479, 0.1593, 0.2321, 0.3532, 0.5676, 0.9783, 1.8519, 4, 10.5556, 39.2593]
BOTH = pytest.mark.parametrize("tuning", [PLANNED, FORCED], ids=["planned", "forced"])


def assert_exponential_queue(workload, load):
    assert_probability(workload == 0, 1 - load)
    assert_law(workload[workload > 0], stats.expon(scale=1 / (1 - load)).cdf)
    assert_mean(workload, load / (1 - load))


def assert_ten_stations(workload):
    totals = np.cumsum(workload, axis=1)
    for k in (0, 4, 9):
        assert_exponential_queue(totals[:, k], 1 / TEN_RATES[k])
    assert_mean(workload, theory.line_means(1, UNIT, TEN_RATES))
    assert_mean(workload**2, SECOND_MOMENTS, slack=5e-5)


def test_ten_stations_in_line_and_that_dropping_the_slowest_draws_is_caught():
    draws = draw(line(TEN_RATES), 200_000)
    assert_ten_stations(draws.value.workload)
    assert not draws.error_bound.any() and not draws.value.environment.any()
    with pytest.raises(AssertionError):
        assert_ten_stations(draws.value.workload[draws.steps < np.quantile(draws.steps, 0.99)])


@pytest.mark.slow
def test_ten_stations_with_rare_branches_forced():
    draws = draw(line(TEN_RATES), 200_000, FORCED)
    assert_ten_stations(draws.value.workload)
    assert not draws.error_bound.any() and not draws.value.environment.any()


@pytest.mark.slow
def test_single_precision(float32):
    workload = draw(line(TEN_RATES), 200_000).value.workload
    assert workload.dtype == np.float32
    assert_ten_stations(workload)


@pytest.mark.slow
def test_a_truncated_past_is_caught():
    with pytest.raises(AssertionError):
        assert_ten_stations(np.asarray(js.sample_at(KEY, line(TEN_RATES), 50_000, time=300).value.workload))


@pytest.mark.slow
def test_order_of_stations_and_time_unit_do_not_matter():
    order = np.random.default_rng(0).permutation(10)
    order[order == 0], order[0] = order[0], 0
    routing = np.eye(10, k=1)[np.ix_(order, order)]
    shuffled = js.FluidNetwork([js.Input(60.0, {0: UNIT})], 60 * TEN_RATES[order], routing)
    expected = draw(line(TEN_RATES), 500).value.workload[:, order]
    np.testing.assert_allclose(draw(shuffled, 500).value.workload, expected, atol=1e-7)


@pytest.mark.parametrize(
    "job",
    [
        js.Empirical([1, 2, 2, 7, 60]),
        js.Gamma(mean=1, scv=3),
        pytest.param(js.LogNormal(mean=1, scv=2, upper=40), marks=pytest.mark.slow),
    ],
    ids=lambda job: type(job).__name__,
)
def test_general_jobs(job):
    rates = np.array([1.6, 1.3]) * job.mean
    workload = draw(line(rates, job), 60_000, FORCED).value.workload
    assert_mean(workload, theory.line_means(1, job, rates))
    assert_probability(workload.sum(axis=1) == 0, 1 - 1 / 1.3)


@BOTH
@pytest.mark.parametrize(
    ("generator", "arrivals", "rates"),
    [
        pytest.param([[-0.2, 0.2], [0.1, -0.1]], [1.5, 0.2], [1.4, 0.7], marks=pytest.mark.slow),
        ([[-0.3, 0.3, 0], [0, -0.5, 0.5], [0.2, 0, -0.2]], [2.5, 0.01, 0.3], [1.0, 0.4, 2.2]),
    ],
    ids=["two states", "not reversible"],
)
def test_modulated_station(generator, arrivals, rates, tuning):
    atoms, decays, weights = reference.modulated_station(np.array(generator), arrivals, rates)
    means = weights @ (1 / decays)
    if len(generator) == 2:
        assert (means.sum(), atoms.sum()) == pytest.approx((2.908842, 0.366910), abs=1e-6)
    net = js.FluidNetwork([js.Input(arrivals, {0: UNIT})], np.array(rates)[:, None], environment=generator)
    workload, state = draw(net, 80_000, tuning).value
    workload, in_state = workload[:, 0], np.eye(len(generator))[state]
    assert_mean(in_state * workload[:, None], means)
    assert_mean(in_state * (workload == 0)[:, None], atoms)
    assert_mean(workload**2, (weights @ (2 / decays**2)).sum())
    tail = weights.sum(axis=0) / weights.sum()
    assert_law(workload[workload > 0], lambda x: 1 - np.exp(-np.outer(x, decays)) @ tail)


@pytest.mark.slow
@BOTH
def test_sandwich_on_separate_stations(tuning):
    draws = draw(pair(np.zeros((2, 2)), (1, 1), (0.8, 0.5)), 100_000, tuning._replace(wait_for_empty=-1))
    first, second = draws.value.workload.T
    assert_exponential_queue(first, 0.8)
    assert_exponential_queue(second, 0.5)
    assert_mean(first * second, 4 * 1)


def test_skipping_the_crossing_test_is_caught():
    # With so low a ceiling, only the tilted steps of the crossing test make the sandwich exact.
    net = js.FluidNetwork([js.Input(0.8, {0: UNIT}), js.Input(0.0, {1: js.Deterministic(1)})], [1, 1])
    task, honest = stationary_task(net, Options(), FORCED), coupling.crossing_machine

    def never_crossing(walk):
        return honest(walk)._replace(done=lambda *_: jnp.bool_(True))

    with pytest.MonkeyPatch.context() as patch, pytest.raises(AssertionError):
        patch.setattr(coupling, "crossing_machine", never_crossing)
        # A kernel of its own, so that no other test meets this program.
        draws = run(KEY, 100_000, task._replace(kernel=functools.partial(task.kernel)), Options())
        assert_exponential_queue(draws.value.workload[:, 0], 0.8)


@functools.cache
def long_run(name):
    net, jobs = {"pair": (pair(), PAIR_JOBS), "modulated": (MODULATED, MODULATED_JOBS)}[name]
    return reference.forward(net, jobs, time=150, n=12_000)


@pytest.mark.parametrize(
    "tuning", [Tuning(wait_for_empty=-1), FORCED, Tuning(chance=0.9, wait_for_empty=1)], ids=str
)
def test_feedback_agrees_with_a_long_run(tuning, either_lanes):
    draws = draw(pair(), 60_000, tuning)
    assert_agrees(draws.value, long_run("pair"))
    assert draws.error_bound.max() < 1e-12
    assert_same_draws(rows(draws, slice(500)), draw(pair(), 500, tuning, lanes=1))


@pytest.mark.slow
@BOTH
def test_modulated_network_agrees_with_a_long_run(tuning):
    assert_agrees(draw(MODULATED, 20_000, tuning).value, long_run("modulated"))


@pytest.mark.slow
def test_eight_stations_with_feedback_conserve_flow():
    routing = 0.5 * (1 - np.eye(8)) / 7
    net = js.FluidNetwork([js.Input(0.35, {i: UNIT}) for i in range(8)], np.ones(8), routing)
    workload = draw(net, 4000).value.workload
    # E Y is stationary: each station's mean outflow is its flow. An empty one passes on what it gets.
    outflow = reference.drain(workload, np.full_like(workload, 1e-7), routing) - workload
    assert_mean(outflow / 1e-7, -0.35)
    later = js.sample_at(jax.random.key(1), net, 4000, time=10.0, start=workload).value.workload
    assert_mean(np.column_stack([later - workload, later**2 - workload**2]), 0)


@pytest.mark.parametrize("net", [pair(), pytest.param(MODULATED, marks=pytest.mark.slow)])
def test_starting_further_back_gives_the_same_draw(net):
    near, far = (draw(net, 300, Tuning(1e-9, horizon, -1)) for horizon in (3, 3000))
    assert (np.abs(near.value.workload - far.value.workload) <= 1e-11).all()


@given(faster=st.floats(1, 2), station=st.integers(0, 1))
def test_a_faster_station_never_adds_work(faster, station):
    rates = np.array([1.5, 1.8])
    rates[station] *= faster
    before, after = (draw(net, 50, Tuning(1e-9, 0, -1)).value.workload for net in (pair(), pair(rates=rates)))
    inverse = np.linalg.inv(np.eye(2) - pair().routing.T)
    assert ((before - after) @ inverse.T >= -1e-10).all()


def test_no_input_gives_an_empty_network():
    assert not draw(pair(inputs=(0, 0)), 5).value.workload.any()
    assert not draw(line(TEN_RATES, rate=0), 5).value.workload.any()


@SLOW_IF_TRACED
def test_contract(traced):
    assert_contract(lambda key, n, **options: js.sample(key, pair(), n, **options), traced=traced)


@pytest.mark.slow
def test_masked_lanes_replay_an_environment():
    net = js.FluidNetwork([js.Input([1.5, 0.2], {0: UNIT})], [[1.4], [0.7]], None, [[-0.2, 0.2], [0.1, -0.1]])
    assert_same_draws(js.sample(KEY, net, 200, lanes=16), js.sample(KEY, net, 200))


def test_lowers(float32):
    for net in (pair(), MODULATED):
        assert_lowers(lambda key, n, net=net, **options: js.sample(key, net, n, **options))


@pytest.mark.slow
def test_vmap_over_a_models_numbers():
    def at_rate(rate):
        return js.sample(KEY, line(jnp.array([2.0, rate])), 20)

    draws = jax.vmap(at_rate)(jnp.array([1.5, 0.9, -1, 1 + 1e-7]))
    assert_same_draws(rows(draws, 0), at_rate(1.5), rtol=1e-7)
    invalid, hopeless = js.Status.INVALID_MODEL, js.Status.HOPELESS
    assert draws.status[:, 0].tolist() == [0, invalid, invalid, hopeless]


def test_many_traced_stations_have_their_own_means_and_the_draws_of_concrete_ones():
    def draw(key, load, scv):
        return js.sample(key, line([1.0], js.Gamma(1.0, scv), load)).value.workload[0]

    loads, scvs = np.random.default_rng(0).uniform([[0.1], [0.05]], [[0.9], [4]], (2, 40_000))
    keys = jax.random.split(KEY, len(loads))
    workloads = jax.jit(jax.vmap(draw))(keys, loads, scvs)
    assert_mean(workloads / (loads * (1 + scvs) / (2 * (1 - loads))), 1)
    assert_mean((workloads > 0) - loads, 0)
    np.testing.assert_allclose(workloads[:12], list(map(draw, keys[:12], loads, scvs)), 1e-6, 1e-6)
