import jax
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.order_book.calibration.posterior import sample_posterior
from tests.checks import ALPHA
from tests.order_book.references import FIRST, THIRD, diffusion

KEY = jax.random.key(0)
ROWS = 100_000
NAMES = "drift", "variance", "jump_rate", "exponent", "offset", "cutoff"


def series(model, times):
    path = js.sample_path(KEY, model, horizon=times[-1], times=times, start=(99.9, 100.1)).value
    return times, path.bid, path.ask


def assert_recovers(fit, truth):
    for name, value in truth.items():
        found = fit.estimates[name]
        assert abs(found.mean - value) < stats.norm.isf(ALPHA / 2 / len(truth)) * found.stderr, (name, found)


@pytest.mark.parametrize(
    ("parameters", "times"),
    [
        ((0.01, 0.01, 3, 1.5, 0.5, 0.6), np.random.default_rng(0).uniform(0.001, 0.003, ROWS).cumsum()),
        (FIRST, 0.04 * np.arange(ROWS)),
    ],
)
def test_a_simulated_series_is_recovered(parameters, times):
    model = diffusion(*parameters)
    fit = js.calibrate(*series(model, times))
    assert_recovers(fit, dict(zip(NAMES, parameters, strict=True)) | {"tail_exponent": model.tail_exponent})
    assert fit.estimates["variance"].stderr < 0.01 * model.variance
    assert fit.estimates["jump_rate"].stderr < 0.4 * model.jump_rate
    assert fit.estimates["cutoff"].stderr < 0.15 * model.jump.cutoff
    assert fit.chance_of_finite_mean > 0.99 and fit.model.jump_rate == fit.estimates["jump_rate"].mean
    with pytest.raises(AssertionError):
        assert_recovers(fit, {"variance": 1.05 * model.variance})


@pytest.mark.slow
def test_a_known_cutoff_settles_an_infinite_mean():
    fit = js.calibrate(*series(diffusion(*THIRD), 0.001 * np.arange(ROWS)), cutoff=1)
    assert_recovers(fit, dict(zip(NAMES[:5], THIRD, strict=False)))
    assert fit.model.tail_exponent == 1 and fit.chance_of_finite_mean == fit.chance_of_finite_variance == 0


def test_no_jumps_are_invented_from_a_night_a_bad_tick_or_repeated_times():
    times, bids, asks = map(np.array, series(js.SpreadDiffusion(1, 1), 0.01 * np.arange(ROWS)))
    times[ROWS // 2 :] += 1000
    bids[100], asks[100] = bids[100] - 5, asks[100] - 5
    fit = js.calibrate(np.repeat(times, 2), np.stack([bids - 1, bids], 1).ravel(), np.repeat(asks, 2))
    assert_recovers(fit, {"drift": 1, "variance": 1})
    assert fit.model.jump_rate == 0 and fit.intervals == ROWS - 2 and fit.estimates["drift"].stderr < 0.1
    assert all(words in " ".join(fit.warnings) for words in ("closures: 1 in all", "No jumps", "fit neither"))


@pytest.mark.slow
def test_quotes_at_every_trade_are_thinned_to_their_diffusion():
    arguments = {"market_rate": 1, "bias": 0.25, "move_size": 1, "move_chance": 0.5}
    path = js.sample_path(KEY, js.QuoteProcess.scaled(2500, **arguments), horizon=40).value
    used = slice(int(path.count))
    fit = js.calibrate(np.asarray(path.times)[used], path.bid[used], path.ask[used])
    assert_recovers(fit, {"drift": 0.5, "variance": 2 / 3})
    assert "One quote in 64" in fit.warnings[0]


def test_the_posterior_sampler_finds_a_narrow_ridge():
    law = stats.multivariate_normal([1, -2], [[1e-2, 0.99e-3], [0.99e-3, 1e-4]])
    points = sample_posterior(law.logpdf, np.array([[-9.0, 9], [-9, 9]]), np.random.default_rng(0))
    np.testing.assert_allclose((points.mean(axis=0) - law.mean) / [0.1, 0.01], 0, atol=0.3)
    np.testing.assert_allclose(np.cov(points.T), law.cov, rtol=0.4)


@pytest.mark.parametrize(
    ("times", "bids", "asks", "message"),
    [
        ([0, 2, 1], [0, 0, 0], [1, 1, 1], r"times\[2\] is 1"),
        ([0, 1, 2], [0, 3, 0], [1, 1, 1], r"bids\[1\] is 3"),
        ([0, 1, 2], [0, 0, 0], [1, np.nan, 1], r"asks\[1\] is nan"),
        ([0, 1, 2], [0, 0], [1, 1, 1], "2 bids"),
        ([], [], [], "at least 100"),
        (np.zeros(5000), np.zeros(5000), np.ones(5000), "0 usable"),
        (np.arange(5000), np.zeros(5000), np.ones(5000), "stands still in 100%"),
        (np.arange(200), np.arange(200), np.arange(200), "always 0"),
    ],
)
def test_bad_series(times, bids, asks, message):
    with pytest.raises(js.ModelError, match=message):
        js.calibrate(times, bids, asks)


def in_ticks(rows, tick):
    times, *quotes = series(js.SpreadDiffusion(1, 1), 0.01 * np.arange(ROWS))
    return times[:rows], *(tick * np.round(side[:rows] / tick) for side in quotes)


def test_ticks_are_thinned_away_or_refused():
    assert_recovers(js.calibrate(*in_ticks(ROWS, 0.02)), {"variance": 1})
    with pytest.raises(js.ModelError, match="in steps at every spacing"):
        js.calibrate(*in_ticks(300, 0.1))
    assert "in steps" in js.calibrate(*in_ticks(300, 0.1), every=1).warnings[0]


@pytest.mark.slow
def test_jumps_too_crowded_to_count_are_refused():
    with pytest.raises(js.ModelError, match="too many to tell apart"):
        js.calibrate(*series(diffusion(*FIRST), np.arange(30_000.0)))
