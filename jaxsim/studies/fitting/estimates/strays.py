"""Arrivals at times when nobody is there to serve them, or too seldom to show that anybody is."""

import numpy as np
from scipy import special

from jaxsim.core.words import counted, some
from jaxsim.io.models.fitted import OPEN, SERVED
from jaxsim.studies.fitting.calendar import weekday
from jaxsim.studies.fitting.estimates.chance import RARELY
from jaxsim.studies.fitting.estimates.exposure import Watch, headcount, part_names, runs, spans
from jaxsim.studies.fitting.logs.reading import Log
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.units import DAY

_QUIET, _MOSTLY_UNSERVED, _SHARE_OF_A_DAY, _MOST_OF_ALL = 0.1, 1 / 3, 0.002, 0.02
# Someone served every two hours shows that the doors are open, however busy the day is.
_REGULAR, _FEWEST_REGULAR = 1 / 7200, 3


def without_strays(log: Log, watch: Watch, notes: Notes) -> Log:
    """First by the time of day, unless the user gave the hours, and then by the time of the week."""
    steps, days = DAY // watch.step, len(watch.days)
    parts = watch._replace(weekly=True).parts_of(log.arrival)
    sizes, had_service = headcount(log), np.isin(log.outcome, (SERVED, OPEN))
    came, served = (
        np.bincount(parts, sizes * these, 7 * steps).reshape(7, steps) for these in (1, had_service)
    )
    daily = np.zeros(steps, bool)
    if log.hours is None:
        # One weekday's late opening is lost among the other days' strays.
        busy = (~_is_quiet(served.ravel()).reshape(7, -1) & (served >= _FEWEST_REGULAR)).any(axis=0)
        daily = _unstaffed(came.sum(axis=0), served.sum(axis=0), days, watch.step, busy=busy)
    came, served, weeks = came * ~daily, served * ~daily, np.bincount(weekday(watch.days)).max()
    usual = np.tile(served.sum(axis=0) * weeks / days, 7)
    weekly = _unstaffed(came.ravel(), served.ravel(), weeks, watch.step, usual=usual)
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


def _is_quiet(served: np.ndarray) -> np.ndarray:
    """Beside the part in which a typical customer is served."""
    return np.asarray(served < _QUIET * np.quantile(served, 0.5, weights=served, method="inverted_cdf"))


def _unstaffed(
    came: np.ndarray, served: np.ndarray, times: int, step: int, busy: np.ndarray | bool = False,
    usual: np.ndarray | None = None,
) -> np.ndarray:  # fmt: skip
    """The stretches in which service falls away, and either most go without it or hardly anyone comes.

    Args:
        came, served: [part], over so many `times` of the period.
        busy: the parts that are open whatever their totals.
        usual: those who would be served, going by the same time on all days.
    """
    least = _MOSTLY_UNSERVED * came * served.sum() / came.sum()
    regular = served >= np.maximum(max(_REGULAR * step * times, _FEWEST_REGULAR), least)
    a_day = served.sum() / served.reshape(-1, DAY // step).any(axis=1).sum()
    few = min(max(times, _SHARE_OF_A_DAY * a_day), _MOST_OF_ALL * served.sum())
    shut = np.zeros(len(came), bool)
    for run in runs(_is_quiet(served) & ~(regular | busy)):
        total, beside = served[run].sum(), served[[run[0] - 1, (run[-1] + 1) % len(came)]].min()
        falls = total < _QUIET * min(beside * len(run), np.inf if usual is None else 2 * usual[run].sum())
        # In a sparse log the parts on either side may have been lucky, so their rate is put low.
        is_sure = special.pdtr(total, len(run) * special.gammaincinv(beside, RARELY)) < RARELY
        shut[run] = came[run].any() and falls and is_sure and (total <= few or total < least[run].sum())
    return shut
