"""What `jaxsim staff` costs beside `jaxsim measure`, and what `jaxsim fit` costs as a log grows."""

import contextlib
import io
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.models import call_log
from experiments.tables import table
from experiments.timing import whole_command
from jaxsim import cli

TARGET = "80% wait under 20s"
SEEDS = (0, 1, 2)
CENTRES = {
    "Callers give up after 3 minutes on average": ({}, {"patience": {"law": "exponential", "mean": 3}}),
    "Nobody gives up, and days vary by 5%": ({"demand_factor": {"law": "gamma", "mean": 1, "sd": 0.05}}, {}),
}


def day_shape(parts: int) -> np.ndarray:
    """A morning and an afternoon peak, the higher of them 1."""
    hours = (np.arange(parts) + 0.5) * 24 / parts
    shape = 0.04 + np.exp(-(((hours - 10.5) / 2.2) ** 2)) + 0.85 * np.exp(-(((hours - 15) / 2.8) ** 2))
    return shape / shape.max()


def in_process(*arguments: object) -> tuple[float, dict]:
    """A command's seconds and JSON, with no start-up, and no compiling after the first call."""
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()) as out:
        if cli.run([*map(str, arguments), "--json"]):
            raise RuntimeError(f"{arguments} failed.")
    return time.perf_counter() - start, json.loads(out.getvalue())


def plans(folder: Path) -> Iterator[list[str]]:
    model, staffed = folder / "centre.json", folder / "staffed.json"
    for name, (top, own) in CENTRES.items():
        agents = {"name": "agents", "arrivals": {"law": "poisson", "rates": (22 * day_shape(48)).tolist()}}
        agents |= {"service": {"law": "lognormal", "mean": 4, "scv": 1}} | own
        model.write_text(
            json.dumps({"kind": "queue", "time_unit": "minutes", "period": "24 h", "station": [agents]} | top)
        )
        line = "staff", model, "agents", "--target", TARGET, "--out", staffed
        times, found = zip(
            *[in_process(*line, "--seed", seed) for seed in (SEEDS[0], *SEEDS)][1:], strict=True
        )
        measure = min([in_process("measure", staffed, "--answer-within", "20s")[0] for _ in range(4)][1:])
        hours = [plan["server_hours"] for plan in found]
        yield [
            name,
            f"{max(max(plan['servers']) for plan in found)}",
            f"{min(hours):g} to {max(hours):g}",
            ", ".join(plan["meets"] for plan in found),
            f"{found[0]['erlang_c']['server_hours']:g}; {found[0]['erlang_c']['meets_by_part'].count('no')}",
            f"{min(times):.0f} to {max(times):.0f}",
            f"{min(times) / measure:.0f} to {max(times) / measure:.0f}",
        ]


def fits(folder: Path) -> Iterator[list[str]]:
    rates = day_shape(24) / day_shape(24).sum() * 10_000
    topics = [
        call_log.Topic(f"topic {i}", 0.2, call_log.lognormal(240, 1), call_log.exponential(180))
        for i in range(5)
    ]
    columns = "--arrival", "Date,Time", "--service", "Talk", "--wait", "Wait (s)", "--by", "Topic"
    for days in (25, 100, 400):
        log = call_log.write(folder / "log.csv", call_log.calls(0, range(days), rates, 70, topics))
        line = "fit", log, *columns, "--abandoned", "Outcome=abandoned", "--out", folder / "m.toml", "--force"
        seconds, megabytes = whole_command(*line)
        yield [
            f"{days * 10_000:,}",
            f"{log.stat().st_size / 1e6:.0f} MB",
            f"{seconds:.1f}",
            f"{megabytes:,.0f} MB",
        ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as made:
        print(table(["Rows", "File", "Seconds", "Memory"], list(fits(Path(made)))), end="\n\n", flush=True)
        header = [
            "Centre",
            "Most agents",
            "Server-hours",
            "Confirmed",
            "Erlang C's hours; parts missed",
            "Seconds",
        ]
        print(table([*header, "Runs of measure"], list(plans(Path(made)))))
