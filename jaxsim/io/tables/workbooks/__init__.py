"""Sheets of .xlsx and .ods workbooks, as rows of text like those of a CSV file.

Sheets are streamed, so that memory does not depend on how far apart their cells lie. Only stored values are
read: no formula or macro is run, and no link is followed.
"""

import contextlib
import warnings
import zipfile
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO

from jaxsim.core.errors import ModelError
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.io import text
from jaxsim.io.tables.delimited import Row
from jaxsim.io.tables.workbooks.ods import Ods
from jaxsim.io.tables.workbooks.values import MOST_ROWS, as_text
from jaxsim.io.tables.workbooks.xlsx import Xlsx

# Real sheets pack to a tenth or so. What packs far smaller is one thing repeated, which may be held whole.
_MOST_SWELLING = 250
_SMALL_BYTES = 20 * 10**6
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AGAIN = "save it again as .xlsx, .ods or CSV, with no password"


def is_workbook(path: Path) -> bool:
    with text.reading(path), path.open("rb") as file:
        return file.read(4) in (_ZIP, _COMPOUND)


class Sheet:
    """One sheet of an open workbook.

    Attributes:
        others: the names of the workbook's other sheets.
    """

    def __init__(self, path: Path, book: Ods | Xlsx, wanted: str | int | None) -> None:
        self._path, self._book = path, book
        self.name = _choose(path, book, wanted)
        self.others = [name for name in book.names if name != self.name]

    def rows(self, width: int | None = None, last: int | None = None) -> Generator[Row, None, None]:
        """The rows down to row `last` that hold something in their first `width` cells."""
        with _understood(self._path):
            for row, repeats, values in self._book.rows(self.name, width):
                if last is not None and row > last:
                    return
                if any(cells := list(map(as_text, values))):
                    if row + repeats - 1 > MOST_ROWS:
                        raise ModelError(
                            f"{self._path} has over {MOST_ROWS:,} rows, the limit of a sheet: save it as CSV."
                        )
                    end = row + repeats if last is None else min(row + repeats, last + 1)
                    yield from ((number, cells) for number in range(row, end))


@contextlib.contextmanager
def open_sheet(path: Path, sheet: str | int | None) -> Iterator[Sheet]:
    """The sheet with this name or this number, counted from 1. By default it is the first that is shown."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        # It warns of every feature that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _understood(path):
            file = stack.enter_context(path.open("rb"))
            if file.read(4) == _COMPOUND:
                raise ModelError(f"{path} is an old .xls workbook, or has a password: {_SAVE_AGAIN}.")
            archive = stack.enter_context(zipfile.ZipFile(file))
            _check_size(path, archive)
            found = Sheet(path, _open(path, archive, file), sheet)
        yield found


def _open(path: Path, archive: zipfile.ZipFile, file: IO[bytes]) -> Ods | Xlsx:
    parts = set(archive.namelist())
    is_locked = any(part.flag_bits & 1 for part in archive.infolist())
    if not is_locked and "META-INF/manifest.xml" in parts:
        with archive.open("META-INF/manifest.xml") as manifest:
            is_locked = b"encryption-data" in manifest.read(_SMALL_BYTES)
    if is_locked:
        raise ModelError(f"{path} has a password: {_SAVE_AGAIN}.")
    if "content.xml" in parts:
        return Ods(archive)
    if "[Content_Types].xml" in parts:
        return Xlsx(file)
    raise ModelError(f"{path} is a zip archive, but no .xlsx or .ods workbook: unpack it, or save it as CSV.")


def _check_size(path: Path, archive: zipfile.ZipFile) -> None:
    """`zipfile` unpacks no more of a part than its stated size, so that can be trusted."""
    size = sum(part.file_size for part in archive.infolist())
    limit = min(text.MOST_DATA_BYTES, max(_SMALL_BYTES, _MOST_SWELLING * path.stat().st_size))
    if size > limit:
        raise ModelError(
            f"{path} unpacks to {size / 1e6:,.0f} MB, and the limit for a workbook of its size is "
            f"{limit / 1e6:,.0f} MB: give a part of it, or save the sheet as CSV."
        )


def _choose(path: Path, book: Ods | Xlsx, wanted: str | int | None) -> str:
    if not book.names:
        raise ModelError(f"{path} has no sheet of cells: give a workbook that has one, or a CSV file.")
    if wanted is None:
        return next((name for name in book.names if name not in book.hidden), book.names[0])
    numbered = {str(number): name for number, name in enumerate(book.names, 1)}
    named = {plain(name): name for name in book.names}
    known = numbered | named if isinstance(wanted, str) else named | numbered
    if plain(str(wanted)) not in known:
        advice = did_you_mean(str(wanted), book.names) or f"Its sheets are {listed(book.names)}."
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
        raise ModelError(
            f"{path} is a damaged workbook, or one of another kind ({quoted(error)}): {_SAVE_AGAIN}."
        ) from None
