"""From a TOML or JSON file to a model."""

import contextlib
import dataclasses
import json
import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted
from jaxsim.io.models.fitted import read_fitted
from jaxsim.io.models.kinds import KINDS
from jaxsim.io.models.section import Section, Source
from jaxsim.io.tables.column import Spelling
from jaxsim.io.text import read_text

MODEL_FORMAT = 1
MOST_MODEL_BYTES = 50 * 10**6
_DEEPEST = 12
_COMMON_KEYS = ("kind", "format_version", "time_unit", "title", "fitted")


@dataclasses.dataclass(frozen=True)
class ModelFile:
    """A model, with what its file says beside it.

    Attributes:
        text: the file as it was read.
        document: the file's tables.
        source: its path, its unit of time, and the warnings that reading it gave.
    """

    kind: str
    model: Any
    title: str
    text: str
    document: dict[str, Any]
    source: Source

    def blamed(self) -> contextlib.AbstractContextManager[None]:
        """Puts the file's name before errors raised inside."""
        return Section(self.source, "", {}).blamed()


def load(path: str | os.PathLike[str]) -> Any:
    """The model in a file, just as the command reads it. Doubts about its data come as warnings.

    Args:
        path: a TOML or JSON model file. The data files that it names are found from its folder.

    Returns:
        The model, whose class follows from the file's `kind`. The kind "queue" gives a `QueueNetwork` if that
            can hold it, and otherwise a `ServiceNetwork`. It remembers its `time_unit`, for the studies.
    """
    file = read_model_file(path)
    for message in file.source.warnings:
        warnings.warn(message, stacklevel=2)
    return file.model


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    path = Path(path)
    text = read_text(path, MOST_MODEL_BYTES)
    return build(_parse(path, text), text, Source(path))


def build(document: dict[str, Any], text: str, source: Source) -> ModelFile:
    top = Section(source, "", document)
    if "format_version" in top and (version := top.whole("format_version", 1)) > MODEL_FORMAT:
        raise top.error(
            f"format_version is {version}, and this jaxsim reads up to {MODEL_FORMAT}: upgrade it."
        )
    kind = top.choice("kind", list(KINDS))
    with top.blamed():
        source.time_unit = Spelling(time_unit=top.text("time_unit")).time_unit if "time_unit" in top else None
        model = KINDS[kind](top.without(*_COMMON_KEYS))._stating(time_unit=source.time_unit)
        if "fitted" in top:
            model = model._stating(fitted=read_fitted(top.section("fitted")))
    title = top.text("title") if "title" in top and str(top["title"]).strip() else source.path.name
    return ModelFile(kind, model, title, text, document, source)


def is_json(path: Path, text: str) -> bool:
    return text.lstrip().startswith("{") or path.suffix.lower() == ".json"


def _parse(path: Path, text: str) -> dict[str, Any]:
    if not text.strip():
        raise ModelError(f'{path} is empty: start it with a line such as kind = "queue".')
    as_json = is_json(path, text)
    try:
        document = json.loads(text, object_pairs_hook=_distinct) if as_json else tomllib.loads(text)
    except RecursionError:
        document = None
    except ValueError as error:
        raise ModelError(
            f"{path} is not valid {'JSON' if as_json else 'TOML'}: {_explain(error, text)}"
        ) from None
    if not isinstance(document, dict) or not _is_shallow(document, _DEEPEST):
        raise ModelError(f"{path} is not a model: give a table of keys, nested at most {_DEEPEST} deep.")
    return document


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{quoted(key)} is given twice")
        table[key] = value
    return table


def _is_shallow(value: Any, depth: int) -> bool:
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return depth > 0 and all(_is_shallow(child, depth - 1) for child in children)


def _explain(error: ValueError, text: str) -> str:
    """The parser's complaint, with the line itself and the usual cause."""
    place = re.search(r"line (\d+)", str(error))
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()
    causes = {
        r"[“”„‘’]": "Use straight quotation marks.",
        r"[\u00a0\u200b\u202f]": "Replace its invisible or no-break space by a plain one.",
        r"\\": "Write / in a path in place of \\.",
        r"= *-?\d+,\d": "Write numbers with a decimal point.",
        r"= *[\d.]+ ?%|= *\d:\d\d": 'Put a percentage or a duration in quotation marks, as in "80%".',
        r"= *-?\.\d": "Write 0 before the decimal point.",
        r"= *(?!true|false|inf|nan)[^\W\d]": "Put text in quotation marks.",
    }
    advice = next((cure for sign, cure in causes.items() if re.search(sign, line)), "Correct it.")
    return (
        f"{error}. The line is {quoted(line)}. {advice}" if place or "end of" in str(error) else f"{error}."
    )
