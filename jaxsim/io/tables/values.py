"""Typed values, spelled so that the readers of text can take them only one way."""

import datetime
import re
from decimal import Decimal

import numpy as np

# One stored text may fill a million cells. No number, time or label is as long as this.
_MOST_LETTERS = 250
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        text = value.strip()[:_MOST_LETTERS]
        # A frame's text may hold half of a surrogate pair, which Polars refuses.
        return text if text.isascii() else text.encode(errors="replace").decode()
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float | np.floating | Decimal):
        text = str(value).removesuffix(".0")
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, datetime.timedelta):
        seconds, part = divmod(abs(value) // datetime.timedelta(microseconds=1), 10**6)
        sign, fraction = "-" * (value.days < 0), f".{part:06}".rstrip("0.")
        return f"{sign}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
    return str(value).removesuffix(" 00:00:00")[:_MOST_LETTERS]
