"""A plan as a plot: each team's servers and shifts, and the figures that they give."""

import functools
from typing import Any

import numpy as np

from jaxsim.core.words import capitalised
from jaxsim.report import plots
from jaxsim.report.layout import Plot
from jaxsim.report.plan_tables import shown_as
from jaxsim.studies import Staffing
from jaxsim.studies.staffing.erlang import ErlangPlan
from jaxsim.studies.staffing.outcome import Outcome
from jaxsim.studies.subjects import Figure
from jaxsim.studies.units import duration


def plan_plot(plan: Staffing) -> Plot:
    panels = len(plan.force.teams) * (1 + bool(plan.shifts)) + len(plan.figures)
    return Plot("", functools.partial(_draw, plan), panels, abreast=1)


def _draw(plan: Staffing, *panels: Any) -> None:
    free = iter(panels)
    for team in range(len(plan.force.teams)):
        _servers(plan, team, next(free))
        if plan.shifts:
            _shifts(plan, plan.force.names[team], next(free))
    for figure, axes in zip(plan.figures, free, strict=True):
        _figure(plan, figure, axes)
    for axes in panels:
        if len(plan.parts) == 1 and axes.get_label() == "shifts":
            plots.label_parts(axes, plan.clock_times(np.arange(24) * (plan.terms.cycle or 0) / 24))
        else:
            plots.label_parts(axes, plan.parts)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _servers(plan: Staffing, team: int, axes: Any) -> None:
    work = plan.force.at_stations(plan.demand[1])[team]
    axes.stairs(work, np.arange(len(work) + 1), fill=True, color="#d5dbe1", label="work that arrives")
    plots.steps(axes, plan.outcome.levels[team], colour=plots.ACCENT, label="this plan", zorder=3)
    if plan.shifts:
        plots.steps(axes, plan.needs[team], colour=plots.ACCENT, label="needed", linewidth=1, linestyle=":")
    if plan.terms.shrinkage:
        plots.steps(axes, plan.rota.rostered[team], colour=plots.INK, label="rostered", linewidth=1)
    if isinstance(plan.erlang, ErlangPlan):
        plots.steps(axes, plan.erlang.levels[team], colour=plots.ALERT, label="Erlang C", linewidth=1)
    axes.set(title=f"Servers at {plan.force.names[team]}", ylim=(0, None))
    axes.yaxis.get_major_locator().set_params(integer=True)


def _shifts(plan: Staffing, team: str, axes: Any) -> None:
    """A bar for each shift, as high as its people, on top of those that it overlaps."""
    slots, slot, own = plan.terms.slots, plan.terms.slot, [x for x in plan.shifts if x.team == team]
    width, heights = (len(plan.parts) if len(plan.parts) > 1 else 24) / slots, np.zeros(slots)
    lengths, named = sorted({shift.length for shift in own}, reverse=True), set()
    for _, start, length, people in own:
        first, count = round(start / slot), round(length / slot)
        bottom = heights[held := (first + np.arange(count)) % slots].max()
        heights[held] = bottom + people
        # One that runs past the period's end is drawn at its start too.
        axes.barh(
            bottom, count * width, people, np.array([first, first - slots]) * width, align="edge",
            color=f"C{lengths.index(length)}", edgecolor="white", linewidth=0.5,
            label=None if length in named else duration(length, plan.unit),
        )  # fmt: skip
        named.add(length)
    axes.set(title="Who starts when", ylabel="people", label="shifts")
    axes.yaxis.get_major_locator().set_params(integer=True)


def _figure(plan: Staffing, figure: Figure, axes: Any) -> None:
    label, scale = shown_as(plan, figure)
    outcomes = (plan.outcome, plots.ACCENT, "this plan"), (plan.erlang_outcome, plots.ALERT, "Erlang C")
    for one, colour, name in outcomes:
        if isinstance(one, Outcome):
            mean, _, low, high = (scale.factor * field for field in figure.by_part(one.summary))
            plots.steps(axes, mean, low, high, colour=colour, label=name, linewidth=1.2)
    if plan.replay:
        means = scale.factor * figure.by_part(plan.replay.summary).mean
        axes.plot(np.arange(len(means)) + 0.5, means, ".", color=plots.INK, markersize=4, label="replayed")
    for duty in (duty for duty in plan.duties if duty.figure == figure):
        axes.axhline(
            scale.factor * duty.target.limit, color=plots.INK, linestyle="--", linewidth=1, label="target"
        )
    axes.set(title=capitalised(label), ylabel=scale.name or scale.sign)
