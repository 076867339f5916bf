"""Services and waits that were still going on at the log's end, and services that are just missing."""

import numpy as np
from scipy import special

from jaxsim.core.errors import ModelError
from jaxsim.core.words import counted, quoted, some
from jaxsim.io.models.fitted import OPEN, OTHER, SERVED
from jaxsim.io.tables.column import Column
from jaxsim.studies.fitting.logs.layout import Layout
from jaxsim.studies.fitting.logs.rows import Rows
from jaxsim.studies.fitting.logs.timing import said_to_go_on
from jaxsim.studies.fitting.notes import Notes

# No time is taken to be going on that would be this many times the longest that ended.
_REACH = 2
# The chance at which rows count as crowding at the end: if they were served, and if perhaps not.
_CHANCE_IF_SERVED, _CHANCE = 0.05, 0.001


def with_unfinished(
    rows: Rows, in_doubt: np.ndarray, began: np.ndarray, states: Column | None, has_waits: bool, notes: Notes
) -> tuple[Rows, np.ndarray]:
    """With the times so far for those that had not ended, and which those are.

    Args:
        in_doubt: the rows that have no service, and are not known to have given up.
        began: the time from each arrival to the start of the service, or NaN if the log has none.
        states: the column of --served.
    """
    done = ~np.isnan(rows.service)
    start = rows.arrival + began
    ends = np.fmax(rows.end, start + np.nan_to_num(rows.service))
    age = np.max(ends) - np.where(np.isnan(began), rows.arrival, start)
    codes = states.labels()[1] if states else np.zeros(len(done), int)
    is_said = said_to_go_on(states) if states else np.zeros(len(done), bool)
    ages = np.sort(age)
    is_open, waiting = np.zeros((2, len(done)), bool)
    for found, these, lengths in (
        (is_open, in_doubt & ~np.isnan(began), rows.service[done]),
        (waiting, in_doubt & np.isnan(began) & np.isnan(rows.wait), began[done & ~np.isnan(began)]),
    ):
        lengths = np.sort(lengths)
        members = np.flatnonzero(these)[np.argsort(codes[these], kind="stable")]
        for own in np.split(members, np.flatnonzero(np.diff(codes[members])) + 1):
            if own.size and lengths.size:
                found[own] = _going_on(
                    age[own], ages, lengths, is_said[own[0]], rows.outcome[own[0]] == SERVED
                )
    if is_open.any():
        notes.assumed.append(
            f"{counted(is_open.sum(), 'service')} had not ended when the log did, the first in row "
            f"{rows.number[is_open][0]}. Each is taken to last at least until the log's last stamp."
            + " If some were dropped instead, say which ended with --served."
            * (states is None)
        )
    if waiting.any():
        notes.left_out.append(
            f"{counted(waiting.sum(), 'customer')} still waiting when the log ended, from service. They "
            "count "
            "as arrivals" + ", who were willing to wait so long" * has_waits + "."
        )
    # A record that was never closed is of nobody who gave up.
    outcome = np.select([is_open, waiting | (in_doubt & is_said)], [OPEN, OTHER], rows.outcome).astype(
        np.int8
    )
    service, wait = np.where(is_open, age, rows.service), np.where(waiting & has_waits, age, rows.wait)
    return rows._replace(service=service, wait=wait, outcome=outcome), is_open | waiting


def _going_on(
    age: np.ndarray, ages: np.ndarray, lengths: np.ndarray, is_said: bool, served: bool
) -> np.ndarray:
    """Which of the rows of one state had not ended, by the time from their start to the log's end.

    Unfinished rows crowd at the end, where those that lack a time for another reason are spread evenly.
    `ages` are those of all rows and `lengths` those of the finished, both in rising order.
    """
    reach = _REACH * lengths[-1]
    recent = age <= reach
    if is_said:
        return np.asarray(recent)
    stale, old = np.sum(~recent), np.sum(ages > reach)
    if not served and stale > 0.1 * len(age):
        return np.zeros(len(age), bool)
    # Of the rows that began so long ago, the share that would be going on, against the share just missing.
    longer = 1 - np.searchsorted(lengths, age) / len(lengths)
    likelier = recent & (longer >= stale / max(old, 1))
    if not recent.any():
        return np.asarray(recent)
    # Their ranks among all rows. Fisher's test sees a few that are very late, and Wilcoxon's many.
    ranks, size = np.searchsorted(ages, age[recent], side="right") / len(ages), recent.sum()
    score = (ranks.mean() - 0.5) * np.sqrt(12 * size * len(ages) / max(len(ages) - size, 1))
    chance = min(special.chdtrc(2 * size, -2 * np.log(ranks).sum()), special.ndtr(score))
    return np.asarray(likelier & (chance < (_CHANCE_IF_SERVED if served else _CHANCE)))


def without_missing_services(rows: Rows, services: list[Column], layout: Layout, notes: Notes) -> Rows:
    """Someone served whose service is missing is still an arrival, or the rates would be too low."""
    lacking = (rows.outcome == SERVED) & np.isnan(rows.service)
    if not lacking.any():
        return rows
    numbers = np.sort(rows.number[lacking])
    empty = max(services, key=lambda column: column.missing[np.isin(column.rows, numbers)].sum())
    which = f"{counted(len(numbers), 'row')} with no service"
    where = some([f"row {number}" for number in numbers[:8]], 8) + ", …" * (len(numbers) > 8)
    if not layout.skip_bad_rows:
        gave_up = (
            f"If they gave up, say so with --abandoned, as in --abandoned {quoted(empty.name + '=')}. "
            if not layout.served and not layout.abandoned
            else ""
        )
        raise ModelError(
            f"{empty.place} has {which}: {where}. {gave_up}If the times were lost, fill them in, or add "
            "--skip-bad-rows to count those rows as arrivals alone. They do not look like services that were "
            'still going on when the log ended. If they were, give --served a column that calls them "open".'
        )
    notes.left_out.append(f"{which}, from service, as --skip-bad-rows asks: {where}. They count as arrivals.")
    return rows._replace(outcome=np.where(lacking, OTHER, rows.outcome).astype(np.int8))
