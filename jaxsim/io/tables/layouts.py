"""Judging from a sample of its cells how a column of time stamps is written."""

import re

import numpy as np

from jaxsim.core.words import quoted
from jaxsim.io.tables.cells import decimal_marks
from jaxsim.io.tables.clocks import ZONE_NAME, take_apart
from jaxsim.io.tables.column import Column, Spelling
from jaxsim.io.tables.dates import NO_DAY, ORDERS

NUMBERS, SERIAL = "numbers", "serial"
"""The layouts of stamps that count some unit of time, and a spreadsheet's days. `clocks` has the others."""

_ON_A_CLOCK = rf"(?i)[0-9] ?[ap]\.? ?m\.?$|:[0-9]{{2}}[ .apm]* (?:{ZONE_NAME})$"
_LEAST_EVIDENCE = 20


def has_dates(column: Column) -> bool:
    """Whether most cells hold a date, as opposed to a number or a time of day alone."""
    cells = column.sample
    if _holds_numbers(cells):
        return _packed_dates(cells, Spelling()) is not None
    return _share(cells, "written", dated=True) >= 0.5


def is_stamped(column: Column) -> bool:
    """Whether most cells have a date, AM or PM, or a zone's name, so that they cannot be lengths of time."""
    return 2 * column.sample.text.str.contains(_ON_A_CLOCK).sum() > len(column.sample) or has_dates(column)


def layout_of(column: Column, spelling: Spelling) -> str:
    """How most cells are written: as `NUMBERS`, or in one of `clocks.LAYOUTS`."""
    cells = column.sample
    if not _holds_numbers(cells):
        return "yyyymmdd" if _share(cells, "yyyymmdd") > _share(cells, "written") else "written"
    if spelling.format == "hhmmss":
        return "hhmmss"
    return _packed_dates(cells, spelling) or _six_digits(column, cells, spelling)


def layout_of_times(column: Column, spelling: Spelling) -> str:
    """The same for times of day that go with a column of dates, so that numbers can mean little else."""
    cells = column.sample
    if not _holds_numbers(cells):
        return "written"
    numbers = [cell for cell in cells.text if decimal_marks(cell)]
    if np.mean([bool(re.match(r"0?[.,]|0$", cell)) for cell in numbers]) > 0.9:
        return SERIAL
    width = max(len(re.split("[.,]", cell)[0]) for cell in numbers)
    layout = "hhmmss" if width > 4 or spelling.format == "hhmmss" else "hhmm"
    is_evident = spelling.unit is None or len(set(numbers)) >= _LEAST_EVIDENCE
    if spelling.format == "hhmmss" or (width > 2 and is_evident and _share(cells, layout) > 0.95):
        return layout
    if spelling.unit is None:
        raise column.error(
            column.first_filled,
            f'may count the time since midnight: give {spelling.wording.unit} "seconds" or the unit it is in',
        )
    return NUMBERS


def layout_of_dates(column: Column) -> str:
    """The same for dates that go with a column of times."""
    return SERIAL if _is_serial(column.sample) else "written"


def may_be_dates(column: Column) -> bool:
    """Whether the cells would pass for dates beside a column of times."""
    cells = column.sample
    return _share(cells, "written", dated=True) > 0.9 or _is_serial(cells)


def date_likeness(column: Column) -> tuple[bool, bool, bool]:
    """Orders a column of dates after one of times."""
    at_midnight = not np.median(np.append(take_apart(column.sample).times, 0))
    return may_be_dates(column), at_midnight, "time" not in column.name.lower()


def _holds_numbers(cells: Column) -> bool:
    numbers = np.array([bool(decimal_marks(cell)) for cell in cells.text], bool)
    return bool(numbers.any() and numbers.sum() >= np.sum(take_apart(cells).codes[~numbers] >= 0))


def _width(cells: Column) -> int:
    """The usual number of digits before any decimal mark."""
    return int(np.median([len(re.split("[.,]", cell)[0]) for cell in cells.text] or [0]))


def _share(cells: Column, layout: str, dated: bool = False) -> float:
    """The share of the cells that are stamps in this layout, under the order that suits them best."""
    parts = take_apart(cells, layout)
    fits = np.where(
        parts.codes > 0, parts.dates.days[:, parts.codes] != NO_DAY, (parts.codes == 0) & (not dated)
    )
    return float(fits.sum(axis=1).max() / max(len(cells), 1))


def _packed_dates(cells: Column, spelling: Spelling) -> str | None:
    """The layout in which numbers of eight digits or more are dates, with or without times."""
    width = _width(cells)
    if width not in (8, 12, 14, 17) or (width == 8 and spelling.unit and spelling.format not in ORDERS):
        return None
    shares = {layout: _share(cells, layout, dated=True) for layout in ("yyyymmdd", "yymmdd")}
    layout = max(shares, key=shares.__getitem__)
    # A count passes for a date by chance more easily when it is short, or needs no century.
    return layout if shares[layout] > (0.5 if width > 8 and layout == "yyyymmdd" else 0.9) else None


def _six_digits(column: Column, cells: Column, spelling: Spelling) -> str:
    """Whether numbers such as 120130 are dates, times of day or counts."""
    width = _width(cells)
    if width == 6 and spelling.format in ORDERS and _share(cells, "written", dated=True) > 0.5:
        return "written"
    texts = {cell for cell in cells.text if cell.isascii() and cell.isdigit()}
    # Within one hundred, every reading gives gaps in the same proportions.
    if width not in (5, 6) or len({text[:-2] for text in texts}) < 2:
        return NUMBERS
    as_dates, as_times = (_share(cells, layout) > 0.95 for layout in ("written", "hhmmss"))
    # Among so many counts, some would end in 60 to 99.
    if as_times and not as_dates and len({text[-2:] for text in texts}) >= _LEAST_EVIDENCE:
        return "hhmmss"
    is_padded = all(len(text) == 6 for text in texts)
    if spelling.unit or not (as_dates or (as_times and (is_padded or len(texts) >= _LEAST_EVIDENCE))):
        return NUMBERS
    wording = spelling.wording
    meanings = ["a date"] * as_dates + ["a time of day"] * as_times
    formats = [*ORDERS] * as_dates + ["hhmmss"] * as_times
    raise column.error(
        column.first_filled,
        f"may be {' or '.join(meanings)}: give {wording.format} {' or '.join(map(quoted, formats))} if so, "
        f'or else give {wording.unit} "seconds" or the unit it is in',
    )


def _is_serial(cells: Column) -> bool:
    """Whether most cells are the whole numbers by which spreadsheets count days."""
    days = [int(cell[:5]) for cell in cells.text if re.fullmatch(r"[345][0-9]{4}([.,]0*)?", cell)]
    return 2 * len(days) > len(cells) and bool(np.ptp(days) < 3650)
