"""Sheets of workbooks, as rows of text like those of a CSV file.

Calamine reads them, in `worker.py`, and `survey.py` adds what it leaves out. Only stored values are read: no
formula or macro is run, and no link is followed.
"""

import contextlib
import datetime
import os
import pickle
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxsim.core.errors import ModelError
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.io import text
from jaxsim.io.tables.durations import seconds_in
from jaxsim.io.tables.values import as_text
from jaxsim.io.tables.workbooks import worker
from jaxsim.io.tables.workbooks.survey import Area, Survey, survey_ods, survey_xls, survey_xlsx

MOST_ROWS = 1 << 20
# Real sheets pack to a tenth or so. What packs far smaller is one thing repeated.
_MOST_SWELLING = 250
_SMALL_BYTES = 20 * 10**6
_MEMORY, _MEMORY_PER_BYTE = 700 * 10**6, 10
_ODS = "content.xml"
_COPY = "copy the table to a new workbook, or save it as CSV in UTF-8"


class Sheet(NamedTuple):
    """One sheet of an open workbook.

    Attributes:
        others: the names of the workbook's other sheets.
        rows: the number and the values of each row that holds something. They can be gone through once.
    """

    name: str
    others: list[str]
    is_ods: bool
    survey: Survey
    merged: list[Area]
    rows: Iterator[tuple[int, list[Any]]]

    def cells(self, row: int, values: list[Any]) -> list[str]:
        return [as_text(self._mended(value, row, place)) for place, value in enumerate(values)]

    def _mended(self, value: Any, row: int, place: int) -> Any:
        """A cell that is shown as a date or a time is told by its size, since its format may mislead."""
        if self.is_ods and isinstance(value, str) and value.startswith(("PT", "-PT")):
            seconds = seconds_in(value.removeprefix("-"))
            if seconds is not None and seconds < 1e11:
                value = datetime.timedelta(seconds=-seconds if value[0] == "-" else seconds)
        if not isinstance(value, datetime.date | datetime.time | datetime.timedelta):
            return value
        epoch = datetime.datetime(1904, 1, 1) if self.survey.is_1904 else datetime.datetime(1899, 12, 30)
        if isinstance(value, datetime.timedelta):
            return epoch + value if 3650 <= value.days < 10**6 else value
        if isinstance(value, datetime.date) and value.year < 1915 and not self.is_ods:
            length = datetime.datetime.fromisoformat(value.isoformat()) - epoch
            # Excel counts a 29 February 1900.
            length -= datetime.timedelta(length.days < 61 and not self.survey.is_1904)
            value = length if length.days < 3650 else value
        days = self.survey.negative.get((row, place))
        return value if days is None else datetime.timedelta(seconds=round(86400 * max(days, -1e6), 3))


@contextlib.contextmanager
def open_sheet(path: Path, wanted: str | int | None) -> Iterator[Sheet]:
    """The sheet with this name or this number, counted from 1. By default it is the first that is shown."""
    with contextlib.ExitStack() as stack:
        with _understood(path):
            archive = stack.enter_context(zipfile.ZipFile(path)) if _is_zip(path) else None
            part, size = _look_into(path, archive) if archive else ("", path.stat().st_size)
            process = stack.enter_context(_start(path, _MEMORY + _MEMORY_PER_BYTE * size))
            stack.callback(process.kill)
            receive = _receiver(path, process)
            sheets = receive()
            name = _choose(path, sheets, wanted)
            with process.stdin:
                pickle.dump((name, part != _ODS), process.stdin)
            merged = receive()
            survey = _survey(path, archive, part, name)
        _require_room(path, survey.last_row)

        def rows() -> Iterator[tuple[int, list[Any]]]:
            with _understood(path):
                for row in iter(receive, None):
                    _require_room(path, row[0])
                    yield row

        others = [other for other in sheets if other != name]
        yield Sheet(name, others, part == _ODS, survey, merged + survey.merged, rows())


