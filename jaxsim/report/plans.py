"""A plan as tables and sentences, with Erlang C's beside it."""

from collections.abc import Iterator

import numpy as np

from jaxsim.core.words import counted, number, percent, quoted, some
from jaxsim.io.tables.column import SECONDS
from jaxsim.report.cells import in_short, with_reach
from jaxsim.report.layout import Report, Table
from jaxsim.report.plan_plots import plan_plot, shown_as
from jaxsim.studies import Staffing
from jaxsim.studies.staffing.duties import MOST_OVERRUN, by_part
from jaxsim.studies.staffing.erlang import ErlangPlan
from jaxsim.studies.staffing.outcome import Outcome
from jaxsim.studies.subjects import Figure
from jaxsim.studies.targets import NO, UNCLEAR, YES
from jaxsim.studies.units import PERCENT, Scale, duration

Columns = Iterator[tuple[str, list[str]]]
# Nearer its limit than this, the overrun has a bearing on the plan.
_NOTABLE_OVERRUN = MOST_OVERRUN / 2
_MOST_PARTS_TWICE = 48


def report(plan: Staffing, full: bool) -> Report:
    meanings = dict.fromkeys(duty.target.meaning for duty in plan.duties if duty.target.meaning)
    notes = [_on_confirming(plan), *_on_rota(plan), _on_erlang(plan), *meanings, *_on_overrun(plan)]
    notes += [f"The replay is not the steady state. {plan.replay.summary.promise}"] if plan.replay else []
    return Report(
        f"servers for {' and '.join(plan.force.names)}, seed {plan.run.seed}", plan.summary.method,
        plan.summary.promise, [_answer(plan), *_on_losses(plan), *_on_pay(plan), *_on_replay(plan)],
        list(_tables(plan, full)), notes + plan.cautions, [plan_plot(plan)],
        warnings=["The plan is not shown to meet the target in every part."] * (plan.meets == UNCLEAR),
        model=plan.model,
    )  # fmt: skip


def _answer(plan: Staffing) -> str:
    targets = " and ".join(dict.fromkeys(quoted(duty.target.text) for duty in plan.duties if duty.asked))
    has = f"The plan has {_cost(plan, plan.outcome)}"
    if plan.meets == YES:
        return f"{has}, and meets {targets}{' in every part' * (len(plan.parts) > 1)}."
    doubts = [
        f"{words} {targets}{_where(plan, plan.outcome, verdict)}"
        for verdict, words in ((NO, "misses"), (UNCLEAR, "is not shown to meet"))
        if verdict in plan.meets_by_part
    ]
    return f"{has}, and {', and '.join(doubts)}. More runs (-n) may settle it."


def _on_losses(plan: Staffing) -> Iterator[str]:
    for figure in plan.losses:
        words = "give up" if figure.quantity == "abandoned" else "find no room"
        shares, where = (
            by_part(figure, plan.summary).mean,
            f" at {figure.place}" * (len(plan.force.net.names) > 1),
        )
        if not np.isnan(shares).all():
            worst = int(np.nanargmax(shares))
            most = f", and up to {shares[worst]:.1%} from {plan.parts[worst].removeprefix('from ')}"
            most *= bool(len(shares) > 1 and shares[worst] > 0)
            yield f"Of those who come, {in_short(figure.read(plan.summary), PERCENT)} {words}{where}{most}."


def _on_pay(plan: Staffing) -> Iterator[str]:
    shrinkage = f"With {percent(plan.terms.shrinkage)} shrinkage, " * bool(plan.terms.shrinkage)
    paid = _each_cycle(plan, plan.rota.paid, "paid hours", "paid time")
    if plan.shifts:
        shifts = counted(sum(shift.people for shift in plan.shifts), "shift")
        yield f"{shrinkage}{'the' if shrinkage else 'The'} rota has {paid}, in {shifts}."
    elif shrinkage:
        people = f"{plan.rota.rostered.sum():,} rostered"
        yield f"{shrinkage}that takes {paid if len(plan.parts) > 1 else people}."


