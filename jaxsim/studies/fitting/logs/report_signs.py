"""Telling a report of intervals from a log of customers."""

import re
import statistics

import numpy as np
from scipy import special

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io.tables.column import Column
from jaxsim.io.tables.renewal import FALSE_ALARM
from jaxsim.studies.fitting.logs.intervals import LEAST_ROWS, OF_AN_INTERVAL, usual_step
from jaxsim.studies.fitting.logs.plain_numbers import heading_words
from jaxsim.studies.fitting.logs.rows import groups
from jaxsim.studies.units import DAY

_COUNT = re.compile(
    r"\b(offered|volume|arrivals|arrived|received|presented|inbound|incoming|entered|count|n|number of"
    r"|calls|contacts|visits|customers|patients|tickets|chats)\b"
)
_NO_COUNT = re.compile(r"\b(prior|previous|past|earlier|ahead|waiting|in (queue|line|system)|id)\b")


def refuse_report(
    starts: np.ndarray, stamps: list[Column], services: list[Column], others: list[Column]
) -> None:
    """Refuse what seems to be a report, though no column of counts was named.

    Appointments keep to a timetable too, and rounded stamps to a grid, so it takes two signs.
    """
    sound = stamps[0].sound
    starts, numbers = starts[sound], stamps[0].rows[sound]
    if len(starts) < LEAST_ROWS or np.mean(np.round(starts) % 60 == 0) < 0.9:
        return
    distinct, sizes = np.unique(starts, return_counts=True)
    interval = usual_step(distinct)
    if interval < 60 or len(services) > 1:
        return
    is_regular = min(np.mean(np.diff(distinct) == interval), np.mean(sizes == statistics.mode(sizes))) > 0.75
    if interval < 300 and not is_regular:
        return
    headings = " ".join(word for column in stamps + services for word in heading_words(column.name))
    signs = int(is_regular) + bool(OF_AN_INTERVAL.search(headings))
    found: list[tuple[bool, bool, int, str]] = []
    for column in others:
        column = column.kept(np.isin(column.rows, numbers) & ~column.missing)
        counts = column.text.str.replace_all(r"[,' ]", "").cast(float, strict=False).to_numpy()
        whole = (counts >= 0) & (counts % 1 == 0)
        if (
            len(counts) >= LEAST_ROWS
            and whole.mean() > 0.9
            and counts[whole].max() > 1
            and np.ptp(counts[whole])
        ):
            name = " ".join(heading_words(column.name))
            is_named = bool(_COUNT.search(name) and not _NO_COUNT.search(name))
            times = starts[np.searchsorted(numbers, column.rows[whole])] % DAY
            if signs + is_named + ("offered" in name) + _follows_the_day(counts[whole], times) >= 2:
                found.append(("offered" in name, is_named, -len(found), column.name))
    if found:
        name = quoted(max(found)[-1])
        raise ModelError(
            f"{stamps[0].origin.name} looks like a report with a row for each {interval // 60} minutes, and "
            f"not for each customer. Name its column of arrivals with --count, as in --count {name}. If each "
            "row is one customer, add --every-row."
        )


def _follows_the_day(counts: np.ndarray, times: np.ndarray) -> bool:
    """Whether numbers depend on the time of day, with about the noise of counts. A slot's number has none."""
    slot = groups(times)
    slots, size = slot.max() + 1, len(counts)
    if size <= slots or slots < 2:
        return False
    means = (np.bincount(slot, counts) / np.bincount(slot))[slot]
    noise = np.sum((counts - means) ** 2) / (size - slots)
    if not 0.5 < noise / counts.mean() < 5 + counts.mean() / 20:
        return False
    return bool(
        special.fdtrc(slots - 1, size - slots, means.var() * size / (slots - 1) / noise) < FALSE_ALARM
    )
