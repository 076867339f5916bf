"""Arrival rates through a day or a week, and how much whole days vary around them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxsim.core.words import counted, some
from jaxsim.io.tables.renewal import FALSE_ALARM
from jaxsim.studies.fitting.calendar import DAY, day_name, weekday
from jaxsim.studies.fitting.exposure import Watch
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.fitting.reading import Log
from jaxsim.studies.units import WEEKDAYS, clock_names

# To leave out a real variation flatters a plan, so it needs less evidence than a warning.
_VARIES = 0.05
_FEW_IN_A_PART = 25


class Demand(NamedTuple):
    """Rates are per second, in parts of `step` seconds from midnight, or from Monday's.

    Attributes:
        rates: [class, part].
        stderr: [part], of the rate of all the classes together.
        expected: each day's count, if it were an average one.
        dispersion: the variance of a day's count about that, over its mean. It is 1 for Poisson arrivals, and
            NaN if no two days are alike.
        scv: the variance of a day's demand factor; 0 if days vary no more than by chance.
    """

    watch: Watch
    step: int
    weekly: bool
    rates: np.ndarray
    stderr: np.ndarray
    expected: np.ndarray
    dispersion: float
    scv: float

    @property
    def total(self) -> np.ndarray:
        return np.asarray(self.rates.sum(axis=0))

    @property
    def part_names(self) -> list[str]:
        days = len(WEEKDAYS) if self.weekly else 1
        return clock_names(range(0, days * DAY, self.step), days)

    @property
    def closed(self) -> list[str]:
        """Each stretch of the period in which nobody came."""
        shut, names = self.total == 0, self.part_names
        starts, ends = (np.flatnonzero(x & ~np.roll(x, 1)) for x in (shut, ~shut))
        ends = np.roll(ends, -1) if len(ends) and ends[0] < starts[0] else ends
        return [f"{names[start]} to {names[end]}" for start, end in zip(starts, ends, strict=True)]


def fit_demand(log: Log, watch: Watch, step: int, weekly: bool, notes: Notes) -> Demand:
    size, kinds = DAY // step * (7 if weekly else 1), max(len(log.classes), 1)
    parts = watch.parts[
        np.searchsorted(watch.days, log.arrival // DAY), (log.arrival % DAY // step).astype(int)
    ]
    exposure = watch.by_part(watch.exposure, size)
    per_second = np.divide(1, exposure, out=np.zeros(size), where=exposure > 0)
    rates = (
        np.bincount(log.kind.astype(int) * size + parts, minlength=kinds * size).reshape(kinds, size)
        * per_second
    )
    total = rates.sum(axis=0)
    expected = (watch.exposure * total[watch.parts]).sum(axis=1)
    dispersion, scv = _variation(watch.counts.sum(axis=1), expected, weekday(watch.days) * weekly)
    variance = total * per_second + scv * (total * per_second) ** 2 * watch.by_part(watch.exposure**2, size)
    demand = Demand(watch, step, weekly, rates, np.sqrt(variance), expected, dispersion, scv)
    notes.assumed += _assumptions(demand, exposure)
    checks = _weekdays(demand), _odd_days(demand, log.dated), _trend(demand), _bursts(demand), _few(demand)
    notes.warnings += [sentence for check in (_half_open(demand, log, parts), *checks) for sentence in check]
    return demand


def _variation(counts: np.ndarray, expected: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    """By Pearson's statistic, whose mean grows by each day's expected count times the factor's variance."""
    counts, groups, expected = (x[expected > 0] for x in (counts, groups, expected))
    freedom = len(counts) - len(np.unique(groups))
    if not freedom:
        return np.nan, 0.0
    statistic = np.sum((counts - expected) ** 2 / expected)
    gain = np.sum(expected * (1 - expected / np.bincount(groups, expected)[groups]))
    varies = special.chdtrc(freedom, statistic) < _VARIES
    return float(statistic / freedom), float((statistic - freedom) / gain) if varies else 0.0


def _assumptions(demand: Demand, exposure: np.ndarray) -> Iterator[str]:
    yield "Within each part of the period, customers come one at a time and at a steady rate."
    if demand.closed:
        unseen = " The log does not cover all of that time." * bool(
            (exposure == 0).any() and len(demand.watch.days) < 7
        )
        counts = demand.watch.by_part(demand.watch.counts, len(exposure))
        beside = np.maximum(np.roll(counts, 1), np.roll(counts, -1))[counts == 0]
        quiet = " Some of those may only be quiet: give them a small rate if you are open then."
        quiet *= bool(np.any((beside > 0) & (beside < -np.log(FALSE_ALARM))))
        yield f"The doors are closed whenever nobody came: {some(demand.closed)}.{unseen}{quiet}"
    if np.isnan(demand.dispersion):
        yield (
            f"Every {'week' if demand.weekly else 'day'} is as busy as this one, since the log is too short "
            "to show how much they vary. A plan for it may fall short on busier days."
        )
    elif demand.scv and demand.weekly:
        yield "A whole week is busy or quiet together, by as much as single days are in the log."


