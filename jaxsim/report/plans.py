"""A plan as a table, sentences and a plot, with Erlang C's beside it."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsim.core.words import capitalised, counted, number, percent, quoted
from jaxsim.io.tables.column import SECONDS
from jaxsim.report import plots
from jaxsim.report.cells import with_reach
from jaxsim.report.layout import Plot, Report, Table
from jaxsim.studies import Staffing
from jaxsim.studies.staffing.erlang import ErlangPlan
from jaxsim.studies.staffing.plan import Outcome
from jaxsim.studies.targets import NO, UNCLEAR, YES
from jaxsim.studies.units import PERCENT, Scale


def report(plan: Staffing, full: bool) -> Report:
    meanings = dict.fromkeys(duty.target.meaning for duty in plan.duties if duty.target.meaning)
    notes = [_on_confirming(plan), _on_erlang(plan), *meanings, *plan.cautions]
    plot = Plot("", functools.partial(_draw, plan), 1 + len(plan.duties), abreast=1)
    return Report(
        f"servers for {plan.team.name}, seed {plan.run.seed}", plan.summary.method, plan.summary.promise,
        [_answer(plan)], [_table(plan)], notes, [plot],
        warnings=["The plan is not shown to meet the target in every part."] * (plan.meets == UNCLEAR),
        model=plan.model,
    )  # fmt: skip


def _answer(plan: Staffing) -> str:
    targets = " and ".join(dict.fromkeys(quoted(duty.target.text) for duty in plan.duties))
    has = f"The plan has {_cost(plan, plan.servers)}"
    if plan.meets == YES:
        return f"{has}, and meets {targets}{' in every part' * (plan.servers.size > 1)}."
    doubts = [
        f"{words} {targets}{_where(plan, plan.outcome, verdict)}"
        for verdict, words in ((NO, "misses"), (UNCLEAR, "is not shown to meet"))
        if verdict in plan.meets_by_part
    ]
    return f"{has}, and {', and '.join(doubts)}. More runs (-n) may settle it."


def _on_confirming(plan: Staffing) -> str:
    earlier = (
        f" Servers were added after {plan.attempts - 1} earlier {'try' if plan.attempts == 2 else 'tries'}."
    )
    return (
        f"The figures come from {plan.summary.runs:,} runs on a fresh key, which had no part in the search. "
        "A part "
        f"meets the target only if its whole {percent(plan.summary.level)} confidence interval (±) does."
    ) + earlier * (plan.attempts > 1)


def _on_erlang(plan: Staffing) -> str:
    erlang, theirs = plan.erlang, plan.erlang_outcome
    if isinstance(erlang, str) or isinstance(theirs, str):
        return erlang if isinstance(erlang, str) else str(theirs)
    if theirs is plan.outcome:
        return "Erlang C gives the same plan."
    results = {
        YES: "meets the target too",
        NO: f"misses the target{_where(plan, theirs, NO)}",
        UNCLEAR: "is not shown to miss the target",
    }
    return f"Erlang C's plan has {_cost(plan, erlang.levels)}, and {results[theirs.verdict]}."


def _cost(plan: Staffing, levels: np.ndarray) -> str:
    cost = plan.cost(levels)
    if levels.size == 1:
        return counted(levels[0], "server")
    if plan.unit is None:
        return f"{number(cost['server_time'], 6)} units of server time a period"
    days = round(float(plan.team.net.period or 0) * SECONDS[plan.unit] / SECONDS["days"], 6)
    each = "day" if days == 1 else "week" if days == 7 else "period"
    return f"{number(cost['server_hours'], 6)} server-hours a {each}"


def _where(plan: Staffing, outcome: Outcome, verdict: str) -> str:
    chosen, judged = [one == verdict for one in outcome.verdicts], sum(map(bool, outcome.verdicts))
    return f" in {sum(chosen)} of {judged} parts ({plan.name_parts(chosen)})" * (len(chosen) > 1)


def _duties(plan: Staffing) -> Iterator[tuple[int, str, Scale]]:
    """Each one's number, label and scale."""
    for index, duty in enumerate(plan.duties):
        figure = duty.figure._replace(place=None) if duty.figure.place == plan.team.name else duty.figure
        yield index, figure.label, figure.scale(duty.target.limit, plan.unit)


def _table(plan: Staffing) -> Table:
    def cells(outcome: Outcome, index: int, scale: Scale) -> list[str]:
        return [with_reach(row, scale) for row in np.transpose(outcome.figures[index])]

    rates = plan.team.demand()[0] * (SECONDS["hours"] / SECONDS[plan.unit] if plan.unit else 1)
    columns = [
        ("part", plan.parts),
        ("arrivals an hour" if plan.unit else "arrival rate", [number(rate, 3) for rate in rates]),
        ("servers", list(map(str, plan.servers))),
        *((label, cells(plan.outcome, index, scale)) for index, label, scale in _duties(plan)),
        ("meets", [verdict or "" for verdict in plan.meets_by_part]),
    ]
    if isinstance(plan.erlang, ErlangPlan):
        columns.append(("Erlang C", list(map(str, plan.erlang.levels))))
        for index, label, scale in _duties(plan):
            which, predicted = f" {label}" * (len(plan.duties) > 1), plan.erlang.predicted[index]
            if not np.isnan(predicted).all():
                columns.append((f"predicts{which}", [_predicted(x, scale) for x in predicted]))
            if isinstance(plan.erlang_outcome, Outcome):
                columns.append((f"really gives{which}", cells(plan.erlang_outcome, index, scale)))
    headings, texts = zip(*columns, strict=True)
    # Each stretch of parts with no servers and nothing to judge is shown by its first.
    closed = [
        not level and not verdict for level, verdict in zip(plan.servers, plan.meets_by_part, strict=True)
    ]
    rows = [
        [row[0], "", "0", "closed", *[""] * (len(row) - 4)] if shut else row
        for row, shut, before in zip(zip(*texts, strict=True), closed, [False, *closed], strict=False)
        if not (shut and before)
    ]
    return Table("", headings, rows)


def _predicted(value: float, scale: Scale) -> str:
    return "–" if np.isnan(value) else f"{value:.1%}" if scale is PERCENT else scale.text(value, 3)


def _draw(plan: Staffing, top: Any, *others: Any) -> None:
    work = plan.team.demand()[1]
    top.stairs(work, np.arange(len(work) + 1), fill=True, color="#d5dbe1", label="work that arrives")
    plots.steps(top, plan.servers, colour=plots.ACCENT, label="this plan", zorder=3)
    if isinstance(plan.erlang, ErlangPlan):
        plots.steps(top, plan.erlang.levels, colour=plots.ALERT, label="Erlang C", linewidth=1)
    top.set(title=f"Servers at {plan.team.name}", ylim=(0, None))
    top.yaxis.get_major_locator().set_params(integer=True)
    outcomes = (plan.outcome, plots.ACCENT, "this plan"), (plan.erlang_outcome, plots.ALERT, "Erlang C")
    for axes, (index, label, scale) in zip(others, _duties(plan), strict=True):
        for one, colour, name in outcomes:
            if isinstance(one, Outcome):
                mean, _, low, high = (scale.factor * field for field in one.figures[index])
                plots.steps(axes, mean, low, high, colour=colour, label=name, linewidth=1.2)
        limit = scale.factor * plan.duties[index].target.limit
        axes.axhline(limit, color=plots.INK, linestyle="--", linewidth=1, label="target")
        axes.set(title=capitalised(label), ylabel=scale.name or scale.sign)
    for axes in (top, *others):
        plots.label_parts(axes, plan.parts)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
