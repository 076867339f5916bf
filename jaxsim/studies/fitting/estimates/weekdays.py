"""Whether weekdays differ, and which of them have days of one shape."""

import numpy as np
from scipy import special

from jaxsim.core.numbers import ratio_or_zero
from jaxsim.studies.fitting.calendar import weekday
from jaxsim.studies.fitting.estimates.chance import RARELY, is_shown
from jaxsim.studies.fitting.estimates.exposure import Watch
from jaxsim.studies.fitting.estimates.variation import Excess

_FEWEST_DAYS, _UNLIKE = 5, 0.01


def differ(days: np.ndarray, values: np.ndarray, sizes: np.ndarray, least: float, tries: int = 1) -> bool:
    """Whether a figure of each day depends on the weekday, by the analysis of variance.

    The weekdays are tested all together, and each one or two in a row against the rest. That finds a Monday
    or a weekend sooner, and even in a single week.

    Args:
        sizes: those to which the variance of each day's value is inversely proportional.
        least: the variance that chance alone gives at a size of 1.
        tries: how many such figures are being tested.
    """
    own = weekday(days)
    present = np.unique(own)
    if len(days) < _FEWEST_DAYS or len(present) < 2:
        return False
    mean = np.average(values, weights=sizes)

    def test(groups: np.ndarray) -> tuple[float, float]:
        means = ratio_or_zero(np.bincount(groups, sizes * values), np.bincount(groups, sizes))[groups]
        count = len(np.unique(groups))
        if not 1 < count < len(days):
            return 1, 0
        between = np.sum(sizes * (means - mean) ** 2)
        within = max(np.sum(sizes * (values - means) ** 2) / (len(days) - count), least)
        chance = special.fdtrc(count - 1, len(days) - count, between / (count - 1) / within)
        return chance, (between / sizes.sum()) ** 0.5 / mean

    splits = [((own - first) % 7 < length).astype(int) for first in present for length in (1, 2)]
    chances, spreads = np.array([test(groups) for groups in (own, *splits)]).T
    chances *= 2 * tries * np.array([1, *[len(splits)] * len(splits)])
    return any(map(is_shown, chances, spreads))


def totals_differ(watch: Watch) -> bool:
    """`watch` is over a day."""
    days, counts, expected = watch.whole_days()
    return differ(days, counts / expected, expected, 1)


def shapes_differ(watch: Watch, parts: Excess) -> bool:
    """`watch` is over a week. With one day of each weekday, its shape cannot be told from its bursts."""
    present = watch.weekdays
    return bool(parts.freedom and len(present) > 1) and any(
        len(present) * _chance_of_shape(watch, [one], [x for x in present if x != one], parts) < RARELY
        for one in present
    )


def alike(watch: Watch, parts: Excess) -> list[list[int]]:
    """The open weekdays, in groups whose days have one shape for all that the log shows."""
    groups: list[list[int]] = []
    for one in watch.weekdays:
        chances = [_chance_of_shape(watch, [one], group, parts) for group in groups]
        if max(chances, default=0) > _UNLIKE:
            groups[int(np.argmax(chances))].append(one)
        else:
            groups.append([one])
    return groups


def factors_and_shape(counts: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest rates that are a row's factor times a column's, by iterative proportional fitting."""
    factors = np.ones(len(counts))
    for _ in range(30):
        shape = ratio_or_zero(counts.sum(axis=0), factors @ exposure)
        factors = ratio_or_zero(counts.sum(axis=1), exposure @ shape)
    return factors, shape


def _chance_of_shape(watch: Watch, these: list[int], others: list[int], parts: Excess) -> float:
    """That of two shapes so unlike, by their deviance: that of the whole day, or that of its worst part."""
    counts, exposure, watched = (
        np.array([watch.by_weekday(x)[side].sum(axis=0) for side in (these, others)])
        for x in (watch.counts, watch.exposure, watch.exposure > 0)
    )
    expected = np.outer(*factors_and_shape(counts, exposure)) * exposure
    used = (expected > 0).all(axis=0)
    if used.sum() < 2:
        return 1
    counts, expected, watched = counts[:, used], expected[:, used], watched[:, used]
    dispersion = 1 + parts.scv * np.sum(1 / watched, axis=0) / np.sum(1 / expected, axis=0)
    deviances = 2 * special.kl_div(counts, expected).sum(axis=0) / dispersion
    count, freedom = len(deviances), parts.freedom if parts.scv else 1e9
    whole = special.fdtrc(count - 1, freedom, deviances.sum() / (count - 1))
    return float(2 * min(whole, count * special.fdtrc(1, freedom, deviances.max())))
