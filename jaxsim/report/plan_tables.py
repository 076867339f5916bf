"""A plan as tables: by part, as a week's grids, and who starts when."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxsim.core.words import capitalised, number
from jaxsim.io.tables.column import SECONDS
from jaxsim.report.cells import with_reach
from jaxsim.report.layout import Table, parts_shown
from jaxsim.studies import Staffing
from jaxsim.studies.replaying import Replay
from jaxsim.studies.staffing.duties import MOST_OVERRUN
from jaxsim.studies.staffing.erlang import ErlangPlan
from jaxsim.studies.staffing.outcome import Outcome
from jaxsim.studies.subjects import Figure
from jaxsim.studies.units import PERCENT, WEEKDAYS, Scale, duration

Columns = Iterator[tuple[str, list[str]]]
# Nearer its limit than this, the overrun has a bearing on the plan.
_NOTABLE_OVERRUN = MOST_OVERRUN / 2
_MOST_ROWS = 48


def shown_as(plan: Staffing, figure: Figure) -> tuple[str, Scale]:
    """Its label, which need not name the only place, and its scale."""
    limits = [duty.target.limit for duty in plan.duties if duty.figure == figure]
    short = figure._replace(place=None) if [figure.place] == plan.force.names else figure
    return short.label, figure.scale(limits, plan.unit)


def in_grids(plan: Staffing, full: bool) -> bool:
    """Whether it is a week of more parts than a terminal should list."""
    days = [name[:4] for name in plan.parts[:: max(len(plan.parts) // len(WEEKDAYS), 1)]]
    return not full and len(plan.parts) > _MOST_ROWS and days == [f"{day[:3]} " for day in WEEKDAYS]


def plan_tables(plan: Staffing, full: bool) -> Iterator[Table]:
    if in_grids(plan, full):
        figures = _means(plan, plan.outcome, [*plan.figures, *overruns(plan, plan.outcome)])
        yield from _grids(plan, (*_people(plan), *figures, *_replayed(plan, "replayed {}")))
    else:
        yield _table(plan, "", _columns(plan))
    yield from _shifts(plan)
    if isinstance(plan.erlang, ErlangPlan) and not in_grids(plan, full):
        yield _table(plan, "Erlang C's plan", _erlang_columns(plan, plan.erlang))


def overruns(plan: Staffing, outcome: Outcome | str) -> list[Figure]:
    """Those that are worth a column."""
    if isinstance(outcome, str):
        return []
    return [
        duty.figure
        for duty, judged in zip(plan.duties, outcome.by_duty.astype(bool), strict=True)
        if not duty.asked and (duty.figure.by_part(outcome.summary).high[judged] > _NOTABLE_OVERRUN).any()
    ]


def _figures(plan: Staffing, outcome: Outcome, figures: Sequence[Figure]) -> Columns:
    for figure in figures:
        label, scale = shown_as(plan, figure)
        yield label, [with_reach(row, scale) for row in np.transpose(figure.by_part(outcome.summary))]


def _means(plan: Staffing, found: Outcome | Replay, figures: Sequence[Figure]) -> Columns:
    for figure in figures:
        label, scale = shown_as(plan, figure)
        yield label, [_rounded(mean, scale) for mean in figure.by_part(found.summary).mean]


def _replayed(plan: Staffing, heading: str) -> Columns:
    asked = list(dict.fromkeys(duty.figure for duty in plan.duties if duty.asked))
    for label, cells in _means(plan, plan.replay, asked) if plan.replay else ():
        yield (heading if len(asked) == 1 else "replayed {}").format(label), cells


def _counts(plan: Staffing, heading: str, levels: np.ndarray) -> Columns:
    for name, own in zip(plan.force.names, levels, strict=True):
        yield heading + f" in {name}" * (len(levels) > 1), list(map(str, own))


def _people(plan: Staffing) -> Columns:
    yield from _counts(plan, "servers", plan.outcome.levels)
    yield from _counts(plan, "needed", plan.needs) if plan.shifts else ()
    yield from _counts(plan, "rostered", plan.rota.rostered) if plan.terms.shrinkage else ()


def _columns(plan: Staffing) -> Columns:
    force = plan.force
    rates = plan.demand[0][force.serves.any(axis=0)].sum(axis=0)
    rates *= SECONDS["hours"] / SECONDS[plan.unit] if plan.unit else 1
    yield "arrivals an hour" if plan.unit else "arrival rate", [number(rate, 3) for rate in rates]
    yield from _people(plan)
    yield from _figures(plan, plan.outcome, [*plan.figures, *overruns(plan, plan.outcome)])
    yield "meets", [verdict or "" for verdict in plan.meets_by_part]
    yield from _replayed(plan, "replayed")


def _erlang_columns(plan: Staffing, erlang: ErlangPlan) -> Columns:
    theirs = plan.erlang_outcome
    yield from _counts(plan, "servers", erlang.levels)
    asked = [pair for pair in zip(plan.duties, erlang.predicted, strict=True) if pair[0].asked]
    for duty, predicted in asked:
        label, scale = shown_as(plan, duty.figure)
        which = f" {label}" * (len(asked) > 1)
        if not np.isnan(predicted).all():
            yield f"predicts{which}", [_rounded(x, scale) for x in predicted]
        if isinstance(theirs, Outcome):
            yield f"really gives{which}", next(_figures(plan, theirs, [duty.figure]))[1]
    if isinstance(theirs, Outcome):
        yield from _figures(plan, theirs, overruns(plan, theirs))
        yield "meets", [verdict or "" for verdict in theirs.verdicts]


def _closed(plan: Staffing) -> np.ndarray:
    """The parts with nobody there and nothing to judge."""
    return np.asarray(~plan.rota.rostered.any(axis=0) & ~np.array(plan.meets_by_part, bool))


def _table(plan: Staffing, title: str, columns: Columns) -> Table:
    headings, texts = zip(("part", plan.parts), *columns, strict=True)
    cells, closed = list(zip(*texts, strict=True)), _closed(plan)
    shut = ["closed", *[""] * (len(headings) - 2)]
    rows = [[cells[part][0], *shut] if closed[part] else cells[part] for part in parts_shown(~closed)]
    return Table(title, headings, rows)


def _grids(plan: Staffing, columns: Sequence[tuple[str, list[str]]]) -> Iterator[Table]:
    """One for each column, with a row for each time at which some day is open."""
    closed = _closed(plan).reshape(len(WEEKDAYS), -1).T
    for title, cells in columns:
        grid = np.where(closed, "", np.reshape(cells, (len(WEEKDAYS), -1)).T).tolist()
        rows = [[plan.parts[row][4:], *grid[row]] for row in np.flatnonzero(~closed.all(axis=1))]
        yield Table(capitalised(title), ["from", *(day[:3] for day in WEEKDAYS)], rows)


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
    return "–" if np.isnan(value) else f"{value:z.1%}" if scale is PERCENT else scale.text(value, 3)
