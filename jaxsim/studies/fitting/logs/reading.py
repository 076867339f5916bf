"""The rows of a log as numbers, with an account of every row that is not used."""

from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import counted
from jaxsim.io.tables.clocks import SECOND
from jaxsim.io.tables.hours import Hours
from jaxsim.io.tables.table import TableSource
from jaxsim.studies.fitting.logs.columns import read_named
from jaxsim.studies.fitting.logs.customers import read_customers
from jaxsim.studies.fitting.logs.intervals import read_report
from jaxsim.studies.fitting.logs.layout import Layout
from jaxsim.studies.fitting.logs.outcomes import read_outcomes
from jaxsim.studies.fitting.logs.timing import read_moments
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.units import DAY


class Log(NamedTuple):
    """Arrays with an entry for each customer. Times are in seconds.

    Attributes:
        arrival: since 1970, by the wall clock.
        service, wait: NaN where the log has none.
        outcome: `SERVED`, `ABANDONED`, `OTHER`, or `OPEN` for a service that had lasted so long when the log
            ended.
        kind: the place of their class in `classes`, or 0 if there are none.
        offered: None, unless the log is a report with a row for each interval. Then so many came, perhaps 0,
            in the `interval` that begins at `arrival`, and `service` is their mean. An interval with no
            row was not watched.
        utc: whether the wall clock is that of UTC.
        known_service: the mean service, if the user gave it in place of a column. `service` is then all NaN.
        hours: those that count, if the user gave them. Every arrival is within them.
    """

    arrival: np.ndarray
    service: np.ndarray
    wait: np.ndarray
    outcome: np.ndarray
    kind: np.ndarray
    classes: list[str]
    dated: bool
    offered: np.ndarray | None = None
    interval: int = 0
    utc: bool = False
    known_service: float | None = None
    hours: Hours | None = None

    def kept(self, mask: np.ndarray) -> "Log":
        """Those at whom `mask` is true, and their classes, largest first."""
        arrival, service, wait, outcome, kinds = (array[mask] for array in self[:5])
        offered = None if self.offered is None else self.offered[mask]
        sizes = np.bincount(kinds, minlength=len(self.classes))
        order = np.argsort(-np.bincount(kinds, offered, len(sizes)), kind="stable")
        classes = [self.classes[kind] for kind in order if self.classes and sizes[kind]]
        return Log(
            arrival, service, wait, outcome, np.argsort(order)[kinds], classes, self.dated, offered, *self[8:]
        )


def read_log(source: TableSource, layout: Layout, notes: Notes) -> Log:
    """The customers in a file, or in a pandas or Polars frame."""
    table, timed, layout = read_named(source, layout, notes)
    outcome = read_outcomes(table.columns, layout)
    arrivals = read_moments(timed.stamps, layout, notes)
    if layout.count is None:
        rows, classes = read_customers(table, timed, arrivals, outcome, layout, notes)
        offered, interval = None, 0
    else:
        rows, classes, offered, interval = read_report(table, timed, arrivals, outcome, layout, notes)
    known_service = None if timed.services else layout.known_service
    dated = arrivals.instants.dated
    log = Log(*rows[:5], classes, dated, offered, interval, arrivals.utc, known_service, layout.hours)
    return log.kept(_within_hours(log, notes))


def _within_hours(log: Log, notes: Notes) -> np.ndarray:
    if log.hours is None:
        return np.ones(len(log.arrival), bool)
    if log.interval and np.any(np.concatenate(log.hours) % (log.interval * SECOND)):
        raise ModelError(
            f"--open {log.hours} cuts through the report's intervals of {log.interval // 60} min: give hours "
            "that begin and end with them."
        )
    inside = log.hours.holds((log.arrival % DAY * SECOND).astype(np.int64))
    if not inside.any():
        raise ModelError(f"--open {log.hours} leaves no rows: give the hours in which customers come.")
    outside = np.sum(~inside if log.offered is None else log.offered[~inside])
    if outside:
        notes.left_out.append(f"{counted(outside, 'arrival')} outside {log.hours}, as --open asks.")
    return inside
