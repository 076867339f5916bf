"""A sweep whose settings are run as `jaxsim measure` runs them, all with the same customers."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from jaxsim.cli.output import number
from jaxsim.cli.service import running
from jaxsim.cli.service.goal import Goal, check_measurable
from jaxsim.cli.service.rows import MeasuredRow
from jaxsim.cli.service.studies import DEADLOCK, NOT_TRIED, Preparation, Value, window_of
from jaxsim.cli.service.subject import OF_THE_NETWORK, TIMES, Figure, Subject
from jaxsim.cli.service.tables import part_names
from jaxsim.cli.sweep import Outcome, Request, Row, Setting, Sweep
from jaxsim.cli.view import view_of
from jaxsim.core.errors import ModelError, UnfinishedError
from jaxsim.core.estimate import Estimate
from jaxsim.core.options import Options
from jaxsim.core.progress import one_by_one
from jaxsim.estimators.performance import QUANTILES
from jaxsim.estimators.summary import POOL_UTILISATION, Summary
from jaxsim.io.models.settings import meaning_of
from jaxsim.io.results.store import Checkpoint
from jaxsim.service import ServiceNetwork
from jaxsim.service.measuring import Study
from jaxsim.service.results import PROMISES

_SAMPLED = ("customers", "wait", "sojourn")
_AT_A_STATION = ("customers", "blocked", "utilisation", "wait", "abandoned", "lost", "service_level")
_MOST_REFUSALS = 4


@dataclasses.dataclass(frozen=True)
class MeasuredSweep(Sweep):
    counted: ClassVar[str] = "runs"
    method: str
    remarks: Sequence[str]

    def notes(self) -> list[str]:
        return list(self.remarks)

    def refusals(self) -> list[str]:
        """One reason for each stretch of settings that share a status: that of the one nearest a result."""
        said, past_a_result = [], False
        for status, group in itertools.groupby(self.settings, lambda setting: setting.status):
            stretch = list(group)
            past_a_result |= status == "ok"
            nearest = stretch[0 if past_a_result else -1]
            others = [one for one in stretch if one is not nearest]
            if status == NOT_TRIED:
                said.append(f"{_span(stretch).capitalize()}: {nearest.message}")
            elif status != "ok":
                too = f" (also {status} {_span(others)})" if others else ""
                said.append(f"At {nearest.value}{too}: {nearest.message}")
        return said[:_MOST_REFUSALS]

    def shared(self) -> dict[str, Any]:
        return {"method": self.method, "promise": PROMISES[self.method]}


def _span(settings: Sequence[Setting]) -> str:
    first, last = settings[0].value, settings[-1].value
    return f"at {first}" if first == last else f"from {first} to {last}"


class _Wanted(NamedTuple):
    """The figures to show; those of them that are judged, and that are shown by part; and `--within`'s."""

    shown: list[Figure]
    goal: Goal | None
    judged: list[Figure]
    by_part: list[Figure]
    aims: list[Figure]

    @property
    def shares(self) -> list[float]:
        """The quantiles to find. With none, the runs keep no histograms."""
        times = [figure for figure in self.shown if figure.quantity in TIMES]
        return sorted({*QUANTILES, *(x.share for x in times if x.share)}) if times else []

    def rows(self, summary: Summary, net: ServiceNetwork, unit: str | None) -> dict[str, MeasuredRow]:
        parts = part_names(net, unit) if net.parts > 1 else []
        return {
            one.label: MeasuredRow.of(
                summary, net, one, self.goal if one in self.judged else None, parts * (one in self.by_part)
            )
            for one in self.shown
        }


def needs_measure(request: Request) -> bool:
    """Whether the settings of a queue file, or the quantities asked of them, are beyond `sample`."""
    models = [file.model for file in request.files.values()]
    if isinstance(request.file.model, ServiceNetwork) or all(isinstance(x, ServiceNetwork) for x in models):
        return True
    if all(
        any(law._has_power_tail for law in ServiceNetwork.of(x).laws("service")[0] if law) for x in models
    ):
        return True
    net, asked = (
        ServiceNetwork.of(request.file.model),
        (request.of, request.target and request.target.quantity),
    )
    subjects = [Subject.read(text, net) for text in asked if text]
    return any(
        figure.quantity not in _SAMPLED or figure.share or every_part or overall
        for figure, every_part, overall in subjects
    )


