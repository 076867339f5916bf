"""A report with a row for each interval: its count of arrivals, and their mean service."""

import re

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import counted
from jaxsim.io.models.fitted import OTHER, SERVED
from jaxsim.io.tables.cells import decimal_marks, read_numbers
from jaxsim.io.tables.column import OPTIONS, Column, Spelling
from jaxsim.io.tables.logs import LogTable
from jaxsim.io.tables.renewal import FALSE_ALARM
from jaxsim.studies.fitting.calendar import day_name, weekday
from jaxsim.studies.fitting.logs.columns import TOTAL, Timed, note_totals, read_classes, settle
from jaxsim.studies.fitting.logs.copies import in_every_cell, note_copies
from jaxsim.studies.fitting.logs.layout import Layout
from jaxsim.studies.fitting.logs.plain_numbers import heading_words
from jaxsim.studies.fitting.logs.rows import Rows, groups
from jaxsim.studies.fitting.logs.timing import Moments, blank, read_lengths
from jaxsim.studies.fitting.notes import Notes
from jaxsim.studies.units import DAY, clock

_ALL = rf"{TOTAL}|^(all|overall|combined)\b"
OF_AN_INTERVAL = re.compile(r"\b(aht|att|avg|average|mean|interval|period|half hour|bucket)\b")
_MOST = 10**9
LEAST_ROWS, _LEAST_TOTAL = 8, 50


def read_report(
    table: LogTable, timed: Timed, arrivals: Moments, outcome: np.ndarray, layout: Layout, notes: Notes
) -> tuple[Rows, list[str], np.ndarray, int]:
    """One row for each interval and class, the classes' names, the counts, and an interval's length."""
    stamps, services = timed[:2]
    if len(services) > 1:
        raise ModelError(
            "With --count, --service is each interval's mean: name one column, or give the mean."
        )
    interval, starts = _read_interval(arrivals.seconds, stamps[0]), np.round(arrivals.seconds)
    counts = _read_counts(table.columns[str(layout.count)], layout)
    if {"end", "ends", "ending"} & {word for stamp in stamps for word in heading_words(stamp.name)}:
        notes.assumed.append(
            f"Each row is the {interval // 60} minutes up to its stamp, as the heading says."
        )
        starts = starts - interval
    else:
        notes.assumed.append(f"Each row is the {interval // 60} minutes from its stamp.")
    wanted = (counts > 0) & (outcome == SERVED) & ~blank(services)
    service = read_lengths(services, wanted, layout, notes)
    sound = settle(stamps[0], layout, notes)
    # What is left of an interval would pass for the whole of it.
    bad = starts[~sound] // interval * interval
    sound &= ~np.isin(starts, bad)
    if not counts[sound].any():
        raise ModelError(
            f"{table.columns[str(layout.count)].place} counts nobody: name the column of arrivals."
        )
    classes, kind = read_classes(table, sound, layout)
    rows = Rows(starts, service, np.full(len(starts), np.nan), outcome, kind, stamps[0].rows).kept(sound)
    rows, offered = _intervals_of(rows, counts[sound], table, next(iter(services), None), notes)
    empty = _empty_intervals(rows.arrival, offered, interval, bad, arrivals.instants.dated, notes)
    fillers = (np.full(len(empty), x) for x in (np.nan, np.nan, np.int8(SERVED), rows.kind[0], 0))
    rows = Rows(*map(np.append, rows, (empty, *fillers)))
    order = np.argsort(rows.arrival, kind="stable")
    return rows.kept(order), classes, np.pad(offered, (0, len(empty)))[order], interval


def _read_counts(column: Column, layout: Layout) -> np.ndarray:
    is_number = column.convert(lambda cell: bool(decimal_marks(cell))) > 0
    column.require(is_number, "is no count: write how many came, or 0 if nobody did")
    counts = np.zeros(len(column))
    counts[is_number] = read_numbers(column.kept(is_number), Spelling(layout.decimal, wording=OPTIONS))
    column.require(counts >= 0, "is a negative count: write how many came, or 0 if nobody did")
    column.require(
        counts % 1 == 0, "is no whole count: write how many came in that one interval, not an average"
    )
    column.require(counts < _MOST, "is too large for a count: write how many came")
    return counts


