"""A fit as tables and sentences."""

from collections.abc import Iterator

import numpy as np

from jaxsim.core.words import counted, number
from jaxsim.report.fit_plots import MOST_CLASSES, fit_plots
from jaxsim.report.layout import FITTED, Report, Table
from jaxsim.studies import Fit
from jaxsim.studies.fitting.calendar import day_name
from jaxsim.studies.fitting.fitting import Customers, Estimates
from jaxsim.studies.fitting.record import HOUR
from jaxsim.studies.units import WEEKDAYS, duration

_SHARES = (0.5, 0.9, 0.99)


def report(found: Fit, full: bool) -> Report:
    fit = found.estimates
    notes = _on_days(fit) + _on_patience(fit)
    notes += [f"Only the {MOST_CLASSES} largest classes are plotted."] * (
        full and len(fit.classes) > MOST_CLASSES
    )
    for title, sentences in (("Left out", found.left_out), ("Assumed", found.assumed)):
        notes += ["", "\n- ".join([f"{title}:", *(sentences or ["Nothing."])])]
    tables = list(_tables(fit, found.waits_shown))
    return Report(
        _heading(fit),
        FITTED,
        "",
        [_answer(fit)],
        tables,
        notes,
        list(fit_plots(fit)),
        warnings=found.warnings,
    )


def _answer(fit: Estimates) -> str:
    demand, everyone = fit.demand, fit.everyone
    peak, service = int(demand.total.argmax()), duration(fit.service_of(everyone).mean, "seconds", 3)
    gave_up = f", and {everyone.abandoned / everyone.arrivals:.1%} of the log's customers gave up" * bool(
        everyone.abandoned
    )
    return (
        f"Demand peaks at {number(demand.total[peak] * HOUR, 3)} arrivals an hour, from "
        f"{demand.part_names[peak]}{' UTC' * fit.log.utc}. A service takes {service} on average{gave_up}."
    )


def _heading(fit: Estimates) -> str:
    days = fit.demand.watch.days
    span = dict.fromkeys(day_name(day, True) for day in days[[0, -1]] if fit.log.dated)
    return ", ".join(
        filter(
            None,
            [
                f"{counted(fit.everyone.arrivals, 'arrival')} on {counted(len(days), 'day')}",
                " to ".join(span),
            ],
        )
    )


def _tables(fit: Estimates, waits: np.ndarray) -> Iterator[Table]:
    yield _rates(fit)
    groups = [fit.everyone, *fit.classes]
    rows = [
        [_label(fit, one), *(f"{x:,}" for x in (one.arrivals, one.served, one.abandoned)), *_service(one)]
        for one in groups
    ]
    headings = ["class", "arrivals", "served", "gave up", "mean", "scv", "median", "90%", "99%"]
    yield Table("Customers, and their service in seconds", headings, rows)
    if waits.size:
        rows = [[_label(fit, one), *_patience(one, waits)] for one in groups]
        headings = ["class", "waited", "longest", *(duration(wait, "seconds") for wait in waits)]
        yield Table("Patience: the share still willing to wait after so long", headings, rows)


def _on_days(fit: Estimates) -> list[str]:
    demand = fit.demand
    if np.isnan(demand.dispersion):
        return []
    like = " about its weekday's mean" * demand.weekly
    ratio = f"The variance of a day's count{like} is {number(demand.dispersion, 3)} times its mean"
    if not demand.scv:
        return [f"{ratio}, so days vary no more than Poisson arrivals might by chance."]
    return [
        f"{ratio}, where Poisson arrivals give 1. So the model multiplies all its rates by a random factor, "
        f"whose standard deviation is {demand.scv**0.5:.1%}."
    ]


def _on_patience(fit: Estimates) -> list[str]:
    if (patience := fit.everyone.patience) is None:
        return []
    return [
        f"Those who gave up had waited {duration(patience.naive, 'seconds', 3)} on average. That is no "
        "estimate of "
        "patience, since service cuts waits short. The table has Kaplan and Meier's, which allows for that."
    ]


def _rates(fit: Estimates) -> Table:
    demand = fit.demand
    rates, errors = (x.reshape(7 if demand.weekly else 1, -1).T * HOUR for x in (demand.total, demand.stderr))
    names = [name[-5:] for name in demand.part_names]
    cells = [[f"{rate:,.2f}" if rate else "closed" for rate in row] for row in rates]
    if not demand.weekly:
        cells = [
            [*row, f"{error:,.2f}" if error else ""] for row, (error,) in zip(cells, errors, strict=True)
        ]
    # A stretch of closed parts is shown by its first.
    shown = np.flatnonzero(rates.any(axis=1) | np.append(True, rates.any(axis=1)[:-1]))
    headings = [day[:3] for day in WEEKDAYS] if demand.weekly else ["rate", "standard error"]
    return Table(
        "Arrivals an hour",
        ["from" + " (UTC)" * fit.log.utc, *headings],
        [[names[i], *cells[i]] for i in shown],
    )


def _label(fit: Estimates, one: Customers) -> str:
    return "  " * (one is not fit.everyone) + one.name


def _service(one: Customers) -> list[str]:
    if (law := one.service) is None:
        return ["–"] * (2 + len(_SHARES))
    return [number(law.mean), number(law.scv, 3), *(number(law.quantile(share), 3) for share in _SHARES)]


def _patience(one: Customers, waits: np.ndarray) -> list[str]:
    if (patience := one.patience) is None:
        return ["–"] * (2 + len(waits))
    shares = ("–" if np.isnan(share) else f"{share:.4f}" for share in patience.at(waits)[0])
    return [f"{patience.waited:,}", duration(patience.longest, "seconds", 3), *shares]
