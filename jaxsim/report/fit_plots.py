"""Each fit against its data."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from jaxsim.report import plots
from jaxsim.report.layout import Plot
from jaxsim.studies.fitting.calendar import day_name
from jaxsim.studies.fitting.estimates.fitting import Estimates
from jaxsim.studies.fitting.estimates.times import Patience, Weighted
from jaxsim.studies.units import HOUR, duration

MOST_CLASSES, _MOST_POINTS, _BINS = 12, 4000, 50
_GREY, _SCORE = "#7b8794", 1.96


def fit_plots(fit: Estimates) -> Iterator[Plot]:
    yield Plot(
        "Arrivals an hour",
        functools.partial(_rates, fit),
        height=3.2,
    )
    yield Plot("Arrivals a day", functools.partial(_days, fit), height=2.8)
    if (means := fit.mean_services) is not None:
        yield Plot("Mean service, by when it starts", functools.partial(_by_part, fit, {"seconds": means}))
    if own := fit.performance:
        wait, prompt, gave_up = own.figures(fit.demand.watch.size).values()
        figures = {
            "mean wait (s)": wait, f"% within {duration(own.within, 'seconds')}": 100 * prompt,
            "% who gave up": 100 * gave_up,
        }  # fmt: skip
        figures = {name: values for name, values in figures.items() if not np.isnan(values).all()}
        yield Plot(
            "How they fared in the log", functools.partial(_by_part, fit, figures), len(figures), 1.8, 1
        )
    for one in [fit.everyone, *fit.classes[:MOST_CLASSES]]:
        whose = "" if one is fit.everyone else f" of class {one.name}"
        if one.service and one.service.seen and one.service.scv:
            yield Plot(f"Service{whose}", functools.partial(_service, one.service.seen), 2)
        if one.patience:
            yield Plot(f"Patience{whose}", functools.partial(_patience, one.patience))


def _label_parts(fit: Estimates, axes: Any) -> None:
    plots.label_parts(axes, fit.demand.part_names)
    axes.set(xlabel="UTC" * fit.log.utc)


def _rates(fit: Estimates, axes: Any) -> None:
    demand = fit.demand
    watch, rates, reach = demand.watch, demand.total * HOUR, _SCORE * demand.stderr * HOUR
    seen = (watch.exposure > watch.step / 2) & (rates[watch.parts] > 0)
    seen[np.arange(len(seen)) % (seen.sum() // _MOST_POINTS + 1) > 0] = False
    counts = watch.counts[seen] * HOUR / watch.exposure[seen]
    axes.plot(watch.parts[seen] + 0.5, counts, ".", color=_GREY, markersize=3, alpha=0.6, label="one day")
    plots.steps(
        axes,
        rates,
        np.maximum(rates - reach, 0),
        rates + reach,
        colour=plots.ACCENT,
        label="model, with 95% interval",
    )
    _label_parts(fit, axes)
    _finish(axes)


def _by_part(fit: Estimates, figures: dict[str, np.ndarray], *panels: Any) -> None:
    for (name, values), axes in zip(figures.items(), panels, strict=True):
        axes.stairs(values, baseline=None, color=plots.ACCENT)
        axes.set(ylabel=name, ylim=(0, 1.1 * np.nanmax(values) or 1))
        _label_parts(fit, axes)


def _days(fit: Estimates, axes: Any) -> None:
    demand, days = fit.demand, fit.demand.watch.days
    places, expected = np.arange(len(days)), demand.expected
    bursts = demand.part_scv * np.sum(demand.watch.expected**2, axis=1)
    for variance, alpha, label in (
        (expected + demand.scv * expected**2 + bursts, 0.2, "model's 95% range"),
        (expected, 0.45, "Poisson alone"),
    ):
        low, high = (np.maximum(expected + sign * _SCORE * np.sqrt(variance), 0) for sign in (-1, 1))
        axes.stairs(
            high,
            np.arange(len(days) + 1) - 0.5,
            baseline=low,
            fill=True,
            color=plots.ACCENT,
            alpha=alpha,
            label=label,
        )
    axes.plot(places, demand.watch.counts.sum(axis=1), ".", color=plots.INK, label="the log")
    ticks = places[:: -(-len(days) // 6)]
    axes.set(xticks=ticks, xticklabels=[day_name(day, fit.log.dated) for day in days[ticks]])
    _finish(axes)


def _service(law: Weighted, left: Any, right: Any) -> None:
    """The model follows the data. The curves show what a formula with their mean and scv would miss."""
    edges = np.linspace(0, law.quantile(0.99) or law.values[-1], _BINS + 1)
    # Whole seconds would fall unevenly into other bins.
    edges = (
        np.arange(-0.5, edges[-1] + 1, np.ceil(edges[1]))
        if edges[-1] > 10 and not np.any(law.values % 1)
        else edges
    )
    times, spread = np.linspace(0, law.values[-1], 200), np.sqrt(np.log1p(law.scv))

    def lognormal(x: np.ndarray) -> np.ndarray:
        return np.asarray(special.ndtr(-np.log(np.maximum(x, 1e-300) / law.mean) / spread - spread / 2))

    shares = np.histogram(law.values, edges, weights=law.weights)[0] / law.weights.sum()
    left.stairs(shares, edges, fill=True, color=plots.ACCENT, alpha=0.6)
    right.plot(times, law.survival(times), color=plots.ACCENT, label="the log, and the model")
    formulas = (
        ("lognormal", lognormal, plots.ALERT),
        ("exponential", lambda x: np.exp(-np.maximum(x, 0) / law.mean), _GREY),
    )
    for name, survival, colour in formulas:
        left.plot((edges[1:] + edges[:-1]) / 2, -np.diff(survival(edges)), color=colour, linewidth=1)
        right.plot(times, survival(times), color=colour, linewidth=1, label=name)
    left.set(xlabel="seconds", ylabel="share of services")
    right.set(
        xlabel="seconds", ylabel="share that last longer", yscale="log", ylim=(0.5 / law.weights.sum(), 1.3)
    )
    right.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    right.minorticks_off()
    right.legend()


def _patience(patience: Patience, axes: Any) -> None:
    times = np.linspace(0, 1.5 * patience.longest, 400)
    willing, stderr = patience.at(times)
    axes.fill_between(
        times,
        willing - _SCORE * stderr,
        willing + _SCORE * stderr,
        color=plots.ACCENT,
        alpha=0.2,
        linewidth=0,
    )
    axes.plot(times, willing, color=plots.ACCENT, label="the log, with 95% interval")
    beyond = times[times >= patience.longest]
    axes.plot(
        beyond, patience.law.survival(beyond), "--", color=plots.ALERT, label="assumed past the longest wait"
    )
    axes.set(xlabel="seconds", ylabel="share still willing to wait", xlim=(0, times[-1]), ylim=(0, 1.02))
    _finish(axes)


def _finish(axes: Any) -> None:
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
