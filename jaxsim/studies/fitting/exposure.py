"""The time for which a log was watching. A rate is a count over that time, and not over the calendar."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxsim.core.words import counted, some
from jaxsim.io.tables.hours import shut_days
from jaxsim.io.tables.renewal import FALSE_ALARM
from jaxsim.studies.fitting.calendar import DAY, day_name, weekday
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.units import WEEKDAYS, clock


class Watch(NamedTuple):
    """The days that count, each cut into equal steps.

    Attributes:
        counts, exposure: [day, step], the arrivals and the seconds watched.
        parts: [day, step], the part of the period.
    """

    days: np.ndarray
    counts: np.ndarray
    exposure: np.ndarray
    parts: np.ndarray

    def by_part(self, values: np.ndarray, parts: int) -> np.ndarray:
        return np.bincount(self.parts.ravel(), values.ravel(), parts)


class Unwanted(NamedTuple):
    """The weekdays and the days that the user leaves out."""

    weekdays: Collection[int] = ()
    days: Collection[int] = ()

    def holds(self, days: np.ndarray) -> np.ndarray:
        return np.isin(weekday(days), list(self.weekdays)) | np.isin(days, list(self.days))


def watch_of(
    times: np.ndarray, step: int, weekly: bool, unwanted: Unwanted, dated: bool, notes: Notes
) -> Watch:
    days, steps = _open_days((times // DAY).astype(int), unwanted, dated, notes), DAY // step
    cells = np.searchsorted(days, times // DAY) * steps + (times % DAY // step).astype(int)
    counts = np.bincount(cells, minlength=len(days) * steps).reshape(-1, steps)
    parts = np.arange(steps)[None, :] + steps * weekly * weekday(days)[:, None]
    watch = Watch(days, counts, np.full(counts.shape, float(step)), parts)
    starts = np.arange(steps) * step
    first, last = times.min() % DAY, times.max() % DAY
    for row, unseen, words in (
        (
            0,
            first - starts,
            f"before {clock(first)} on {day_name(days[0], dated)}, when the log seems to begin",
        ),
        (
            -1,
            starts + step - last,
            f"after {clock(last)} on {day_name(days[-1], dated)}, when the log seems to end",
        ),
    ):
        if _cut(watch, row, np.clip(unseen, 0, step)):
            notes.left_out.append(f"The time {words}.")
    return watch


def _cut(watch: Watch, row: int, unseen: np.ndarray) -> bool:
    """Stop watching one end of a day, if the rest of the log makes its silence too unlikely."""
    size = watch.parts.max() + 1
    counts, exposure = (watch.by_part(x, size)[watch.parts[row]] for x in (watch.counts, watch.exposure))
    unseen = np.minimum(unseen, watch.exposure[row])
    with np.errstate(all="ignore"):
        chance = np.prod(np.where(counts > 1, (1 - unseen / exposure) ** (counts - 1), 1))
    # Stamps that all coincide leave no time at all.
    is_cut = bool(chance < FALSE_ALARM and (unseen < exposure)[counts > 0].all())
    watch.exposure[row] -= is_cut * unseen
    return is_cut


def _open_days(arrivals: np.ndarray, unwanted: Unwanted, dated: bool, notes: Notes) -> np.ndarray:
    """Days with arrivals, and those with none where that may well be chance."""
    days = np.arange(arrivals.min(), arrivals.max() + 1)
    counts = np.bincount(arrivals - days[0])[~unwanted.holds(days)]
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
