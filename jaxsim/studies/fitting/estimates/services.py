"""The law of a service: a histogram, stretched to the mean of the time at which the service starts."""

from typing import NamedTuple

import numpy as np

from jaxsim.io.models.fitted import OPEN, SERVED
from jaxsim.studies.fitting.calendar import weekday
from jaxsim.studies.fitting.estimates.exposure import headcount
from jaxsim.studies.fitting.estimates.stretches import mean_services
from jaxsim.studies.fitting.estimates.times import Patience, Weighted
from jaxsim.studies.fitting.logs.reading import Log
from jaxsim.studies.units import DAY

_WIDEST_BIN, _NARROWEST_BIN = 0.03, 0.001
_NEARLY_ALL = 0.95


class Service(NamedTuple):
    """Times are in seconds.

    Attributes:
        means: [1 or weekday, step], by when the service starts.
        seen: the law of all the log's services. If it shows none, the law is taken to be exponential.
        bins: the edges of a histogram of this `mean`, each with the weight of the bin that begins there.
        censored: Kaplan and Meier's estimate, if some services were still open.
    """

    mean: float
    means: np.ndarray
    seen: Weighted | None = None
    bins: Weighted | None = None
    censored: Patience | None = None

    @property
    def scv(self) -> float:
        return self.seen.scv if self.seen else 1.0

    @property
    def changes(self) -> bool:
        return bool(np.ptp(self.means))

    def by_part(self, parts: int) -> np.ndarray:
        return np.resize(self.means, parts)


def fit_service(log: Log, rows: np.ndarray, step: int, by_weekday: bool, tries: int | None) -> Service:
    """From these `rows`. The mean is the same at all times unless it is one of so many `tries`."""
    means = np.ones((1, DAY // step))
    if log.known_service is not None:
        return Service(log.known_service, log.known_service * means)
    rows = rows[np.isin(log.outcome[rows], (SERVED, OPEN)) & (headcount(log, rows) > 0)]
    times, sizes, ended = log.service[rows], headcount(log, rows), log.outcome[rows] == SERVED
    if not times[ended].any():
        return Service(0, 0 * means, Weighted.of(np.zeros(1)))
    starts = log.arrival[rows] + np.nan_to_num(log.wait[rows])
    if tries:
        # The last days show only their short services, which would pass for a trait of their weekdays.
        by_weekday &= bool(ended.mean() > _NEARLY_ALL)
        means = mean_services(starts, times * sizes, ended * sizes, step, by_weekday, tries)
    levels = means[weekday(starts // DAY).astype(int) % len(means), (starts % DAY // step).astype(int)]
    relative = means / np.average(levels, weights=sizes)
    if log.offered is not None:
        return Service(mean := float(np.average(times, weights=sizes)), mean * relative)
    seen, censored = _law(times, ended)
    stretches = [(level, levels == level) for level in np.unique(levels)]
    laws = [(_law(times[these], ended[these])[0], level, these.sum()) for level, these in stretches]
    return Service(seen.mean, seen.mean * relative, seen, _histogram(laws, seen.mean), censored)


def _law(times: np.ndarray, ended: np.ndarray) -> tuple[Weighted, Patience | None]:
    """A service that is still open hides its length, as a wait that ends in service hides the patience."""
    if ended.all():
        return Weighted.of(times), None
    return (estimate := Patience.of(times, ended)).law, estimate


def _histogram(laws: list[tuple[Weighted, float, int]], mean: float) -> Weighted:
    """Of laws that are each divided by their level, and mixed in proportion to their counts."""
    curves, scv = [], 0.0
    for law, level, count in laws:
        # A time stands for all those that are rounded to it. Where there are few, their gaps are no rounding.
        reach = min(np.diff(law.values).min(initial=np.inf), law.mean * max(law.scv**0.5 / 2, 0.01)) / 2
        knots = np.maximum(np.add.outer(law.values, [-reach, reach]).ravel(), 0) / level
        below = np.append(0, np.cumsum(law.weights)).repeat(2)[1:-1]
        curves.append((np.maximum.accumulate(knots), count * below / below[-1]))
        scv = max(scv, law.scv)
    # The bins are of equal width near 0, and of equal ratio in the tail.
    offset, width = laws[0][0].mean / laws[0][1] / 5, np.clip(scv**0.5 / 4, _NARROWEST_BIN, _WIDEST_BIN)
    low, high = min(knots[0] for knots, _ in curves), max(knots[-1] for knots, _ in curves)
    edges = np.geomspace(
        low + offset, high + offset, int(np.log((high + offset) / (low + offset)) / width) + 2
    )
    edges = np.r_[low, edges[1:-1] - offset, high]
    below = np.sum([np.interp(edges[1:], *curve) for curve in curves], axis=0)
    weights = np.append(np.maximum(np.diff(below, prepend=0), 0), 0)
    edges, weights = (x[(weights > 0) | (np.roll(weights, 1) > 0)] for x in (edges, weights))
    return Weighted(edges * mean / np.average((edges[1:] + edges[:-1]) / 2, weights=weights[:-1]), weights)
