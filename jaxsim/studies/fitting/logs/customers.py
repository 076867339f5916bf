"""A log with a row for each customer, or several."""

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io.models.fitted import ABANDONED, OTHER, SERVED
from jaxsim.io.tables.column import Column
from jaxsim.io.tables.logs import LogTable
from jaxsim.studies.fitting.logs.columns import Timed, read_classes, settle
from jaxsim.studies.fitting.logs.copies import without_copies
from jaxsim.studies.fitting.logs.layout import Layout
from jaxsim.studies.fitting.logs.legs import calls_of, refuse_legs
from jaxsim.studies.fitting.logs.outcomes import note_outcomes
from jaxsim.studies.fitting.logs.report_signs import refuse_report
from jaxsim.studies.fitting.logs.rows import Rows
from jaxsim.studies.fitting.logs.timing import Moments, blank, read_lengths, said_to_go_on, since_arrival
from jaxsim.studies.fitting.logs.unfinished import with_unfinished, without_missing_services
from jaxsim.studies.fitting.logs.waits import check_waits, read_waits
from jaxsim.studies.fitting.notes import Notes


def read_customers(
    table: LogTable, timed: Timed, arrivals: Moments, outcome: np.ndarray, layout: Layout, notes: Notes
) -> tuple[Rows, list[str]]:
    """One row for each, and the names of their classes."""
    stamps, services, waits, left = timed
    states = table.columns[layout.served[0].column] if layout.served else None
    if not layout.every_row:
        refuse_report(arrivals.seconds, stamps, services, table.others)
    if len(waits) == len(services) == 2 and waits[1].name == services[1].name:
        raise ModelError(
            f"--wait and --service both end at {quoted(waits[1].name)}, so each wait would include its "
            f'service. Give --wait "{waits[0].name},{services[0].name}", and --left {quoted(waits[1].name)} '
            "for those who gave up."
        )
    if left and not layout.served and not layout.abandoned:
        unserved = blank((services or waits[-1:])[:1])
        outcome = np.where(unserved & ~blank(left), ABANDONED, outcome).astype(np.int8)
    service = read_lengths(services, (outcome == SERVED) & ~blank(services), layout, notes)
    wait = read_waits(arrivals, waits, left, outcome, layout, notes)
    sound = settle(stamps[0], layout, notes)
    classes, kind = read_classes(table, sound, layout)
    every = Rows(arrivals.seconds, service, wait, outcome, kind, stamps[0].rows)
    rows = every.kept(sound)
    # With an id, a copy is one more row of its call.
    if not layout.every_row and layout.id is None:
        rows = without_copies(rows, table, notes)
    neither = rows.number[rows.outcome == OTHER]
    if services:
        rows, unfinished = _with_times_so_far(
            every, np.isin(every.number, rows.number), timed, states, arrivals, layout, notes
        )
        neither = np.setdiff1d(neither, rows.number[unfinished], assume_unique=True)
    if layout.id is not None:
        rows = calls_of(rows, table.columns[layout.id], notes)
    elif not layout.every_row:
        refuse_legs(rows, stamps[-1], table.others)
    if services:
        rows = without_missing_services(rows, services, layout, notes)
    if waits:
        check_waits(rows, services[1:] + table.others, layout, notes)
    if states:
        neither = neither[np.isin(neither, rows.number)]
        note_outcomes(states, int(np.sum(rows.outcome == ABANDONED)), neither, layout, notes)
    return rows, classes


def _with_times_so_far(
    rows: Rows,
    used: np.ndarray,
    timed: Timed,
    states: Column | None,
    arrivals: Moments,
    layout: Layout,
    notes: Notes,
) -> tuple[Rows, np.ndarray]:
    """The rows that are `used`, and which of them had not ended when the log did."""
    stamps, services, waits, left = timed
    in_doubt = blank(services)
    if states:
        in_doubt |= said_to_go_on(states) & (rows.outcome != SERVED)
    # Someone who has not yet left may match --abandoned for want of an answer.
    if layout.abandoned or left:
        in_doubt &= (rows.outcome != ABANDONED) | (blank(left) if left else False)
    if not in_doubt[used].any():
        return rows.kept(used), in_doubt[used]
    if len(services) == 2 and all(services[0] is not stamp for stamp in stamps):
        began = since_arrival(arrivals, services[0], used, layout, notes)
    else:
        began = rows.wait if waits and len(services) == 1 else np.zeros(len(used))
    return with_unfinished(
        rows.kept(used),
        in_doubt[used],
        began[used],
        states.kept(used) if states else None,
        bool(waits),
        notes,
    )
