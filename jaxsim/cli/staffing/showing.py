"""A plan as a table, as sentences, as JSON and as a plot."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsim.cli import plots
from jaxsim.cli.output import Table, number, percent
from jaxsim.cli.service.tables import PERCENTAGES, part_names, with_reach
from jaxsim.cli.staffing.erlang import ErlangPlan
from jaxsim.cli.staffing.planning import Outcome, Staffing
from jaxsim.cli.staffing.team import Duty
from jaxsim.cli.target import NO, UNCLEAR, YES
from jaxsim.core.estimate import Estimate
from jaxsim.files.column import SECONDS
from jaxsim.files.store import as_text, write_csv
from jaxsim.files.text import quoted
from jaxsim.service import ServiceNetwork
from jaxsim.service.results import FROM_EMPTY

_MOST_NAMED = 6
# Fewer than this in line, on average, are not worth a remark.
_LEFT_IN_LINE = 0.01


class Rota(NamedTuple):
    """A staffing, and its model's unit of time."""

    staffing: Staffing
    unit: str | None

    @property
    def net(self) -> ServiceNetwork:
        return self.staffing.team.staffed(self.staffing.outcome.levels)

    @property
    def parts(self) -> list[str]:
        return part_names(self.net, self.unit) if self.net.parts > 1 else ["always"]

    @property
    def panels(self) -> int:
        return 1 + len(self.staffing.duties)

    def table(self) -> Table:
        _, duties, outcome, _, erlang, compared, _ = self.staffing
        columns = [
            ("part", self.parts),
            ("arrivals an hour" if self.unit else "arrival rate", [number(x, 3) for x in self._rates()]),
            ("servers", list(map(str, outcome.levels))),
            *((self._label(duty), _cells(duty, x)) for duty, x in zip(duties, outcome.figures, strict=True)),
            ("meets", [verdict or "" for verdict in outcome.verdicts]),
        ]
        if isinstance(erlang, ErlangPlan):
            columns.append(("Erlang C", list(map(str, erlang.levels))))
            for index, (duty, predicted) in enumerate(zip(duties, erlang.predicted, strict=True)):
                which = f" {self._label(duty)}" * (len(duties) > 1)
                if not np.isnan(predicted).all():
                    columns.append((f"predicts{which}", [_plain(duty, value) for value in predicted]))
                if isinstance(compared, Outcome):
                    columns.append((f"really gives{which}", _cells(duty, compared.figures[index])))
        headings, cells = zip(*columns, strict=True)
        return Table("", headings, _without_closed(list(map(list, zip(*cells, strict=True))), outcome))

    def conclusions(self) -> list[str]:
        _, duties, outcome, attempts, erlang, compared, _ = self.staffing
        summary, targets = outcome.summary, " and ".join(dict.fromkeys(quoted(duty.said) for duty in duties))
        plan, every = f"The plan has {self._cost(outcome.levels)}", " in every part" * (self.net.parts > 1)
        if outcome.verdict == YES:
            said = [f"{plan}, and meets {targets}{every}."]
        else:
            doubts = [
                f"{words} {targets}{self._where(outcome, verdict)}"
                for verdict, words in ((NO, "misses"), (UNCLEAR, "is not shown to meet"))
                if verdict in outcome.verdicts
            ]
            said = [f"{plan}, and {', and '.join(doubts)}. More runs (-n) may settle it."]
        earlier = f" Servers were added after {attempts - 1} earlier {'try' if attempts == 2 else 'tries'}."
        said.append(
            f"Its figures come from {summary.runs:,} runs on a fresh key, which had no part in the search. A "
            f"part meets the target only if its whole {percent(summary.level)} confidence interval (±) does."
            + earlier
            * (attempts > 1)
        )
        if isinstance(erlang, str) or isinstance(compared, str):
            said.append(erlang if isinstance(erlang, str) else str(compared))
        elif compared is outcome:
            said.append("Erlang C gives the same plan.")
        else:
            result = (
                f"misses the target{self._where(compared, NO)}"
                if compared.verdict == NO
                else "is not shown to miss the target"
            )
            result = "meets the target too" if compared.verdict == YES else result
            said.append(f"Erlang C's plan has {self._cost(erlang.levels)}, and {result}.")
        meanings = dict.fromkeys(duty.goal.meaning for duty in duties if duty.goal.meaning)
        return [*said, *meanings, *self.remarks()]

    def remarks(self) -> list[str]:
        return [*self._left_waiting(), *self._unmeasured(), *self.staffing.outcome.summary.cautions]

    def as_json(self) -> dict[str, Any]:
        team, duties, outcome, attempts, erlang, compared, events = self.staffing
        found = {
            "pool" if team.is_pool else "station": team.name,
            "targets": list(dict.fromkeys(duty.said for duty in duties)),
            "parts": self.parts,
            **self._as_json(outcome.levels, outcome),
            "attempts": attempts,
            "events": round(events),
            "cautions": self.remarks(),
            "erlang_c": None,
        }
        if isinstance(erlang, ErlangPlan):
            found["erlang_c"] = self._as_json(erlang.levels, compared) | {"predicted": erlang.predicted}
        return found

    def write_table(self, path: Path) -> None:
        _, duties, outcome, _, erlang, compared, _ = self.staffing
        columns: dict[str, Any] = {
            "part": range(self.net.parts),
            "from": self.parts,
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
                    columns[f"{prefix}{duty.figure.label}: {field}"] = [
                        "" if np.isnan(x) else x for x in values
                    ]
            columns[f"{prefix}meets"] = [verdict or "" for verdict in one.verdicts]
        summary = outcome.summary
        rows = (
            [*row, summary.method, as_text(summary.promise)] for row in zip(*columns.values(), strict=True)
        )
        write_csv(path, [*columns, "method", "promise"], rows)

    def draw(self, top: Any, *others: Any) -> None:
        team, duties, outcome, _, erlang, compared, _ = self.staffing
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
            axes.axhline(
                scale * duty.goal.limit, color=plots.INK, linestyle="--", linewidth=1, label="target"
            )
            axes.set(
                title=self._label(duty).capitalize()[:1] + self._label(duty)[1:], ylabel="%" * (scale > 1)
            )
        for axes in (top, *others):
            plots.label_parts(axes, self.parts)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))

    def _as_json(self, levels: np.ndarray, outcome: Outcome | str) -> dict[str, Any]:
        hours = self._server_time(levels) * SECONDS[self.unit] / SECONDS["hours"] if self.unit else None
        found = {"servers": levels, "server_time": self._server_time(levels), "server_hours": hours}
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
            for duty, figure in zip(self.staffing.duties, outcome.figures, strict=True)
            for part, row in enumerate(np.transpose(figure))
            if not np.isnan(row[0])
        ]
        verdicts = {"meets": outcome.verdict, "meets_by_part": outcome.verdicts}
        return found | verdicts | {"n": outcome.summary.runs, "results": results}

    def _label(self, duty: Duty) -> str:
        own = duty.figure.place == self.staffing.team.name
        return (duty.figure._replace(place=None) if own else duty.figure).label

    def _rates(self) -> np.ndarray:
        return self.staffing.team.demand()[0] * (SECONDS["hours"] / SECONDS[self.unit] if self.unit else 1)

    def _server_time(self, levels: np.ndarray) -> float:
        """In one period. Without one it is NaN."""
        return float(levels.sum() * (np.nan if self.net.period is None else self.net.period / self.net.parts))

    def _cost(self, levels: np.ndarray) -> str:
        if self.net.parts == 1:
            return f"{levels[0]:,} server{'' if levels[0] == 1 else 's'}"
        time = self._server_time(levels)
        if self.unit is None:
            return f"{number(time, 6)} units of server time a period"
        days = float(self.net.period) * SECONDS[self.unit] / SECONDS["days"]  # type: ignore[arg-type]
        each = {1: "day", 7: "week"}.get(round(days, 6), "period")  # type: ignore[call-overload]
        return f"{number(time * SECONDS[self.unit] / SECONDS['hours'], 6)} server-hours a {each}"

    def _where(self, outcome: Outcome, verdict: str) -> str:
        names = [name for name, one in zip(self.parts, outcome.verdicts, strict=True) if one == verdict]
        counted = sum(map(bool, outcome.verdicts))
        return f" in {len(names)} of {counted} parts ({_some(names)})" * (self.net.parts > 1)

    def _left_waiting(self) -> Iterator[str]:
        team, outcome = self.staffing.team, self.staffing.outcome
        closed = (outcome.levels == 0) & (team.helpers == 0)
        # Someone with patience is gone by the last closed part.
        last = np.flatnonzero(closed & ~np.roll(closed, -1))
        lines = outcome.summary.tables["in_line"].mean[1 + last, 0][:, 1 + team.stations].sum(axis=1)
        if np.nanmax(lines, initial=0) > _LEFT_IN_LINE:
            yield (
                f"When the servers leave, an average of up to {number(np.nanmax(lines), 2)} customers are "
                "still in line, and in this model they wait for the next servers. If staff really stay on to "
                "serve them, that time is not in the plan."
            )

    def _unmeasured(self) -> Iterator[str]:
        outcome = self.staffing.outcome
        if outcome.summary.method == FROM_EMPTY and self.net.parts > 1:
            untallied = np.isnan(outcome.summary.tables["arrivals"].mean[1:, 0, 0]) & (self._rates() > 0)
            for staffed, why in (
                (True, "lie in the warm-up, so their servers are a guess"),
                (False, "lie past the horizon, and get no servers"),
            ):
                if names := [
                    self.parts[i] for i in np.flatnonzero(untallied & ((outcome.levels > 0) == staffed))
                ]:
                    yield f"Some parts {why}: {_some(names)}."


def _some(names: list[str]) -> str:
    return "; ".join(names[:_MOST_NAMED]) + "; …" * (len(names) > _MOST_NAMED)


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
    blank = ["", "0", *[""] * (len(rows[0]) - 3)]
    return [
        [row[0], *blank[:2], "closed", *blank[3:]] if shut else row
        for row, shut, before in zip(rows, closed, [False, *closed], strict=False)
        if not (shut and before)
    ]