def measure_settings(request: Request, given: dict[str, Any]) -> Outcome:
    """`given` holds those of `measure`'s own options that the user gave."""
    run, file = request.run, request.file
    nets = {value: ServiceNetwork.of(one.model) for value, one in request.files.items()}
    wanted = _wanted(request, list(nets.values()), given.get("answer_within"))
    words = given | {"quantiles": bool(wanted.shares)}
    if wanted.goal and wanted.goal.answer_within is not None:
        words["answer_within"] = wanted.goal.answer_within

    identity = run.identity(*map(view_of, request.files.values())) | words
    identity |= {"quantiles": wanted.shares, "level": run.level}
    checkpoint = request.checkpoint(identity)
    preparation = Preparation(Options.read({"max_steps": run.max_steps}), words, checkpoint)
    studies, method = preparation.studies(nets), preparation.method
    settings = {one.value: one for one in (*request.invalid, *preparation.refused)}

    n = run.n or min(map(running.default_runs, studies.values()), default=0)
    if run.within is not None:
        pilots = list(_measure(request, studies, wanted, None, checkpoint))
        settings |= {one.value: one for one in pilots}
        studies = {one.value: studies[one.value] for one in pilots if one.rows}
        n = running.runs_needed(run, dict(_aims(pilots, wanted))) if studies else 0
    settings |= {one.value: one for one in _measure(request, studies, wanted, n, checkpoint)}

    ordered = [settings[value] for value in sorted(settings)]
    measured = [one for one in ordered if one.rows]
    if not measured:
        if len({one.message for one in ordered}) == 1:
            raise ModelError(f"{file.source.path}: {ordered[0].message}")
        reasons = MeasuredSweep(request.parameter, ordered, None, run.level, method, []).refusals()
        raise ModelError(f"{file.source.path}: no setting can be measured. {' '.join(reasons)}")
    usual, unit = min((one.facts for one in measured), key=lambda x: x.get("lag", 0)), file.source.time_unit
    slower = [one.value for one in measured if one.facts.get("lag") != usual.get("lag")]
    remarks = _remarks(request, wanted, slower, words)
    sweep = MeasuredSweep(request.parameter, ordered, request.target, run.level, method, remarks)
    heading = running.heading(n, usual["length"], given.get("warm_up"), unit, run.seed)
    heading += f"{f', times in {unit}' * bool(unit)}.\n{PROMISES[method]}"
    facts = {name: value for name, value in identity.items() if name != "quantiles"}
    facts["quantities"] = sorted({figure.name for figure in wanted.shown})
    return Outcome(sweep, heading, facts, given | {"of": request.of}, n, checkpoint)


def _wanted(request: Request, nets: Sequence[ServiceNetwork], answer_within: float | None) -> _Wanted:
    goal = request.target and Goal.read(request.target, nets[0], answer_within)
    judged = goal.subject.figures(nets) if goal else []
    by_part = judged * bool(goal and goal.subject.every_part)
    if request.of is not None:
        subject = Subject.read(request.of, nets[0])
        check_measurable(subject, goal.answer_within if goal else answer_within)
        aims = subject.figures(nets)
        return _Wanted(
            [*dict.fromkeys(judged + aims)], goal, judged, by_part + aims * subject.every_part, aims
        )
    if goal:
        return _Wanted(judged, goal, judged, by_part, judged)
    shown = _concerned(request, nets, answer_within is not None)
    return _Wanted(shown, None, [], [], [one for one in shown if one.quantity in running.USUAL_AIMS])


def _concerned(request: Request, nets: Sequence[ServiceNetwork], has_service_level: bool) -> list[Figure]:
    """The figures of the parameter's pool and stations, or else over all stations; and the network's."""
    net = nets[0]
    pools = [pool.name for pool in net.pools if request.mentions(pool.name)]
    kinds = [kind.name for kind in net.classes if request.mentions(kind.name)]
    places: list[Any] = [
        station.name
        for station in net.stations
        if request.mentions(station.name) and not kinds or len(net.names) == 1 or {*pools} & {*station.pools}
    ]
    figures = [Figure(POOL_UTILISATION, place=name) for name in pools]
    figures += [
        Figure(quantity, place=place)
        for place in places or [None]
        for quantity in _AT_A_STATION
        if (quantity != "service_level" or has_service_level) and (quantity != "utilisation" or not pools)
    ]
    figures += map(Figure, OF_THE_NETWORK)
    return [x for x in figures if any(x.applies(net).any() and x.can_happen(net) for net in nets)]


def _measure(
    request: Request,
    studies: Mapping[Value, Study],
    wanted: _Wanted,
    n: int | None,
    checkpoint: Checkpoint | None,
) -> Iterator[Setting]:
    """With no `n`, the pilots of `--within`."""
    run = request.run
    doing = "Sweeping the pilots" if n is None else "Sweeping"
    for value, study in one_by_one(doing, studies.items(), "settings"):
        try:
            summary = running.summary_of(run, study, n, wanted.shares, checkpoint, str(value))
        except (ModelError, UnfinishedError) as error:
            status = "hopeless" if isinstance(error, ModelError) else DEADLOCK
            if status not in str(error):
                raise
            yield Setting(value, status, str(error))
        else:
            rows: dict[str, Row] = dict(wanted.rows(summary, study.net, request.file.source.time_unit))
            yield Setting(
                value, "ok", n=summary.runs, rows=rows, facts=window_of(study), cautions=summary.cautions
            )


def _aims(pilots: Sequence[Setting], wanted: _Wanted) -> Iterator[tuple[str, Estimate]]:
    for setting, figure in itertools.product(pilots, wanted.aims):
        if isinstance(row := setting.rows.get(figure.label), MeasuredRow):
            found = {f" in the part {name}": one for name, one in row.parts.items()} or {"": row.whole}
            yield from ((f"{figure.label}{x} at the setting {setting.value}", found[x].found) for x in found)


def _remarks(
    request: Request, wanted: _Wanted, slower: Sequence[Value], words: Mapping[str, Any]
) -> list[str]:
    goal, quantities = wanted.goal, {figure.quantity for figure in wanted.shown}
    remarks = [meaning_of(request.file, request.parameter), goal.meaning if goal else ""]
    if "service_level" in quantities and not remarks[-1]:
        within = number(words["answer_within"])
        remarks.append(f"The service level is the share of all who came that start within {within}.")
    if "wait" in quantities:
        remarks.append("A wait is for one visit, of those who start service.")
    if len(wanted.judged) > 1:
        remarks.append("The target names no place, so it must hold at each.")
    if slower:
        values = ", ".join(map(str, slower))
        remarks.append(
            f"The runs at {values} are slow to settle, so they have a lag and length of their own."
        )
    return list(filter(None, remarks))
