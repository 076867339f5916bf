"""What a log shows of its demand that the model does not hold.

`measure` and `staff` repeat these sentences, so each says that it is of the log, and how to fit it again.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from jaxsim.core.words import counted, some
from jaxsim.io.tables.renewal import FALSE_ALARM
from jaxsim.studies.fitting.calendar import day_name, weekday
from jaxsim.studies.fitting.estimates.demand import Demand
from jaxsim.studies.fitting.estimates.exposure import Watch, headcount
from jaxsim.studies.fitting.logs.reading import Log
from jaxsim.studies.units import WEEKDAYS

_FEW_IN_A_PART = 25


def doubts_of(demand: Demand, log: Log) -> list[str]:
    return [*_within_parts(demand, log), *_odd_days(demand, log.dated), *_trend(demand), *_few(demand)]


def on_a_forced_day(watch: Watch, totals_differ: bool) -> str:
    how = "in their hours or their services"
    if totals_differ:
        days, counts, expected = watch.whole_days()
        present, groups = np.unique(weekday(days), return_inverse=True)
        means = np.bincount(groups, counts) / np.bincount(groups, expected)
        busiest, quietest = (WEEKDAYS[present[place]] for place in (means.argmax(), means.argmin()))
        how = f"with {means.max():.0%} of the mean day on {busiest}s and {means.min():.0%} on {quietest}s"
    return (
        f"Weekdays differ in the log, {how}. The model has one day for all, so a plan may fail on some. Fit "
        "it with --period week, or choose like days with --days."
    )


def half_open(demand: Demand, log: Log) -> np.ndarray:
    """The parts within which the doors open or close. Their open time has far more than their mean rate."""
    watch = demand.watch
    times = log.arrival[headcount(log) > 0]
    shares, parts, size = times % watch.step / watch.step, watch.parts_of(times), watch.size
    earliest, latest, shut = np.ones(size), np.zeros(size), demand.total == 0
    np.minimum.at(earliest, parts, shares)
    np.maximum.at(latest, parts, shares + log.interval / watch.step)
    idle = np.maximum(earliest * np.roll(shut, 1), (1 - latest) * np.roll(shut, -1)) * latest.any()
    is_whole = (watch.by_part(watch.exposure) >= watch.step) & np.resize(watch.open == watch.step, size)
    return np.asarray(
        is_whole & (idle > 0.2) & ((1 - idle) ** watch.by_part(watch.counts) < FALSE_ALARM / size)
    )


def _within_parts(demand: Demand, log: Log) -> Iterator[str]:
    if not log.interval and len(log.arrival) > _FEW_IN_A_PART and not np.any(log.arrival % demand.watch.step):
        yield (
            "Every arrival in the log falls just as a part begins. If its stamps are rounded, the day's "
            "shape may be lost."
        )
    if (half := half_open(demand, log)).any():
        names = some([demand.part_names[part] for part in np.flatnonzero(half)])
        yield (
            f"The log's doors seem to open or close within the parts from {names}, so the rate there is too "
            "low for the time that they are open. Fit it with --open, or a shorter --step."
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
            f"Some days of the log have far more or fewer arrivals than their like: {some(names)}. They "
            "count towards the rates and their variation. Fit it with --skip-day for a holiday or a wrong "
            "date."
        )


def _trend(demand: Demand) -> Iterator[str]:
    days, counts, expected = demand.watch.whole_days()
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


def _few(demand: Demand) -> Iterator[str]:
    if (usual := int(np.median(demand.support[demand.support > 0]))) < _FEW_IN_A_PART:
        yield (
            f"A typical part's rate rests on only {counted(usual, 'arrival')} in the log, so the rates are "
            "rough, and a part may seem closed by chance. Fit a longer log, or with a longer "
            f"--step{' or --period day' * demand.weekly}."
        )
