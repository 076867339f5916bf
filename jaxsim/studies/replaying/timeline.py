"""A log as one long period of a network, and its tallies folded back on the model's parts and on the days."""

import math
from typing import Any

import jax
import numpy as np
import scipy  # Its `sparse` then loads on first use.

from jaxsim.laws import Poisson
from jaxsim.service import ServiceNetwork
from jaxsim.service.engine.tallies import Rates
from jaxsim.service.model.schedules import Schedule
from jaxsim.service.model.values import ByName
from jaxsim.service.results import HISTOGRAMS, Tallies
from jaxsim.studies.replaying.log import Log
from jaxsim.studies.units import DAY


class Timeline:
    """The log's periods end to end, with at most so many `empty` ones after each, however far off a date is.

    Its parts divide both the model's parts and the days.

    Attributes:
        seconds: the length of a part.
        ticks, offsets: [customer], the part in which they arrive, and the seconds since it began.
        days: the numbers of those that have arrivals, in the log.
    """

    def __init__(self, log: Log, net: ServiceNetwork, days_in_period: int, empty: int) -> None:
        self.log, self.net, self._each = log, net, math.lcm(net.parts, days_in_period)
        self.seconds, self._in_a_day = days_in_period * DAY / self._each, self._each // days_in_period
        ticks = (log.arrival // self.seconds).astype(np.int64)
        periods, own = np.unique(ticks // self._each, return_inverse=True)
        places = np.append(0, np.cumsum(np.minimum(np.diff(periods), empty + 1)))
        self.parts = int(places[-1] + 1 + empty) * self._each
        # The last part before each stretch that is left out.
        self._cuts = places[1:][np.diff(periods) > empty + 1] * self._each - 1
        self.ticks = places[own] * self._each + ticks % self._each
        self.offsets = np.maximum(np.round(log.arrival - ticks * self.seconds, 6), 0)
        self.days = np.unique(ticks // self._in_a_day)
        # [day, part of it]
        self._counted = np.unique(self.ticks // self._in_a_day)[:, None] * self._in_a_day + np.arange(
            self._in_a_day
        )

    def network(self, unit: float) -> ServiceNetwork:
        """For a unit of so many seconds. Its rates are the log's counts, which only predict the work."""
        net, station = self.net, self.net.names[self.log.station]

        def repeated(values: Any) -> np.ndarray:
            return np.tile(np.repeat(values, self._each // np.size(values)), self.parts // self._each)

        def schedule(one: Any) -> Any:
            return (
                one._with(numbers=tuple(repeated(one.numbers).tolist())) if isinstance(one, Schedule) else one
            )

        def lasting(one: Any, **changes: Any) -> Any:
            if getattr(one, "servers", None) is not None:
                changes["servers"] = repeated(one.servers)
            if hasattr(one, "service"):
                changes["service"] = jax.tree.map(schedule, one.service, is_leaf=_is_whole)
            return one._with(**changes)

        def by_station(**given: Any) -> ByName:
            return ByName("", given, lambda _, value: value)

        counts = (
            np.bincount(self.ticks[self.log.kind == k], minlength=self.parts) for k in range(len(net.kinds))
        )
        return net._with(
            stations=tuple(lasting(one, arrivals=None, batch=None) for one in net.stations),
            classes=tuple(
                lasting(
                    kind,
                    arrivals=by_station(**{station: Poisson(own * unit / self.seconds)}),
                    batch=by_station(),
                )
                for kind, own in zip(net.kinds, counts, strict=True)
            ),
            pools=tuple(map(lasting, net.pools)),
            period=np.float64(self.parts * self.seconds / unit),
            demand_factor=None,
            part_factor=None,
        )

    @property
    def daily_levels(self) -> np.ndarray:
        """[day, team], the mean number on duty."""
        return np.asarray(self.net.by_part(self.net.teams)[self._own_parts].mean(axis=1))

    @property
    def _own_parts(self) -> np.ndarray:
        return self._counted % self._each * self.net.parts // self._each

    def is_too_short(self, run: Tallies) -> bool:
        """Whether someone was still there where periods are left out, or still in line at the end.

        Nobody arrives in the part before either, so they add a whole customer to its mean.
        """
        assert run.by_part is not None
        waiting, served = (x[0].sum(axis=(1, 2)) for x in (run.by_part.in_line, run.by_part.in_service))
        return bool(np.append((waiting + served)[self._cuts], waiting[-1]).max() > 0.5)

    def by_part(self, run: Tallies) -> Tallies:
        """A batch of one run, over the model's own parts."""
        return self._folded(run, self._own_parts, self.net.parts)

    def by_day(self, run: Tallies) -> Tallies:
        days = np.indices(self._counted.shape)[0]
        return self._folded(run, days, len(self.days))._with(**dict.fromkeys(HISTOGRAMS))

    def _folded(self, run: Tallies, groups: np.ndarray, count: int) -> Tallies:
        assert run.by_part is not None
        groups, sizes = groups.ravel(), np.bincount(groups.ravel(), minlength=count)
        means = scipy.sparse.csr_array(
            (1 / sizes[groups], (groups, self._counted.ravel())), (count, self.parts)
        )
        rates = run.by_part if self.net.parts > 1 else run.by_part._replace(overtime=None, overrun=None)
        by_part: Rates = jax.tree.map(
            lambda x: (means @ x.reshape(self.parts, -1)).reshape(1, count, *x.shape[2:]), rates
        )
        lengths = sizes[None] * float(run.length[0]) / self.parts
        whole = jax.tree.map(lambda x: np.average(x, axis=1, weights=sizes), by_part)
        return run._with(**whole._asdict(), by_part=by_part, part_length=lengths, length=lengths.sum(axis=1))


def _is_whole(one: Any) -> bool:
    """A law is left as it is, so that one that is given many times is still tabulated once."""
    return not isinstance(one, ByName)
