import numpy as np
import pytest

from jaxsim.io.tables.renewal import misfits


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_renewal_streams_of_any_law_and_length_raise_no_doubt(rng):
    for n in (10, 60, 500, 20_000):
        for gaps in (
            rng.exponential(size=n),
            rng.pareto(1.2, n),
            rng.integers(1, 4, n) * 1.0,
            np.full(n, 0.1),
        ):
            assert misfits(gaps) == []
        assert misfits(rng.exponential(size=n), poisson=True) == []


def test_a_rate_that_drifts_is_named(rng):
    (sentence,) = misfits(rng.exponential(size=5000) / np.linspace(1, 1.5, 5000))
    assert "rate drifts" in sentence


def test_a_daily_cycle_is_seen_in_a_long_record(rng):
    rates = 1 + 0.3 * np.sin(2 * np.pi * np.arange(50_000) / 2500)
    assert "rate drifts" in misfits(rng.exponential(size=50_000) / rates)[0]


def test_correlated_gaps_are_named_with_their_direction(rng):
    noise = rng.exponential(size=3001)
    assert any("correlated" in s and "longer" in s for s in misfits(noise[1:] + noise[:-1]))
    appointments = np.arange(3000) + rng.uniform(-0.4, 0.4, 3000)
    (sentence,) = misfits(np.diff(appointments))
    assert "correlated" in sentence and "shorter" in sentence


def test_coarse_stamps_and_bursts_are_named(rng):
    assert "equal the one before" in misfits(np.diff(np.cumsum(rng.exponential(size=2000)).round()))[-1]
    bursty = rng.gamma(0.25, size=2000)
    assert misfits(bursty) == []
    assert "Poisson" in misfits(bursty, poisson=True)[0]
