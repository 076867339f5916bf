"""Whether a model can be replayed, and the log that it is replayed on."""

import io
import os
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import listed, quoted
from jaxsim.io.models.fitted import OUTCOMES, Fitted, fitted_of
from jaxsim.io.tables.column import SECONDS
from jaxsim.service import ServiceNetwork
from jaxsim.studies.units import duration, unit_of

DAY = 86400
SERVED, ABANDONED, OPEN = map(OUTCOMES.index, ("served", "abandoned", "open"))
_LONGEST = 10_000 * 366 * DAY


class Log(NamedTuple):
    """The customers in order of arrival. Times are in seconds, and NaN where they are not known.

    Attributes:
        kind: each one's class, by its number in the model.
        start: the Monday from which arrivals count, if the log has dates.
    """

    arrival: np.ndarray
    kind: np.ndarray
    service: np.ndarray
    wait: np.ndarray
    outcome: np.ndarray
    station: int
    start: np.datetime64 | None

    def day_names(self, days: np.ndarray) -> list[str]:
        return [f"day {day + 1}" if self.start is None else str(self.start + day) for day in days]


def require_replayable(model: Any) -> Fitted:
    fitted = fitted_of(model)
    if fitted is None:
        raise ModelError(
            "A replay needs the model's log, and this one has no [fitted] table to name it: make the model "
            "with this release's jaxsim fit."
        )
    if fitted.replay is None:
        raise ModelError(
            "This model has no customers to replay, as when it is fitted to a report of intervals: fit a log "
            "with a row for each customer, or leave out --replay."
        )
    if not isinstance(fitted.replay, bytes) and not os.path.isfile(fitted.replay):
        raise ModelError(
            f"The log to replay, {fitted.replay}, is missing: put it back beside the model, or fit again."
        )
    net = ServiceNetwork.of(model)
    if fitted.station not in net.names:
        raise ModelError(
            f"The log is of the station {quoted(fitted.station)}, and the model has {listed(net.names)}: "
            "give its new name as station in [fitted]."
        )
    if others := {net.names[source.station] for source in net.sources} - {fitted.station}:
        raise ModelError(
            f"The model has arrivals at {listed(sorted(others))}, and the log only those at "
            f"{quoted(fitted.station)}: remove them, or leave out --replay."
        )
    names = [kind.name for kind in net.kinds]
    if sorted(names) != sorted(fitted.classes) and (fitted.classes or len(names) > 1):
        raise ModelError(
            f"The model's classes are {listed(x.name for x in net.classes) or 'none'}, and the log's are "
            f"{listed(fitted.classes) or 'none'}: if they were renamed, rename classes in [fitted] too, and "
            "otherwise fit again."
        )
    days_in_period(net, unit_of(model))
    return fitted


def days_in_period(net: ServiceNetwork, unit: str | None) -> int:
    """A model that has no period has the same staffing every day."""
    if unit is None:
        raise ModelError(
            'The log is in seconds, and the model has no time_unit: give one, such as "seconds".'
        )
    days = 1.0 if net.period is None else float(net.period) * SECONDS[unit] / DAY
    if not np.isclose(days, [1, 7], rtol=1e-6).any():
        raise ModelError(
            f"The period is {duration(days, 'days')}, which cannot be laid on the log's calendar: give "
            '"24 h" or "7 days".'
        )
    return round(days)


def read_log(fitted: Fitted, net: ServiceNetwork) -> Log:
    import polars as pl

    def damaged(how: str) -> ModelError:
        name = "The model's log" if isinstance(fitted.replay, bytes) else fitted.replay
        return ModelError(f"{name} cannot be replayed, since {how}: fit again, which writes it anew.")

    types: dict[str, Any] = {
        "arrival": pl.Float64,
        "class": pl.Int32,
        "service": pl.Float64,
        "wait": pl.Float64,
    }
    types["outcome"] = pl.Enum(OUTCOMES)
    try:
        content = fitted.replay if isinstance(fitted.replay, bytes) else fitted.replay.read_bytes()  # type: ignore[union-attr]
        frame = pl.read_csv(io.BytesIO(content), columns=list(types), schema_overrides=types)
    except OSError as error:
        raise damaged(f"it cannot be read ({error.strerror})") from None
    except pl.exceptions.PolarsError:
        raise damaged(f"it is not a CSV file with the columns {listed(types)} as fit wrote them") from None
    frame = frame.filter(pl.any_horizontal(pl.all().is_not_null())).with_columns(
        pl.col("outcome").to_physical()
    )
    arrival, kind, service, wait, outcome = (frame[name].cast(float).to_numpy() for name in types)
    classes = np.arange(len(fitted.classes)) + 1 if fitted.classes else [0]
    faults = {
        "arrival": ~((arrival >= 0) & (arrival < _LONGEST)),
        "class": ~np.isin(kind, classes),
        "service": (service < 0) | (service >= _LONGEST),
        "wait": (wait < 0) | (wait >= _LONGEST),
        "outcome": np.isnan(outcome),
    }
    for name, rows in faults.items():
        if rows.any():
            raise damaged(f"the {name} in row {rows.argmax() + 2:,} is missing or out of range")
    if not len(frame):
        raise damaged("it has no rows")
    names, order = [one.name for one in net.kinds], np.argsort(arrival, kind="stable")
    kind = np.array([0, *map(names.index, fitted.classes)])[kind.astype(int)]
    columns = arrival[order], kind[order], service[order], wait[order], outcome[order]
    return Log(*columns, net.names.index(fitted.station), _read_start(fitted.start))


def _read_start(text: str | None) -> np.datetime64 | None:
    try:
        return None if text is None else np.datetime64(text, "D")
    except ValueError:
        raise ModelError(f"start in [fitted] is {quoted(text)}: give a date, as in 2025-01-06.") from None
