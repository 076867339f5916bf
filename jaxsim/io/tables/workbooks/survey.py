"""What a sheet holds that calamine does not tell, and without which a cell would be misread in silence."""

import dataclasses
import io
import posixpath
import zipfile
from pathlib import Path
from xml.etree.ElementTree import Element, iterparse, parse

Area = tuple[tuple[int, int], tuple[int, int]]
"""The first and the last cell, each a row and a column counted from 0."""

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)


@dataclasses.dataclass
class Survey:
    """Cells are known by their row from 1 and their column from 0.

    Attributes:
        unstored: the formulas with no stored value, which calamine gives as blanks.
        negative: the numbers below 0 that have a format. Under that of a time, it gives -0:05 as 23:55.
        merged: the merged areas of an .ods sheet. It knows those of the others.
        last_row: the last of an .ods sheet that holds something. It drops those past the limit.
    """

    is_1904: bool = False
    unstored: list[tuple[int, int]] = dataclasses.field(default_factory=list)
    negative: dict[tuple[int, int], float] = dataclasses.field(default_factory=dict)
    merged: list[Area] = dataclasses.field(default_factory=list)
    last_row: int = 0


def survey_xls(path: Path, name: str) -> Survey:
    """Its records are not XML, and xlrd gives their numbers as they are stored."""
    import xlrd

    with xlrd.open_workbook(path, io.StringIO(), on_demand=True, ragged_rows=True) as book:
        found = Survey(bool(book.datemode))
        for number, row in enumerate(book.sheet_by_name(name).get_rows(), 1):
            for place, cell in enumerate(row):
                if cell.ctype == xlrd.XL_CELL_DATE and cell.value < 0:
                    found.negative[number, place] = cell.value
    return found


def survey_xlsx(archive: zipfile.ZipFile, part: str, name: str) -> Survey:
    parts = {found.lower().replace("\\", "/"): found for found in archive.namelist()}
    folder = posixpath.dirname(part.lower().replace("\\", "/"))
    book = parse(archive.open(part))
    links = parse(archive.open(parts[posixpath.join(folder, "_rels/workbook.xml.rels")]))
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    target = next(other.attrib["Target"] for other in links.getroot() if other.get("Id") == link)
    found = Survey(any(x.get("date1904") in ("1", "true") for x in book.iterfind("{*}workbookPr")))
    number = 0
    for _, row in iterparse(archive.open(parts[posixpath.join(folder, target.lower()).lstrip("/")])):
        if not row.tag.endswith("}row"):
            continue
        number, space = int(row.get("r", number + 1)), row.tag.removesuffix("row")
        for cell in row:
            value = cell.findtext(space + "v")
            is_text = value is not None and cell.get("t") == "str" or cell.get("t") == "inlineStr"
            if not value and not is_text and cell.find(space + "f") is not None:
                found.unstored.append((number, _place(row, cell)))
            elif value and value[0] == "-" and cell.get("t", "n") == "n" and cell.get("s", "0") != "0":
                found.negative[number, _place(row, cell)] = float(value)
        row.clear()
    return found


def _place(row: Element, cell: Element) -> int:
    """A cell's column, from a reference such as AB12, or else from the cells before it."""
    place = -1
    for before in [cell] if cell.get("r") else row:
        letters = before.get("r", "").rstrip("0123456789").upper()
        number = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))
        place = number - 1 if letters else place + 1
        if before is cell:
            break
    return place


def survey_ods(archive: zipfile.ZipFile, name: str) -> Survey:
    found, number, is_wanted = Survey(), 1, False
    for event, element in iterparse(archive.open("content.xml"), ("start", "end")):
        if element.tag == f"{_TABLE}null-date":
            found.is_1904 = element.get(f"{_TABLE}date-value", "").startswith("1904")
        elif element.tag == f"{_TABLE}table":
            is_wanted = event == "start" and element.get(f"{_TABLE}name") == name
        elif element.tag == f"{_TABLE}table-row" and event == "end":
            if is_wanted:
                number += _survey_row(found, element, number)
            element.clear()
    return found


def _survey_row(found: Survey, row: Element, number: int) -> int:
    """Gives how many rows this one stands for."""

    def count(element: Element, what: str) -> int:
        return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))

    place, repeats = 0, count(row, "rows-repeated")
    for cell in row:
        if cell.get(f"{_OFFICE}value-type"):
            found.last_row = number + repeats - 1
        elif cell.get(f"{_TABLE}formula") and cell.find(f"{_TEXT}p") is None:
            found.unstored.append((number, place))
        if (span := (count(cell, "rows-spanned"), count(cell, "columns-spanned"))) != (1, 1):
            found.merged.append(((number - 1, place), (number + span[0] - 2, place + span[1] - 1)))
        place += count(cell, "columns-repeated")
    return repeats
