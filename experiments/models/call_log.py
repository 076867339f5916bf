"""Made-up call logs, from a plain simulation that shares no code with jaxsim.

`python -m experiments.models.call_log` writes the tutorial's, examples/calls.csv.
"""

import csv
import datetime
import heapq
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments import ROOT

Draw = Callable[[np.random.Generator, int], np.ndarray]
HEADINGS = ["Date", "Time", "Topic", "Wait (s)", "Talk", "Outcome"]
FIRST_MONDAY = datetime.date(2025, 3, 3)


class Topic(NamedTuple):
    """A share of the calls, with their laws in seconds."""

    name: str
    share: float
    service: Draw
    patience: Draw


def lognormal(mean: float, scv: float) -> Draw:
    spread = np.log1p(scv)
    return lambda random, n: random.lognormal(np.log(mean) - spread / 2, spread**0.5, n)


def exponential(mean: float) -> Draw:
    return lambda random, n: random.exponential(mean, n)


def calls(
    seed: int,
    days: Sequence[int],
    rates: Sequence[float],
    agents: int,
    topics: Sequence[Topic],
    sd: float = 0,
) -> Iterator[list[str]]:
    """The rows of these days from `FIRST_MONDAY`. `rates` are for each hour of a day or a week.

    Each day's rates are multiplied by a gamma factor of this `sd`. Times are rounded to whole seconds.
    """
    random, by_day = np.random.default_rng(seed), np.reshape(rates, (-1, 24))
    for day in days:
        factor = random.gamma(sd**-2, sd**2) if sd else 1
        hours = np.repeat(np.arange(24), random.poisson(factor * by_day[day % len(by_day)]))
        times = np.sort(3600 * (hours + random.random(len(hours))))
        kinds = random.choice(len(topics), len(times), p=[topic.share for topic in topics])
        laws = np.array([[law(random, len(times)) for law in topic[2:]] for topic in topics])
        services, patiences = laws[kinds, :, np.arange(len(times))].T
        free, date = [0.0] * agents, str(FIRST_MONDAY + datetime.timedelta(day))
        for time, kind, service, patience in zip(
            *(x.tolist() for x in (times, kinds, services, patiences)), strict=True
        ):
            wait, row = max(free[0] - time, 0), [date, _clock(int(time)).zfill(8), topics[kind].name]
            if wait > patience:
                yield [*row, str(round(patience)), "", "abandoned"]
            else:
                heapq.heapreplace(free, time + wait + service)
                yield [*row, str(round(wait)), _clock(round(service)), "answered"]


def _clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def write(path: Path, rows: Iterator[list[str]]) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(HEADINGS)
        writer.writerows(rows)
    return path


def help_desk() -> Iterator[list[str]]:
    """Three weeks of a desk that has four agents from 08:00 to 18:00 on weekdays."""
    topics = [
        Topic("billing", 0.6, lognormal(210, 0.6), lognormal(420, 1.5)),
        Topic("repairs", 0.4, lognormal(450, 0.8), lognormal(720, 1.5)),
    ]
    rates = [0] * 8 + [14, 44, 56, 42, 22, 26, 38, 32, 20, 8] + [0] * 6
    return calls(0, [day for day in range(21) if day % 7 < 5], rates, 4, topics, sd=0.15)


if __name__ == "__main__":
    write(ROOT / "examples/calls.csv", help_desk())
