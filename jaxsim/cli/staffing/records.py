"""A plan as JSON and as a CSV file."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxsim.cli.staffing.erlang import ErlangPlan
from jaxsim.cli.staffing.planning import Outcome
from jaxsim.cli.staffing.rota import Rota
from jaxsim.cli.staffing.words import remarks
from jaxsim.core.estimate import Estimate
from jaxsim.io.results.store import as_text, write_csv


def plan_json(rota: Rota) -> dict[str, Any]:
    team, duties, outcome, attempts, erlang, compared, events = rota.staffing
    found = {
        team.kind: team.name,
        "targets": list(dict.fromkeys(duty.said for duty in duties)),
        "parts": rota.parts,
        **_plan(rota, outcome.levels, outcome),
        "attempts": attempts,
        "events": round(events),
        "cautions": remarks(rota),
        "erlang_c": None,
    }
    if isinstance(erlang, ErlangPlan):
        found["erlang_c"] = _plan(rota, erlang.levels, compared) | {"predicted": erlang.predicted}
    return found


def _plan(rota: Rota, levels: np.ndarray, outcome: Outcome | str) -> dict[str, Any]:
    found = {
        "servers": levels,
        "server_time": rota.server_time(levels),
        "server_hours": rota.server_hours(levels),
    }
    if isinstance(outcome, str):
        return found | {"refusal": outcome}
    results = [
        {
            "quantity": duty.figure.name,
            "station": duty.figure.place,
            "class": duty.figure.kind,
            "part": part,
        }
        | dict(zip(Estimate._fields, row, strict=True))
        for duty, figure in zip(rota.staffing.duties, outcome.figures, strict=True)
        for part, row in enumerate(np.transpose(figure))
        if not np.isnan(row[0])
    ]
    verdicts = {"meets": outcome.verdict, "meets_by_part": outcome.verdicts}
    return found | verdicts | {"n": outcome.summary.runs, "results": results}


def write_table(rota: Rota, path: Path) -> None:
    _, duties, outcome, _, erlang, compared, _ = rota.staffing
    columns: dict[str, Any] = {
        "part": range(rota.net.parts),
        "from": rota.parts,
        "servers": outcome.levels,
    }
    plans = [("", outcome)]
    if isinstance(erlang, ErlangPlan):
        columns["erlang_c_servers"] = erlang.levels
        plans += [("erlang_c ", compared)] if isinstance(compared, Outcome) else []
    for prefix, one in plans:
        for duty, figure in zip(duties, one.figures, strict=True):
            for field in ("mean", "low", "high"):
                values = getattr(figure, field)
                columns[f"{prefix}{duty.figure.label}: {field}"] = ["" if np.isnan(x) else x for x in values]
        columns[f"{prefix}meets"] = [verdict or "" for verdict in one.verdicts]
    summary = outcome.summary
    rows = ([*row, summary.method, as_text(summary.promise)] for row in zip(*columns.values(), strict=True))
    write_csv(path, [*columns, "method", "promise"], rows)
