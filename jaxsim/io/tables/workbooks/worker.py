"""Runs calamine, as a script in a process of its own: `worker.py PATH MOST_BYTES`.

Calamine holds every cell between a sheet's corners and a copy of every repeated text, so a tiny file can ask
for any amount of memory, and a failure to get it aborts the process. Here that harms nothing.

It sends pickles: the sheets; then, for the sheet whose name comes back, the merged areas, the rows and None.
"""

import os
import pickle
import sys
import threading
import time
from typing import Any

TOO_LARGE = 3


def _watch(process: Any, most_bytes: int) -> None:
    while process.memory_info().rss < most_bytes:
        time.sleep(0.01)
    os._exit(TOO_LARGE)


def _send(message: object) -> None:
    pickle.dump(message, sys.stdout.buffer)


def _serve(path: str, most_bytes: int) -> None:
    import psutil
    import python_calamine as calamine

    threading.Thread(target=_watch, args=(psutil.Process(), most_bytes), daemon=True).start()
    # From a path it would trust the suffix, which exports often have wrong.
    with open(path, "rb") as file:
        book = calamine.load_workbook(file)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    _send({sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible for sheet in sheets})
    sys.stdout.flush()
    name, has_merges = pickle.load(sys.stdin.buffer)
    sheet = book.get_sheet_by_name(name, load_merged_cells=has_merges)
    _send(sheet.merged_cell_ranges if has_merges else [])
    if sheet.end:
        for number, row in enumerate(sheet.iter_rows(preserve_errors=True, empty_as_none=True), 1):
            if row.count(None) < len(row):
                margin = [None] * (sheet.end[1] + 1 - len(row))
                _send((number, margin + [x.value if type(x) is calamine.CellError else x for x in row]))
    _send(None)


if __name__ == "__main__":
    try:
        _serve(sys.argv[1], int(sys.argv[2]))
    except BaseException as error:  # A panic in Rust is no Exception.
        _send(error if isinstance(error, ImportError) else ValueError(str(error)))
