"""A model's loads as tables."""

import numpy as np

from jaxsim.core.words import number
from jaxsim.report.cells import fact_text
from jaxsim.report.layout import Report, Table
from jaxsim.studies import Check
from jaxsim.studies.units import duration, unit_of


def report(check: Check, full: bool) -> Report:
    view, tables = check.view, []

    def texts(name: str, facts: np.ndarray) -> list[str]:
        return [
            duration(x, unit_of(view.model)) if name == "mean service" and x else fact_text(x) for x in facts
        ]

    cells = {name: texts(name, np.atleast_1d(fact)) for name, fact in check.facts.items()}
    if columns := {name: cells[name] for name, fact in check.facts.items() if np.ndim(fact)}:
        rows = enumerate(zip(*columns.values(), strict=True))
        tables.append(Table("", [view.row, *columns], [[view.name_of(i), *row] for i, row in rows]))
    for by, names, headings, loads in check.breakdowns:
        loaded = [["closed" if load == np.inf else number(load, 3) for load in row] for row in loads]
        tables.append(
            Table(f"Load by {by}", [by, *headings], [[x, *row] for x, row in zip(names, loaded, strict=True)])
        )
    notes = [f"{name}: {text}" for name, (text, *_) in cells.items() if name not in columns]
    return Report("", "", "", [check.verdict], tables, notes)
