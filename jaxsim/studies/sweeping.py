"""One model at several settings of a parameter."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array

from jaxsim.core.draws import Status
from jaxsim.core.errors import DeadlockError, HopelessError, ModelError, UnfinishedError, UnsettledError
from jaxsim.core.progress import one_by_one
from jaxsim.io.models.fitted import fitted_of
from jaxsim.io.results.store import write_rows
from jaxsim.studies.findings import Findings
from jaxsim.studies.parameters import parameters_of, replace
from jaxsim.studies.paths import PathError
from jaxsim.studies.preparation import NotTriedError
from jaxsim.studies.run import Run
from jaxsim.studies.scenarios import Measured, Question, Sampled, Setting, take_options
from jaxsim.studies.settings import read_values
from jaxsim.studies.targets import YES, Target, each_text
from jaxsim.studies.units import duration, unit_of, with_unit
from jaxsim.studies.views import kind_of

_MOST_REFUSALS = 4

_FAULTS = {Status.DEADLOCK: DeadlockError, Status.STALLED: UnsettledError, Status.BAD_POLICY: ModelError}
"""The statuses that are a setting's own, and that no larger budget would mend."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Sweep(Findings, Sequence[Setting]):
    """What `jaxsim sweep` shows. It is a sequence of its settings, in rising order.

    Attributes:
        settings: each has its `value`, `status`, `meets` and `summary`.
        method, promise: as a `Summary` has them, and the weakest if the settings' differ.
    """

    settings: Sequence[Setting]
    parameter: str
    targets: Sequence[Target]
    method: str
    promise: str
    model: Any
    run: Run
    facts: Mapping[str, Any]

    def __getitem__(self, index: Any) -> Any:
        return self.settings[index]

    def __len__(self) -> int:
        return len(self.settings)

    @property
    def smallest(self) -> int | float | None:
        """The least value that meets all the targets, if any does."""
        return min(self.meeting(), default=None)

    @property
    def largest(self) -> int | float | None:
        return max(self.meeting(), default=None)

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(label for setting in self for label in setting.results))

    def meeting(self, verdict: str = YES) -> list[int | float]:
        return [setting.value for setting in self if setting.meets == verdict]

    def rows(self) -> list[dict[str, Any]]:
        """One for each value."""
        rows = []
        for one in self:
            row: dict[str, Any] = {self.parameter: one.value, "status": one.status, "n": one.n}
            row |= {"meets": one.meets} if self.targets else {}
            for label, result in one.results.items():
                figures = {label: result.mean}
                if result.achieved is not result.mean:
                    figures[f"{label}, achieved"] = result.achieved
                for name, found in figures.items():
                    if found:
                        mean, _, low, high = map(float, found)
                        row |= {name: mean, f"{name}: low": low, f"{name}: high": high}
            rows.append(row)
        headings = dict.fromkeys(key for row in rows for key in row)
        return [
            {key: row.get(key, np.nan) for key in headings} | self._promise(one) | self.marks
            for one, row in zip(self, rows, strict=True)
        ]

    def _promise(self, one: Setting) -> dict[str, str]:
        """A setting of runs has its own, since some may be lagged and others only warmed up."""
        holder: Any = one.summary if one.window else self
        return {"method": holder.method, "promise": holder.promise}

    def _models(self) -> Sequence[Any]:
        # The parameter may be the very servers that were guessed.
        values = [one.value for one in self if one.results] if fitted_of(self.model) else []
        return [replace(self.model, {self.parameter: value}) for value in values[:1]]

    def _json(self) -> dict[str, Any]:
        settings = [
            {"value": one.value, "status": one.status, "message": one.message, "n": one.n, "meets": one.meets}
            | {"cautions": one.cautions, **one.window, **self._promise(one)}
            | {"results": [entry for result in one.results.values() for entry in result.entries()]}
            for one in self
        ]
        texts = [target.text for target in self.targets]
        found = {**self.facts, "method": self.method, "promise": self.promise, "parameter": self.parameter}
        found |= {"target": " and ".join(texts) or None, "targets": texts}
        return found | {"smallest": self.smallest, "largest": self.largest, "settings": settings}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV file, with a row for each setting and figure."""
        rows, promise = [], {"method": self.method, "promise": self.promise} | self.marks
        for one in self:
            own = [{"quantity": label} | row for label, x in one.results.items() for row in x.rows()]
            head = {self.parameter: one.value, "status": one.status, "n": one.n}
            rows += [head | row | {**one.window, **promise, **self._promise(one)} for row in own or [{}]]
        write_rows(Path(path), rows, last={"length", "lag", "warm_up", *promise} - {self.parameter})


def sweep(
    key: Array,
    model: Any,
    parameter: str,
    values: Any,
    targets: str | Sequence[str] | None = (),
    *,
    n: int | None = None,
    within: float | str | None = None,
    of: str | None = None,
    out: str | os.PathLike[str] | None = None,
    restart: bool = False,
    level: float = 0.95,
    time_unit: str | None = None,
    **options: Any,
) -> Sweep:
    """A model's figures at each value of one parameter, and which values meet some targets.

    Every setting has the same key and the same number of draws or runs. They are exact draws where those can
    answer, and otherwise runs of `measure` with the same customers. A setting that has no figures is marked
    with the reason, and never meets a target.

    Args:
        key: a PRNG key.
        model: any model that a file can hold.
        parameter: a path, as for `replace`, such as "doctor.servers".
        values: numbers, times such as "20s", or the command's text, such as "2:6".
        targets: one or several, such as "95% wait under 30". Only a whole interval meets or misses one.
        n: the number of draws or runs at each setting.
        within: in place of `n`, the half-width wanted of the intervals at the hardest setting, as 0.05 or
            "2%".
        of: the figures to show, such as "abandoned at doctor". By default the targets', or else those that
            the parameter concerns.
        out: a .csv file for the table. A call that is cut short goes on when it is repeated.
        restart: whether to discard what such a call left.
        level: the intervals' confidence.
        time_unit: the unit of the model's times, if no file has said.
        **options: those of `studies.sample` and `studies.measure`.

    Returns:
        A setting for each value, and the `smallest` and `largest` that meet the targets.
    """
    kind, unit = kind_of(model := with_unit(model, time_unit)), unit_of(model)
    given, aims = take_options(model, options), [Target.read(text, unit) for text in each_text(targets)]
    run = Run.read(key, n, within, of, level, options)
    models, refused = {}, dict[Any, ModelError]()
    for value in one_by_one("Making the models", read_values(values, unit), "settings"):
        try:
            models[value] = replace(model, {parameter: value})
        except PathError:
            raise
        except ModelError as error:
            refused[value] = error
    if not models:
        raise _none_has_figures(refused, model, parameter)
    question = Question(model, parameter, models, aims, of)
    is_measured = kind == "queue" and (given or question.needs_measure())
    way = Measured(question, given) if is_measured else Sampled(question, given)
    identity = run.identity(*models.values()) | way.identity | {"level": level}
    run = run.storing(out, (".csv",), identity, restart)

    if not (done := _settings(way, run, refused)):
        raise _none_has_figures(refused, model, parameter)
    weakest: Any = max(done, key=lambda one: ("warm_up" in one.window, one.slack)).summary
    facts = {"kind": kind, **identity, "time_unit": unit}
    facts.pop("quantiles", None)
    settings = _in_order(done, refused)
    found = Sweep(settings, parameter, way.targets, weakest.method, weakest.promise, model, run, facts)
    if out is not None and run.checkpoint:
        found.save(out)
        run.checkpoint.discard()
    return found


def _settings(way: Measured | Sampled, run: Run, refused: dict[Any, ModelError]) -> list[Setting]:
    """Those that have figures. The others join `refused`."""
    experiments: dict[Any, Any] = way.experiments(run, refused)

    def each(n: int | None) -> Iterator[Setting]:
        """With no `n`, the pilots of `within`."""
        left = [value for value in experiments if value not in refused]
        for value in one_by_one("Sweeping" if n else "Sweeping the pilots", left, "settings"):
            try:
                yield way.setting(run, value, experiments[value], n)
            except HopelessError as error:
                refused[value] = error
            except UnfinishedError as error:
                if not (
                    kinds := [kind for code, kind in _FAULTS.items() if np.any(error.draws.status == code)]
                ):
                    raise
                refused[value] = kinds[0](str(error))

    n = run.n or min((one.default_size for one in experiments.values()), default=0)
    if run.within is not None and (pilots := list(each(None))):
        aims = {f"{label} at the setting {one.value}": x for one in pilots for label, x in one.aims.items()}
        n = run.size_for(experiments[pilots[0].value], aims)
    return list(each(n))


def _in_order(done: Sequence[Setting], refused: Mapping[Any, ModelError]) -> list[Setting]:
    blank = (Setting(value, error.status, str(error)) for value, error in refused.items())
    return sorted([*done, *blank], key=lambda one: one.value)


def _none_has_figures(errors: Mapping[Any, ModelError], model: Any, parameter: str) -> ModelError:
    if len({*map(str, errors.values())}) == 1:
        return next(iter(errors.values()))
    reasons = " ".join(refusals(_in_order([], errors), namer(model, parameter)))
    return type(errors[max(errors)])(f"No setting can be drawn. {reasons}")


def namer(model: Any, parameter: str) -> Callable[[Any], str]:
    """What writes a value of the parameter, with a unit if it is a time."""
    unit = unit_of(model) if parameters_of(model, parameter)[0].is_time else None
    return lambda value: duration(value, unit, 8) if unit else str(value)


def refusals(settings: Sequence[Setting], name: Callable[[Any], str]) -> list[str]:
    """One reason for each stretch of settings that share a status: that of the one nearest a result."""

    def span(some: Sequence[Setting]) -> str:
        first, last = name(some[0].value), name(some[-1].value)
        return f"at {first}" if first == last else f"from {first} to {last}"

    said, past_a_result = [], False
    for status, group in itertools.groupby(settings, lambda setting: setting.status):
        stretch = list(group)
        past_a_result |= status == "ok"
        nearest = stretch[0 if past_a_result else -1]
        others = [one for one in stretch if one is not nearest]
        if status == NotTriedError.status:
            said.append(f"{span(stretch).capitalize()}: {nearest.message}")
        elif status != "ok":
            too = f" (also {status} {span(others)})" if others else ""
            said.append(f"At {name(nearest.value)}{too}: {nearest.message}")
    return said[:_MOST_REFUSALS]
