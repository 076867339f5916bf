"""How long each customer waited. For one who gave up, the end of the wait may be in a column of its own."""

from collections.abc import Sequence

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import counted, quoted
from jaxsim.io.models.fitted import ABANDONED, OTHER, SERVED
from jaxsim.io.tables.column import Column
from jaxsim.io.tables.layouts import is_stamped
from jaxsim.studies.fitting.logs.layout import Layout
from jaxsim.studies.fitting.logs.rows import Rows
from jaxsim.studies.fitting.logs.timing import Moments, blank, holds_moments, read_lengths, since_arrival
from jaxsim.studies.fitting.notes import Notes

_LEAST_AT_ONCE = 10
_SHARE_THAT_MATTERS = 0.05


def read_waits(
    arrivals: Moments,
    waits: list[Column],
    left: list[Column],
    outcome: np.ndarray,
    layout: Layout,
    notes: Notes,
) -> np.ndarray:
    elsewhere = (outcome == ABANDONED) & ~blank(left) if left else np.zeros(len(outcome), bool)
    found = read_lengths(waits, (outcome != OTHER) & ~blank(waits) & ~elsewhere, layout, notes)
    if not elsewhere.any():
        return found
    if len(left) > 1 or not holds_moments(arrivals, left[0], elsewhere, layout):
        own = read_lengths(left, elsewhere, layout, notes)
    elif len(waits) == 2:
        own = read_lengths([waits[0], left[0]], elsewhere & ~waits[0].missing, layout, notes)
    else:
        own = since_arrival(arrivals, left[0], elsewhere, layout, notes)
        left[0].require(~elsewhere | (own >= 0), "is no time after the arrival: correct it")
    return np.where(elsewhere, own, found)


def check_waits(rows: Rows, unused: Sequence[Column], layout: Layout, notes: Notes) -> None:
    """Refuse a log in which the waits of those who gave up are not where they were sought."""
    gave_up, unknown = rows.outcome == ABANDONED, np.isnan(rows.wait) & (rows.outcome != OTHER)
    lacking = np.sum(gave_up & unknown)
    at_once = gave_up.sum() >= _LEAST_AT_ONCE and not np.any(rows.wait[gave_up] > 0)
    if 2 * lacking > gave_up.sum() or (at_once and np.any(rows.wait[rows.outcome == SERVED] > 0)):
        ends = [x for x in unused if is_stamped(x) and _is_filled(x, rows.number[gave_up])]
        if lacking or (ends and not layout.left and not layout.drop_unqueued):
            raise ModelError(
                (f"--wait has no value for {lacking:,} of" if lacking else "--wait is 0 for all")
                + f" the {counted(gave_up.sum(), 'customer')} who gave up"
                + f", from row {rows.number[gave_up & ~(rows.wait > 0)][0]} on. Name the column that tells "
                f"when they left, as in --left {quoted(ends[0].name) if ends else 'COLUMN'}. If the log has "
                f"none, leave out --wait{' and --left' * bool(layout.left)}, and the model has no patience."
                + " If they never joined the line, add --drop-unqueued."
                * (not lacking)
            )
    if unknown.any():
        notes.left_out.append(
            f"{counted(unknown.sum(), 'row')} with no wait, from the estimate of patience alone."
        )
    if lacking > _SHARE_THAT_MATTERS * gave_up.sum():
        notes.warnings.append(
            f"{lacking:,} of the {gave_up.sum():,} who gave up have no wait, so the model's customers are "
            "too patient. If another column tells when they left, name it with --left."
        )


def _is_filled(column: Column, numbers: np.ndarray) -> bool:
    missing = column.missing[np.isin(column.rows, numbers)]
    return bool(2 * missing.sum() < len(missing))
