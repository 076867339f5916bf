"""The values of a workbook's cells, spelled so that the readers of text can take them only one way."""

import datetime
import re
from collections.abc import Sequence

MOST_ROWS, MOST_COLUMNS = 1 << 20, 1 << 14

Rows = tuple[int, int, Sequence[object]]
"""A run of equal rows: the number of the first, how many there are, and their values."""

NO_VALUE = "=\0"
"""Stands for a formula whose value was never stored. No cell can hold this text."""

# One stored text may fill a million cells. No number, time or label is as long as this.
_MOST_LETTERS = 250
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value.strip()[:_MOST_LETTERS]
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, datetime.timedelta):
        seconds, milliseconds = divmod(round(abs(value.total_seconds()) * 1000), 1000)
        sign, fraction = "-" * (value.days < 0), f".{milliseconds:03}" * (milliseconds > 0)
        return f"{sign}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
    return str(value).removesuffix(" 00:00:00")


def time_from(days: float, epoch: datetime.datetime) -> datetime.datetime | datetime.timedelta:
    """A cell that is shown as a date or a time. Its size tells which it is, where its format may not."""
    length = datetime.timedelta(milliseconds=round(days * 86_400_000))
    return length if days < 3650 else epoch + length
