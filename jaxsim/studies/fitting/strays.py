"""Arrivals at times when nobody is there to serve them, or too seldom to show that anybody is."""

import numpy as np

from jaxsim.core.numbers import ratio_or_zero
from jaxsim.core.words import counted, some
from jaxsim.studies.fitting.calendar import DAY, weekday
from jaxsim.studies.fitting.exposure import Watch, headcount, part_names, runs, spans
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.fitting.outcomes import OPEN, SERVED
from jaxsim.studies.fitting.reading import Log

_QUIET, _MOSTLY_UNSERVED, _SHARE_OF_A_DAY = 0.1, 1 / 3, 0.002
# Someone served every two hours shows that the doors are open, however busy the day is.
_REGULAR, _FEWEST_REGULAR = 1 / 7200, 3


def without_strays(log: Log, watch: Watch, notes: Notes) -> Log:
    """First by the time of day, unless the user gave the hours, and then by the time of the week."""
    steps, days = DAY // watch.step, len(watch.days)
    parts = weekday(log.arrival // DAY).astype(int) * steps + (log.arrival % DAY // watch.step).astype(int)
    sizes, had_service = headcount(log), np.isin(log.outcome, (SERVED, OPEN))
    came, served = (
        np.bincount(parts, sizes * these, 7 * steps).reshape(7, steps) for these in (1, had_service)
    )
    daily = np.zeros(steps, bool)
    if log.hours is None:
        daily = _unstaffed(came.sum(axis=0), served.sum(axis=0), days, watch.step, np.full(steps, np.inf))
    came, served, weeks = came * ~daily, served * ~daily, np.bincount(weekday(watch.days)).max()
    usual = np.tile(served.sum(axis=0) * weeks / days, 7)
    weekly = _unstaffed(came.ravel(), served.ravel(), weeks, watch.step, usual)
    nightly = daily[parts % steps]
    for shut, strays, advice in (
        (daily, nightly, " If you are open then, give your hours with --open."),
        (weekly, weekly[parts] & ~nightly, ""),
    ):
        if count := sizes[strays].sum():
            where = some(spans(shut, part_names(watch.step, len(shut) > steps)))
            notes.left_out.append(
                f"{counted(count, 'stray arrival')} outside the working day, of whom "
                f"{sizes[strays & had_service].sum():,} had service. The model is closed then: "
                f"{where}.{advice}"
            )
    kept = ~(nightly | weekly[parts])
    # A report's rows also say which intervals were watched.
    return log.kept(kept) if log.offered is None else log._replace(offered=sizes * kept)


def _unstaffed(came: np.ndarray, served: np.ndarray, times: int, step: int, usual: np.ndarray) -> np.ndarray:
    """The stretches in which service falls away, and either most go without it or hardly anyone comes.

    Args:
        came, served: [part], over so many `times` of the period.
        usual: those who would be served, going by the same time on all days.
    """
    typical = np.quantile(served, 0.5, weights=served, method="inverted_cdf")
    regular = served >= max(_REGULAR * step * times, _FEWEST_REGULAR)
    doubtful = (served < _QUIET * typical) & ~(regular & (served >= _MOSTLY_UNSERVED * came))
    a_day = served.sum() / served.reshape(-1, DAY // step).any(axis=1).sum()
    shut = np.zeros(len(came), bool)
    for run in runs(doubtful):
        total, beside = served[run].sum(), served[[run[0] - 1, (run[-1] + 1) % len(came)]].min()
        falls = total < _QUIET * min(beside * len(run), 2 * usual[run].sum())
        rare = total <= max(times, _SHARE_OF_A_DAY * a_day)
        shut[run] = (
            came[run].any() and falls and (rare or ratio_or_zero(total, came[run].sum()) < _MOSTLY_UNSERVED)
        )
    return shut
