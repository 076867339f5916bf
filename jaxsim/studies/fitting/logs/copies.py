"""Rows that are exact copies, as from exports that overlap. Two customers may also be alike by chance."""

import numpy as np
from scipy import special

from jaxsim.core.words import counted, some
from jaxsim.io.tables.column import Column
from jaxsim.io.tables.logs import LogTable
from jaxsim.io.tables.renewal import FALSE_ALARM
from jaxsim.studies.fitting.logs.rows import Rows, groups
from jaxsim.studies.fitting.notes import Notes

_LEAST_FOR_A_KEY = 20
_STAMP = r":|^1\d{9}(\d{3})?$"
# A row with a greater chance of a twin is no evidence of copying.
_UNLIKELY = 0.1
_SHARE_THAT_MATTERS = 0.01


def without_copies(rows: Rows, table: LogTable, notes: Notes) -> Rows:
    stamps = np.sort(rows.arrival)
    if np.diff(stamps).all():
        return rows
    # Customers who come together wait alike, so only a service, or else a patience, tells them apart.
    own = groups(np.where(np.isnan(rows.service), -1 - rows.wait, rows.service))
    alike = groups(rows.arrival, own, rows.wait, rows.outcome, rows.kind)
    sizes, chance = _twins(rows, own, alike)
    found, expected = np.sum(sizes > 1), chance.sum()
    has_key = any(_is_key(rows, alike, column) for column in table.others)
    # A second reading of the table is for copies that could matter, or that show.
    may_hide = has_key and (expected < 1 or found > _SHARE_THAT_MATTERS * len(sizes))
    if not found or not (may_hide or _beyond_chance(sizes, chance) or _stretches(sizes, chance).max() > 1):
        return rows
    alike = in_every_cell(rows, alike, table)
    sizes, chance = _twins(rows, own, alike)
    if _are_parties(sizes[chance < _UNLIKELY]):
        notes.warnings.append(
            f"{counted(np.sum(sizes - 1), 'row')} equal another in every cell. They come in twos, threes and "
            "more, so they count as customers who came together. If they are copies, delete them."
        )
        return rows
    if has_key:
        customers = np.ones_like(sizes)
    else:
        customers = -(-sizes // _stretches(sizes, chance))
        customers[(chance < _UNLIKELY) & _beyond_chance(customers, chance)] = 1
    order = np.argsort(alike, kind="stable")
    is_copy = np.zeros(len(alike), bool)
    is_copy[order] = np.arange(len(alike)) - (np.cumsum(sizes) - sizes + customers)[alike[order]] >= 0
    note_copies(rows.number[is_copy], notes)
    if not has_key and is_copy.mean() > _SHARE_THAT_MATTERS:
        notes.warnings.append(
            f"{is_copy.mean():.1%} of the rows are copies of others, beyond chance, and are left out. If "
            "they are customers who came together, add --every-row."
        )
    return rows.kept(~is_copy)


def note_copies(numbers: np.ndarray, notes: Notes) -> None:
    if numbers.size:
        shown = some(list(map(str, numbers.tolist())))
        notes.left_out.append(f"{counted(len(numbers), 'row')} repeating another in every cell: {shown}.")


def in_every_cell(rows: Rows, alike: np.ndarray, table: LogTable) -> np.ndarray:
    """The groups `alike`, split wherever any cell of the table differs."""
    shared = np.bincount(alike)[alike] > 1
    if not shared.any():
        return alike
    numbers, rest = rows.number[shared], np.zeros(len(alike), int)
    columns = [column.kept(np.isin(column.rows, numbers)) for column in table.columns.values()]
    columns += table.others_in(numbers) if table.others else []
    rest[shared] = groups(*(column.labels()[1] for column in columns))
    return groups(alike, rest)


def _twins(rows: Rows, own: np.ndarray, alike: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each group of like rows, in order of time: its size, and the chance of such a twin."""
    _, first, sizes = np.unique(alike, return_index=True, return_counts=True)
    stamp, shares = groups(rows.arrival[first]), np.bincount(own[first]) / len(first)
    unlike = np.bincount(stamp)[stamp] - 1
    # Those who share a stamp and differ tell how many more would share it and not.
    company = np.maximum(unlike, (unlike.sum() + 1) / len(first)) / max(1 - shares @ shares, 1e-9)
    return sizes, -np.expm1(-company * shares[own[first]])


def _beyond_chance(sizes: np.ndarray, chance: np.ndarray) -> bool:
    """Whether so many unlikely twins are found that few of them can be real."""
    found, expected = np.sum((sizes > 1) & (chance < _UNLIKELY)), chance[chance < _UNLIKELY].sum()
    return bool(found > 3 * expected and special.pdtrc(found - 1, expected) < FALSE_ALARM)


def _stretches(sizes: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """How many times each group was exported, judging by stretches of time in which every row has a twin."""
    starts = np.flatnonzero(np.diff(sizes > 1, prepend=sizes[0] == 1))
    is_copied = np.add.reduceat(np.log(chance), starts) < np.log(FALSE_ALARM / len(sizes))
    times = np.where(is_copied, np.minimum.reduceat(sizes, starts), 1)
    return np.repeat(times, np.diff(starts, append=len(sizes)))


def _are_parties(sizes: np.ndarray) -> bool:
    """Copying gives its rows one multiplicity, or a few in long stretches."""
    several = sizes[sizes > 1]
    return len(several) >= _LEAST_FOR_A_KEY and bool(np.mean(np.diff(several) != 0) > 0.25)


def _is_key(rows: Rows, alike: np.ndarray, column: Column) -> bool:
    """Whether a column's value is never that of an unlike row, as a call's own number is not."""
    top, column = rows.beside(column)
    if len(column) < _LEAST_FOR_A_KEY or column.text.str.contains(_STAMP).any():
        return False
    values = column.labels()[1]
    pairs = groups(values, alike[np.searchsorted(rows.number, top.number)])
    return bool(pairs.max() == values.max() >= _LEAST_FOR_A_KEY)
