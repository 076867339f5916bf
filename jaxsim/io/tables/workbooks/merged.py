"""Merged cells. A workbook stores the value in the first of them, and shows it across all."""

from collections.abc import Iterable, Iterator

from jaxsim.io.tables.delimited import Row
from jaxsim.io.tables.workbooks.survey import Area


def unmerged(rows: Iterable[Row], areas: Iterable[Area]) -> Iterator[tuple[int, list[str], set[int]]]:
    """The rows that hold something of their own, filled in, each with the places that repeat a row above."""
    waiting = sorted(areas, reverse=True)
    covering: dict[int, tuple[int, int, str]] = {}
    for row, cells in rows:
        while waiting and waiting[-1][0][0] < row:
            (top, left), (bottom, right) = waiting.pop()
            if top + 1 == row and any(cells[left : left + 1]):
                places = range(left, min(right + 1, len(cells)))
                covering.update(dict.fromkeys(places, (row, bottom + 1, cells[left])))
        covering = {place: cover for place, cover in covering.items() if cover[1] >= row}
        repeated = {place for place, cover in covering.items() if cover[0] < row}
        if any(cell and place not in repeated for place, cell in enumerate(cells)):
            for place, (_, _, value) in covering.items():
                cells[place] = value
            yield row, cells, repeated