def _on_replay(plan: Staffing) -> Iterator[str]:
    if plan.replay is None:
        return
    figures = (
        f"{label} {in_short(figure.read(plan.replay.summary), scale)}"
        for figure in plan.figures
        for label, scale in [shown_as(plan, figure)]
    )
    days, missed = len(plan.replay.days), plan.days_missed
    yield f"Replayed on the log's {counted(days, 'day')}, it gives {', '.join(figures)}."
    if missed:
        yield f"It would have missed the target on {len(missed) / days:.0%} of them: {some(missed, 4)}."
    elif missed is not None:
        yield "It would have met the target on every one of them."


def _on_rota(plan: Staffing) -> Iterator[str]:
    if plan.shifts:
        yield (
            "The figures are for the servers whom the rota puts on duty, who may be more than are needed. No "
            "other shifts of these lengths cover that need for less pay."
            if plan.rota.proved
            else "The figures are for the servers whom the rota puts on duty."
        )
    if plan.terms.shrinkage:
        yield "Shrinkage takes the same share of those rostered in every part, rounded up to whole people."


def _on_overrun(plan: Staffing) -> Iterator[str]:
    if any(_overruns(plan, one) for one in (plan.outcome, plan.erlang_outcome)):
        yield (
            "Overrun is the share of a part for which more servers are busy than are on duty, as they finish "
            f"services. A part with over {percent(MOST_OVERRUN)} does not meet the target."
        )


