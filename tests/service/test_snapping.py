"""Snapped ends of service: they keep their law, and let copies meet at a station that is never idle."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.service.engine.grid import reading_type
from jaxsim.service.engine.tallies import BIN_WIDTH
from jaxsim.service.steady_state.snapping import can_snap, snapped
from tests.checks import ALPHA, assert_counts, assert_law, assert_mean, assert_ratio, assert_same_draws
from tests.service.ruled import UNIT, desk, faults, shared
from tests.service.test_lagged import runs

KEY = jax.random.key(0)
BITS = tuple(jnp.asarray(np.random.default_rng(0).integers(0, 2**32, (2, 100_000), np.uint32)))
PRECISIONS = pytest.mark.parametrize("floats", [np.dtype(np.float64), np.dtype(np.float32)], ids=str)


def ends(start, low, high, floats):
    readings = (jnp.asarray(x, reading_type(floats)) for x in (start, low, high))
    return np.asarray(snapped(*readings, BITS, floats))


@PRECISIONS
@pytest.mark.parametrize("start", [0, 6, 2**50 + 2])
def test_a_service_is_uniform_on_its_slice_from_any_start(start, floats):
    assert_counts(((ends(start, 10, 22, floats) - start - 10) / 2).astype(int), [1 / 7] * 7)
    assert (ends(start, 10, 10, floats) == start + 10).all()
    low, width = 2**40, 3 * 2**44
    wide = ends(start, low, low + width, floats) - start - low
    assert_law(wide / width, stats.uniform.cdf)
    # Every grain can be reached, though float32 has far fewer values than the slice.
    assert_counts((wide % 32 / 2).astype(int), [1 / 16] * 16)


@PRECISIONS
def test_nearby_starts_mostly_get_the_very_same_end(floats):
    width = 2**40
    first, later = (ends(start, 0, width, floats) for start in (2**45, 2**45 + width // 8))
    assert_mean(first == later, 7 / 8)


def ward(service=UNIT):
    """With a patience like its exponential service, the number there is Poisson with a mean of 72."""
    return desk(72, service, servers=45, patience=UNIT)


WARDS_LINE = stats.poisson(72).expect(lambda count: np.maximum(count - 45, 0))


def test_a_lag_that_is_far_too_short_is_corrected_where_nobody_is_ever_idle():
    found = runs(ward(), 2000, lag=1.5, length=1.5)
    assert found.method == "lagged" and np.median(found.meeting_time) < 20
    assert_mean(found.in_line, WARDS_LINE)
    assert_ratio(found.abandoned, found.arrived, WARDS_LINE / 72)
    with pytest.raises(AssertionError, match="expected 27"):
        assert_mean(runs(ward(), 2000, horizon=3.0, warm_up=1.5).in_line, WARDS_LINE)


@pytest.mark.slow
def test_with_a_lag_only_an_overload_brings_snapping_and_tracing_changes_nothing():
    def rates(rate, **words):
        net = desk(rate, servers=45, patience=UNIT)
        return js.measure(
            KEY, net, 2, lag=3.0, length=3.0, capacity=256, quantiles=False, **words
        ).value.rates

    traced = jax.jit(rates)
    for rate, snap in (48.0, False), (55.0, True):
        assert_same_draws(rates(rate), rates(rate, snap=snap))
        assert_same_draws(traced(rate), rates(rate), 1e-6)
    assert (rates(55.0).in_line != rates(55.0, snap=False).in_line).all()


def test_the_pilot_snaps_a_full_ward():
    found = runs(ward(), 64, length=100.0)
    assert found.method == "lagged" and np.median(found.meeting_time) < 20
    assert_mean(found.in_line + found.in_service, 72)


@pytest.mark.parametrize(
    "law",
    [
        js.LogNormal(1, 2),
        js.Uniform(0.5, 1.5),
        js.Gamma(mean=1.0, scv=3.0),
        js.Mixture([js.Deterministic(2.0), js.Triangular(0, 0.5, 1.5)], [1, 3]),
    ],
    ids=["lognormal", "uniform", "gamma", "with an atom"],
)
def test_snapped_services_give_the_wait_of_pollaczek_and_khinchine(law):
    found = runs(desk(0.6 / law.mean, law), 128, lag=400.0, length=1e4, snap=True)
    assert_mean(found.in_service, 0.6)
    assert_ratio(found.wait, found.started, 0.6 * (law.variance + law.mean**2) / law.mean / (2 * 0.4))


@pytest.mark.slow
@pytest.mark.parametrize("law", [js.LogNormal(1, 2), js.Histogram([0, 1, 1.5, 4], [3, 0, 1])], ids=repr)
def test_the_services_of_a_run_have_their_whole_law(law, either_precision):
    net = desk(5, law, servers="unlimited")
    found = runs(net, 256, lag=50.0, length=1000.0, snap=True, quantiles=True)
    ended = np.cumsum(found.sojourn_counts[:, 0], axis=1)
    edges = found.least_time[0] * np.exp(BIN_WIDTH * (np.arange(ended.shape[1]) - 1.0))
    chances = 1 - np.asarray(law.survival(edges))
    seen = (chances > 1e-3) & (chances < 1 - 1e-3)
    assert_ratio(ended[:, seen], ended[:, -1:], chances[seen])


@pytest.mark.parametrize(
    ("net", "able"),
    [
        (desk(0.5, order="lifo", joins=[1, 0.5]), True),
        (desk(0.5, js.Deterministic(1)), False),
        (desk(0.5, order="shortest"), False),
        (desk(0.5, order="lifo", preempt="resume"), False),
        (desk(0.5, sharing=True), False),
        (desk(0.5, together={"most": 2}), False),
        (desk(0.5, breakdown=faults()), False),
        (shared({"pools": {"x": 2}}, x=1), False),
    ],
)
def test_only_a_service_whose_length_has_no_say_in_its_start_or_pace_is_snapped(net, able):
    assert can_snap(net).tolist() == [able]


@pytest.mark.slow
def test_a_pilot_turns_to_snapping_where_plain_pairs_are_slow():
    """A ring of six cards with a saturated source. No single station is swamped."""
    cards = js.Station(arrivals=js.Exponential(rate=2), servers=6, room=5, keep_until="3", route={"1": 1})
    machines = [js.Station(service=UNIT, route={str(j + 1): 1} if j < 3 else {}) for j in (1, 2, 3)]
    net = js.ServiceNetwork([cards, *machines])
    summary = js.summarize(js.measure(KEY, net, 64), net, 1 - ALPHA)
    _, _, low, high = summary.get("throughput")
    assert summary.method == "lagged" and low < 0.75 < high < low + 0.02


@pytest.mark.slow
def test_ten_thousand_servers_get_a_lag_that_grows_with_them():
    net = desk(8500, js.LogNormal(1, 1), servers=10_000, patience=js.Exponential(mean=20))
    found = js.measure(KEY, net, 16, length=10.0, quantiles=False).value
    assert found.method == "lagged"
    assert_mean(found.in_service, 8500, slack=40)
