"""How near default fits come to logs whose truth is known, and what their plans really deliver.

The arguments are the logs of each kind to fit, and those to plan.
"""

import sys
from typing import Any

import jax
import numpy as np
import polars as pl

import jaxsim as js
from experiments.models import known_logs
from experiments.models.known_logs import KINDS, OPEN

FEATURES = {"steady": set(), "evening": {"services"}, "bursty": {"part_factor"}, "monday": {"week"}}


def fit(log: pl.DataFrame, **options: Any) -> js.Fit:
    return js.fit(log, "Arrived", "Talk (s)", wait="Wait (s)", served="Outcome=answered", **options)


def features(found: js.Fit) -> set[str]:
    figures = found.as_json()
    present = {
        "week": figures["period"] == "week",
        "services": "mean_by_part" in figures["service"],
        "demand_factor": figures["demand_factor_sd"],
        "part_factor": figures["part_factor_sd"],
    }
    return {name for name, has in present.items() if has}


def load_errors(found: js.Fit, kind: str) -> np.ndarray:
    """[weekday, open hour], as a share of the true load."""
    truth = [known_logs.rates(kind, weekday) * known_logs.services(kind) / 3600 for weekday in range(5)]
    return np.asarray(np.resize(found.estimates.work, (7, 24))[:5, OPEN] / truth - 1)


def plan(kind: str, seed: int) -> tuple[float, float]:
    """The least true service level of any hour of any weekday, and the server-hours of a mean weekday."""
    model = fit(known_logs.log(kind, seed)).model
    servers = np.resize(
        js.staff(jax.random.key(seed), model, "agents", "80% wait under 20s").servers, (7, 24)
    )
    days = {(weekday * (kind == "monday") > 0, *servers[weekday].tolist()): weekday for weekday in range(5)}
    least = min(known_logs.service_levels(kind, servers[day].tolist(), day).min() for day in days.values())
    return least, servers[:5].sum() / 5


if __name__ == "__main__":
    fitted, planned = map(int, sys.argv[1:] or (100, 3))
    print("| Log | The right model | Error of an hour's load | Worst hour's service level | Hours a day |")
    print("|---" * 5 + "|")
    for kind, about in KINDS.items():
        right, squares = 0, []
        for seed in range(fitted):
            found = fit(known_logs.log(kind, seed, None))
            right += features(found) == FEATURES[kind]
            squares.append(np.mean(load_errors(found, kind) ** 2))
        levels, hours = np.array([plan(kind, seed) for seed in range(planned)]).T
        print(
            f"| {about} | {right} of {fitted} | {np.mean(squares) ** 0.5:.1%} | {levels.min():.1%} to "
            f"{levels.max():.1%} | {hours.min():g} to {hours.max():g} |",
            flush=True,
        )