def _read_interval(starts: np.ndarray, stamp: Column) -> int:
    """The length of the report's intervals. A row that begins none of them is a fault."""
    sound = stamp.sound
    interval = usual_step(starts[sound])
    if not interval or interval % 60 or DAY % interval:
        found = f"its stamps are mostly {interval:,} s apart" if interval else "it has only one stamp"
        raise ModelError(
            f"{stamp.place} does not mark intervals of whole minutes that divide a day, as --count needs: "
            f"{found}. Give --arrival the start of each interval, with its date and its time."
        )
    on_grid = np.round(starts) % interval == 0
    if 2 * on_grid[sound].sum() <= sound.sum():
        raise ModelError(
            f"{stamp.place} marks intervals of {interval // 60} min that do not count from midnight, such as "
            f"that at {clock(starts[sound & ~on_grid][0] % DAY)}, so they would straddle the model's parts. "
            "Write their starts by a clock on which they do, with no --zone."
        )
    stamp.require(on_grid, f"begins no interval of {interval // 60} min, as the other rows do: correct it")
    return interval


def usual_step(stamps: np.ndarray) -> int:
    """Where a report leaves out its empty intervals, the commonest step may be a multiple of the true one."""
    distinct = np.unique(np.round(stamps).astype(np.int64))
    steps, counts = np.unique(np.diff(distinct), return_counts=True)
    return int(np.gcd.reduce(steps[counts >= counts.max(initial=0) / 4])) if steps.size else 0


def _intervals_of(
    rows: Rows, counts: np.ndarray, table: LogTable, service: Column | None, notes: Notes
) -> tuple[Rows, np.ndarray]:
    """One row for each interval and class, and its count."""
    kept = _once(rows, counts, table, bool(service), notes)
    rows, counts = rows.kept(kept), counts[kept]
    kept = ~_totals(rows, counts, table, notes)
    rows, counts = rows.kept(kept), counts[kept]
    if service:
        _refuse_sums(rows, counts, service)
    cell = groups(rows.arrival, rows.kind)
    _, first, sizes = np.unique(cell, return_index=True, return_counts=True)
    if (several := sizes > 1).any():
        (notes.assumed if several.mean() > 0.5 else notes.warnings).append(
            f"Rows of one interval are added together, as those of several queues would be, from row "
            f"{rows.number[several[cell]][0]} on."
        )
    # A mean of 0 is how reports say that nobody was served.
    weights = counts * (rows.service > 0)
    with np.errstate(invalid="ignore"):
        means = np.bincount(cell, weights * np.nan_to_num(rows.service)) / np.bincount(cell, weights)
    offered = np.bincount(cell, counts).astype(np.int64)
    lacking = (offered > 0) & np.isnan(means) & bool(service)
    if lacking.any():
        notes.left_out.append(
            f"{counted(lacking.sum(), 'row')} with arrivals and no mean service, from the estimate of "
            "service alone."
        )
    rows = rows.kept(first)._replace(service=means, outcome=np.where(lacking, OTHER, SERVED).astype(np.int8))
    return rows, offered


def _once(rows: Rows, counts: np.ndarray, table: LogTable, has_service: bool, notes: Notes) -> np.ndarray:
    """Which rows are no copies."""
    alike = in_every_cell(rows, groups(rows.arrival, counts, rows.service, rows.kind, rows.outcome), table)
    first = np.zeros(len(alike), bool)
    first[np.unique(alike, return_index=True)[1]] = True
    # Queues of which there is only a count are often alike.
    if not (table.others or has_service) and first.sum() > 1.5 * (groups(rows.arrival, rows.kind).max() + 1):
        first[:] = True
    note_copies(rows.number[~first], notes)
    return first


