"""Two scenarios on common random numbers."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError, UnfinishedError
from jaxsim.core.estimate import Estimate
from jaxsim.core.progress import one_by_one
from jaxsim.core.record import Record
from jaxsim.estimators.differences import Scenario, differences
from jaxsim.estimators.summary import Summary
from jaxsim.io.models.section import key_name
from jaxsim.io.results.store import write_rows
from jaxsim.service import ServiceNetwork
from jaxsim.service.results import WARMED_UP
from jaxsim.studies.digests import digest
from jaxsim.studies.findings import Findings
from jaxsim.studies.measuring import USUAL_AIMS, Runs, aims_of
from jaxsim.studies.parameters import Parameter, parameters_of, replace
from jaxsim.studies.paths import PathError
from jaxsim.studies.preparation import Preparation
from jaxsim.studies.run import Run
from jaxsim.studies.sampling import Drawing, cautions, quantities, summary_of
from jaxsim.studies.scenarios import take_options
from jaxsim.studies.units import unit_of, with_unit
from jaxsim.studies.views import kind_of, view_of

_FIRST, _OTHER = _NAMES = "first", "other"
# So many groups judge an interval as well as more would. A large model gets fewer, within so many numbers.
_GROUPS, _FEWEST_GROUPS, _NUMBERS_IN_GROUPS = 256, 16, 2**20
_WHERE = ("quantity", "station", "class", "part", "pool")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison(Findings):
    """What `jaxsim compare` shows.

    Attributes:
        first, other: each model's figures, as a `Summary`.
        difference: the other's less the first's, for the stations, classes and parts that both have.
        models: the two.
        changes: each parameter that was changed, before and after.
        cautions: sentences on figures that are only bounds.
    """

    first: Summary
    other: Summary
    difference: Summary
    models: tuple[Any, Any]
    changes: Sequence[tuple[Parameter, Parameter]]
    cautions: Sequence[str]
    run: Run
    facts: Mapping[str, Any]

    @property
    def promise(self) -> str:
        return self.difference.promise

    def get(self, *where: Any, **named: Any) -> Estimate:
        """One difference, as `Summary.get` names it."""
        return self.difference.get(*where, **named)

    def rows(self) -> list[dict[str, Any]]:
        """One for each difference, with both models' means."""
        first, other = ({(*map(x.get, _WHERE),): x["mean"] for x in one} for one in (self.first, self.other))
        marks = self.marks
        return [
            {key: row[key] for key in _WHERE if key in row}
            | {_FIRST: first[(*map(row.get, _WHERE),)], _OTHER: other[(*map(row.get, _WHERE),)]}
            | row
            | marks
            for row in self.difference.rows()
        ]

    def _models(self) -> Sequence[Any]:
        return self.models

    def _json(self) -> dict[str, Any]:
        figures = {"results": list(self.difference), _FIRST: list(self.first), _OTHER: list(self.other)}
        return {**self.facts, "cautions": self.cautions, **figures}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write its rows as a CSV file."""
        write_rows(Path(path), self.rows())


class _Side(NamedTuple):
    scenario: Scenario
    cautions: Sequence[str]
    slack: float = 0.0


def compare(
    key: Array,
    model: Any,
    other: Any = None,
    n: int | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    within: float | str | None = None,
    of: str | None = None,
    out: str | os.PathLike[str] | None = None,
    restart: bool = False,
    level: float = 0.95,
    time_unit: str | None = None,
    **options: Any,
) -> Comparison:
    """Both models' figures, and an interval on each difference from common random numbers.

    Queueing and service networks are run as by `measure`, with the same customers. Any other kind is drawn
    as by `sample`, from the same key. Each model's figures keep that promise, and so do the differences.

    Args:
        key: a PRNG key.
        model: any model that a file can hold.
        other: a model of the same kind. By default the first, as `changes` leaves it.
        n: the number of runs or draws of each.
        changes: to the other model, as `replace` takes them.
        within: in place of `n`, the half-width wanted of the differences' intervals: 0.05, or "2%" of the
            first model's figure.
        of: the figure that `within` aims at, such as "abandoned at doctor".
        out: a .csv file for the differences. A call that is cut short goes on when it is repeated.
        restart: whether to discard what such a call left.
        level: the intervals' confidence.
        time_unit: the unit of the models' times, if no file has said.
        **options: those of `studies.measure`, or for other kinds of `studies.sample`.

    Returns:
        The summaries `first`, `other` and `difference`, which is the other less the first.
    """
    if other is None and not changes or isinstance(other, Mapping):
        raise ModelError('There is no other model: give one, or changes={"doctor.servers": 4} or the like.')
    model = with_unit(model, time_unit)
    kind, unit = _require_alike(model, base := model if other is None else with_unit(other, None))
    model, base = with_unit(model, unit), with_unit(base, unit)
    other = replace(base, changes) if changes else base
    models = {_FIRST: model, _OTHER: other}
    given, run = take_options(model, options), Run.read(key, n, within, of, level, options)
    run.require_aim()
    identity = run.identity(model, other) | given
    run = run.storing(out, (".csv",), identity, restart)
    experiments = _runs(run, models, given) if kind == "queue" else _draws(models, given)
    by_part = len({_timetable(one) for one in models.values()}) == 1
    identical = digest(model) == digest(other)

    def both(n: int | None) -> tuple[_Side, _Side, Summary]:
        groups = _groups(n or experiments[_FIRST].pilot_size, models)
        first, second = (
            _blamed(name, _side, run, experiments[name], n, name, groups)
            for name in one_by_one("Comparing", _NAMES, "models")
        )
        found = differences(first.scenario, second.scenario, by_part=by_part, identical=identical)
        weaker = max(
            first, second, key=lambda side: (side.scenario.summary.method == WARMED_UP, side.slack)
        ).scenario.summary
        return first, second, found._with(method=weaker.method, promise=weaker.promise)

    if within is not None:
        first, _, pilot = both(None)
        usual = USUAL_AIMS if kind == "queue" else list(first.scenario.sums)
        sizes = aims_of(first.scenario.summary, of, usual)
        # Each interval is moved to the first model's figure, of which a percentage is taken.
        aims = {
            label: Estimate(*np.add(one, np.array([1, 0, 1, 1]) * (sizes[label].mean - one.mean)))
            for label, one in aims_of(pilot, of, usual).items()
        }
        n = run.size_for(experiments[_FIRST], aims)
    first, second, found = both(n or max(one.default_size for one in experiments.values()))
    facts = {"kind": kind, "n": found.runs, **identity, "length": found.length, "method": found.method}
    facts |= {"promise": found.promise, "time_unit": unit, "level": level}
    if found.method == WARMED_UP:
        facts["warm_up"] = min(one.window.get("warm_up", np.inf) for one in experiments.values())
    said = list(dict.fromkeys([*first.cautions, *second.cautions]))
    summaries = first.scenario.summary, second.scenario.summary, found
    comparison = Comparison(
        *summaries, (model, other), _changed(base, other, changes or {}), said, run, facts
    )
    if out is not None and run.checkpoint:
        comparison.save(out)
        run.checkpoint.discard()
    return comparison


def _require_alike(model: Any, other: Any) -> tuple[str, str | None]:
    """Their kind, and their unit of time."""
    if kind_of(model) != kind_of(other):
        raise ModelError(
            f'The models are of kinds "{kind_of(model)}" and "{kind_of(other)}": give two of one kind.'
        )
    if unit_of(model) and unit_of(other) and unit_of(model) != unit_of(other):
        raise ModelError(
            f"The models are in {unit_of(model)} and in {unit_of(other)}: give both one time_unit."
        )
    return kind_of(model), unit_of(model) or unit_of(other)


def _changed(before: Any, after: Any, changes: Mapping[str, Any]) -> list[tuple[Parameter, Parameter]]:
    """Those that were and are numbers or words."""
    pairs: list[tuple[Parameter, Parameter]] = []
    for path in (path for path, value in changes.items() if not isinstance(value, Record | Mapping)):
        # A path need not lead anywhere in both, as when another change brings in its rule or lifts it.
        with contextlib.suppress(PathError):
            pairs += zip(parameters_of(before, path), parameters_of(after, path), strict=False)
    return [pair for pair in pairs if all(one.value is not None or one.word for one in pair)]


def _timetable(model: Any) -> tuple[float, int] | None:
    return (float(model.period or 0), model.parts) if isinstance(model, ServiceNetwork) else None


def _blamed(name: str, work: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return work(*arguments)
    except ModelError as error:
        raise error.within(f"In the {name} model: ") from None
    except UnfinishedError as error:
        raise UnfinishedError(f"In the {name} model: {error}", error.draws) from None


def _runs(run: Run, models: Mapping[str, Any], words: Mapping[str, Any]) -> dict[str, Any]:
    preparation = Preparation(run.checked, {**words, "quantiles": True}, run.checkpoint)
    studies = preparation.studies(
        {name: ServiceNetwork.of(model) for name, model in models.items()}, every=True
    )
    for name, error in preparation.refused.items():
        raise error.within(f"In the {name} model: ")
    return {name: Runs(study) for name, study in studies.items()}


def _draws(models: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    views = {name: view_of(model, given) for name, model in models.items()}
    for name, view in views.items():
        _blamed(name, view.check)
    return {name: Drawing(view) for name, view in views.items()}


def _groups(n: int, models: Mapping[str, Any]) -> int:
    nets = [one for one in models.values() if isinstance(one, ServiceNetwork)]
    cells = max(((1 + x.parts) * (1 + len(x.classes)) * (1 + len(x.stations)) for x in nets), default=1)
    return min(n, max(min(_GROUPS, _NUMBERS_IN_GROUPS // cells), _FEWEST_GROUPS))


def _side(run: Run, experiment: Runs | Drawing, n: int | None, name: str, groups: int) -> _Side:
    if isinstance(experiment, Runs):
        pooled = experiment.pooled(run, n, f"{name}-", groups)
        summary = pooled.summary(run.level)
        return _Side(Scenario(summary, pooled.grouped), summary.cautions)
    fields = experiment.fields(run, n, f"{name}-")
    found, promise = quantities(experiment.view, fields), experiment.view.promise(fields)
    results, drawn = [one.result(run.level) for one in found], len(fields["steps"])
    summary, sums = summary_of(results, drawn, run.level, promise), dict[str, Any]()
    columns = {place: column for column, place in enumerate(summary.labels.along("station"))}
    for one in found:
        measure, group = one.measure, one.numbers % groups
        for quantity, values in {measure.name: measure.values, **measure.chances}.items():
            totals, counts = sums.setdefault(key_name(quantity), np.zeros((2, groups, 1, 1, len(columns))))
            totals[:, 0, 0, columns[one.station]] = np.bincount(group, one.pick(values), groups)
            counts[:, 0, 0, columns[one.station]] = np.bincount(group, minlength=groups)
    return _Side(Scenario(summary, sums), cautions(results), promise.slack)