def _is_zip(path: Path) -> bool:
    """An .xls file may hold an archive too, but not at its start."""
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _look_into(path: Path, archive: zipfile.ZipFile) -> tuple[str, int]:
    """The part that tells the workbook's kind, and the size of all when unpacked."""
    size = sum(part.file_size for part in archive.infolist())
    limit = min(text.MOST_DATA_BYTES, max(_SMALL_BYTES, _MOST_SWELLING * path.stat().st_size))
    if size > limit:
        raise ModelError(
            f"{path} unpacks to {size / 1e6:,.0f} MB, and the limit for a workbook of its size is "
            f"{limit / 1e6:,.0f} MB: give a part of it, or save the sheet as CSV."
        )
    names, manifest = archive.namelist(), "META-INF/manifest.xml"
    if any(part.flag_bits & 1 for part in archive.infolist()) or (
        manifest in names and b"encryption-data" in archive.read(manifest)
    ):
        raise ModelError(f"{path} has a password: save it again with none.")
    # This holds each part to its stated size too.
    if damaged := archive.testzip():
        raise ValueError(f"{damaged} is damaged")
    for name in names:
        if name == _ODS or name.lower().endswith("workbook.xml"):
            return name, size
    raise ModelError(
        f"{path} is a zip archive, but no .xlsx or .ods workbook: unpack it, or save it as .xlsx or CSV."
    )


def _survey(path: Path, archive: zipfile.ZipFile | None, part: str, name: str) -> Survey:
    if archive is None:
        return survey_xls(path, name)
    return survey_ods(archive, name) if part == _ODS else survey_xlsx(archive, part, name)


def _start(path: Path, most_bytes: int) -> Any:
    command = sys.executable, "-P", worker.__file__, path, str(most_bytes)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)


def _receiver(path: Path, process: Any) -> Callable[[], Any]:
    def receive() -> Any:
        try:
            message = pickle.load(process.stdout)
        except (EOFError, pickle.UnpicklingError):
            if process.wait() != worker.TOO_LARGE:
                raise
            raise ModelError(
                f"{path} needs far more memory than a workbook of its size should, as when a cell lies far "
                f"from the others: {_COPY}."
            ) from None
        if isinstance(message, Exception):
            raise message
        return message

    return receive


def _require_room(path: Path, row: int) -> None:
    if row > MOST_ROWS:
        raise ModelError(f"{path} has over {MOST_ROWS:,} rows, the limit of a sheet: save it as CSV.")


def _choose(path: Path, is_shown: dict[str, bool], wanted: str | int | None) -> str:
    if not is_shown:
        raise ModelError(f"{path} has no sheet of cells: give a workbook that has one, or a CSV file.")
    if wanted is None:
        return max(is_shown, key=is_shown.__getitem__)
    numbered = {str(number): name for number, name in enumerate(is_shown, 1)}
    named = {plain(name): name for name in is_shown}
    known = numbered | named if isinstance(wanted, str) else named | numbered
    if plain(str(wanted)) not in known:
        advice = did_you_mean(str(wanted), is_shown) or f"Its sheets are {listed(is_shown)}."
        raise ModelError(f"{path} has no sheet {quoted(wanted)}. {advice}")
    return known[plain(str(wanted))]


@contextlib.contextmanager
def _understood(path: Path) -> Iterator[None]:
    """Damage shows as almost any exception, from the archive, the XML or the values in it."""
    try:
        yield
    except (ModelError, ImportError, MemoryError):
        raise
    except Exception as error:
        if not _is_zip(path):
            raise ModelError(
                f"{path} is not text in UTF-8, UTF-16 or Windows-1252, nor a sound workbook with no "
                "password: save the table again, as .xlsx or as CSV in UTF-8."
            ) from None
        raise ModelError(
            f"{path} is a damaged workbook, or has a cell far from the others ({quoted(error)}): {_COPY}."
        ) from None
