"""Ciw's schedules and rate intervals, as lists over equal parts of one period."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from jaxsim.interop.ciw.distributions import NEGLIGIBLE
from jaxsim.interop.ciw.refusals import Refused, kind_of
from jaxsim.laws import Law
from jaxsim.service.model.network import MOST_PARTS
from jaxsim.service.model.values import is_count

MOST_CREWS = 32
"""Each further pool at a station lengthens every step of a run."""


class Timetable(NamedTuple):
    """`values[k]` holds until `offset + ends[k]`, and after the last end they repeat."""

    values: np.ndarray
    ends: np.ndarray
    offset: float = 0.0

    @property
    def cycle(self) -> float:
        return float(self.ends[-1])

    @property
    def changes(self) -> np.ndarray:
        """The times within one cycle at which the value changes."""
        return self.offset + self.ends[self.values != np.roll(self.values, -1)]

    @property
    def starts_late(self) -> bool:
        """Whether repeating it backwards from `offset` gives anything but 0."""
        last_end = self.ends[self.values > 0][-1]
        return bool(self.offset > (self.cycle - last_end) + 1e-12 * self.cycle)

    def over(self, period: float | None) -> Any:
        """The value in each of the fewest equal parts of `period`, or one number if it never changes."""
        if period is None or not self.changes.size:
            return self.values[0]
        step = common_step([self.cycle, *self.changes]) or math.nan
        middles = (np.arange(round(period / step)) + 0.5) * step
        return self.values[np.searchsorted(self.ends, (middles - self.offset) % self.cycle)]


def read_schedule(given: Any) -> Timetable:
    if kind_of(given) != "Schedule":
        raise Refused(f"{type(given).__name__} servers", "give a number of servers, or a ciw.Schedule")
    levels, ends = np.array(given.numbers_of_servers, float), np.array(given.shift_end_dates, float)
    if len(levels) != len(ends) or not (np.diff(ends, prepend=0) > 0).all() or ends[-1] == math.inf:
        raise Refused("the dates of the schedule", "give a finite end for each shift, in rising order")
    if not (is_count(levels) & (levels < math.inf)).all() or not levels.any():
        raise Refused("the numbers of servers in the schedule", "give whole numbers, not all 0")
    return Timetable(levels, ends, given.offset)


def common_step(times: Iterable[float]) -> float | None:
    """The longest time of which all are multiples, to rounding. It is at least the first over MOST_PARTS."""
    unit, *others = map(float, times)
    parts = 1
    for time in others:
        ratio = Fraction(time / unit).limit_denominator(MOST_PARTS)
        parts = math.lcm(parts, ratio.denominator)
        if parts > MOST_PARTS or not math.isclose(ratio, time / unit, rel_tol=1e-12):
            return None
    return unit / parts


def common_period(tables: Sequence[Timetable]) -> float | None:
    """The shortest time that holds whole cycles of all that change, or None if none does."""
    tables = [table for table in tables if table.changes.size]
    if not tables:
        return None
    step = common_step(time for table in tables for time in (table.cycle, *table.changes))
    counts = [round(table.cycle / step) for table in tables] if step else [MOST_PARTS + 1]
    if (parts := math.lcm(*counts)) > MOST_PARTS:
        raise Refused(
            f"shifts and rate intervals that no period of up to {MOST_PARTS:,} equal parts can hold",
            "round their dates to a common step, and give them cycles that divide one another; "
            "overtime=False may also shorten the period",
        )
    return tables[0].cycle * (parts // counts[0])


class Rota(NamedTuple):
    """A schedule whose staffed shifts are worked by `crews` in turn, who are back in order after `cycles`.

    Ciw gives every shift new servers. A crew is as good as new if it has finished when its next shift starts.
    """

    schedule: Timetable
    crews: int = 1
    cycles: int = 1

    @classmethod
    def for_overtime(cls, schedule: Timetable, services: Sequence[Law], may_block: bool) -> "Rota":
        """The shortest rota whose rests outlast the services, or else the one with the longest rests."""
        shifts = np.count_nonzero(schedule.values)
        rotas = [
            cls(schedule, crews, 2**doublings)
            for doublings in range(MOST_CREWS.bit_length())
            for crews in range(1, MOST_CREWS + 1)
            if shifts * 2**doublings % crews == 0
        ]
        enough = (rota for rota in rotas if not may_block and rota.overrun(services) < NEGLIGIBLE)
        return next(enough, max(rotas, key=lambda rota: rota.crews))

    @classmethod
    def for_restarts(cls, schedule: Timetable) -> "Rota":
        """The shortest in which no crew works two shifts on end, so that each end interrupts all services."""
        if cls(schedule).rest:
            return cls(schedule)
        return cls(schedule, 2, 1 + int(np.count_nonzero(schedule.values)) % 2)

    @property
    def timetables(self) -> list[Timetable]:
        """Each crew's servers."""
        levels, ends = self._shifts(self.cycles)
        crew = (np.cumsum(levels > 0) - 1) % self.crews
        return [Timetable(levels * (crew == one), ends, self.schedule.offset) for one in range(self.crews)]

    @property
    def rest(self) -> float:
        """The least time between two shifts of one crew."""
        levels, ends = self._shifts(2 * self.cycles)
        starts = np.append(0, ends[:-1])
        return float((starts[levels > 0][self.crews :] - ends[levels > 0][: -self.crews]).min())

    def overrun(self, services: Sequence[Law]) -> float:
        """The greatest chance that a service outlasts a rest."""
        rest = self.rest
        longer = [law for law in services if law.high > rest]
        return max((float(law.survival(rest)) if rest else 1.0 for law in longer), default=0.0)

    def _shifts(self, cycles: int) -> tuple[np.ndarray, np.ndarray]:
        ends = self.schedule.cycle * np.arange(cycles)[:, None] + self.schedule.ends
        return np.tile(self.schedule.values, cycles), ends.ravel()
