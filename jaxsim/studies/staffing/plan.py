"""A plan as its user has it."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsim.core.estimate import Estimate
from jaxsim.core.words import number, some
from jaxsim.estimators.summary import Summary
from jaxsim.io.models.fitted import fitted_of
from jaxsim.io.results.store import write_rows
from jaxsim.io.tables.column import SECONDS
from jaxsim.queues import QueueNetwork
from jaxsim.service.results import FROM_EMPTY
from jaxsim.studies.findings import Findings
from jaxsim.studies.replaying import Replay
from jaxsim.studies.run import Run
from jaxsim.studies.staffing.duties import Duty, figure_of, losses
from jaxsim.studies.staffing.erlang import ErlangPlan
from jaxsim.studies.staffing.hindsight import days_missed
from jaxsim.studies.staffing.outcome import Outcome
from jaxsim.studies.staffing.rota import Rota, Shift, Terms
from jaxsim.studies.staffing.team import Workforce
from jaxsim.studies.subjects import Figure
from jaxsim.studies.units import duration, moment_names, part_names, unit_of

# Fewer than this in line, on average, are not worth a remark.
_LEFT_IN_LINE = 0.01


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Staffing(Findings):
    """What `jaxsim staff` shows. With several teams, `servers`, `needed` and `rostered` are dicts by name.

    Attributes:
        attempts: how many plans were put to a fresh key, this one included.
        erlang, erlang_outcome: Erlang C's plan and what it gives; each a sentence if there is none.
        hindsight: the `replay`, or a sentence on why there is none.
        events: about how many all the trials ran.
    """

    outcome: Outcome
    needs: np.ndarray
    rota: Rota
    terms: Terms
    attempts: int
    erlang: ErlangPlan | str
    erlang_outcome: Outcome | str
    events: float
    force: Workforce
    duties: Sequence[Duty]
    given: Any
    run: Run
    times: Mapping[str, Any]
    hindsight: Replay | str = ""

    @property
    def servers(self) -> Any:
        """Those on duty in each part of the period. All the figures are for these."""
        return self._by_team(self.outcome.levels)

    @property
    def needed(self) -> Any:
        """The servers that would do in each part. Shifts may put more on duty."""
        return self._by_team(self.needs)

    @property
    def rostered(self) -> Any:
        """The people who are paid in each part, before shrinkage."""
        return self._by_team(self.rota.rostered)

    @property
    def shifts(self) -> list[Shift]:
        """Who starts when: each has its `team`, `start`, `length` and `people`, in the model's unit."""
        return self.rota.shifts

    @functools.cached_property
    def model(self) -> Any:
        """The model that was given, with these servers."""
        levels = self.outcome.levels
        if isinstance(self.given, QueueNetwork):
            servers = list(self.given.servers)
            for team, (level,) in zip(self.force.teams, levels, strict=True):
                servers[team.number] = int(level)
            model: Any = self.given._with(servers=tuple(servers))
        else:
            model = self.force.staffed(levels if levels.shape[1] > 1 else levels[:, 0])
        fitted = fitted_of(self.given)
        return model._stating(fitted=fitted and fitted.staffed(self.force.names))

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

    @functools.cached_property
    def demand(self) -> tuple[np.ndarray, np.ndarray]:
        """`Workforce.demand` under these servers, on which the flows of a population or of retries depend."""
        return self.force._replace(net=self.force.staffed(self.outcome.levels)).demand()

    @property
    def replay(self) -> Replay | None:
        """For a fitted model, these servers on its log's own arrivals and services."""
        return self.hindsight if isinstance(self.hindsight, Replay) else None

    @functools.cached_property
    def days_missed(self) -> list[str] | None:
        """The days of the `replay` that miss a target, each taken as a whole."""
        return days_missed(self.replay, self.duties) if self.replay else None

    @property
    def unit(self) -> str | None:
        return unit_of(self.given)

    @functools.cached_property
    def parts(self) -> list[str]:
        """Their names, such as "Mon 08:00"."""
        return part_names(self.force.net, self.unit) if self.force.net.parts > 1 else ["always"]

    @property
    def server_hours(self) -> float | None:
        """Those on duty in one period, if the model has one and a unit of time."""
        return self.hours(self.time_of(self.outcome.levels))

    @property
    def overtime_hours(self) -> float | None:
        """Likewise, the mean of those worked past the end of a shift, to finish services."""
        return self.hours(self.overtime(self.outcome))

    @property
    def paid_hours(self) -> float | None:
        """Likewise, those of everyone who is rostered. With shifts and no period, they are a day's."""
        return self.hours(self.rota.paid or None)

    @property
    def cautions(self) -> list[str]:
        unproved = "The rota covers the need, but is not proved to have the fewest paid hours that would."
        own = [*self._left_waiting(), *self._unmeasured(), *[unproved] * (not self.rota.proved)]
        replay = self.replay.facts["cautions"] if self.replay else [self.hindsight] * bool(self.hindsight)
        return list(dict.fromkeys([*own, *self.summary.cautions, *replay]))

    @property
    def has_rota(self) -> bool:
        return bool(self.terms.shrinkage or self.terms.lengths)

    @functools.cached_property
    def figures(self) -> list[Figure]:
        """Those of the targets, and who gives up or is lost."""
        return list(dict.fromkeys([*(x.figure for x in self.duties if x.asked), *self.losses]))

    @functools.cached_property
    def losses(self) -> list[Figure]:
        """Who gives up, and who finds no room if anyone did."""
        return [x for x in losses(self.force) if x.quantity == "abandoned" or x.read(self.summary).mean > 0]

    def time_of(self, levels: np.ndarray) -> float | None:
        period = self.force.net.period
        return None if period is None else float(levels.sum() * period / len(self.parts))

    def overtime(self, outcome: Outcome) -> float | None:
        return self.time_of(np.maximum(np.nansum(self._of_teams("overtime", outcome)), 0))

    def hours(self, time: float | None) -> float | None:
        return None if time is None or self.unit is None else time * SECONDS[self.unit] / SECONDS["hours"]

    def clock_times(self, times: Any) -> list[str]:
        return moment_names(np.array(times), self.terms.cycle, self.unit)

    def name_parts(self, chosen: Any) -> str:
        """The first few at which `chosen` is true. A name may hold a comma."""
        return some([self.parts[part] for part in np.flatnonzero(chosen)], 6, "; ")

    def rows(self) -> list[dict[str, Any]]:
        """One for each part."""
        columns: dict[str, Any] = {"part": range(len(self.parts)), "from": self.parts}
        columns |= self._team_columns("servers", self.outcome.levels)
        if self.has_rota:
            columns |= self._team_columns("needed", self.needs)
            columns |= self._team_columns("rostered", self.rota.rostered) | self._starts()
        if isinstance(self.erlang, ErlangPlan):
            columns |= self._team_columns("erlang_c_servers", self.erlang.levels)
        figures = [*self.figures, *(duty.figure for duty in self.duties if not duty.asked)]
        for prefix, one in (("", self.outcome), ("erlang_c ", self.erlang_outcome)):
            if isinstance(one, Outcome):
                for figure in figures:
                    found = figure.by_part(one.summary)._asdict()
                    columns |= {f"{prefix}{figure.label}: {x}": found[x] for x in ("mean", "low", "high")}
                columns[f"{prefix}meets"] = one.verdicts
        if self.replay:
            columns |= {f"replayed {x.label}": x.by_part(self.replay.summary).mean for x in self.figures}
        promise = {"method": self.summary.method, "promise": self.summary.promise} | self.marks
        return [dict(zip(columns, row, strict=True)) | promise for row in zip(*columns.values(), strict=True)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write its rows as a CSV file."""
        write_rows(Path(path), self.rows())

    def _of_teams(self, quantity: str, outcome: Outcome) -> list[np.ndarray]:
        """Each one's mean overtime or overrun by part, if there are parts."""
        teams = self.force.teams if len(self.parts) > 1 else ()
        return [np.asarray(figure_of(team, quantity).by_part(outcome.summary).mean) for team in teams]

    def _by_team(self, values: Any) -> Any:
        return values[0] if len(values) == 1 else dict(zip(self.force.names, values, strict=True))

    def _heading(self, words: str, team: str) -> str:
        return words + f"[{team}]" * (len(self.force.teams) > 1)

    def _team_columns(self, words: str, values: np.ndarray) -> dict[str, np.ndarray]:
        return {self._heading(words, name): own for name, own in zip(self.force.names, values, strict=True)}

    def _starts(self) -> dict[str, np.ndarray]:
        """The people who start each length of shift with each part, or so long after it begins."""
        columns, slot = dict[str, np.ndarray](), self.terms.slot
        for team, start, length, people in sorted(self.shifts, key=lambda x: (x.team, -x.length)):
            part, late = divmod(round(start / slot), self.terms.slots // len(self.parts))
            words = f"start {duration(length, self.unit)}" + f" after {duration(late * slot, self.unit)}" * (
                late > 0
            )
            columns.setdefault(self._heading(words, team), np.zeros(len(self.parts), int))[part] = people
        return columns

    def _models(self) -> Sequence[Any]:
        return [self.model]

    def _json(self) -> dict[str, Any]:
        found = {"kind": "queue", "seed": self.run.seed, "method": self.summary.method}
        found |= {
            "promise": self.summary.promise,
            "time_unit": self.unit,
            "level": self.run.level,
            **self.times,
        }
        teams = self.force.teams
        for kind in dict.fromkeys(team.kind for team in teams):
            names = [team.name for team in teams if team.kind == kind]
            found |= {kind: names[0]} if len(teams) == 1 else {f"{kind}s": names}
        found["targets"] = list(dict.fromkeys(duty.target.text for duty in self.duties if duty.asked))
        found |= {"parts": self.parts, **self._plan_json(self.outcome.levels, self.outcome)}
        found |= {"shrinkage": self.terms.shrinkage, "needed": self.needed, "rostered": self.rostered}
        starts = self.clock_times([shift.start for shift in self.shifts])
        shifts = [x._asdict() | {"from": start} for x, start in zip(self.shifts, starts, strict=True)]
        found |= {"shifts": shifts or None, "paid_hours": self.paid_hours, "attempts": self.attempts}
        found |= {"events": round(self.events), "cautions": self.cautions, "replay": None, "erlang_c": None}
        if self.replay:
            found["replay"] = self._replay_json(self.replay)
        if isinstance(erlang := self.erlang, ErlangPlan):
            predicted = [x for x, duty in zip(erlang.predicted, self.duties, strict=True) if duty.asked]
            found["erlang_c"] = self._plan_json(erlang.levels, self.erlang_outcome) | {"predicted": predicted}
        return found

    def _replay_json(self, replay: Replay) -> dict[str, Any]:
        missed, summary = self.days_missed, replay.summary
        return {
            "method": summary.method,
            "promise": summary.promise,
            "results": results_of(self.figures, summary),
            "days": replay.days,
            "missed": missed,
            "share_of_days_missed": None if missed is None else len(missed) / len(replay.days),
        }

    def _plan_json(self, levels: np.ndarray, outcome: Outcome | str) -> dict[str, Any]:
        time = self.time_of(levels)
        found = {"servers": self._by_team(levels), "server_time": time, "server_hours": self.hours(time)}
        if isinstance(outcome, str):
            return found | {"refusal": outcome}
        overruns = self._of_teams("overrun", outcome)
        return found | {
            "overtime_hours": self.hours(self.overtime(outcome)),
            "overrun": self._by_team(overruns) if overruns else None,
            "meets": outcome.verdict,
            "meets_by_part": outcome.verdicts,
            "n": outcome.summary.runs,
            "results": results_of(self.figures, outcome.summary),
        }

    def _left_waiting(self) -> Iterator[str]:
        force, lines = self.force, self.summary.tables["in_line"].mean[1:, 0, 1:]
        closed = (force.serves.T @ (self.outcome.levels + force.helpers) == 0).T & force.serves.any(axis=0)
        # Someone with patience is gone by the last closed part.
        last = closed & ~np.roll(closed, -1, axis=0)
        if last.any() and (most := np.nansum(lines * last, axis=1).max()) > _LEFT_IN_LINE:
            yield (
                f"When the servers leave, an average of up to {number(most, 2)} customers are still in line, "
                "and in this model they wait for the next servers. If staff really stay on to serve them, "
                "that time is not in the plan."
            )

    def _unmeasured(self) -> Iterator[str]:
        if self.summary.method == FROM_EMPTY and len(self.parts) > 1:
            comes = self.force.at_stations(self.force.demand()[0]).any(axis=0)
            untallied = np.isnan(self.summary.tables["arrivals"].mean[1:, 0, 0]) & comes
            staffed = self.outcome.levels.any(axis=0)
            for chosen, why in (
                (untallied & staffed, "lie in the warm-up, so their servers are a guess"),
                (untallied & ~staffed, "lie past the horizon, and get no servers"),
            ):
                if chosen.any():
                    yield f"Some parts {why}: {self.name_parts(chosen)}."


def results_of(figures: Sequence[Figure], summary: Summary) -> list[dict[str, Any]]:
    return [
        {"quantity": figure.name, "station": figure.place, "class": figure.kind, "part": part}
        | dict(zip(Estimate._fields, row, strict=True))
        for figure in figures
        for part, row in enumerate(np.transpose(figure.by_part(summary)))
        if not np.isnan(row[0])
    ]
