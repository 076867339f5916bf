"""Opening text files as people save them."""

import codecs
import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from jaxsim.core.errors import ModelError
from jaxsim.core.words import did_you_mean

MOST_DATA_BYTES = 2 * 10**9
MOST_ROWS = 50_000_000

# UTF-32 comes first, since its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
}


def open_text(path: Path, most_bytes: int = MOST_DATA_BYTES) -> TextIO:
    """`path` for reading, in UTF-8, UTF-16, UTF-32 or Windows-1252, with any kind of line end."""
    with reading(path, most_bytes):
        return path.open(encoding=_encoding(path))


@contextlib.contextmanager
def reading(path: Path, most_bytes: int = MOST_DATA_BYTES) -> Iterator[None]:
    """Refuses what is no file or too large, and explains a failure to open it."""
    try:
        if not path.is_file():
            raise ModelError(_why_no_file(path))
        if (size := path.stat().st_size) > most_bytes:
            raise ModelError(
                f"{path} holds {size / 1e6:,.0f} MB, and the limit is {most_bytes / 1e6:,.0f} MB: "
                "give a part of it."
            )
        yield
    except ModelError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelError(f"{path} cannot be read ({cause}): check its name and permissions.") from None


def _why_no_file(path: Path) -> str:
    if path.exists():
        return f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}: name a file."
    beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    return f"There is no file {path}. {did_you_mean(path.name, beside, 0.8) or 'Check its name and folder.'}"


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
    for start, kind in _NOT_TEXT.items():
        if head.startswith(start):
            raise ModelError(f"{path} is {kind}, not text: save the table as CSV.")
    candidates = [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)][:1]
    # In UTF-16 every other byte of a digit is 0. Stray zeros and padding favour neither place.
    lean = head[1::2].count(0) - head[::2].count(0)
    if not candidates and abs(lean) > max(1, len(head) / 8):
        candidates = ["utf-16-le" if lean > 0 else "utf-16-be"]
    is_binary = b"\0" in head and re.search(rb"[\x01-\x08]", head)
    for encoding in candidates or ([] if is_binary else ["utf-8", "cp1252"]):
        if _is_text(path, encoding):
            return encoding
    raise ModelError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252: save it again as UTF-8.")


def _is_text(path: Path, encoding: str) -> bool:
    lines = 0
    try:
        with path.open(encoding=encoding) as file:
            while block := file.read(1 << 22):
                lines += block.count("\n")
                if lines > MOST_ROWS:
                    raise ModelError(f"{path} has over {MOST_ROWS:,} rows, the limit: give a part of it.")
    except UnicodeError:
        return False
    return True


@contextlib.contextmanager
def advising_options(**options: str) -> Iterator[None]:
    """The readers name their remedies as keys of a model file. This puts a command's option for each key."""
    try:
        yield
    except ModelError as error:
        advice = re.sub(rf"\b({'|'.join(options)}) = ", lambda key: f"{options[key[1]]} ", str(error))
        raise ModelError(advice.replace('start = "…", end = "…"', "START,END")) from None
