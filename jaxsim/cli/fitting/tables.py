"""A fit as tables, as sentences and as JSON. Lengths of time are in seconds, and rates are per hour."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsim.cli.output import Table, number
from jaxsim.core.words import counted
from jaxsim.studies.fitting.calendar import WEEKDAYS, day_name
from jaxsim.studies.fitting.fitting import Customers, Fit

HOUR = 3600
_WAITS = np.array(
    [5, 10, 30, 60, 120, 300, 600, 1800, HOUR, 2 * HOUR, 4 * HOUR, 12 * HOUR, 24 * HOUR, 72 * HOUR]
)
_WAITS_SHOWN = 6
_SHARES = (0.5, 0.9, 0.99)


def heading(fit: Fit) -> str:
    days = fit.demand.watch.days
    span = dict.fromkeys(day_name(day, True) for day in days[[0, -1]] if fit.dated)
    return ", ".join(
        filter(
            None,
            [
                f"{counted(fit.everyone.arrivals, 'arrival')} on {counted(len(days), 'day')}",
                " to ".join(span),
            ],
        )
    )


def tables(fit: Fit) -> Iterator[Table]:
    yield _rates(fit)
    groups = [fit.everyone, *fit.classes]
    rows = [
        [_label(fit, one), *(f"{x:,}" for x in (one.arrivals, one.served, one.abandoned)), *_service(one)]
        for one in groups
    ]
    headings = ["class", "arrivals", "served", "gave up", "mean", "scv", "median", "90%", "99%"]
    yield Table("Customers, and their service in seconds", headings, rows)
    if (waits := waits_shown(fit)).size:
        rows = [[_label(fit, one), *_patience(one, waits)] for one in groups]
        headings = ["class", "waited", "longest", *map(_wait_name, waits)]
        yield Table("Patience: the share still willing to wait after so long", headings, rows)


def on_days(fit: Fit) -> list[str]:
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


def on_patience(fit: Fit) -> list[str]:
    if (patience := fit.everyone.patience) is None:
        return []
    return [
        f"Those who gave up had waited {number(patience.naive, 3)} s on average. That is no estimate of "
        "patience, since service cuts waits short. The table has Kaplan and Meier's, which allows for that."
    ]


def waits_shown(fit: Fit) -> np.ndarray:
    """Round waits that lie within the log's."""
    patience = fit.everyone.patience
    if patience is None:
        return np.zeros(0)
    within = _WAITS[patience.longest >= _WAITS][-_WAITS_SHOWN:]
    return within if within.size else np.array([patience.longest])


def as_json(fit: Fit) -> dict[str, Any]:
    demand, watch = fit.demand, fit.demand.watch
    return {
        "period": "week" if demand.weekly else "day",
        "parts": demand.part_names,
        "rates_per_hour": demand.total * HOUR,
        "rates_stderr": demand.stderr * HOUR,
        "closed": demand.closed,
        "days": {
            day_name(day, fit.dated): count
            for day, count in zip(watch.days, watch.counts.sum(axis=1), strict=True)
        },
        "variance_over_mean": demand.dispersion,
        "demand_factor_sd": demand.scv**0.5,
        **_customers(fit.everyone, waits_shown(fit)),
        "classes": [
            {"name": one.name, "rates_per_hour": rates * HOUR} | _customers(one, waits_shown(fit))
            for one, rates in zip(fit.classes, demand.rates, strict=False)
        ],
        **vars(fit.notes),
    }


def _customers(one: Customers, waits: np.ndarray) -> dict[str, Any]:
    found: dict[str, Any] = {"arrivals": one.arrivals, "served": one.served, "abandoned": one.abandoned}
    found |= {"service": one.service and {"mean": one.service.mean, "scv": one.service.scv}, "patience": None}
    if patience := one.patience:
        willing, stderr = patience.at(waits)
        found["patience"] = {
            "waited": patience.waited, "gave_up": patience.gave_up, "longest_wait": patience.longest,
            "willing_at_longest": patience.willing[-1], "mean_further_wait": patience.further,
            "waits": waits, "willing": willing, "stderr": stderr,
        }  # fmt: skip
    return found


def _rates(fit: Fit) -> Table:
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
    return Table("Arrivals an hour", ["from", *headings], [[names[i], *cells[i]] for i in shown])


def _label(fit: Fit, one: Customers) -> str:
    return "  " * (one is not fit.everyone) + one.name


def _service(one: Customers) -> list[str]:
    if (law := one.service) is None:
        return ["–"] * (2 + len(_SHARES))
    return [number(law.mean), number(law.scv, 3), *(number(law.quantile(share), 3) for share in _SHARES)]


def _patience(one: Customers, waits: np.ndarray) -> list[str]:
    if (patience := one.patience) is None:
        return ["–"] * (2 + len(waits))
    shares = ("–" if np.isnan(share) else f"{share:.4f}" for share in patience.at(waits)[0])
    return [f"{patience.waited:,}", f"{number(patience.longest)} s", *shares]


def _wait_name(seconds: float) -> str:
    size, unit = next(
        (one for one in ((HOUR, "h"), (60, "min")) if seconds > 5 * one[0] or seconds == HOUR), (1, "s")
    )
    return f"{number(seconds / size)} {unit}"
