"""Opening files as people save them."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from jaxsim.core.errors import ModelError
from jaxsim.core.words import did_you_mean

MOST_DATA_BYTES = 2 * 10**9
MOST_ROWS = 50_000_000
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


class File(NamedTuple):
    """A file, and what its bytes show it to be. Its name plays no part. Only text has an `encoding`."""

    path: Path
    encoding: str | None
    media_type: str | None

    @contextlib.contextmanager
    def open_text(self) -> Iterator[TextIO]:
        """With any kind of line end. A byte that does not fit the encoding is an error."""
        if self.encoding:
            with contextlib.suppress(UnicodeError), self.path.open(encoding=self.encoding) as file:
                yield file
                return
        raise ModelError(f"{self.path} is not text in UTF-8, UTF-16 or Windows-1252: save it again as UTF-8.")


def identify(path: Path, most_bytes: int = MOST_DATA_BYTES) -> File:
    """Refuses what is no file, or is past the limits."""
    import chardet

    content = _read(path, most_bytes)
    found = chardet.detect(
        content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS, no_match_encoding=None
    )
    if found["encoding"] and len(content) > MOST_ROWS and max(map(content.count, b"\r\n")) > MOST_ROWS:
        raise ModelError(f"{path} has over {MOST_ROWS:,} rows, the limit: give a part of it.")
    return File(path, found["encoding"], found["mime_type"])


def read_text(path: Path, most_bytes: int) -> str:
    with identify(path, most_bytes).open_text() as file:
        return file.read()


def _read(path: Path, most_bytes: int) -> bytes:
    try:
        if not path.is_file():
            problem = _why_no_file(path)
        elif (size := path.stat().st_size) > most_bytes:
            limit = f"the limit is {most_bytes / 1e6:,.0f} MB"
            problem = f"{path} holds {size / 1e6:,.0f} MB, and {limit}: give a part of it."
        else:
            return path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        problem = f"{path} cannot be read ({cause}): check its name and permissions."
    raise ModelError(problem)


def _why_no_file(path: Path) -> str:
    if path.exists():
        return f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}: name a file."
    beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    return f"There is no file {path}. {did_you_mean(path.name, beside, 0.8) or 'Check its name and folder.'}"
