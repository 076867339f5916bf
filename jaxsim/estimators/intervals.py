"""Means, quantiles and probabilities of independent draws, with confidence intervals."""

import bisect
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxsim.core.draws import is_missing
from jaxsim.core.errors import ModelError
from jaxsim.core.estimate import Estimate, read_level
from jaxsim.core.numbers import as_numbers, finite, is_traced, namespace, require
from jaxsim.core.precision import standard_arithmetic


def read_values(values: Any) -> Any:
    """At least two draws along axis 0, none of them failed. Under tracing, failed ones become NaN."""
    if hasattr(values, "_fields"):
        raise ModelError("estimate takes an array: pass one field, such as draws.value.workload.")
    values = namespace(values).asarray(values)
    if values.ndim == 0 or len(values) < 2:
        raise ModelError(f"values has shape {values.shape}: give at least two draws along axis 0.")
    if values.dtype == bool:
        return values
    missing = is_missing(values)
    if is_traced(missing):
        # A sum, so that a failed draw's derivative is still read.
        return values + jnp.where(missing, jnp.nan, jnp.zeros((), jnp.result_type(values, 1.0)))
    if missing.any():
        rows = missing.reshape(len(values), -1).any(axis=1).sum()
        raise ModelError(
            f"{rows:,} of {len(values):,} draws hold NaN or the mark of a failed draw, and skipping them "
            "would bias the estimate: their `status` says why they failed, and what finishes them."
        )
    return values


@standard_arithmetic()
def estimate(values: Any, level: float = 0.95, *, quantile: Any = None, above: Any = None) -> Estimate:
    """The mean along axis 0, with Student's interval at confidence `level`.

    The interval covers the error of sampling alone. Failed draws are refused, and under tracing give NaN.
    They are known by NaN or by the mark in their integers, also in a sum over stations, but not in a boolean:
    so use `above=` in place of a comparison.

    Where every draw is 0, `high` is that of a chance for counts, and infinite for floats.

    Args:
        values: independent draws. Booleans give a probability, whose interval is Wilson's with a
            continuity correction: it stays in [0, 1], and is not a point when the event was never seen.
        level: the interval's confidence.
        quantile: a share such as 0.95, for that quantile in place of the mean. A list of shares gives a
            leading axis. The interval lies between two order statistics and holds for any law; an end is
            infinite where there are too few draws to bound it.
        above: a threshold, for the probability of exceeding it in place of the mean.

    Returns:
        `mean`, `stderr`, `low` and `high`, each with the shape of one draw.
    """
    counted = getattr(getattr(values, "dtype", None), "kind", "f") in "iu"
    values, level = read_values(values), read_level(level)
    xp = namespace(values, above)
    if quantile is None and above is None:
        return (
            _probability(values, level) if values.dtype == bool else _mean_or_unseen(values, counted, level)
        )
    if quantile is not None and above is not None:
        raise ModelError("Both quantile and above are given: ask for one at a time.")
    if above is None:
        result = _quantile(values, quantile, level)
    else:
        threshold = finite("above", above, None)
        if threshold.shape not in ((), values.shape[1:]):
            raise ModelError(f"above has shape {threshold.shape}: give one number, or one for each column.")
        result = _probability(values > xp.broadcast_to(threshold, values.shape), level)
    # Adding the failed draws spoils the derivative too, where a quantile might pick a finished draw's.
    spoilt = xp.where(xp.isnan(values), values, 0).sum(axis=0)
    return Estimate(*(x + xp.broadcast_to(spoilt, x.shape) for x in result))


def _mean(values: Any, level: float) -> Estimate:
    xp = namespace(values)
    values = values.astype(float)
    mean, stderr = xp.mean(values, axis=0), xp.std(values, axis=0, ddof=1) / len(values) ** 0.5
    half_width = float(special.stdtrit(len(values) - 1, (1 + level) / 2)) * stderr
    return Estimate(mean, stderr, mean - half_width, mean + half_width)


def _mean_or_unseen(values: Any, counted: bool, level: float) -> Estimate:
    """Draws that are all 0 bound only the chance of another value. A count is then taken to be 1."""
    xp, found = namespace(values), _mean(values, level)
    limit = _probability(np.zeros(len(values), bool), level).high if counted else np.inf
    return found._replace(high=xp.where((values == 0).all(axis=0), limit, found.high)[()])


def _probability(happened: Any, level: float) -> Estimate:
    xp, n, z = namespace(happened), len(happened), float(special.ndtri((1 + level) / 2))
    share, stderr, _, _ = _mean(happened, level)

    def lower_end(share: Any) -> Any:
        moved = xp.maximum(share - 0.5 / n, 0)
        reach = z * xp.sqrt(moved * (1 - moved) / n + z**2 / (4 * n**2))
        return xp.where(moved > 0, (moved + z**2 / (2 * n) - reach) / (1 + z**2 / n), 0.0)[()]

    return Estimate(share, stderr, lower_end(share), 1 - lower_end(1 - share))


def _quantile(values: Any, quantile: Any, level: float) -> Estimate:
    if is_traced(quantile):
        raise ModelError("quantile picks order statistics, so it cannot be traced: pass Python numbers.")
    shares = as_numbers("quantile", quantile, (0, 1))
    require("quantile", shares, lambda x: (x > 0) & (x < 1), "a share between 0 and 1, such as 0.95")
    xp, n, tail = namespace(values), len(values), (1 - level) / 2
    ordered = xp.sort(values.astype(float), axis=0)
    edge = xp.full_like(ordered[:1], np.inf)
    ranked = xp.concatenate([-edge, ordered, edge])

    def rank_below(share: float) -> int:
        """The largest rank whose draw lies above the quantile with a chance of at most `tail`."""
        return bisect.bisect_right(range(n), tail, key=lambda count: special.bdtr(count, n, share))

    low = ranked[np.vectorize(rank_below)(shares)]
    high = ranked[n + 1 - np.vectorize(rank_below)(1 - shares)]
    # A product such as 0.07 * 100 may land just above a whole number.
    middle = ranked[np.maximum(np.ceil(shares * n * (1 - 1e-14)), 1).astype(int)]
    with np.errstate(invalid="ignore"):
        return Estimate(middle, (high - low) / (-2 * float(special.ndtri(tail))), low, high)
