"""OpenDocument spreadsheets. The libraries for them hold a whole sheet in memory, so its XML is read here."""

import datetime
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse
from xml.parsers import expat

from jaxsim.io.tables.durations import seconds_in
from jaxsim.io.tables.workbooks.values import MOST_COLUMNS, NO_VALUE, Rows, time_from

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_EPOCH = datetime.datetime(1899, 12, 30)


class Ods:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.names: list[str] = []
        self.hidden: set[str] = set()
        hiding_styles, style = set(), ""

        def note(tag: str, attributes: dict[str, str]) -> None:
            nonlocal style
            if tag.endswith(("}table", "}style", "}table-properties")):
                given = {key.rpartition("}")[2]: value for key, value in attributes.items()}
                if tag.endswith("}style"):
                    style = given.get("name", "")
                elif given.get("display") == "false":
                    hiding_styles.add(style)
                elif tag.endswith("}table") and "name" in given:
                    self.names.append(given["name"])
                    self.hidden.update([given["name"]] * (given.get("style-name") in hiding_styles))

        parser = expat.ParserCreate(namespace_separator="}")
        parser.StartElementHandler = note
        with archive.open("content.xml") as content:
            parser.ParseFile(content)

    def rows(self, name: str, width: int | None) -> Iterator[Rows]:
        row, is_wanted = 1, False
        with self._archive.open("content.xml") as content:
            for event, element in iterparse(content, ("start", "end")):
                if element.tag == f"{_TABLE}table":
                    if is_wanted:
                        return
                    is_wanted = event == "start" and element.get(f"{_TABLE}name") == name
                elif event == "end" and element.tag == f"{_TABLE}table-row":
                    if is_wanted:
                        repeats = _repeats(element, "rows")
                        yield row, repeats, _values(element, width or MOST_COLUMNS)
                        row += repeats
                    element.clear()


def _repeats(element: Element, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}-repeated", 1)))


def _values(row: Element, width: int) -> list[object]:
    values: list[object] = []
    place = 0
    for cell in row:
        end = min(place + _repeats(cell, "columns"), width)
        # Most rows end in a blank that is repeated to the edge of the sheet.
        if end > place and (value := _value(cell)) != "":
            values += [None] * (place - len(values)) + [value] * (end - place)
        place = end
    return values


def _value(cell: Element) -> object:
    kind = None if cell.get(f"{_CALC}value-type") == "error" else cell.get(f"{_OFFICE}value-type")
    stored = cell.get(f"{_OFFICE}{kind}-value") or cell.get(f"{_OFFICE}value")
    if kind in ("float", "percentage", "currency") and stored:
        return int(stored) if stored.isdigit() else float(stored)
    if kind == "time" and stored and (seconds := seconds_in(stored)) is not None:
        return time_from(seconds / 86400, _EPOCH)
    if kind == "date" and stored:
        return stored.replace("T", " ").removesuffix(" 00:00:00")
    if kind == "boolean" and stored:
        return stored == "true"
    paragraphs = cell.findall(f"{_TEXT}p")
    if kind == "string" and not paragraphs and (text := cell.get(f"{_OFFICE}string-value")) is not None:
        return text
    if not paragraphs and cell.get(f"{_TABLE}formula"):
        return NO_VALUE
    for paragraph in paragraphs:
        for part in paragraph.iter():
            if part.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
                part.text = " "
    return " ".join("".join(paragraph.itertext()) for paragraph in paragraphs)
