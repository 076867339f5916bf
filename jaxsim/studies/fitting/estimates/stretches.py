"""The stretches of a day or a week within which the mean service does not change beyond chance."""

import numpy as np
from scipy import special

from jaxsim.core.numbers import ratio_or_zero
from jaxsim.studies.fitting.calendar import weekday
from jaxsim.studies.fitting.estimates.chance import RARELY
from jaxsim.studies.fitting.estimates.weekdays import differ
from jaxsim.studies.units import DAY

_FEWEST, _LONGEST = 30, 20
# Services that are all equal still differ by rounding.
_LEAST_SCV = 1e-4


def mean_services(
    starts: np.ndarray, work: np.ndarray, ended: np.ndarray, step: int, by_weekday: bool, tries: int
) -> np.ndarray:
    """[1 or weekday, step], in proportion to the mean of a service that starts then.

    Args:
        starts, work, ended: for each row, when it began, its time in service, and the services that it ended.
        by_weekday: whether weekdays may differ.
        tries: how many classes are being tested.
    """
    # One record that was never closed makes no stretch.
    work = np.minimum(work, _LONGEST * np.maximum(ended, 1) * work.sum() / ended.sum())
    days, steps, size = (starts // DAY).astype(int), (starts % DAY // step).astype(int), DAY // step
    groups = _weekday_groups(days, steps, work, ended, tries) if by_weekday else np.zeros(1, int)
    own = groups[weekday(days) % len(groups)]
    found = {
        group: _through_the_day(size, tries, *(x[own == group] for x in (days, steps, work, ended)))
        for group in np.unique(groups)
    }
    return np.array([found[group] for group in groups])


def _through_the_day(
    size: int, tries: int, days: np.ndarray, steps: np.ndarray, work: np.ndarray, ended: np.ndarray
) -> np.ndarray:
    totals, counts = np.bincount(steps, work, size), np.bincount(steps, ended, size)
    # The working day begins after its quietest part, so that an evening may run past midnight.
    order = np.roll(np.arange(size), -int(np.argmin(counts)))
    order = np.roll(order, -int(np.argmax(counts[order] > 0)))
    scv, freedom = _dispersion(np.arange(len(work)), steps, work, ended)
    # Services of one hour of one day may be alike, as when they have the same servers.
    scv = max(scv, _dispersion(days * size + steps, steps, work, ended)[0])
    stretches = _partition(totals, counts, order, scv, freedom, tries)
    return np.asarray((np.bincount(stretches, totals) / np.bincount(stretches, counts))[stretches])


def _weekday_groups(
    days: np.ndarray, steps: np.ndarray, work: np.ndarray, ended: np.ndarray, tries: int
) -> np.ndarray:
    """A number for each weekday, or one for all. Each day is set against what its own hours would give."""
    dates, which = np.unique(days, return_inverse=True)
    usual = ratio_or_zero(np.bincount(steps, work), np.bincount(steps, ended))[steps]
    counts = np.bincount(which, ended)
    values = ratio_or_zero(np.bincount(which, work), np.bincount(which, usual * ended))
    dates, values, counts = (x[counts > 0] for x in (dates, values, counts))
    scv = _dispersion(np.arange(len(work)), steps, work, ended)[0]
    if not differ(dates, values, counts, scv, tries):
        return np.zeros(1, int)
    own = weekday(dates)
    totals, sizes = np.bincount(own, values * counts, 7), np.bincount(own, counts, 7)
    of_days, freedom = _dispersion(dates, own, values * counts, counts)
    order = np.argsort(ratio_or_zero(totals, sizes))
    # That they differ is settled, so only the grouping is in doubt.
    groups = _partition(totals, sizes, order, max(scv, of_days * (freedom > 0)), np.inf, 1)
    return groups if groups.any() else groups[:1]


def _dispersion(
    cells: np.ndarray, parts: np.ndarray, work: np.ndarray, ended: np.ndarray
) -> tuple[float, int]:
    """The scv of a service, as the sums in `cells` show it about their part's mean, and its freedom."""
    counts = np.bincount(parts, ended)
    means = ratio_or_zero(np.bincount(parts, work), counts)[parts]
    residuals = ratio_or_zero(work, means) - ended * (means > 0)
    sums = np.bincount(np.unique(cells, return_inverse=True)[1], residuals)
    freedom = len(sums) - len(np.unique(parts))
    return max(sums @ sums / counts.sum() * len(sums) / freedom if freedom else 0, _LEAST_SCV), freedom


def _partition(
    totals: np.ndarray, counts: np.ndarray, order: np.ndarray, scv: float, freedom: float, tries: int
) -> np.ndarray:
    """The stretch of each part. Optimal partitioning finds the least gamma deviance, with a price for a cut.

    A part with no service goes with the one before it in `order`.
    """
    used, stretches = order[counts[order] > 0], np.zeros(len(order), int)
    if freedom < 1 or counts.sum() < 2 * _FEWEST:
        return stretches
    price = scv * special.fdtri(1, min(freedom, 1e7), 1 - RARELY / len(used) / tries)
    work, ended = (np.append(0, np.cumsum(x[used])) for x in (totals, counts))
    least, best, cuts = 1e-9 * work[-1] / ended[-1], np.zeros(len(work)), np.zeros(len(work), int)
    for end in range(1, len(work)):
        sizes = ended[end] - ended[:end]
        costs = best[:end] + price + 2 * sizes * np.log((work[end] - work[:end]) / sizes + least)
        costs[(sizes < _FEWEST) | (work[:end] == work[end])] = np.inf
        cuts[end], best[end] = costs.argmin(), costs.min()
    cut = cuts[-1]
    while cut:
        stretches[used[cut]], cut = 1, cuts[cut]
    stretches[order] = np.cumsum(stretches[order])
    return stretches
