"""Writing TOML, and a model file again with other servers, as its author laid it out.

Every command loads this module as it starts, so tomlkit is imported late.
"""

import copy
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsim.io.models.document import ModelFile, is_json
from jaxsim.io.models.fitted import fitted_of
from jaxsim.io.models.section import key_name
from jaxsim.io.results.store import replacing

MODEL_SUFFIXES = (".toml", ".json")
_NEVER_PATHS = ("name", "title", "column", "start", "end", "sheet")


def toml_text(text: str) -> str:
    import tomlkit

    return tomlkit.string(text).as_string()


def toml_key(text: str) -> str:
    import tomlkit

    return tomlkit.key(text).as_string()


def in_rows(values: Sequence[float], names: Sequence[str], each: int = 12) -> str:
    """A list over the period as TOML, with so many on `each` line and the name of that line's first part."""
    if len(values) <= each:
        return str(list(values))
    firsts = range(0, len(values), each)
    rows = ["".join(f"{value}, " for value in values[first : first + each]) for first in firsts]
    width = max(map(len, rows))
    lines = (f"    {row:<{width}} # {names[first]}\n" for row, first in zip(rows, firsts, strict=True))
    return f"[\n{''.join(lines)}]"


def write_staffed(
    file: ModelFile, servers: Mapping[tuple[str, str], Any], parts: Sequence[str], out: Path
) -> None:
    """`file` with these `servers` in the table of each kind and name. Paths of data follow it to `out`."""
    import tomlkit

    to_json = out.suffix.lower() == ".json"
    keeps_layout = not to_json and not is_json(file.source.path, file.text)
    document: Any = tomlkit.parse(file.text) if keeps_layout else copy.deepcopy(file.document)
    for (kind, name), own in servers.items():
        tables, levels = document[_spelled(document, kind)], [int(level) for level in own]
        tables = tables if isinstance(tables, list) else [tables]
        (table,) = (x for i, x in enumerate(tables) if str(x.get(_spelled(x, "name")) or i).strip() == name)
        listed = levels if to_json else tomlkit.array(in_rows(levels, parts))
        table[_spelled(table, "servers")] = levels[0] if len(levels) == 1 else listed
    fitted = fitted_of(file.model)
    if fitted and fitted.staffed([name for _, name in servers]).guess is None:
        table = document[_spelled(document, "fitted")]
        table.pop(_spelled(table, "guess"), None)
    for holder, key in list(_entries(document)):
        value = holder[key]
        if value is None and isinstance(holder, dict):
            del holder[key]
        elif isinstance(value, str) and key_name(str(key)) not in _NEVER_PATHS:
            _rebase(file, holder, key, out.parent)
    text = (
        json.dumps(document, indent=2, ensure_ascii=False, default=str) + "\n"
        if to_json
        else tomlkit.dumps(document)
    )
    with replacing(out) as written:
        written.write(text.encode())


def _spelled(table: dict[str, Any], key: str) -> str:
    return next((typed for typed in table if key_name(typed) == key), key)


def _entries(holder: Any) -> Iterator[tuple[Any, Any]]:
    for key in holder if isinstance(holder, dict) else range(len(holder)) if isinstance(holder, list) else ():
        yield holder, key
        yield from _entries(holder[key])


def _rebase(file: ModelFile, holder: Any, key: Any, folder: Path) -> None:
    typed = Path(holder[key].strip().replace("\\", "/"))
    data, moved = file.source.path.parent / typed, folder.resolve() != file.source.path.parent.resolve()
    if moved and data in file.source.files and not typed.is_absolute():
        try:
            holder[key] = Path(os.path.relpath(data.resolve(), folder.resolve())).as_posix()
        except ValueError:
            # Windows has no relative path from one drive to another.
            holder[key] = data.resolve().as_posix()
