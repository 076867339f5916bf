"""The memory and time of `jaxsim measure` on large service networks, and on a long run."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from experiments.timing import whole_command

PERIOD = 168


def document(servers: int = 3, stations: int = 1, classes: int = 1, parts: int = 1) -> dict:
    """A line of stations at load 0.85, with a priority for each class, patience and a daily wave."""
    wave = 1 + 0.3 * np.sin(2 * np.pi * np.arange(parts) / 24)
    arrivals = {"0": {"law": "poisson", "rates": (0.85 * servers / classes * wave).tolist()}}
    laws = {
        "service": {"law": "lognormal", "mean": 1, "scv": 1},
        "patience": {"law": "exponential", "mean": 20},
    }
    return {
        "kind": "queue",
        "period": PERIOD,
        "station": [
            {"servers": servers, "route": {str(j + 1): 1} if j + 1 < stations else {}} | laws
            for j in range(stations)
        ],
        "class": [{"priority": k, "arrivals": arrivals} for k in range(classes)],
    }


CASES = {
    "One station of 3 servers": ({}, 8_000),
    "The same, ten times as long": ({}, 80_000),
    "1,000 servers": ({"servers": 1000}, 24),
    "30 stations": ({"stations": 30}, 3 * PERIOD),
    "10 classes": ({"classes": 10}, 8_000),
    "168 parts": ({"parts": 168}, 48 * PERIOD),
    "30 stations, 10 classes and 168 parts": ({"stations": 30, "classes": 10, "parts": 168}, 3 * PERIOD),
}


def names() -> list[str]:
    return list(CASES)


def _measured(model: dict, *options: object) -> tuple[dict, float, float]:
    """The command's JSON, seconds and megabytes."""
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "out.json"), "w+") as out:
        Path(folder, "model.json").write_text(json.dumps(model))
        seconds, megabytes = whole_command("measure", Path(folder, "model.json"), "--json", *options, out=out)
        out.seek(0)
        return json.load(out), seconds, megabytes


def footprint(name: str) -> list[str]:
    sizes, horizon = CASES[name]
    found, seconds, megabytes = _measured(document(**sizes), "--horizon", horizon)
    rate = next(one["mean"] for one in found["results"] if one["quantity"] == "arrivals")
    visits = found["n"] * horizon * rate
    return [name, f"{visits / 1e6:.0f} million", f"{seconds:.0f}", f"{megabytes:,.0f} MB"]


def _impatient(servers: int, load: float, patience: float) -> list[dict]:
    laws = {"service": {"law": "lognormal", "mean": 1, "scv": 1}, "patience": _exponential(patience)}
    return [{"servers": servers, "arrivals": _exponential(1 / (load * servers))} | laws]


def _exponential(mean: float) -> dict:
    return {"law": "exponential", "mean": mean}


STEADY = {
    "45 beds at load 1.6": _impatient(45, 1.6, 1),
    "434 beds at load 1.15": _impatient(434, 1.15, 1),
    "10,000 servers at load 0.85": _impatient(10_000, 0.85, 20),
    "The shorter of 2 among 100 lines, at load 0.9": [
        {"arrivals": _exponential(1 / 90), "send": {"to": [str(j + 1) for j in range(100)], "of": 2}},
        *[{"service": _exponential(1)}] * 100,
    ],
}


def steady_states() -> list[list[str]]:
    rows = []
    for name, stations in STEADY.items():
        found, seconds, megabytes = _measured({"kind": "queue", "station": stations})
        rows.append([name, found["method"], str(found["n"]), f"{seconds:.0f}", f"{megabytes:,.0f} MB"])
    return rows


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(*footprint(name), sep="; ", flush=True)
    if not sys.argv[1:]:
        print(*steady_states(), sep="\n")
