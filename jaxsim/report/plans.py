"""A plan in sentences, with Erlang C's beside it."""

from collections.abc import Iterator

import numpy as np

from jaxsim.core.words import counted, number, percent, quoted, some
from jaxsim.io.tables.column import SECONDS
from jaxsim.report.cells import in_short
from jaxsim.report.layout import Report
from jaxsim.report.measurements import loss_words
from jaxsim.report.plan_plots import plan_plot
from jaxsim.report.plan_tables import in_grids, overruns, plan_tables, shown_as
from jaxsim.studies import Staffing
from jaxsim.studies.staffing.duties import MOST_OVERRUN
from jaxsim.studies.staffing.outcome import Outcome
from jaxsim.studies.targets import NO, UNCLEAR, YES
from jaxsim.studies.units import PERCENT


def report(plan: Staffing, full: bool) -> Report:
    meanings = dict.fromkeys(duty.target.meaning for duty in plan.duties if duty.target.meaning)
    notes = [_on_confirming(plan), *_on_rota(plan), _on_erlang(plan), *meanings, *_on_overrun(plan)]
    notes += ["For the intervals, and Erlang C's plan by part, add --csv or --report."] * in_grids(plan, full)
    notes += [f"Of the replay: {plan.replay.summary.promise}"] if plan.replay else []
    return Report(
        f"servers for {' and '.join(plan.force.names)}, seed {plan.run.seed}", plan.summary.method,
        plan.summary.promise, [_answer(plan), *_on_losses(plan), *_on_pay(plan), *_on_replay(plan)],
        list(plan_tables(plan, full)), notes + plan.cautions, [plan_plot(plan)],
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
        words = "give up" if figure.quantity == "abandoned" else loss_words(plan.force.net)
        shares, where = (
            figure.by_part(plan.summary).mean,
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
    when = f"the log's own {counted(days, 'day')}, and not in the long run"
    yield f"Replayed on {when}, it gives {', '.join(figures)}."
    if missed:
        share = f"{len(missed)} of them ({len(missed) / days:.0%})"
        yield f"It would have missed the target on {share}: {some(missed, 4)}."
    elif missed is not None:
        yield "It would have missed the target on none of those days, each taken as a whole."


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
    if any(overruns(plan, one) for one in (plan.outcome, plan.erlang_outcome)):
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
        f"A part meets the target only if its whole {percent(plan.summary.level)} confidence interval does."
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