def _half_open(demand: Demand, log: Log, parts: np.ndarray) -> Iterator[str]:
    """A part that is closed for half of its time has twice its mean rate in the other half."""
    shares, size = log.arrival % demand.step / demand.step, len(demand.total)
    earliest, latest, shut = np.ones(size), np.zeros(size), demand.total == 0
    np.minimum.at(earliest, parts, shares)
    np.maximum.at(latest, parts, shares)
    if not latest.any() and len(parts) > _FEW_IN_A_PART:
        yield (
            "Every arrival falls just as a part begins. If the stamps are rounded, the day's shape may be "
            "lost."
        )
        return
    idle = np.maximum(earliest * np.roll(shut, 1), (1 - latest) * np.roll(shut, -1))
    is_whole = demand.watch.by_part(demand.watch.exposure, size) >= demand.step
    half = is_whole & (idle > 0.2) & ((1 - idle) ** np.bincount(parts, minlength=size) < FALSE_ALARM / size)
    if half.any():
        names = some([demand.part_names[part] for part in np.flatnonzero(half)])
        yield (
            f"The doors seem to open or close within the parts from {names}, so the rate there is too low "
            'for the time that they are open. Give a shorter --step, such as "30 min" or "15 min".'
        )


def _whole_days(demand: Demand) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The days on which most of the demand was watched, with their counts and expected counts."""
    watch = demand.watch
    whole = demand.expected > 0.5 * demand.step * demand.total[watch.parts].sum(axis=1)
    return watch.days[whole], watch.counts.sum(axis=1)[whole], demand.expected[whole]


def _weekdays(demand: Demand) -> Iterator[str]:
    days, counts, expected = _whole_days(demand)
    present, groups = np.unique(weekday(days), return_inverse=True)
    if demand.weekly or not demand.scv or not 1 < len(present) < len(days):
        return
    factors = counts / expected
    means = np.bincount(groups, factors) / np.bincount(groups)
    between, within = np.sum((means[groups] - factors.mean()) ** 2), np.sum((factors - means[groups]) ** 2)
    freedom = len(present) - 1, len(days) - len(present)
    ratio = between / freedom[0] / max(within / freedom[1], 1e-300)
    if special.fdtrc(*freedom, ratio) < 10 * FALSE_ALARM and means.max() > 1.2 * means.min():
        busiest, quietest = (WEEKDAYS[present[place]] for place in (means.argmax(), means.argmin()))
        yield (
            f"Weekdays differ: {busiest}s have {means.max():.0%} of the mean day's arrivals, and {quietest}s "
            f"{means.min():.0%}. The model takes that for chance. Give --period week, or choose like days "
            "with --days."
        )


def _odd_days(demand: Demand, dated: bool) -> Iterator[str]:
    days, counts, expected = demand.watch.days, demand.watch.counts.sum(axis=1), demand.expected
    days, counts, expected = (x[expected > 0] for x in (days, counts, expected))
    usual = np.full(len(days), np.median(counts / expected))
    for these in (weekday(days) == number for number in range(7)):
        if these.sum() >= 3:
            usual[these] = np.median(counts[these] / expected[these])
    usual *= expected
    far = np.abs(np.log((counts + 0.5) / (usual + 0.5))) > np.log(2.5)
    odd = far & (np.abs(np.sqrt(counts) - np.sqrt(usual)) > 3)
    if odd.any() and odd.mean() < 0.25:
        names = [
            f"{day_name(day, dated)} ({count:,})" for day, count in zip(days[odd], counts[odd], strict=True)
        ]
        yield (
            f"Some days have far more or fewer arrivals than their like: {some(names)}. They count towards "
            "the rates and their variation. Leave out a holiday or a wrong date with --skip-day."
        )


def _trend(demand: Demand) -> Iterator[str]:
    days, counts, expected = _whole_days(demand)
    if len(days) < 14 or not demand.scv:
        return
    # Each day is set against the others of its weekday.
    groups = np.unique(weekday(days), return_inverse=True)[1]
    factors = (
        counts
        / expected
        / np.maximum(np.bincount(groups, counts / expected) / np.bincount(groups), 1e-9)[groups]
    )
    correlation, freedom = np.corrcoef(days, factors)[0, 1], len(days) - groups.max() - 2
    score = abs(correlation) * np.sqrt(freedom / max(1 - correlation**2, 1e-12))
    change = correlation * factors.std() / days.std() * np.ptp(days)
    if 2 * special.stdtr(freedom, -score) < 10 * FALSE_ALARM and abs(change) > 0.1:
        yield (
            f"Demand {'rises' if change > 0 else 'falls'} by about {abs(change):.0%} of its mean from the "
            "log's first day to its last. The model has the mean: for the present, fit the latest weeks "
            "alone."
        )


def _bursts(demand: Demand) -> Iterator[str]:
    watch = demand.watch
    factors = watch.counts.sum(axis=1) / np.maximum(demand.expected, 1e-300)
    expected = watch.exposure * demand.total[watch.parts] * factors[:, None]
    used = expected >= 5
    freedom = used.sum() - len(np.unique(watch.parts[used])) - used.any(axis=1).sum() + 1 + 6 * demand.weekly
    statistic = np.sum((watch.counts[used] - expected[used]) ** 2 / expected[used])
    if freedom >= 10 and statistic > 1.5 * freedom and special.chdtrc(freedom, statistic) < FALSE_ALARM:
        yield (
            f"Even given how busy the day is, the count in a part has {statistic / freedom:.1f} times the "
            "variance of the model's Poisson arrivals. Real waits may be longer than the model's."
        )


def _few(demand: Demand) -> Iterator[str]:
    counts = demand.watch.by_part(demand.watch.counts, len(demand.total))
    if (usual := int(np.median(counts[counts > 0]))) < _FEW_IN_A_PART:
        yield (
            f"A typical part's rate rests on only {counted(usual, 'arrival')}, so the rates are rough, and a "
            "part may seem closed by chance. Give a longer log, a longer "
            f"--step{' or --period day' * demand.weekly}."
        )
