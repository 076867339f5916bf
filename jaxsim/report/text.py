"""A report as text, whose tables fit 80 columns. No cell is ever cut short."""

import itertools
import re
import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len, chop_cells

from jaxsim.report.layout import Report, Table

WIDTH = 80
_GAP, _WIDEST_NAME = "  ", 30
# With the spaces after it. A path may fold after a point, and a number may not.
_WORD = re.compile(r".+?(?: +|\.(?=[^\W\d])|$)")
Cell = Sequence[str]
"""Its lines."""


def as_text(report: Report, title: str = "", fold: int | None = None) -> str:
    """Sentences are left whole, for programs that search them, unless they are to `fold` at some width."""

    def prose(*sentences: str) -> str:
        lines = "\n".join(sentences).strip("\n").split("\n")
        return "\n".join(
            textwrap.fill(x, fold, break_long_words=False, break_on_hyphens=False) if fold else x
            for x in lines
        )

    heading = f"{title}: {report.heading}" if title and report.heading else report.heading
    tables = (block for table in (*report.tables, *report.appendix) for block in table_blocks(table))
    return "\n\n".join(
        filter(None, (prose(heading, report.promise), *tables, prose(*report.notes), prose(*report.answer)))
    )


def table_blocks(table: Table) -> Iterator[str]:
    """One that is too wide has its headings folded, then its names, and then goes on below itself."""
    columns: list[list[Cell]] = [
        [[cell] for cell in column] for column in zip(table.headings, *table.rows, strict=True)
    ]
    if _width(list(map(_narrowed, columns))) > WIDTH:
        columns[0][1:] = [chop_cells(cell[0], _WIDEST_NAME) or [""] for cell in columns[0][1:]]
    (names, *rest), title = columns, _folded(table.title, WIDTH)
    first, *widths = (_width([_narrowed(column)]) + len(_GAP) for column in columns)
    # The least room that takes no more blocks leaves none with a stray column.
    splits = [_starts(widths, room) for room in range(1, WIDTH - first + len(_GAP) + 1)]
    starts = min(splits, key=len)
    for start, end in zip(starts, [*starts[1:], len(rest)], strict=True):
        block = [names, *rest[start:end]]
        block = block if _width(block) <= WIDTH else list(map(_narrowed, block))
        yield "\n".join([*filter(None, title * (start == 0)), *_lines(block)])


def _starts(widths: Sequence[int], room: int) -> list[int]:
    """The first column of each block."""
    starts, used = [0], 0
    for number, width in enumerate(widths):
        if used and used + width > room:
            starts, used = [*starts, number], 0
        used += width
    return starts


def _narrowed(column: Sequence[Cell]) -> list[Cell]:
    """With its heading folded to the width of its cells, or of its longest word."""
    (heading,), cells = column[0], column[1:]
    words = [[word.strip()] for word in _WORD.findall(heading)]
    return [_folded(heading, min(_width([[*cells, *words]]), _WIDEST_NAME) or 1), *cells]


def _folded(text: str, width: int) -> list[str]:
    lines = [""]
    for word in _WORD.findall(text):
        lines += [word] if lines[-1] and cell_len(lines[-1] + word.rstrip()) > width else [lines.pop() + word]
    return [piece for line in lines for piece in chop_cells(line.rstrip(), width)] or [""]


def _width(columns: Sequence[Sequence[Cell]]) -> int:
    widths = (max((cell_len(line) for cell in column for line in cell), default=0) for column in columns)
    return sum(widths) + len(_GAP) * (len(columns) - 1)


def _lines(columns: Sequence[Sequence[Cell]]) -> Iterator[str]:
    """A row's cells end on its last line. A row that has no figure here is left out."""
    widths = [_width([column]) for column in columns]
    for row in (row for row in zip(*columns, strict=True) if any([*cell] != ["–"] for cell in row[1:])):
        for line in reversed(list(itertools.zip_longest(*map(reversed, row), fillvalue=""))):
            first, *pads = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
            cells = (pad + cell for pad, cell in zip(pads, line[1:], strict=True))
            yield _GAP.join((line[0] + first, *cells)).rstrip()
