"""Time and memory to load a model whose law is a long column of data."""

import argparse
import csv
import datetime
import itertools
import multiprocessing
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import openpyxl

import jaxsim as js
from experiments.timing import peak_megabytes

MODEL = """kind = "queue"
time_unit = "seconds"
[[station]]
arrivals = {{ law = "empirical", file = "{}", column = "{}" }}
service = {{ law = "deterministic", value = 0.1 }}
"""
BLOCK = 100_000


def write_log(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    clock = np.datetime64("2024-01-01T00:00:00.000")
    with path.open("w") as file:
        file.write("stamps,numbers\n")
        for _ in range(rows // BLOCK):
            gaps = rng.exponential(1000, BLOCK).round()
            stamps = clock + np.cumsum(gaps).astype("timedelta64[ms]")
            clock = stamps[-1]
            cells = zip(np.datetime_as_string(stamps).tolist(), (gaps / 1000).tolist(), strict=True)
            file.writelines(f"{stamp},{gap}\n" for stamp, gap in cells)


def write_workbook(path: Path, log: Path) -> None:
    """The first block of the log, in cells of dates and numbers."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    with log.open() as file:
        rows = csv.reader(file)
        sheet.append(next(rows))
        for stamp, gap in itertools.islice(rows, BLOCK):
            sheet.append([datetime.datetime.fromisoformat(stamp), float(gap)])
    book.save(path)


def write_parquet(path: Path, log: Path) -> None:
    import polars as pl

    pl.read_csv(log, try_parse_dates=True, n_rows=10 * BLOCK).write_parquet(path)


def in_fresh_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        return fresh.apply(function, arguments)


def load(path: Path) -> tuple[float, float]:
    """A workbook is read by a child process, whose time counts too."""
    start = sum(os.times()[:4])
    with warnings.catch_warnings(action="error"):
        js.load(path)
    return sum(os.times()[:4]) - start, peak_megabytes()


def report(data: Path, rows: int, column: str) -> None:
    (model := data.with_name("model.toml")).write_text(MODEL.format(data.name, column))
    seconds, peak = in_fresh_process(load, model)
    size = data.stat().st_size / 1e6
    print(f"| {data.name} | {rows:,} | {size:.0f} | {column} | {seconds:.1f} | {peak:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[1_000_000, 10_000_000])
    print("| File | Rows | MB | Column | CPU seconds | Peak memory, MB |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        log, workbook, parquet = (Path(folder, f"log.{kind}") for kind in ("csv", "xlsx", "parquet"))
        for rows in parser.parse_args().rows:
            write_log(log, rows)
            for column in ("numbers", "stamps"):
                report(log, rows, column)
        # A process starts with the peak memory of its parent.
        in_fresh_process(write_parquet, parquet, log)
        report(parquet, min(rows, 10 * BLOCK), "stamps")
        write_workbook(workbook, log)
        report(workbook, BLOCK, "stamps")


if __name__ == "__main__":
    main()
