"""Arrival rates through a day or a week, and how much whole days and single parts vary around them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsim.core.numbers import ratio_or_zero
from jaxsim.core.words import some
from jaxsim.io.tables.renewal import FALSE_ALARM
from jaxsim.studies.fitting.estimates.exposure import Watch, headcount, part_names, spans
from jaxsim.studies.fitting.estimates.rates import steadied
from jaxsim.studies.fitting.estimates.variation import between_days, within_days
from jaxsim.studies.fitting.estimates.weekdays import alike
from jaxsim.studies.fitting.logs.reading import Log
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.units import WEEKDAYS


class Demand(NamedTuple):
    """Rates are per second, in the parts of `watch`: from midnight, or from Monday's.

    Attributes:
        rates: [class, part].
        stderr: [part], of the part's own rate, for all the classes together.
        support: [part], the arrivals on which its rate rests.
        dispersion: the variance of a day's count over its mean. It is 1 for Poisson arrivals, and NaN if no
            two days are alike.
        scv, part_scv: the variances of the factors of a day and of a part; 0 if chance is enough.
    """

    watch: Watch
    rates: np.ndarray
    stderr: np.ndarray
    support: np.ndarray
    dispersion: float
    scv: float
    part_scv: float

    @property
    def weekly(self) -> bool:
        return self.watch.weekly

    @property
    def total(self) -> np.ndarray:
        return np.asarray(self.rates.sum(axis=0))

    @property
    def expected(self) -> np.ndarray:
        """Each day's count, if it were an average one."""
        return np.asarray(self.watch.expected.sum(axis=1))

    @property
    def part_names(self) -> list[str]:
        return part_names(self.watch.step, self.weekly)

    @property
    def closed(self) -> list[str]:
        """Each stretch of the period in which nobody comes."""
        return spans(self.total == 0, self.part_names)


def fit_demand(log: Log, watch: Watch, notes: Notes) -> Demand:
    parts = within_days(watch)
    days, groups, kinds = between_days(watch, parts), alike(watch, parts), max(len(log.classes), 1)
    cells = log.kind.astype(int) * watch.size + watch.parts_of(log.arrival)
    counts = np.bincount(cells, headcount(log), kinds * watch.size).reshape(kinds, -1, len(watch.open))
    pooled = np.zeros(counts.shape)
    for group in groups:
        pooled[:, group] = counts[:, group].sum(axis=1, keepdims=True)
    # A part that was empty by chance has the classes of that time on like days.
    mix = np.where(counts.any(axis=0, keepdims=True), counts, pooled).reshape(kinds, -1)
    total, exposure = steadied(watch, groups, parts), watch.by_part(watch.exposure)
    spread = (days.shown + parts.shown) * ratio_or_zero(watch.by_part(watch.exposure**2), exposure**2)
    demand = Demand(
        watch, total[None] * ratio_or_zero(mix, mix.sum(axis=0)[None]),
        np.sqrt(ratio_or_zero(total, exposure) + spread * total**2), pooled.sum(axis=0).ravel(),
        days.statistic / max(days.freedom, 1), days.shown, parts.shown,
    )  # fmt: skip
    notes.assumed += _assumptions(demand, groups)
    return demand


def _assumptions(demand: Demand, groups: list[list[int]]) -> Iterator[str]:
    watch = demand.watch
    yield "Within each part of the period, customers come one at a time and at a steady rate."
    if shared := [", ".join(WEEKDAYS[one][:3] for one in sorted(group)) for group in groups if group[1:]]:
        yield f"These weekdays share one shape, as theirs differ only by chance: {'; '.join(shared)}."
    if demand.part_scv:
        yield "The rates are smoothed, since bursts make each part's own count a rough guide."
    if (partly := np.flatnonzero(watch.open % watch.step)).size:
        yield (
            f"The parts from {some([part_names(watch.step, False)[part] for part in partly])} are open for "
            "only some of their time, and have the rate of that time throughout. A shorter --step would "
            "close the rest."
        )
    if demand.closed:
        unwatched = (watch.by_weekday(watch.exposure) == 0) & (watch.open > 0)[None]
        unseen = " The log does not cover all of that time." * bool(unwatched.any() and len(watch.days) < 7)
        counts = demand.support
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
