"""The time for which a log was watching. A rate is a count over that time, and not over the calendar."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxsim.core.numbers import ratio_or_zero
from jaxsim.core.words import counted, some
from jaxsim.io.tables.clocks import SECOND
from jaxsim.io.tables.hours import shut_days
from jaxsim.io.tables.renewal import FALSE_ALARM
from jaxsim.studies.fitting.calendar import FIRST_MONDAY, day_name, weekday
from jaxsim.studies.fitting.logs.reading import Log
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.units import DAY, WEEKDAYS, clock, clock_names


class Watch(NamedTuple):
    """The days that count, each cut into equal steps of so many seconds.

    Attributes:
        weekly: whether the period is a week, and not a day.
        counts, exposure: [day, step], the arrivals and the seconds watched.
        open: [step], the seconds that are within the user's opening hours, or that a report covers.
    """

    days: np.ndarray
    step: int
    weekly: bool
    counts: np.ndarray
    exposure: np.ndarray
    open: np.ndarray

    @property
    def size(self) -> int:
        """The parts of the period."""
        return len(self.open) * (7 if self.weekly else 1)

    @property
    def parts(self) -> np.ndarray:
        """[day, step], the part of the period."""
        return np.add.outer(len(self.open) * self.weekly * weekday(self.days), np.arange(len(self.open)))

    @property
    def rates(self) -> np.ndarray:
        """Each part's own arrivals in a second."""
        return np.asarray(ratio_or_zero(self.by_part(self.counts), self.by_part(self.exposure)))

    @property
    def expected(self) -> np.ndarray:
        """[day, step], the count on an average day."""
        return np.asarray(self.exposure * self.rates[self.parts])

    @property
    def weekdays(self) -> list[int]:
        """Those on which anyone came, busiest first. Over a day, all are one."""
        totals = self.rates.reshape(-1, len(self.open)).sum(axis=1)
        return [int(one) for one in np.argsort(-totals, kind="stable") if totals[one]]

    def parts_of(self, times: np.ndarray) -> np.ndarray:
        return np.asarray((times - FIRST_MONDAY * DAY) // self.step % self.size, int)

    def by_part(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.parts.ravel(), values.ravel(), self.size)

    def by_weekday(self, values: np.ndarray) -> np.ndarray:
        return self.by_part(values).reshape(-1, len(self.open))

    def whole_days(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The days on which most of the demand was watched, with their counts and expected counts."""
        expected = self.expected.sum(axis=1)
        whole = expected > 0.5 * self.rates[self.parts] @ self.open
        return self.days[whole], self.counts.sum(axis=1)[whole], expected[whole]


class Unwanted(NamedTuple):
    """The weekdays and the days that the user leaves out."""

    weekdays: Collection[int] = ()
    days: Collection[int] = ()

    def holds(self, days: np.ndarray) -> np.ndarray:
        return np.isin(weekday(days), list(self.weekdays)) | np.isin(days, list(self.days))


def headcount(log: Log, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The customers in each row."""
    return np.broadcast_to(1 if log.offered is None else log.offered, log.arrival.shape)[rows]


def part_names(step: int, weekly: bool) -> list[str]:
    days = len(WEEKDAYS) if weekly else 1
    return clock_names(range(0, days * DAY, step), days)


def runs(mask: np.ndarray) -> list[np.ndarray]:
    """The parts of each stretch in which `mask` holds, unless it always does. A stretch may wrap around."""
    starts, ends = (np.flatnonzero(x & ~np.roll(x, 1)) for x in (mask, ~mask))
    ends = np.append(ends, ends[:1] + len(mask))
    return [np.arange(start, ends[np.searchsorted(ends, start)]) % len(mask) for start in starts]


def spans(mask: np.ndarray, names: list[str]) -> list[str]:
    return [f"{names[run[0]]} to {names[(run[-1] + 1) % len(mask)]}" for run in runs(mask)]


def watch_of(log: Log, step: int, weekly: bool, unwanted: Unwanted, notes: Notes) -> Watch:
    dates, sizes, steps = (log.arrival // DAY).astype(int), headcount(log), DAY // step
    days = _open_days(dates, sizes, unwanted, log.dated, notes)
    rows = np.isin(dates, days)
    day, times = np.searchsorted(days, dates[rows]), log.arrival[rows] % DAY
    cells = day * steps + (times // step).astype(int)
    counts = np.bincount(cells, sizes[rows], len(days) * steps).astype(int).reshape(-1, steps)
    if log.interval:
        seen = np.zeros((len(days), DAY // log.interval), bool)
        seen[day, (times // log.interval).astype(int)] = True
        exposure = log.interval * seen.reshape(len(days), steps, -1).sum(axis=2, dtype=float)
        return Watch(days, step, weekly, counts, exposure, exposure.max(axis=0))
    minutes = np.arange(0, DAY + 1, 60)
    is_open = log.hours.holds(minutes[:-1] * SECOND) if log.hours else np.ones(len(minutes) - 1)

    def open_between(start: float, end: float) -> np.ndarray:
        edges = np.clip(np.arange(steps + 1) * step, start, end)
        return np.diff(np.interp(edges, minutes, np.append(0, 60 * np.cumsum(is_open))))

    usual = open_between(0, DAY)
    watch = Watch(days, step, weekly, counts, np.tile(usual, (len(days), 1)), usual)
    first, last = log.arrival.min() % DAY, log.arrival.max() % DAY
    begins, ends = (day_name(day, log.dated) for day in days[[0, -1]])
    for row, unseen, words in (
        (0, open_between(0, first), f"before {clock(first)} on {begins}, when the log seems to begin"),
        (-1, open_between(last, DAY), f"after {clock(last)} on {ends}, when the log seems to end"),
    ):
        if _cut(watch, row, unseen):
            notes.left_out.append(f"The time {words}.")
    return watch


def _cut(watch: Watch, row: int, unseen: np.ndarray) -> bool:
    """Stop watching one end of a day, if the rest of the log makes its silence too unlikely."""
    counts, exposure = (watch.by_part(x)[watch.parts[row]] for x in (watch.counts, watch.exposure))
    unseen = np.minimum(unseen, watch.exposure[row])
    with np.errstate(all="ignore"):
        chance = np.prod(np.where(counts > 1, (1 - unseen / exposure) ** (counts - 1), 1))
    # Stamps that all coincide leave no time at all.
    is_cut = bool(chance < FALSE_ALARM and (unseen < exposure)[counts > 0].all())
    watch.exposure[row] -= is_cut * unseen
    return is_cut


def _open_days(
    arrivals: np.ndarray, sizes: np.ndarray, unwanted: Unwanted, dated: bool, notes: Notes
) -> np.ndarray:
    """Days with arrivals, and those with none where that may well be chance."""
    days = np.arange(arrivals.min(), arrivals.max() + 1)
    counts = np.bincount(arrivals - days[0], sizes)[~unwanted.holds(days)]
    days = days[~unwanted.holds(days)]
    is_shut, silent = shut_days(days, counts, FALSE_ALARM)
    if names := [f"{WEEKDAYS[number]}s" for number in np.unique(weekday(days[is_shut]))]:
        notes.left_out.append(f"Weekdays that never have arrivals, taken to be closed: {some(names)}.")
    if (gaps := days[silent]).size:
        names = [day_name(day, dated) for day in gaps]
        notes.left_out.append(
            f"{counted(gaps.size, 'day')} with no arrivals, taken for closures or gaps in the log: "
            f"{some(names)}."
        )
    return np.asarray(days[~(silent | is_shut)])
