"""How much more than Poisson arrivals the counts of whole days vary, and those of parts within a day."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxsim.core.numbers import ratio_or_zero
from jaxsim.studies.fitting.estimates.chance import is_shown
from jaxsim.studies.fitting.estimates.exposure import Watch


class Excess(NamedTuple):
    """Pearson's statistic, whose mean is `freedom` for Poisson counts, and grows by `gain` times `scv`.

    Attributes:
        scv: the variance of a factor of mean 1 that explains the statistic.
        shown: that, or 0 if chance could explain it too.
    """

    statistic: float = np.nan
    freedom: float = 0.0
    scv: float = 0.0
    shown: float = 0.0


def within_days(watch: Watch) -> Excess:
    """Each part is set against its own day's total, so a busy day is not counted here."""
    usual = watch.expected
    shares = ratio_or_zero(usual, usual.sum(axis=1, keepdims=True))
    expected = shares * watch.counts.sum(axis=1, keepdims=True)
    # What is left of a residual's variance once its part's rate has been fitted to it.
    left = 1 - ratio_or_zero(expected, watch.by_part(expected)[watch.parts])
    used = expected >= 1
    freedom = np.sum((left * (1 - shares))[used])
    if freedom < 5:
        return Excess()
    gain = np.sum((expected * left * (1 - 2 * shares + np.sum(shares**2, axis=1, keepdims=True)))[used])
    statistic = np.sum((watch.counts - expected)[used] ** 2 / expected[used])
    # Small counts give the statistic a longer tail than chi-square's.
    stretch = 1 + np.mean(0.5 / expected[used])
    scv, chance = max(statistic - freedom, 0) / gain, special.chdtrc(freedom / stretch, statistic / stretch)
    return Excess(statistic, freedom, scv, scv * is_shown(chance, scv**0.5))


def between_days(watch: Watch, parts: Excess) -> Excess:
    """Less what the factors of its `parts` add to a day's count."""
    used = watch.expected.any(axis=1)
    counts, cells, groups = watch.counts.sum(axis=1)[used], watch.expected[used], watch.parts[used, 0]
    expected, freedom = cells.sum(axis=1), len(counts) - len(np.unique(groups))
    if not freedom:
        return Excess()
    left = 1 - expected / np.bincount(groups, expected)[groups]
    statistic = np.sum((counts - expected) ** 2 / expected)
    of_parts = parts.shown * np.sum(left * np.sum(cells**2, axis=1) / expected)
    scv = max(statistic - freedom - of_parts, 0) / (np.sum(left * expected) + of_parts)
    ratio = statistic / (freedom + of_parts)
    chance = special.fdtrc(freedom, parts.freedom, ratio) if of_parts else special.chdtrc(freedom, statistic)
    return Excess(statistic, freedom, scv, scv * is_shown(chance, scv**0.5, lenient=0.05))
