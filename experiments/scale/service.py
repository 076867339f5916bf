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


def footprint(name: str) -> list[str]:
    sizes, horizon = CASES[name]
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "out.json"), "w+") as out:
        Path(folder, "model.json").write_text(json.dumps(document(**sizes)))
        line = "measure", Path(folder, "model.json"), "--json", "--horizon", horizon
        seconds, megabytes = whole_command(*line, out=out)
        out.seek(0)
        found = json.load(out)
    rate = next(one["mean"] for one in found["results"] if one["quantity"] == "arrivals")
    visits = found["n"] * horizon * rate
    return [name, f"{visits / 1e6:.0f} million", f"{seconds:.0f}", f"{megabytes:,.0f} MB"]


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(*footprint(name), sep="; ", flush=True)