def _totals(rows: Rows, counts: np.ndarray, table: LogTable, notes: Notes) -> np.ndarray:
    """The rows that sum up others of their interval or day, by their label or by their counts."""
    stamp, found = groups(rows.arrival), np.zeros(len(counts), bool)
    labels = [x.kept(np.isin(x.rows, rows.number)) for x in table.columns.values()]
    if np.bincount(stamp).max() > 1:
        for column in labels + (table.others_in(rows.number) if table.others else []):
            named = column.text.str.contains(_ALL).to_numpy()
            found |= named & (np.bincount(stamp, ~named) > 0)[stamp]
    for group in (stamp, groups(rows.arrival // DAY)):
        rest = np.where(found, 0, counts)
        sums, sizes = np.bincount(group, rest), np.bincount(group, ~found)
        halves = np.flatnonzero(~found & (2 * rest == sums[group]) & (rest > 0))
        # Where all came to one queue, its row is half of the sum too.
        halves = halves[np.lexsort((-halves, -np.bincount(rows.kind[halves])[rows.kind[halves]]))]
        halves = halves[np.unique(group[halves], return_index=True)[1]]
        if (
            len(halves) == np.count_nonzero(sums)
            and rest[halves].sum() >= _LEAST_TOTAL
            and sizes.mean() > 2.5
        ):
            found[halves] = True
    note_totals(rows.number[found].tolist(), notes)
    return found


def _refuse_sums(rows: Rows, counts: np.ndarray, column: Column) -> None:
    """A sum of services grows in step with its count, as a mean does not."""
    known = (counts > 0) & (rows.service > 0)
    sizes, times = counts[known], rows.service[known]
    words = " ".join(heading_words(column.name))
    if len(times) < LEAST_ROWS or OF_AN_INTERVAL.search(words):
        return
    share = 1 if re.search(r"\b(total|sum)\b", words) else 0.5
    if np.log(times / sizes).var() < share * np.log(times).var():
        raise ModelError(
            f"{column.place} grows with the count, as if it held the sum of each interval's services and not "
            f'their mean. If so, give the mean itself: --service "{times.sum() / sizes.sum():.1f} s". If it '
            'does hold means, put "mean" in its heading.'
        )


def _empty_intervals(
    listed: np.ndarray, offered: np.ndarray, interval: int, bad: np.ndarray, dated: bool, notes: Notes
) -> np.ndarray:
    """The starts of the intervals that have no row because nobody came, and not for a gap in the report.

    A report with no count of 0 may just omit such rows, so there a gap must be empty beyond chance. In an
    interval that its weekday never has, the doors are shut. `bad` are the starts of bad rows.
    """
    steps, dates = DAY // interval, (listed // DAY).astype(int)
    days = np.unique(dates) if steps > 1 else np.arange(dates.min(), dates.max() + 1)
    cells = np.searchsorted(days, dates) * steps + (listed % DAY // interval).astype(int)
    counts = np.bincount(cells, offered, len(days) * steps).reshape(-1, steps)
    seen = np.bincount(cells, minlength=counts.size).reshape(-1, steps) > 0
    starts = days[:, None] * DAY + np.arange(steps) * float(interval)
    absent = ~seen & seen.any(axis=0) & (starts > listed.min()) & (starts < listed.max())
    absent &= ~np.isin(starts, bad)
    weekdays = weekday(days)[:, None] == np.arange(7)
    gaps = absent & ((weekdays @ (weekdays.T @ seen)) | (weekdays @ weekdays.sum(axis=0) < 2)[:, None])
    if offered.all():
        usual = counts.mean(axis=0)
        level = np.minimum((counts.sum(axis=1) + 1) / (seen @ usual + 1), 1)
        stretch = np.cumsum(~gaps)
        expected = np.bincount(stretch, (gaps * np.outer(level, usual)).ravel())[stretch]
        gaps &= expected.reshape(gaps.shape) > -np.log(FALSE_ALARM)
    spacing = np.gcd.reduce(seen * np.arange(steps), axis=1)
    if (longer := (spacing > 1) & (seen.sum(axis=1) > 4) & gaps.any(axis=1)).any():
        raise ModelError(
            f"The report has intervals of {interval // 60} min, but on {counted(longer.sum(), 'day')} from "
            f"{day_name(days[longer][0], dated)} they seem to be of {spacing[longer][0] * interval // 60}: "
            "export it with one length, or put each length's days in a file of their own."
        )
    if (lost := starts[gaps]).size:
        notes.left_out.append(
            f"{counted(lost.size, 'interval')} with no row, taken for gaps in the report. The first is at "
            f"{clock(lost[0] % DAY)} on {day_name(lost[0] // DAY, dated)}."
        )
    if (empty := starts[absent & ~gaps]).size:
        notes.assumed.append(f"Nobody came in {counted(empty.size, 'interval')} that the report leaves out.")
    return np.asarray(empty)
