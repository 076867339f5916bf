"""Writing files whole or not at all, and keeping the finished chunks of a run."""

import contextlib
import csv
import glob
import io
import json
import math
import os
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.progress import Stage
from jaxsim.core.version import VERSION
from jaxsim.io.results.drafts import drafting, remove_abandoned
from jaxsim.io.results.fields import Fields, flat_columns

STORED_FORMAT = 1
"""The version of every file that jaxsim writes, kept in each under the name `format_version`."""
_CELLS_AT_A_TIME = 1 << 18


def check_destination(option: str, path: Path, suffixes: Sequence[str]) -> None:
    """Refuse, before any work is done, a file that could not be written after it."""
    if path.suffix.lower() not in suffixes:
        raise ModelError(f"{option} is {path}: give a name that ends in {' or '.join(suffixes)}.")
    if os.path.isdir(path):
        raise ModelError(f"{option} is {path}, which is a folder: name a file.")
    if not os.path.isdir(path.parent):
        raise ModelError(f"{option} is {path}, but there is no folder {path.parent}: create it first.")
    if not os.access(path.parent, os.W_OK):
        raise ModelError(f"{option} is {path}, but its folder cannot be written to: choose another.")


@contextlib.contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete and on the disk.

    It keeps the mode of the file that it replaces. A new file has `mode`, less the umask.
    """
    target = Path(os.path.realpath(path))
    remove_abandoned(target.parent)
    try:
        with drafting(target, mode) as file:
            yield file
    except OSError as error:
        raise ModelError(
            f"{path} cannot be written ({error.strerror}): free it, or choose another."
        ) from None


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Files that belong together. They take their places in order, once all are on the disk."""
    with contextlib.ExitStack() as drafts:
        for path, content in reversed(list(contents.items())):
            file = drafts.enter_context(replacing(path))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())


def write_csv(path: Path, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A table with a last column of `format_version`. A byte-order mark goes before names that need it."""
    with replacing(path) as file:
        _put_csv(file, headings, rows)


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]], last: Collection[str] = ()) -> None:
    """As `write_csv`, of rows by heading. Text stays text, what is missing is empty, and `last` goes last."""

    def cell(value: Any) -> Any:
        return as_text(value) if isinstance(value, str) else "" if value != value else value

    headings = sorted(headings_of(rows), key=lambda heading: heading in last)
    write_csv(path, headings, ([cell(row.get(heading)) for heading in headings] for row in rows))


def headings_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """In the order of the fullest row."""
    return list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))


def csv_bytes(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """What `write_csv` would write."""
    _put_csv(file := io.BytesIO(), headings, rows)
    return file.getvalue()


def _put_csv(file: IO[bytes], headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.TextIOWrapper(file, "utf-8" if "".join(headings).isascii() else "utf-8-sig", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(as_text, headings), "format_version"])
    writer.writerows((*row, STORED_FORMAT) for row in rows)
    text.detach()


def as_text(cell: str) -> str:
    """`cell`, marked so that a spreadsheet takes no part of it for a formula, whatever its separator."""
    parts = cell.replace("\t", " ").split(";")
    return ";".join("'" + part if part.lstrip(' "').startswith(tuple("=+-@")) else part for part in parts)


def versioned(result: dict[str, Any]) -> dict[str, Any]:
    """As strict JSON holds it, with the versions on top. A number that is not finite is None."""
    return dict(_plain({"format_version": STORED_FORMAT, "version": VERSION} | result))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = np.asarray(value).tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_draws(
    path: Path, fields: Fields, run: dict[str, Any], names: Sequence[str] | None, padded: Collection[str]
) -> None:
    """Draws as .npz, with `run` beside them as JSON, or as .csv with a row for each."""
    if path.suffix.lower() == ".npz":
        write_npz(path, fields, run)
    else:
        write_columns(path, flat_columns(fields, names, padded))


def write_columns(path: Path, columns: Fields) -> None:
    step, count = max(1, _CELLS_AT_A_TIME // len(columns)), len(next(iter(columns.values())))

    def rows() -> Iterator[Sequence[Any]]:
        for start in range(0, count, step):
            yield from zip(
                *(column[start : start + step].tolist() for column in columns.values()), strict=True
            )
            stage.done = min(start + step, count)

    with Stage(f"Writing {path.name}", count, "rows") as stage:
        write_csv(path, list(columns), rows())


def write_npz(path: Path, fields: Fields, run: dict[str, Any]) -> None:
    arrays: dict[str, Any] = fields | {
        "format_version": np.array(STORED_FORMAT),
        "run": np.array(json.dumps(run)),
    }
    with Stage(f"Writing {path.name}"), replacing(path) as file:
        np.savez(file, **arrays)


class Checkpoint:
    """The finished chunks of a run, in the folder `FILE.partial` beside its output.

    Args:
        out: the output file.
        run: everything that decides the draws. A folder left by a different run is refused.
        restart: whether to discard the folder first.
    """

    def __init__(self, out: Path, run: dict[str, Any], restart: bool = False) -> None:
        self.folder, self.run = out.with_name(out.name + ".partial"), run
        if self.folder.is_file():
            raise ModelError(f"{self.folder} is in the way of this run's unfinished draws: move it.")
        if restart:
            self.discard()
        for path in sorted(self.folder.glob("chunk-*.npz"))[:1]:
            self._read(path)

    def load(self, label: str) -> Fields | None:
        path = self.folder / f"chunk-{label}.npz"
        return self._read(path) if path.exists() else None

    def save(self, label: str, fields: Fields) -> None:
        self.folder.mkdir(exist_ok=True)
        write_npz(self.folder / f"chunk-{label}.npz", fields, self.run)

    def forget(self, prefix: str) -> None:
        """Remove the chunks whose labels start so."""
        for path in self.folder.glob(f"chunk-{glob.escape(prefix)}*.npz"):
            path.unlink(missing_ok=True)

    def discard(self) -> None:
        """Remove the chunks, and the drafts that a killed run left."""
        self.forget("")
        remove_abandoned(self.folder, idle_seconds=0)
        with contextlib.suppress(OSError):
            self.folder.rmdir()

    def _read(self, path: Path) -> Fields | None:
        """None for a damaged chunk, which is then drawn again."""
        try:
            with path.open("rb") as file, np.load(file) as stored:
                fields = dict(stored)
            version, run = int(fields.pop("format_version")), json.loads(str(fields.pop("run")))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        changed = [name for name in self.run | run if run.get(name) != self.run.get(name)]
        if changed or version != STORED_FORMAT:
            raise ModelError(
                f"{self.folder} holds part of a run with another {' and '.join(changed) or 'format'}, "
                "and its draws cannot be mixed with these. Repeat that run's command to finish it, or add "
                "--restart to discard it."
            )
        return fields
