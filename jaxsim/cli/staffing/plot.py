"""The plot of a plan: its servers through the period, and each figure that has a target."""

from typing import Any

import numpy as np

from jaxsim.cli import plots
from jaxsim.cli.service.tables import PERCENTAGES
from jaxsim.cli.staffing.erlang import ErlangPlan
from jaxsim.cli.staffing.planning import Outcome
from jaxsim.cli.staffing.rota import Rota


def draw(rota: Rota, top: Any, *others: Any) -> None:
    team, duties, outcome, _, erlang, compared, _ = rota.staffing
    work = team.demand()[1]
    top.stairs(work, np.arange(len(work) + 1), fill=True, color="#d5dbe1", label="work that arrives")
    plots.steps(top, outcome.levels, colour=plots.ACCENT, label="this plan", zorder=3)
    if isinstance(erlang, ErlangPlan):
        plots.steps(top, erlang.levels, colour=plots.ALERT, label="Erlang C", linewidth=1)
    top.set(title=f"Servers at {team.name}", ylim=(0, None))
    top.yaxis.get_major_locator().set_params(integer=True)
    for index, (axes, duty) in enumerate(zip(others, duties, strict=True)):
        scale = 100 if duty.figure.quantity in PERCENTAGES else 1
        for one, colour, label in (
            (outcome, plots.ACCENT, "this plan"),
            (compared, plots.ALERT, "Erlang C"),
        ):
            if isinstance(one, Outcome):
                mean, _, low, high = (scale * field for field in one.figures[index])
                plots.steps(axes, mean, low, high, colour=colour, label=label, linewidth=1.2)
        axes.axhline(scale * duty.goal.limit, color=plots.INK, linestyle="--", linewidth=1, label="target")
        axes.set(title=rota.label(duty).capitalize()[:1] + rota.label(duty)[1:], ylabel="%" * (scale > 1))
    for axes in (top, *others):
        plots.label_parts(axes, rota.parts)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
