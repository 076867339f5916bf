"""A table of times, bids and asks."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.column import OPTIONS, Spelling
from jaxsim.io.tables.layouts import NUMBERS, has_dates, layout_of
from jaxsim.io.tables.stamps import read_stamps
from jaxsim.io.tables.table import TableSource, read_columns


class QuoteSeries(NamedTuple):
    """Quotes in order of time.

    Attributes:
        times: counted from the first, in `time_unit`. That is None for plain numbers of no stated unit.
        crossed_rows: the rows of the file that were dropped because their bid is above their ask.
    """

    times: np.ndarray
    bids: np.ndarray
    asks: np.ndarray
    time_unit: str | None
    crossed_rows: np.ndarray


def read_quotes(
    path: TableSource,
    headings: tuple[str, str, str] = ("time", "bid", "ask"),
    spelling: Spelling | None = None,
    drop_crossed: bool = False,
) -> QuoteSeries:
    """The quotes in a file or a frame. Unsorted times and crossed quotes are reported by row."""
    spelling = dataclasses.replace(spelling or Spelling(), wording=OPTIONS)
    time, bid, ask = read_columns(path, *headings, wording=OPTIONS)
    times = read_stamps(time, dataclasses.replace(spelling, time_unit=spelling.time_unit or "seconds"))
    bids, asks = (read_numbers(column, Spelling(spelling.decimal, wording=OPTIONS)) for column in (bid, ask))
    is_counted = layout_of(time, spelling) == NUMBERS
    # Sorting times of day would shuffle several days into one.
    remedy = "sort the rows, oldest first" if is_counted or has_dates(time) else "add the dates to the times"
    time.require(np.diff(times, prepend=0) >= 0, f"is earlier than the row above: {remedy}")
    kept = bids <= asks
    if not drop_crossed:
        bid.require(kept, "is above the ask, so the quote is crossed: correct it, or add --drop-crossed")
    in_seconds = spelling.unit or not is_counted
    time_unit = spelling.time_unit or ("seconds" if in_seconds else None)
    return QuoteSeries(times[kept], bids[kept], asks[kept], time_unit, bid.rows[~kept])
