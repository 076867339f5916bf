"""Exact draws as tables and plots."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from jaxsim.core.words import capitalised, number
from jaxsim.report import plots
from jaxsim.report.cells import in_short, result_cells, scale_of, titled
from jaxsim.report.layout import MOST_PLOTTED, Plot, Report, Table
from jaxsim.studies import Sample
from jaxsim.studies.results import Result
from jaxsim.studies.sampling import SETTINGS
from jaxsim.studies.units import duration, unit_of

_MOST_IN_AN_ANSWER, _TIMES = 3, ("horizon", "window", "time")


def report(sample: Sample, full: bool) -> Report:
    summary, notes = sample.summary, list(sample.notes)
    notes += ["A column such as 95% is a quantile. Confidence intervals stand in brackets."] * full
    notes += [f"Only the first {MOST_PLOTTED} stations are plotted."] * (
        full and len(summary.labels.stations) > MOST_PLOTTED
    )
    figures = list(_plots(sample)) if full else []
    tables = list(_tables(sample, full))
    return Report(
        draws_heading(summary.runs, sample.facts),
        summary.method,
        summary.promise,
        [_answer(sample)],
        tables,
        notes,
        figures,
    )


def draws_heading(n: int, facts: Mapping[str, Any]) -> str:
    """A queue's tables each name their own unit."""
    unit = facts["time_unit"]
    parts = [f"{n:,} independent draws", f"seed {facts['seed']}"]
    for name in (name for name in SETTINGS if facts.get(name) is not None):
        parts.append(f"{name} {duration(facts[name], unit if name in _TIMES else None, 6)}")
    return ", ".join(parts + [f"times in {unit}"] * bool(unit and facts["kind"] != "queue"))


def _answer(sample: Sample) -> str:
    """The figures of the whole model, or else the largest of the stations'."""
    whole = [one for one in sample.results if one.figure.place is None]
    chosen = whole or sorted(sample.results, key=lambda one: -(one.mean or one.quantiles[0.5]).mean)

    def clause(one: Result) -> str:
        if one.mean is None:
            return f"the median {one.figure.label} is {number(one.quantiles[0.5].mean, 3)}"
        scale = one.figure.scale(one.mean.mean, unit_of(sample.view.model))
        return f"the mean {one.figure.label} is {in_short(one.mean, scale)}"

    return capitalised("; ".join(map(clause, chosen[:_MOST_IN_AN_ANSWER]))) + "."


def _tables(sample: Sample, full: bool) -> Iterator[Table]:
    """A table for each measure with stations. Neighbouring measures without share one if they can."""
    unit, level = unit_of(sample.view.model), sample.run.level

    def shape(one: Result) -> tuple[Any, ...]:
        name = "" if one.figure.place is None else one.figure.name
        return name, one.mean is None, bool(one.figure.scale(1, unit).name), *one.facts, *one.chances

    for (name, *_), group in itertools.groupby(sample.results, shape):
        members = list(group)
        scale = scale_of(members, unit)
        cells = [result_cells(one, scale, level, full, unit) for one in members]
        rows = [
            [one.figure.place or one.figure.name, *row.values()]
            for one, row in zip(members, cells, strict=True)
        ]
        title = "; ".join(dict.fromkeys(filter(None, (one.about for one in members)))) or name
        yield Table(titled(capitalised(title), scale), [sample.view.row if name else "", *cells[0]], rows)


def _plots(sample: Sample) -> Iterator[Plot]:
    for one in sample.quantities:
        if one.station is None or one.column < MOST_PLOTTED:
            scale = one.figure.scale(one.values.mean(), unit_of(sample.view.model))
            draw = functools.partial(
                plots.distribution_and_tail, scale.factor * one.values, titled(one.measure.name, scale)
            )
            yield Plot(capitalised(one.figure.label), draw, 2)
    yield from (
        Plot(caption, draw, height=3.4) for caption, draw in sample.view.figures(sample.draws).items()
    )
