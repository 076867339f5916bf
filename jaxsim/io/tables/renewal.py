"""Whether arrivals taken from time stamps look like the renewal stream that the samplers assume.

A warning needs an effect that is both beyond chance and large enough to matter.
"""

import numpy as np
from scipy import special

FALSE_ALARM = 1e-4
_LEAST_GAPS = 50
_LEAST_CORRELATION = 0.05
_LEAST_DRIFT = 1.2
_LAGS = 5
_PERIODS = (2, 10, 100)


def misfits(gaps: np.ndarray, poisson: bool = False) -> list[str]:
    """Sentences on how `gaps`, in order of time, depart from independent draws of one law."""
    if len(gaps) < _LEAST_GAPS or np.ptp(gaps) <= 1e-6 * gaps.mean():
        return []
    scores = _rank_scores(gaps)
    found = _drift(gaps, scores), _correlation(scores), _ties(gaps), _burstiness(gaps) if poisson else None
    return [sentence for sentence in found if sentence]


def _rank_scores(gaps: np.ndarray) -> np.ndarray:
    """Standardised mid-ranks, whose behaviour under independence is the same for every law."""
    _, which, counts = np.unique(gaps, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which]
    return (ranks - ranks.mean()) / ranks.std()


def _drift(gaps: np.ndarray, scores: np.ndarray) -> str | None:
    worst = None
    for periods in _PERIODS:
        if len(gaps) < 25 * periods or (worst and periods > 10):
            break
        statistic = sum(part.sum() ** 2 / len(part) for part in np.array_split(scores, periods))
        means = np.array([part.mean() for part in np.array_split(gaps, periods)])
        beyond_chance = special.chdtrc(periods - 1, statistic) < FALSE_ALARM / len(_PERIODS)
        if beyond_chance and means.min() > 0 and means.max() > _LEAST_DRIFT * means.min():
            worst = (
                f"The arrival rate drifts: over {periods} successive parts of the data it runs from "
                f"{1 / means.max():.3g} to {1 / means.min():.3g}. The model holds it steady, so it "
                "understates the busy periods: model the busiest one on its own."
            )
    return worst


def _correlation(scores: np.ndarray) -> str | None:
    by_lag = [float(np.mean(scores[lag:] * scores[:-lag])) for lag in range(1, _LAGS + 1)]
    lag = int(np.argmax(np.abs(by_lag)))
    chance = -special.ndtri(FALSE_ALARM / (2 * _LAGS)) / np.sqrt(len(scores))
    if abs(by_lag[lag]) < max(chance, _LEAST_CORRELATION):
        return None
    return (
        f"The gaps between arrivals are correlated (rank correlation {by_lag[lag]:.2f} at lag {lag + 1}). "
        "The model draws them independently, so real queues may be "
        + ("longer." if by_lag[lag] > 0 else "shorter.")
    )


def _ties(gaps: np.ndarray) -> str | None:
    if (share := np.mean(gaps == 0)) < 0.2:
        return None
    return (
        f"{share:.0%} of the stamps equal the one before, so those arrivals come together in the model. "
        "If the stamps are only rounded, give finer ones."
    )


def _burstiness(gaps: np.ndarray) -> str | None:
    scv = gaps.var() / gaps.mean() ** 2
    # For exponential gaps the estimate has a standard error of 2/√n, and a long right tail.
    if abs(np.log(scv)) < max(0.25, 10 / np.sqrt(len(gaps))):
        return None
    return (
        f"The gaps have a squared coefficient of variation of {scv:.2f}, where the model's Poisson arrivals "
        f"have 1, so real backlogs may be {'larger' if scv > 1 else 'smaller'}."
    )
