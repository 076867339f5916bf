"""A plan as a table, with Erlang C's beside it."""

import numpy as np

from jaxsim.cli.output import Table, number
from jaxsim.cli.service.tables import PERCENTAGES, with_reach
from jaxsim.cli.staffing.erlang import ErlangPlan
from jaxsim.cli.staffing.planning import Outcome
from jaxsim.cli.staffing.rota import Rota
from jaxsim.cli.staffing.team import Duty
from jaxsim.core.estimate import Estimate


def plan_table(rota: Rota) -> Table:
    _, duties, outcome, _, erlang, compared, _ = rota.staffing
    columns = [
        ("part", rota.parts),
        ("arrivals an hour" if rota.unit else "arrival rate", [number(x, 3) for x in rota.rates()]),
        ("servers", list(map(str, outcome.levels))),
        *((rota.label(duty), _cells(duty, x)) for duty, x in zip(duties, outcome.figures, strict=True)),
        ("meets", [verdict or "" for verdict in outcome.verdicts]),
    ]
    if isinstance(erlang, ErlangPlan):
        columns.append(("Erlang C", list(map(str, erlang.levels))))
        for index, (duty, predicted) in enumerate(zip(duties, erlang.predicted, strict=True)):
            which = f" {rota.label(duty)}" * (len(duties) > 1)
            if not np.isnan(predicted).all():
                columns.append((f"predicts{which}", [_plain(duty, value) for value in predicted]))
            if isinstance(compared, Outcome):
                columns.append((f"really gives{which}", _cells(duty, compared.figures[index])))
    headings, cells = zip(*columns, strict=True)
    return Table("", headings, _without_closed(list(map(list, zip(*cells, strict=True))), outcome))


def _cells(duty: Duty, figure: Estimate) -> list[str]:
    return [with_reach(duty.figure.quantity, row) for row in np.transpose(figure)]


def _plain(duty: Duty, value: float) -> str:
    if np.isnan(value):
        return "–"
    return f"{value:.1%}" if duty.figure.quantity in PERCENTAGES else number(value, 3)


def _without_closed(rows: list[list[str]], outcome: Outcome) -> list[list[str]]:
    """Each stretch of parts with no servers and nothing to judge is shown by its first."""
    closed = [
        not level and not verdict for level, verdict in zip(outcome.levels, outcome.verdicts, strict=True)
    ]
    return [
        [row[0], "", "0", "closed", *[""] * (len(row) - 4)] if shut else row
        for row, shut, before in zip(rows, closed, [False, *closed], strict=False)
        if not (shut and before)
    ]
