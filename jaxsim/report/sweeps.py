"""A sweep as tables, sentences and a plot."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxsim.core.estimate import Estimate
from jaxsim.core.words import capitalised, percent, quoted
from jaxsim.io.results.store import headings_of
from jaxsim.report import plots
from jaxsim.report.cells import in_short, result_cells, scale_of, titled
from jaxsim.report.layout import Plot, Report, Table
from jaxsim.report.measurements import on_service_level, runs_heading
from jaxsim.report.samples import draws_heading
from jaxsim.studies import Sweep
from jaxsim.studies.parameters import parameters_of
from jaxsim.studies.results import Result
from jaxsim.studies.sweeping import namer, refusals
from jaxsim.studies.targets import UNCLEAR
from jaxsim.studies.units import Scale, unit_of

MOST_PANELS = 12
Namer = Callable[[Any], str]


def report(sweep: Sweep, full: bool) -> Report:
    name, done = namer(sweep.model, sweep.parameter), [one for one in sweep if one.results]
    usual = min((one.window for one in done), key=_head_start)
    warmed = {one.window.get("warm_up") for one in done}
    facts = {**sweep.facts, "warm_up": usual["warm_up"]} if None not in warmed else sweep.facts
    heading = (
        runs_heading(done[0].n, usual["length"], facts) if usual else draws_heading(done[0].n, sweep.facts)
    )
    notes = [
        *(_on_runs(sweep, usual, name) if usual else ()),
        *_cautions(sweep, name),
        *refusals(sweep, name),
    ]
    plot = Plot("", functools.partial(_draw, sweep), min(len(sweep.labels), MOST_PANELS), 3.6)
    answer = (
        list(_verdicts(sweep, name, "runs" if usual else "draws")) if sweep.targets else [_range(sweep, name)]
    )
    return Report(
        heading, sweep.method, sweep.promise, answer, list(_tables(sweep, name, full)), notes, [plot]
    )


def _head_start(window: Mapping[str, float]) -> float:
    return window.get("lag", window.get("warm_up", 0))


def _results(sweep: Sweep, label: str) -> dict[Any, Result]:
    return {one.value: one.results[label] for one in sweep if label in one.results}


def _tables(sweep: Sweep, name: Namer, full: bool) -> Iterator[Table]:
    unit = unit_of(sweep.model)
    for label in sweep.labels:
        scale = scale_of(list((results := _results(sweep, label)).values()), unit)
        cells = {
            value: result_cells(one, scale, sweep.run.level, full, unit) for value, one in results.items()
        }
        headings = headings_of(cells.values())
        rows = [
            [
                name(one.value),
                *(cells.get(one.value, {headings[0]: one.status}).get(key, "") for key in headings),
            ]
            for one in sweep
        ]
        yield Table(titled(capitalised(label), scale), [sweep.parameter, *headings], rows)


def _on_runs(sweep: Sweep, usual: Mapping[str, float], name: Namer) -> Iterator[str]:
    results = [result for one in sweep for result in one.results.values()]
    quantities, meanings = (
        {one.figure.quantity for one in results},
        [x.meaning for x in sweep.targets if x.meaning],
    )
    yield from filter(None, [parameters_of(sweep.model, sweep.parameter)[0].meaning])
    yield from meanings or on_service_level(sweep.facts) * ("service_level" in quantities)
    if "wait" in quantities:
        yield "A wait is for one visit, of those who start service."
    if len({(one.target.text, one.figure) for one in results if one.target}) > len(sweep.targets):
        yield "A target that names no place must hold at each."
    if slower := [
        name(one.value) for one in sweep if one.results and _head_start(one.window) != _head_start(usual)
    ]:
        yield f"The runs at {', '.join(slower)} are slow to settle, so they have their own lag and length."
    warmed = [name(one.value) for one in sweep if "warm_up" in one.window]
    if warmed and any("lag" in one.window for one in sweep):
        yield f"Only the runs at {', '.join(warmed)} are warmed up. The others have no warm-up bias."


def _cautions(sweep: Sweep, name: Namer) -> Iterator[str]:
    for text in dict.fromkeys(text for one in sweep for text in one.cautions):
        values = [name(one.value) for one in sweep if text in one.cautions]
        yield text if len(values) == len(sweep) else f"At {', '.join(values)}: {text}"


def _verdicts(sweep: Sweep, name: Namer, counted: str) -> Iterator[str]:
    bounds = [
        x.value for x in sweep if x.meets == UNCLEAR and any(one.is_bound for one in x.results.values())
    ]
    met, unclear = sweep.meeting(), [value for value in sweep.meeting(UNCLEAR) if value not in bounds]
    aim = f"{sweep.parameter} that meets {' and '.join(quoted(target.text) for target in sweep.targets)}"
    if not met:
        yield f"There is no {aim} among these."
    elif met[0] == sweep[0].value and met[-1] != sweep[-1].value:
        yield f"The smallest {aim} is {name(met[0])}, and the largest is {name(met[-1])}."
    else:
        yield f"The smallest {aim} is {name(met[0])}."
    if bounds:
        yield f"A lower bound cannot show that the target is met: {', '.join(map(name, bounds))}."
    if unclear:
        yield f"Too close to call: {', '.join(map(name, unclear))}. More {counted} (-n) would tell."


def _range(sweep: Sweep, name: Namer) -> str:
    """With no target, where the wait or else the first figure begins and ends."""
    label = min(
        (label for label in sweep.labels if label.startswith("wait")), key=len, default=sweep.labels[0]
    )
    results = list(_results(sweep, label).items())
    ends = dict([results[0], results[-1]])
    found = {value: one.mean or one.quantiles[0.5] for value, one in ends.items()}
    scale = results[0][1].figure.scale([one.mean for one in found.values()], unit_of(sweep.model))
    clauses = (f"{in_short(one, scale)} at {name(value)}" for value, one in found.items())
    label = "median " * (results[0][1].mean is None) + label
    return f"As {sweep.parameter} varies, the {label} is {', and '.join(clauses)}."


def _curves(result: Result) -> dict[str, Estimate]:
    """Its point on each of a panel's one or two curves."""
    found = {"mean" if result.figure.share is None else "quantile": result.mean} if result.mean else {}
    if (worst := result.worst) and (there := result.parts[worst].mean):
        return found | {"worst part": there}
    share = result.target.share if result.target and result.target.share else 0.95
    return found | ({f"{percent(share)} quantile": result.quantiles[share]} if result.quantiles else {})


