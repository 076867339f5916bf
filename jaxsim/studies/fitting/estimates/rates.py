"""Rates with less noise than each part's own count has, since a plan follows the noise too."""

import numpy as np

from jaxsim.core.numbers import ratio_or_zero
from jaxsim.studies.fitting.estimates.exposure import Watch
from jaxsim.studies.fitting.estimates.variation import Excess
from jaxsim.studies.fitting.estimates.weekdays import factors_and_shape

_ROUGHNESS = np.geomspace(1e-7, 100, 90)
_AS_LIKELY = 2


def steadied(watch: Watch, groups: list[list[int]], parts: Excess) -> np.ndarray:
    """[part]: a weekday's factor times the shape of its group, which is smoothed if parts come in bursts.

    No rate ends more than a standard error below the part's own, so a real peak stays.
    """
    counts, exposure, squares = map(watch.by_weekday, (watch.counts, watch.exposure, watch.exposure**2))
    bursts, rates = parts.shown * ratio_or_zero(squares, exposure**2), np.zeros(counts.shape)
    for group in groups:
        factors, shape = factors_and_shape(counts[group], exposure[group])
        if parts.shown:
            seen, time, used = counts[group].sum(axis=0), factors @ exposure[group], shape > 0
            variances = ratio_or_zero(1, seen) + parts.shown * ratio_or_zero(
                factors**2 @ squares[group], time**2
            )
            shape[used] = np.exp(_smoothed(np.log(shape[used]), variances[used], np.roll(used, -1)[used]))
            shape *= seen.sum() / (shape @ time)
        rates[group] = np.outer(factors, shape)
    least = ratio_or_zero(counts, exposure) * (1 - np.sqrt(ratio_or_zero(1, counts) + bursts))
    return np.asarray(np.maximum(rates, least).ravel())


def _smoothed(values: np.ndarray, variances: np.ndarray, joined: np.ndarray) -> np.ndarray:
    """Whittaker's graduation: the posterior mean, if the truth is the smoothest likely random walk.

    `joined` says which values adjoin the next, the first being next to the last.
    """
    errors = np.diag(np.sqrt(variances))
    steps = (np.roll(errors, -1, axis=0) - errors)[joined]
    penalties, axes = np.linalg.eigh(steps.T @ steps)
    rough = penalties > 1e-9 * variances.max()
    penalties, axes = penalties[rough], axes[:, rough]
    scores = (values / np.sqrt(variances)) @ axes
    spreads = 1 + _ROUGHNESS[:, None] / penalties[None]
    deviances = np.sum(np.log(spreads) + scores[None] ** 2 / spreads, axis=1)
    # The likeliest roughness would keep a dip that chance made, and staff too few for it.
    spread = spreads[np.argmax(deviances <= deviances.min() + _AS_LIKELY)]
    return np.asarray(values - errors @ axes @ (scores / spread))
