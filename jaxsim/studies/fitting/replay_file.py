"""A log's own customers, as the file from which they are replayed."""

import io

import numpy as np

from jaxsim.io.models.fitted import OUTCOMES, REPLAY_COLUMNS
from jaxsim.io.results.store import STORED_FORMAT
from jaxsim.studies.fitting.calendar import weekday
from jaxsim.studies.fitting.logs.reading import Log
from jaxsim.studies.units import DAY


def first_monday(log: Log) -> int:
    """The day from which the file counts its arrivals."""
    day = int(log.arrival.min() // DAY)
    return int(day - weekday(day))


def replay_bytes(log: Log) -> bytes:
    import polars as pl

    # Seconds since 1970 are not held more finely than this.
    arrival, service, wait = (
        np.round(x, 6) for x in (log.arrival - first_monday(log) * DAY, log.service, log.wait)
    )
    outcome = pl.Series(OUTCOMES, dtype=pl.Enum(OUTCOMES)).gather(log.outcome)
    columns = arrival, log.kind + bool(log.classes), service, wait, outcome
    frame = pl.DataFrame(dict(zip(REPLAY_COLUMNS, columns, strict=True)), nan_to_null=True)
    frame = frame.sort("arrival", maintain_order=True).with_columns(format_version=STORED_FORMAT)
    frame.write_csv(file := io.BytesIO(), float_scientific=False)
    return file.getvalue()