def _on_confirming(plan: Staffing) -> str:
    earlier = (
        f" Servers were added after {plan.attempts - 1} earlier {'try' if plan.attempts == 2 else 'tries'}."
    )
    return (
        f"The figures come from {plan.summary.runs:,} runs on a fresh key, which had no part in the search. "
        f"A part meets the target only if its whole {percent(plan.summary.level)} confidence interval (±) "
        "does."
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
    shifts = ", which has no shifts," * bool(plan.shifts)
    return f"Erlang C's plan{shifts} has {_cost(plan, theirs)}, and {results[theirs.verdict]}."


def _cost(plan: Staffing, outcome: Outcome) -> str:
    if len(plan.parts) == 1:
        return counted(outcome.levels.sum(), "server")
    cost = _each_cycle(plan, plan.time_of(outcome.levels), "server-hours", "server time")
    past = plan.hours(plan.overtime(outcome)) or plan.overtime(outcome)
    return cost + f" on duty and {number(past, 2)} more past the end of shifts" * bool(past)


def _each_cycle(plan: Staffing, time: float | None, hours: str, plain: str) -> str:
    if plan.unit is None:
        return f"{number(time, 6)} units of {plain} a period"
    days = round((plan.terms.cycle or 0) * SECONDS[plan.unit] / SECONDS["days"], 6)
    return (
        f"{number(plan.hours(time), 6)} {hours} a {'day' if days == 1 else 'week' if days == 7 else 'period'}"
    )


def _where(plan: Staffing, outcome: Outcome, verdict: str) -> str:
    chosen, judged = [one == verdict for one in outcome.verdicts], sum(map(bool, outcome.verdicts))
    return f" in {sum(chosen)} of {judged} parts ({plan.name_parts(chosen)})" * (len(chosen) > 1)


def _overruns(plan: Staffing, outcome: Outcome | str) -> list[Figure]:
    """Those that are worth a column."""
    return [
        duty.figure
        for duty, verdicts in zip(plan.duties, getattr(outcome, "by_duty", ()), strict=False)
        if not duty.asked and isinstance(outcome, Outcome)
        if (by_part(duty.figure, outcome.summary).high[verdicts.astype(bool)] > _NOTABLE_OVERRUN).any()
    ]


def _figures(plan: Staffing, outcome: Outcome, figures: list[Figure]) -> Columns:
    for figure in figures:
        label, scale = shown_as(plan, figure)
        yield label, [with_reach(row, scale) for row in np.transpose(by_part(figure, outcome.summary))]


def _people(plan: Staffing, heading: str, levels: np.ndarray) -> Columns:
    for name, own in zip(plan.force.names, levels, strict=True):
        yield f"{name} " * (len(levels) > 1) + heading, list(map(str, own))


def _columns(plan: Staffing) -> Columns:
    force = plan.force
    rates = force.demand()[0][force.serves.any(axis=0)].sum(axis=0)
    rates *= SECONDS["hours"] / SECONDS[plan.unit] if plan.unit else 1
    yield "arrivals an hour" if plan.unit else "arrival rate", [number(rate, 3) for rate in rates]
    yield from _people(plan, "servers", plan.outcome.levels)
    yield from _people(plan, "needed", plan.needs) if plan.shifts else ()
    yield from _people(plan, "rostered", plan.rota.rostered) if plan.terms.shrinkage else ()
    yield from _figures(plan, plan.outcome, plan.figures + _overruns(plan, plan.outcome))
    yield "meets", [verdict or "" for verdict in plan.meets_by_part]
    asked = list(dict.fromkeys(duty.figure for duty in plan.duties if duty.asked))
    for figure in asked if plan.replay else ():
        assert plan.replay
        label, scale = shown_as(plan, figure)
        means = by_part(figure, plan.replay.summary).mean
        yield "replayed" + f" {label}" * (len(asked) > 1), [_rounded(mean, scale) for mean in means]


def _erlang_columns(plan: Staffing, erlang: ErlangPlan) -> Columns:
    theirs = plan.erlang_outcome
    yield from _people(plan, "servers", erlang.levels)
    asked = [pair for pair in zip(plan.duties, erlang.predicted, strict=True) if pair[0].asked]
    for duty, predicted in asked:
        label, scale = shown_as(plan, duty.figure)
        which = f" {label}" * (len(asked) > 1)
        if not np.isnan(predicted).all():
            yield f"predicts{which}", [_rounded(x, scale) for x in predicted]
        if isinstance(theirs, Outcome):
            yield f"really gives{which}", next(_figures(plan, theirs, [duty.figure]))[1]
    if isinstance(theirs, Outcome):
        yield from _figures(plan, theirs, _overruns(plan, theirs))


def _tables(plan: Staffing, full: bool) -> Iterator[Table]:
    yield _table(plan, "", _columns(plan))
    yield from _shifts(plan)
    if isinstance(plan.erlang, ErlangPlan) and (full or len(plan.parts) <= _MOST_PARTS_TWICE):
        yield _table(plan, "Erlang C's plan", _erlang_columns(plan, plan.erlang))


def _table(plan: Staffing, title: str, columns: Columns) -> Table:
    headings, texts = zip(("part", plan.parts), *columns, strict=True)
    # Each stretch of parts with nobody there and nothing to judge is shown by its first.
    closed = [not (x.any() or y) for x, y in zip(plan.rota.rostered.T, plan.meets_by_part, strict=True)]
    rows = [
        [row[0], "closed", *[""] * (len(row) - 2)] if shut else row
        for row, shut, before in zip(zip(*texts, strict=True), closed, [False, *closed], strict=False)
        if not (shut and before)
    ]
    return Table(title, headings, rows)


def _shifts(plan: Staffing) -> Iterator[Table]:
    for name in plan.force.names if plan.shifts else ():
        people = {(x.start, x.length): x.people for x in plan.shifts if x.team == name}
        starts, lengths = sorted({x for x, _ in people}), sorted({x for _, x in people}, reverse=True)
        rows = [
            [time, *(str(people.get((start, length), "")) for length in lengths)]
            for start, time in zip(starts, plan.clock_times(starts), strict=True)
        ]
        headings = ["start", *(f"for {duration(length, plan.unit)}" for length in lengths)]
        yield Table("Who starts when" + f" in {name}" * (len(plan.force.names) > 1), headings, rows)


def _rounded(value: float, scale: Scale) -> str:
    return "–" if np.isnan(value) else f"{value:.1%}" if scale is PERCENT else scale.text(value, 3)
