"""jaxsim check"""

from typing import Any

import numpy as np

from jaxsim.cli.options import Json, ModelPath, Precision, open_model
from jaxsim.cli.output import Table, print_json, print_table
from jaxsim.cli.summary import fact_text
from jaxsim.cli.view import View, view_of
from jaxsim.core.errors import ModelError


def command(path: ModelPath, as_json: Json = False) -> None:
    """Show each station's load, and whether the model is stable."""
    with Precision.double.in_force():
        file = open_model(path)
        view = view_of(file)
        facts, breakdowns = dict(view.facts()), list(view.breakdowns(file.source.time_unit))
        try:
            verdict, ok = view.verdict(), True
        except ModelError as error:
            verdict, ok = f"{path}: {error}", False
    if as_json:
        head = {"kind": file.kind, "ok": ok, "verdict": verdict, "warnings": file.source.warnings}
        facts |= {name: found for name, _, found in breakdowns}
        print_json(head | {"names": view.names} | {name.replace(" ", "_"): x for name, x in facts.items()})
    else:
        _print_facts(view, facts)
        for _, table, _ in breakdowns:
            print()
            print_table(table)
        print(end="\n" * bool(breakdowns))
    if not ok:
        raise ModelError(verdict)
    if not as_json:
        print(verdict)


def _print_facts(view: View, facts: dict[str, Any]) -> None:
    columns = {name: np.asarray(fact) for name, fact in facts.items() if np.ndim(fact)}
    if columns:
        rows = [
            [view.names[i] if view.names else str(i), *map(fact_text, row)]
            for i, row in enumerate(zip(*columns.values(), strict=True))
        ]
        print_table(Table("", [view.row, *columns], rows))
    for name, fact in facts.items():
        if name not in columns:
            print(f"{name}: {fact_text(fact)}")
