"""Opening hours: as people write them, as arrivals betray them, and the time that passes within them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import plain, quoted
from jaxsim.io.tables.clocks import DAY, HOUR, MINUTE
from jaxsim.io.tables.column import KEYS, Wording
from jaxsim.io.tables.renewal import FALSE_ALARM

_TIME = r"(\d\d?)(?:[:.h]([0-5]\d)(?::00)?)? ?(?:([ap])\.?m\.?)?"
_RANGE = re.compile(rf"{_TIME} ?(?:[-–—]|to) ?{_TIME}", re.ASCII)
_QUARTER = 15 * MINUTE
_SHORTEST_BREAK = 30 * MINUTE
_SHORTEST_NIGHT = 4 * HOUR
_MOST_RANGES = 3
_MOST_TIMES = 1000
_STRAY_SHARE = 0.01


class Hours(NamedTuple):
    """The times at which the doors open and shut, in nanoseconds after midnight and in rising order.

    The first opening follows the longest closure, and begins the working day. Later times may pass 24 hours.
    """

    opens: np.ndarray
    shuts: np.ndarray

    @classmethod
    def of(cls, ranges: Iterable[tuple[int, int]], key: str = KEYS.hours) -> "Hours":
        """From pairs of times of day. A range that does not end after it starts runs past midnight."""
        opens, shuts = np.array(sorted((start % DAY, end) for start, end in ranges), np.int64).T
        shuts = opens + (shuts - opens - 1) % DAY + 1
        closures = opens - np.append(shuts[-1] - DAY, shuts[:-1])
        if (closures < 0).any():
            raise ModelError(f"{key} has hours that overlap: give each hour once.")
        first = int(np.argmax(closures))
        late = DAY * (np.arange(len(opens)) < first)
        return cls(np.roll(opens + late, -first), np.roll(shuts + late, -first))

    def __str__(self) -> str:
        """The value of `open` in a model file."""

        def shown(time: int) -> str:
            return f"{time // HOUR:02}:{time % HOUR // MINUTE:02}"

        ranges = [f'"{shown(a % DAY)}-{shown((b - 1) % DAY + 1)}"' for a, b in zip(*self, strict=True)]
        return ranges[0] if len(ranges) == 1 else f"[{', '.join(ranges)}]"

    def holds(self, clock: np.ndarray) -> np.ndarray:
        """Which moments fall within the hours. That of shutting does not."""
        time = (clock - self.opens[0]) % DAY + self.opens[0]
        return np.asarray(time < self.shuts[np.searchsorted(self.opens, time, side="right") - 1])

    def time_open(self, clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which moments fall within the hours, and the time open up to each of those.

        Only the working days that have such a moment count.
        """
        day, time = np.divmod(clock - self.opens[0], DAY)
        time += self.opens[0]
        part = np.searchsorted(self.opens, time, side="right") - 1
        inside = time <= self.shuts[part]
        before = np.append(0, np.cumsum(self.shuts - self.opens))
        days_before = np.unique(day[inside], return_inverse=True)[1]
        return inside, days_before * before[-1] + (before[part] + time - self.opens[part])[inside]


def read_hours(texts: Iterable[str], wording: Wording = KEYS) -> Hours:
    """From ranges such as "09:00-17:00", "9am-5pm" or "08:00-12:00, 13:00-17:00"."""
    key = wording.hours
    ranges = [
        _read_range(part.strip(), key) for text in texts for part in re.split("[,;]| and ", plain(text))
    ]
    if not ranges:
        raise ModelError(f'{key} is empty: give hours such as "09:00-17:00".')
    return Hours.of(ranges, key)


def _read_range(text: str, key: str) -> tuple[int, int]:
    if match := _RANGE.fullmatch(text):
        start, end = (_read_time(*match.groups()[i : i + 3]) for i in (0, 3))
        # Both 9-5 and 1-5pm would be read on the wrong clock.
        is_short = not match[6] and end <= start < 13 * HOUR and len(match[4]) == 1
        if max(start, end) <= DAY and not is_short and bool(match[3]) == bool(match[6]):
            return start, end
    raise ModelError(f'{key} has {quoted(text)}: give hours such as "09:00-17:00" or "9am-5pm".')


def _read_time(hour: str, minute: str | None, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half == "p") if half and int(hour) <= 12 else int(hour)
    return hours * HOUR + int(minute or 0) * MINUTE


def find_hours(clock: np.ndarray) -> Hours | None:
    """The hours to which arrivals keep, if some times of day or whole days are empty beyond chance."""
    clock = np.sort(clock)
    # Thinning lets a long log have a few strays in its closed hours.
    times = np.sort(clock % DAY)[:: len(clock) // _MOST_TIMES + 1]
    distinct = np.unique(times)
    # Dates alone, or a timetable, leave most of the day empty with no door shut.
    if len(distinct) < 5:
        return None
    lengths = np.diff(times, append=times[0] + DAY)
    least = max(_SHORTEST_BREAK, 3 * np.median(np.diff(distinct)))
    ends = [i for i in np.flatnonzero(lengths >= least) if _is_closure(clock, times[i], lengths[i])]
    ranges = []
    for before, last in zip(np.roll(ends, 1), ends, strict=True):
        start, end = times[(before + 1) % len(times)], times[last]
        if (last - before - 1) % len(times) + 1 > max(1, _STRAY_SHARE * len(times)):
            if (end - start) % DAY < _SHORTEST_BREAK:
                return None
            ranges.append((start // _QUARTER * _QUARTER, -(-end // _QUARTER) * _QUARTER))
    if ranges:
        return Hours.of(ranges) if len(ranges) <= _MOST_RANGES else None
    counts = np.bincount(clock // DAY - clock[0] // DAY)
    shut = np.logical_or(*shut_days(np.arange(len(counts)), counts, FALSE_ALARM / len(counts)))
    # The hours would leave out every empty day, so none may be empty by chance.
    return Hours.of([(0, DAY)]) if shut.any() and shut[counts == 0].all() else None


def shut_days(days: np.ndarray, counts: np.ndarray, chance: float) -> tuple[np.ndarray, np.ndarray]:
    """Which days are empty beyond `chance`: as their weekday always is, and in other runs of empty days."""
    usual, never = _usual_count(counts), np.zeros(len(days), bool)
    expected, surprise = np.zeros(len(days)), -np.log(chance)
    for weekday in range(7):
        these = days % 7 == weekday
        expected[these] = _usual_count(counts[these]) if counts[these].any() else usual
        if these.sum() > 1 and not counts[these].any() and expected[these].sum() > surprise:
            never |= these
    stretches, empty = np.cumsum(counts > 0), (counts == 0) & ~never
    return never, empty & (np.bincount(stretches, expected * empty)[stretches] > surprise)


def _usual_count(counts: np.ndarray) -> float:
    """The Poisson mean that fits the days with arrivals, whatever the others are."""
    mean = seen = counts[counts > 0].mean()
    for _ in range(100):
        mean = seen * -np.expm1(-mean)
    return float(mean)


def _is_closure(clock: np.ndarray, start: int, length: int) -> bool:
    """Whether a steady stream would hardly miss this time of day as often as the arrivals pass over it."""
    passes = int((clock[-1] - start - 1) // DAY - (clock[0] - start - 1) // DAY)
    if passes < (1 if length >= _SHORTEST_NIGHT else 2):
        return False
    share = passes * int(length) / int(clock[-1] - clock[0])
    size = min(len(clock), _MOST_TIMES)
    return size * max(1 - share, 0) ** (size - 2) < FALSE_ALARM
