"""The table `[fitted]`: what a fitted model knows of its log, and what the log could not show."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsim.io.models.section import Section

OUTCOMES = ("served", "abandoned", "other", "open")
SERVED, ABANDONED, OTHER, OPEN = range(len(OUTCOMES))
REPLAY_COLUMNS = ("arrival", "class", "service", "wait", "outcome")


class Fitted(NamedTuple):
    """It travels with the model.

    Attributes:
        station: the one that the log is of.
        guess: the servers that `fit` gave it. They are a guess for as long as it has them.
        utc: whether the period's hours are those of UTC.
        warnings: those of `fit`.
        replay: a CSV file of `REPLAY_COLUMNS`, or its bytes, with a row for each customer in order of
            arrival. Times are in seconds, and empty where they are not known. The outcome is one of
            `OUTCOMES`: an `open` service had lasted so long when the log ended.
        start: the date of the Monday from whose midnight its arrivals count, if the log had dates.
        classes: the names of its classes from 1 up. Without classes, everyone is of class 0.
    """

    station: str
    guess: np.ndarray | None = None
    utc: bool = False
    warnings: tuple[str, ...] = ()
    replay: Path | bytes | None = None
    start: str | None = None
    classes: tuple[str, ...] = ()

    def staffed(self, names: Sequence[str]) -> "Fitted":
        """Once these stations have a plan, which may equal the guess."""
        return self._replace(guess=None) if self.station in names else self


def fitted_of(model: Any) -> Fitted | None:
    return model._stated.get("fitted")


def has_guessed_servers(model: Any) -> bool:
    """Whether its station still has those that `fit` gave it."""
    if (fitted := fitted_of(model)) is None or fitted.guess is None:
        return False
    stations = [one for one in getattr(model, "stations", ()) if one.name == fitted.station]
    return any(np.array_equal(np.ravel(one.servers), fitted.guess) for one in stations)


def read_fitted(table: Section) -> Fitted:
    table.allow("station", "guess", "clock", "warnings", "replay", "start", "classes")
    return Fitted(
        table.text("station"),
        np.array(table.each("guess", Section.number)) if "guess" in table else None,
        "clock" in table and table.choice("clock", ["UTC", "local"]) == "UTC",
        tuple(table.texts("warnings")) if "warnings" in table else (),
        table.path("replay") if "replay" in table else None,
        table.text("start") if "start" in table else None,
        tuple(table.texts("classes")) if "classes" in table else (),
    )
