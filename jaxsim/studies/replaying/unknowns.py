"""Drawing what a log does not show from the model's laws, given what it does show."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxsim.io.models.fitted import ABANDONED, OPEN, SERVED
from jaxsim.laws import Law
from jaxsim.service.engine.plan import Trace
from jaxsim.service.model.schedules import Schedule
from jaxsim.studies.replaying.timeline import Timeline

# Times that are whole numbers of this many seconds add up exactly, so that they tie as they did in the log.
_STEP = 1e-3
# In means of a law. Neighbours are 0.04% apart.
_NODES = np.append(0, np.geomspace(1e-6, 1e6, 2**16))
_COARSE_STAMPS = 60
_survival = jax.jit(lambda law, x: law.survival(x))


class _Tail(NamedTuple):
    """The `rows` whose times have one law, given that each is over its `least`, which has these `chances`."""

    rows: np.ndarray
    least: np.ndarray
    chances: np.ndarray
    nodes: np.ndarray
    survival: np.ndarray

    @classmethod
    def of(cls, law: Law, rows: np.ndarray, least: np.ndarray) -> "_Tail":
        with np.errstate(all="ignore"):
            nodes = np.sort(np.append(float(law.mean) * _NODES, law._parts().atoms))
        survival = np.minimum.accumulate(np.asarray(_survival(law, nodes), float))
        return cls(rows, least, survival[np.searchsorted(nodes, least, "right") - 1], nodes, survival)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Where the law has nothing longer, the time is its `least`."""
        found = np.searchsorted(-self.survival, -self.chances * random.random(len(self.rows)))
        return np.maximum(self.nodes.take(found, mode="clip"), self.least)


class Unknowns:
    """For a model whose unit is so many seconds. The engine draws the times of which nothing is known.

    Attributes:
        spread: the seconds over which each arrival is spread, if the log's stamps are coarse. Otherwise 0.
    """

    def __init__(self, timeline: Timeline, unit: float) -> None:
        self.timeline, self.unit, log = timeline, unit, timeline.log
        self.services = np.where((log.outcome == SERVED) & (log.service >= 0), log.service / unit, -1)
        # Someone who gave up did so before any server came free at the same instant.
        gave_up = (log.outcome == ABANDONED) & (log.wait >= 0)
        self.patience = np.where(gave_up, np.maximum(log.wait - _STEP / 2, 0) / unit, -1)
        self._services, self._patience = list(self._open_services()), list(self._waits_borne())
        self.spread = self._stamps_rounding()

    def trace(self, random: np.random.Generator) -> Trace:
        line, services, patience = self.timeline, self.services.copy(), self.patience.copy()
        for times, tails in ((services, self._services), (patience, self._patience)):
            for tail in tails:
                times[tail.rows] = tail.draw(random)
        offsets = line.offsets
        if self.spread:
            # Those who share a stamp keep the log's order.
            stamps = line.ticks * line.seconds + offsets
            offsets = offsets + np.sort(stamps + self.spread * random.random(len(stamps))) - stamps
        # The length is a power of two, so that similar logs share a program. The padding never arrives.
        padding = 0, (1 << len(offsets).bit_length()) - len(offsets)
        return Trace(
            np.pad(line.log.kind, padding).astype(np.int32),
            np.pad(line.ticks, padding, constant_values=line.parts).astype(np.int32),
            *(np.pad(times, padding) for times in (offsets / self.unit, services, patience)),
            np.float64(_STEP / self.unit),
        )  # type: ignore[call-arg]

    def _waits_borne(self) -> Iterator[_Tail]:
        log = self.timeline.log
        for kind, laws in enumerate(self.timeline.net.laws("patience")):
            rows = np.flatnonzero((log.kind == kind) & (log.outcome != ABANDONED) & (log.wait > 0))
            if laws[log.station] is not None and rows.size:
                yield _Tail.of(laws[log.station], rows, log.wait[rows] / self.unit)

    def _open_services(self) -> Iterator[_Tail]:
        """Each has the law of the part in which it began in the log."""
        log, net = self.timeline.log, self.timeline.net
        for kind, laws in enumerate(net.laws("service")):
            rows = np.flatnonzero((log.kind == kind) & (log.outcome == OPEN) & (log.service > 0))
            schedule = (
                laws[log.station]
                if isinstance(laws[log.station], Schedule)
                else Schedule([laws[log.station]])
            )
            periods = (log.arrival[rows] + np.nan_to_num(log.wait[rows])) / self.unit / float(net.period or 1)
            numbers = np.array(schedule.numbers)[(periods * len(schedule)).astype(int) % len(schedule)]
            for number in np.unique(numbers):
                own = rows[numbers == number]
                yield _Tail.of(schedule.laws[number], own, log.service[own] / self.unit)

    def _stamps_rounding(self) -> int:
        """Stamps that are coarser than the services would bring customers in bursts that never were."""
        line, log = self.timeline, self.timeline.log
        times = np.append(line.offsets, line.seconds)
        if (times % _COARSE_STAMPS).any() or np.diff(log.arrival).all():
            return 0
        step, known = int(np.gcd.reduce(times.astype(int))), log.service[self.services >= 0]
        return 0 if known.size and not (np.round(known, 3) % step).any() else step