def _draw(sweep: Sweep, *panels: Any) -> None:
    unit, values = unit_of(sweep.model), [one.value for one in sweep]
    across = Scale.of_times(values, unit if parameters_of(sweep.model, sweep.parameter)[0].is_time else None)
    for label, axes in zip(sweep.labels, panels, strict=False):
        results = _results(sweep, label)
        scale, points = (
            scale_of(list(results.values()), unit),
            {x: _curves(one) for x, one in results.items()},
        )
        for name in headings_of(points.values()):
            curve = {
                across.factor * x: scale.factor * np.array(found[name])
                for x, found in points.items()
                if name in found
            }
            _curve(axes, curve, name, plots.INK if name == "mean" else plots.ACCENT)
        if target := next(iter(results.values())).target:
            axes.axhline(
                scale.factor * target.limit, color=plots.ALERT, linestyle="--", linewidth=1, label="target"
            )
        for status in dict.fromkeys(one.status for one in sweep if not one.results):
            places = [across.factor * one.value for one in sweep if one.status == status]
            top = {"transform": axes.get_xaxis_transform(), "color": plots.ALERT, "label": status}
            axes.plot(places, [0.96] * len(places), "x", **top)
        axes.set(title=label, xlabel=titled(sweep.parameter, across), ylabel=scale.name or scale.sign)
        axes.xaxis.get_major_locator().set_params(
            integer=all(across.factor * value % 1 == 0 for value in values)
        )
        axes.legend()


def _curve(axes: Any, estimates: Mapping[float, np.ndarray], label: str, colour: str) -> None:
    places, (middle, _, low, high) = np.array(list(estimates)), np.array(list(estimates.values()), float).T
    axes.plot(places, np.where(high < np.inf, middle, np.nan), "o-", color=colour, markersize=4, label=label)
    if (bounds := (high == np.inf) & (low < np.inf)).any():
        axes.plot(places[bounds], low[bounds], "^", color=colour, label="at least")
    axes.fill_between(places, low, high, color=colour, alpha=0.15, linewidth=0)
