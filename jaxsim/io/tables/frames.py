"""Columns of pandas and Polars frames, and of Parquet files.

Typed values are written as the text that they would be in a file, so that each kind of cell has one reader.
"""

import contextlib
import datetime
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io import text
from jaxsim.io.tables.column import Column, Faults, Origin, as_cells
from jaxsim.io.tables.values import as_text

if TYPE_CHECKING:
    import polars as pl


class Frame(NamedTuple):
    """A table of typed columns. `values(place)` fetches one."""

    origin: Origin
    headings: list[str]
    values: Callable[[int], "pl.Series"]

    def columns(self, places: Sequence[int], faults: Faults | None) -> list[Column]:
        found = [self._column(place, faults) for place in places]
        # As in a file, empty rows are passed over. In a lone column they are missing values.
        empty = np.full(len(found[0]), len(self.headings) > 1)
        for column in found:
            empty &= column.missing
        for place in range(len(self.headings)):
            if empty.any():
                empty &= self.values(place).is_null().to_numpy()
        if empty.all():
            raise ModelError(f"{self.origin.name} has no rows of data: give a table that has some.")
        return [column.kept(~empty) for column in found] if empty.any() else found

    def part(self, place: int, rows: np.ndarray) -> Column:
        return Column(self.origin, self.headings[place].strip(), _cells(self.values(place)[rows]), rows)

    def _column(self, place: int, faults: Faults | None) -> Column:
        import polars as pl

        values, name = self.values(place), self.headings[place].strip()
        decimal, is_duration = "." if values.dtype.is_numeric() else None, values.dtype == pl.Duration
        return Column(self.origin, name, _cells(values), np.arange(len(values)), faults, decimal, is_duration)


def open_frame(frame: Any) -> Frame:
    import polars as pl

    origin = Origin(frame, "The frame", by_position=True)
    if isinstance(frame, pl.DataFrame):
        return Frame(origin, frame.columns, frame.to_series)
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise ModelError(
            f"A {type(frame).__name__} is not a table: give a file's path, or a pandas or Polars DataFrame."
        )
    headings = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    series = [column for _, column in frame.items()]
    levels = frame.iloc[:, :0].reset_index(allow_duplicates=True).items()
    for name, (_, values) in zip(frame.index.names, levels, strict=True):
        heading = "index" if name is None else str(name)
        if (name is not None or values.dtype.kind in "mM") and heading not in headings:
            headings.append(heading)
            series.append(values)
    return Frame(origin, headings, lambda place: _from_pandas(series[place]))


def open_parquet(path: Path) -> Frame:
    import polars as pl

    with _understood(path):
        table = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
        schema = table.collect_schema()
        if table.select(pl.len()).collect().item() > text.MOST_ROWS:
            raise ModelError(f"{path} has over {text.MOST_ROWS:,} rows, the limit: give a part of it.")

    def values(place: int) -> pl.Series:
        column = pl.nth(place)
        with _understood(path):
            if schema.dtypes()[place] in (pl.String, pl.Categorical, pl.Enum):
                size = table.select(column.cast(str).str.len_bytes().cast(int).sum())
                if size.collect(engine="streaming").item() > text.MOST_DATA_BYTES:
                    raise ModelError(
                        f"{path} unpacks to over {text.MOST_DATA_BYTES / 1e6:,.0f} MB, the limit: give a "
                        "part of it."
                    )
            return table.select(column).collect().to_series()

    return Frame(Origin(path, str(path), by_position=True), schema.names(), values)


@contextlib.contextmanager
def _understood(path: Path) -> Iterator[None]:
    from polars.exceptions import PanicException, PolarsError

    try:
        yield
    except (PolarsError, PanicException, OSError) as error:
        raise ModelError(f"{path} is a damaged Parquet file ({quoted(error)}): write it again.") from None


def _from_pandas(series: Any) -> "pl.Series":
    """Polars' own conversion would need pyarrow, and takes no column of mixed types."""
    import polars as pl

    if series.dtype == "category":
        return _from_pandas(series.cat.categories.to_series()).extend_constant(None, 1)[
            series.cat.codes.to_numpy()
        ]
    kind, absent = series.dtype.kind, series.isna().to_numpy()
    if kind in "fiu":
        values = pl.Series(series.to_numpy(getattr(series.dtype, "numpy_dtype", None), na_value=0))
    elif kind in "mM" and isinstance(series.dtype, np.dtype):
        values = pl.Series((series.dt.as_unit("ms") if series.dt.unit == "s" else series).to_numpy())
    elif kind == "M" and hasattr(series.dtype, "tz"):
        local = series.dt.tz_localize(None)
        codes, offsets = (local - series.dt.tz_convert(None)).factorize()
        zones = pl.Series([*(str(datetime.timezone(offset)) for offset in offsets), ""])
        values = _cells(_from_pandas(local)) + " " + zones[codes]
    else:
        values = pl.Series(
            list(map(as_text, series.astype(object).where(~absent, None).tolist())), dtype=pl.String
        )
    return values.scatter(np.flatnonzero(absent), None)


def _cells(values: "pl.Series") -> "pl.Series":
    import polars as pl

    if values.dtype == pl.Duration:
        length = pl.first().abs()
        rest = (length - pl.duration(hours=length.dt.total_hours())).dt.total_nanoseconds().cast(pl.Time)
        sign = pl.when(pl.first().to_physical() < 0).then(pl.lit("-")).otherwise(pl.lit(""))
        written = sign + length.dt.total_hours().cast(str) + rest.dt.to_string(":%M:%S%.f")
        return as_cells(values.to_frame().select(written).to_series())
    if values.dtype.is_temporal():
        return as_cells(values.dt.to_string())
    if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary):
        return as_cells(list(map(as_text, values.to_list())))
    return as_cells(values.cast(str).str.strip_suffix(".0" * values.dtype.is_float()))
