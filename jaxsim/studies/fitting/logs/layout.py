"""How a log is laid out."""

import dataclasses
import zoneinfo
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxsim.io.tables.column import Spelling, Wording
from jaxsim.io.tables.dates import ORDERS
from jaxsim.io.tables.durations import seconds_in, seconds_on_clock
from jaxsim.io.tables.hours import Hours


class Match(NamedTuple):
    """The rows whose `column` holds `value`. An empty value stands for any missing one."""

    column: str
    value: str


@dataclasses.dataclass(frozen=True)
class Layout:
    """The command's options that say which column holds what, and how it is written.

    Attributes:
        units: those of single columns.
        unit: that of the others, unless their headings name one.
    """

    arrival: str
    service: str
    wait: str | None = None
    left: str | None = None
    served: Sequence[Match] = ()
    abandoned: Sequence[Match] = ()
    where: Sequence[Match] = ()
    ignore: Sequence[Match] = ()
    by: str | None = None
    count: str | None = None
    id: str | None = None
    every_row: bool = False
    sheet: str | None = None
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    unit: str | None = None
    arrival_unit: str | None = None
    decimal: str | None = None
    formats: Sequence[str] = ()
    zone: zoneinfo.ZoneInfo | None = None
    skip_bad_rows: bool = False
    drop_unqueued: bool = False
    hours: Hours | None = None

    @property
    def known_service(self) -> float | None:
        """The seconds that `service` stands for, if it is a length of time and no column is called so."""
        on_clock = seconds_on_clock(self.service.strip(), Spelling()) if self.service.count(":") > 1 else None
        return seconds_in(self.service) if on_clock is None else on_clock

    def spelling(self, unit: str | None, wording: Wording, *, stamps: bool) -> Spelling:
        """In seconds. Of the formats given, it has the one that can apply."""
        formats = [Spelling(format=given).format for given in self.formats]
        own = [one for one in formats if (one in (*ORDERS, "hhmmss")) == stamps]
        return Spelling(self.decimal, own[0] if own else None, unit, "seconds", wording)
