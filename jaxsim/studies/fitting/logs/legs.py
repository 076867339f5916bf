"""Several rows for one call: one for each phone that rang, or for each agent to whom it was passed."""

import re
from collections.abc import Sequence

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import counted, quoted
from jaxsim.io.models.fitted import ABANDONED, OPEN, SERVED
from jaxsim.io.tables.column import Column
from jaxsim.studies.fitting.logs.plain_numbers import heading_words
from jaxsim.studies.fitting.logs.rows import Rows, groups
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.units import HOUR

_CALL_HEADING = re.compile(
    r"(call|contact|session|conversation|interaction|unique|linked|ticket|case|visit) ?(id|no|ref|key|uuid)?"
)
# A row with the same id begins another call if it comes this many mean services, and an hour, after the last.
_SERVICES_APART = 20
# The seconds from one leg's end to the next one's start, if the log has waits and if it has not.
_HANDOVER, _RINGING = 5, 60
_LEAST_PAIRS, _LEAST_SHARE = 5, 0.9


def calls_of(rows: Rows, ids: Column, notes: Notes) -> Rows:
    """One row for each call, whose service is that of all its legs and whose wait lasts until the first."""
    used = np.isin(ids.rows, rows.number)
    codes = np.where(ids.missing, -1 - np.arange(len(ids)), ids.labels()[1])
    # A call with a bad leg would look unanswered, or short.
    whole = ~np.isin(codes[used], codes[~ids.sound])
    if not whole.any():
        raise ModelError(
            f"Every call in {ids.place} has a bad row: correct them, or name them with --ignore."
        )
    if not whole.all():
        notes.left_out.append(
            f"{counted(int(np.sum(~whole)), 'other row')} of the calls that have a bad one."
        )
    rows, codes = rows.kept(whole), codes[used][whole]
    order = np.lexsort((rows.arrival, codes))
    rows, codes = rows.kept(order), codes[order]
    same = codes[1:] == codes[:-1]
    apart = same & (rows.arrival[1:] - rows.end[:-1] > _longest_pause(rows))
    firsts = np.flatnonzero(np.append(True, ~same | apart))
    call = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(codes)))
    has_service = ~np.isnan(rows.service)
    # A queue and its agent may each write a row for one conversation.
    once = np.zeros(len(call), bool)
    once[np.unique(groups(call, rows.arrival, rows.service), return_index=True)[1]] = True
    service = np.bincount(call, np.where(once & has_service, rows.service, 0))
    service[np.bincount(call, has_service) == 0] = np.nan
    # The leg that speaks for the call: the first that was served, or else the last to end.
    rank = np.select(
        [rows.service > 0, has_service, rows.outcome == SERVED, rows.outcome == ABANDONED], range(4), 4
    )
    rung = rows.arrival + np.nan_to_num(rows.wait)
    chief = rows.kept(np.lexsort((np.where(rank < 3, rung, -rung), rank, call))[firsts])
    outcome = np.where(np.bincount(call, rows.outcome == OPEN) > 0, OPEN, chief.outcome).astype(np.int8)
    arrival = rows.arrival[firsts]
    notes.assumed.append(
        f"The {counted(len(call), 'row')} are {counted(len(firsts), 'call')}, by {quoted(ids.name)}. A call "
        "waits until it is first answered, and its service is that of all its rows."
    )
    if apart.any():
        notes.assumed.append(
            f"{counted(apart.sum(), 'row')} came long after the last with the same {quoted(ids.name)} had "
            f"ended, the first in row {rows.number[1:][apart].min()}. Each begins another call."
        )
    calls = Rows(arrival, service, chief.arrival - arrival + chief.wait, outcome, chief.kind, chief.number)
    return calls.kept(np.argsort(calls.number))


def _longest_pause(rows: Rows) -> float:
    services = rows.service[rows.service > 0]
    return max(HOUR, _SERVICES_APART * float(services.mean())) if services.size else HOUR


def refuse_legs(rows: Rows, stamp: Column, others: Sequence[Column]) -> None:
    """Refuse a log whose rows seem to be the legs of calls."""
    way_on = "If each row is a customer of its own, add --every-row."
    for column in sorted(others, key=lambda column: not _is_called_an_id(column)):
        if pair := _two_legs(*rows.beside(column)):
            raise ModelError(
                f"{stamp.origin.name} seems to have several rows for one call, such as rows {pair[0]} and "
                f"{pair[1]}, which share their {quoted(column.name)}. Add --id {quoted(column.name)} to "
                f"count each call once. {way_on}"
            )
    if _one_answer_a_stamp(rows):
        raise ModelError(
            f"{stamp.origin.name} seems to have several rows for one call: many share a time stamp, and "
            "hardly ever are two of those served. Name the column that tells the calls apart with --id, or "
            f"if there is none add --id {quoted(stamp.name)}. {way_on}"
        )


def _is_called_an_id(column: Column) -> bool:
    return bool(_CALL_HEADING.fullmatch(" ".join(heading_words(column.name))))


def _two_legs(rows: Rows, column: Column) -> tuple[int, int] | None:
    """Two rows, if nearly all that share a value in `column` ring at once or follow each other directly.

    A customer's number also repeats, but mostly after a while. A party comes at once, but is all served.
    """
    codes = column.labels()[1]
    values, is_id = codes.max(initial=0), _is_called_an_id(column)
    has_many = values >= max(len(codes) / 20, 1 if is_id else _LEAST_PAIRS)
    if not has_many or column.text.str.contains(r"\d:\d\d(:|$)").any():
        return None
    order = np.lexsort((rows.arrival, codes))
    same = np.diff(codes[order]) == 0
    first, then = rows.kept(order[:-1][same]), rows.kept(order[1:][same])
    pause = then.arrival - first.end
    if is_id:
        linked, least = pause <= HOUR / 4, 1
    else:
        at_once = then.arrival - first.arrival <= 1
        follows = (pause >= -_HANDOVER) & (pause <= np.where(np.isnan(first.wait), _RINGING, _HANDOVER))
        answered = _answered(rows)[order]
        linked, least = np.where(at_once, ~(answered[:-1] & answered[1:])[same], follows), _LEAST_PAIRS
    if linked.sum() < least or linked.mean() < _LEAST_SHARE:
        return None
    return int(first.number[linked][0]), int(then.number[linked][0])


def _answered(rows: Rows) -> np.ndarray:
    return np.asarray(rows.outcome == SERVED if np.isnan(rows.service).all() else rows.service > 0)


def _one_answer_a_stamp(rows: Rows) -> bool:
    """Whether rows that share a stamp are both served far less often than chance would have it."""
    stamp = groups(rows.arrival)
    sizes, served = np.bincount(stamp), np.bincount(stamp, _answered(rows))
    shared = sizes > 1
    share = served[shared].sum() / max(sizes[shared].sum(), 1)
    expected = np.sum(sizes * (sizes - 1) / 2) * share**2
    return bool(expected > 20 and np.sum(served * (served - 1) / 2) < expected / 10)
