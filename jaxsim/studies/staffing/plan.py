"""A plan, and what its runs show."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsim.core.estimate import Estimate
from jaxsim.core.words import number, some
from jaxsim.estimators.summary import Summary
from jaxsim.io.results.store import write_rows
from jaxsim.io.tables.column import SECONDS
from jaxsim.queues import QueueNetwork
from jaxsim.service.results import FROM_EMPTY
from jaxsim.studies.findings import Findings
from jaxsim.studies.run import Run
from jaxsim.studies.staffing.erlang import ErlangPlan
from jaxsim.studies.staffing.team import Duty, Team
from jaxsim.studies.targets import overall
from jaxsim.studies.units import part_names, unit_of

# Fewer than this in line, on average, are not worth a remark.
_LEFT_IN_LINE = 0.01


class Outcome(NamedTuple):
    """A plan, and what runs that had no part in choosing it show.

    Attributes:
        figures: for each duty, an `Estimate` of arrays over the parts.
        verdicts: for each part, or None where it has nothing to judge.
    """

    levels: np.ndarray
    summary: Summary
    figures: list[Estimate]
    verdicts: list[str | None]

    @property
    def verdict(self) -> str:
        return overall([one for one in self.verdicts if one])


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Staffing(Findings):
    """What `jaxsim staff` shows.

    Attributes:
        attempts: how many plans were put to a fresh key, this one included.
        erlang, erlang_outcome: Erlang C's plan and what it gives; each a sentence if there is none.
        events: about how many all the trials ran.
    """

    outcome: Outcome
    attempts: int
    erlang: ErlangPlan | str
    erlang_outcome: Outcome | str
    events: float
    team: Team
    duties: Sequence[Duty]
    given: Any
    run: Run
    times: Mapping[str, Any]

    @property
    def servers(self) -> np.ndarray:
        """For each part of the period."""
        return self.outcome.levels

    @property
    def model(self) -> Any:
        """The model that was given, with these servers."""
        if isinstance(self.given, QueueNetwork):
            servers = list(self.given.servers)
            servers[self.team.number] = int(self.servers[0])
            return self.given._with(servers=tuple(servers))
        return self.team.staffed(self.servers if self.servers.size > 1 else self.servers[0])

    @property
    def meets(self) -> str:
        """ "yes" if every part's whole interval meets every target; or else "unclear" or "no"."""
        return self.outcome.verdict

    @property
    def meets_by_part(self) -> list[str | None]:
        """The same for each part, or None where it has nothing to judge."""
        return self.outcome.verdicts

    @property
    def summary(self) -> Summary:
        """Every figure of the plan, with its `promise`."""
        return self.outcome.summary

    @property
    def unit(self) -> str | None:
        return unit_of(self.given)

    @functools.cached_property
    def parts(self) -> list[str]:
        """Their names, such as "Mon 08:00"."""
        return part_names(self.team.net, self.unit) if self.team.net.parts > 1 else ["always"]

    @property
    def server_hours(self) -> float | None:
        """In one period, if the model has one and a unit of time."""
        return self.cost(self.servers)["server_hours"]

    @property
    def cautions(self) -> list[str]:
        return [*self._left_waiting(), *self._unmeasured(), *self.summary.cautions]

    def cost(self, levels: np.ndarray) -> dict[str, float | None]:
        period, unit = self.team.net.period, self.unit
        time = None if period is None else float(levels.sum() * period / levels.size)
        hours = None if time is None or unit is None else time * SECONDS[unit] / SECONDS["hours"]
        return {"server_time": time, "server_hours": hours}

    def rows(self) -> list[dict[str, Any]]:
        """One for each part."""
        columns: dict[str, Any] = {
            "part": range(len(self.parts)),
            "from": self.parts,
            "servers": self.servers,
        }
        if isinstance(self.erlang, ErlangPlan):
            columns["erlang_c_servers"] = self.erlang.levels
        for prefix, one in (("", self.outcome), ("erlang_c ", self.erlang_outcome)):
            if isinstance(one, Outcome):
                for duty, figure in zip(self.duties, one.figures, strict=True):
                    columns |= {
                        f"{prefix}{duty.figure.label}: {x}": getattr(figure, x)
                        for x in ("mean", "low", "high")
                    }
                columns[f"{prefix}meets"] = one.verdicts
        promise = {"method": self.summary.method, "promise": self.summary.promise}
        return [dict(zip(columns, row, strict=True)) | promise for row in zip(*columns.values(), strict=True)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write its rows as a CSV file."""
        write_rows(Path(path), self.rows())

    def _json(self) -> dict[str, Any]:
        found = {"kind": "queue", "seed": self.run.seed, "method": self.summary.method}
        found |= {
            "promise": self.summary.promise,
            "time_unit": self.unit,
            "level": self.run.level,
            **self.times,
        }
        found |= {
            self.team.kind: self.team.name,
            "targets": list(dict.fromkeys(x.target.text for x in self.duties)),
        }
        found |= {
            "parts": self.parts,
            **self._plan_json(self.servers, self.outcome),
            "attempts": self.attempts,
        }
        found |= {"events": round(self.events), "cautions": self.cautions, "erlang_c": None}
        if isinstance(erlang := self.erlang, ErlangPlan):
            found["erlang_c"] = self._plan_json(erlang.levels, self.erlang_outcome) | {
                "predicted": erlang.predicted
            }
        return found

    def _plan_json(self, levels: np.ndarray, outcome: Outcome | str) -> dict[str, Any]:
        found = {"servers": levels, **self.cost(levels)}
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
            for duty, figure in zip(self.duties, outcome.figures, strict=True)
            for part, row in enumerate(np.transpose(figure))
            if not np.isnan(row[0])
        ]
        verdicts = {"meets": outcome.verdict, "meets_by_part": outcome.verdicts}
        return found | verdicts | {"n": outcome.summary.runs, "results": results}

    def name_parts(self, chosen: Any) -> str:
        """The first few at which `chosen` is true. A name may hold a comma."""
        return some([self.parts[part] for part in np.flatnonzero(chosen)], 6, "; ")

    def _left_waiting(self) -> Iterator[str]:
        closed = (self.servers == 0) & (self.team.helpers == 0)
        # Someone with patience is gone by the last closed part.
        last = np.flatnonzero(closed & ~np.roll(closed, -1))
        lines = self.summary.tables["in_line"].mean[1 + last, 0][:, 1 + self.team.stations].sum(axis=1)
        if np.nanmax(lines, initial=0) > _LEFT_IN_LINE:
            yield (
                f"When the servers leave, an average of up to {number(np.nanmax(lines), 2)} customers are "
                "still in line, and in this model they wait for the next servers. If staff really stay on to "
                "serve them, that time is not in the plan."
            )

    def _unmeasured(self) -> Iterator[str]:
        if self.summary.method == FROM_EMPTY and self.team.net.parts > 1:
            untallied = np.isnan(self.summary.tables["arrivals"].mean[1:, 0, 0]) & (self.team.demand()[0] > 0)
            for chosen, why in (
                (untallied & (self.servers > 0), "lie in the warm-up, so their servers are a guess"),
                (untallied & (self.servers == 0), "lie past the horizon, and get no servers"),
            ):
                if chosen.any():
                    yield f"Some parts {why}: {self.name_parts(chosen)}."
