"""Run every benchmark on this machine's default device, and write docs/results.md with its picture.

`python -m experiments.results [FOLDER]` writes into FOLDER instead. Each benchmark gets a process of its own.
"""

import importlib
import multiprocessing
import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
BENCHMARKS = ["fluid", "queues", "rbm", "infinite_server", "order_book", "driver"]
PAGE = """# Results

`python -m experiments.results` writes this page, in about an hour, in a git checkout after `pip install
".[bench]"`. It uses JAX's default device, so on a GPU it gives that GPU's table; pass it a folder to
write elsewhere.

Measured on {machine}. Draws are in float64 wherever the device has it, and compilation is left out
except where it is shown. Nothing here was measured on any other device. On a shared machine a ratio moves
by a third from run to run, and between processors the ratio to Ciw has differed more than twofold.

## Masked lanes

Ratios are speeds over that of release 0.1 (commit 0fa9f34) at its default, which on a CPU is one lane. The
two take turns on one core, and the best of five counts. The target for the default is 1, and 10 with 500
servers. A lane's bytes are the compiler's working memory for 4,096 draws in 4,096 lanes, over their number.

{lanes}

The clinic as a traced model, in 65,536 float32 lanes, needs {widest[0]:.2f} GiB on the device for its
arguments, working memory and results. The target is 2.5. With the compiler, the process peaks at
{widest[1]:.1f} GiB.

## Speed beside peers

Each ratio is our speed over the peer's, measured in one run, on one core unless it says otherwise. Ciw is
credited with its effective draws: its run's length over the length that is worth one independent draw. It is
not charged for warm-up.

{ratios}

On a CPU, `vmap` of the single draw runs the driver's own kernel once for each key, so the two are often
close.

{service}
## Why exact draws

![Coverage of nominal 95% intervals against load](images/coverage.png)

[Queueing networks](queues.md#against-a-long-run) gives this picture's method, and says when a long run
is cheaper.

## Cost

![Time for a draw against load, stations and tolerance](images/cost.png)

Load: one station with Poisson arrivals and exponential service. Stations: each at load 0.7, with half of
its outflow spread evenly over the others. Tolerance: stationary RBM in two dimensions. All are on one
core.

## Cores, compilation and memory

Each row is a new process. The first call traces and compiles. Memory is the process's peak, results
included. The gain compares the same batch with that of a process held to one core, five times in turn.
The target for two cores is 1.7. On this machine, numba loops that share nothing gain {best_gain:.2f}.

{footprints}
"""
SERVICE = """## Service networks

A ratio is the time that `measure` tallies in a CPU second, over that of a long run compiled with numba, which
keeps only means over the whole period. The two take turns on one core, and the best of seven counts. We make
256 runs of the default length in 64 masked lanes, and are charged for their starts, lags and pilots. The
last column is for 32 runs, with the lag given.

{speeds}

The ratios depend on the processor: a fifth-generation EPYC gives about 1.5 times those of a third.

On one core, an exact draw of that call centre takes {draws[0]:.2f} ms, the time of {events[0]:,.0f} events of
the long run. In 64 masked lanes it takes {draws[1]:.2f} ms, or {events[1]:,.0f} events. Each is for
2,048 draws, with their pilot.

On the clinic, `measure` tallies {ciw:.0f} times as much time a second as Ciw. With a warm cache and all
cores, `jaxsim measure examples/clinic.toml` takes {command[0]:.1f} s, and gives the doctors' mean count to
{command[1]:.2%}. A Ciw process needs {command[2]:.0f} s to give it to 1%, with no warm-up charged.

Each row below is one `jaxsim measure --json` from empty, with all cores and an empty cache. Memory is the
process's peak.

{sizes}
"""


def _call(module: str, function: str, cores: int | None, *arguments: Any) -> Any:
    import jax

    from experiments.timing import use_cores

    if cores:
        use_cores(cores)
    jax.config.update("jax_enable_x64", jax.default_backend() != "tpu")
    return getattr(importlib.import_module(f"experiments.{module}"), function)(*arguments)


def apart(module: str, function: str, cores: int | None, *arguments: Any) -> Any:
    print(module, function, *arguments, file=sys.stderr)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_call, module, function, cores, *arguments).result()


def machine() -> str:
    import jax

    processor, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    facts = dict(re.findall(r"(.+?)\s*: (.*)", listing.read_text())) if listing.exists() else {}
    processor = facts.get("model name", processor)
    processor += f" (family {facts['cpu family']})" if "cpu family" in facts else ""
    device = "no accelerator" if jax.default_backend() == "cpu" else jax.devices()[0].device_kind
    return f"{os.cpu_count()} cores of an {processor}, with {device}, under JAX {jax.__version__}"


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def ratios() -> str:
    found = [row for name in BENCHMARKS for row in apart(f"bench_{name}", "measure", 1)]
    found += apart("bench_command", "measure", None)
    rows = [[r["work"], r["beside"], f"{r['ratio']:.3g}", r["target"], r["detail"]] for r in found]
    return table(["Work", "Beside", "Ratio", "Target", "Detail"], rows)


def lanes() -> str:
    header = ["Work", "Draws/s, 0.1", "Ratio, default", "Draws/s, 256 lanes", "Ratio, 256 lanes", "Target"]
    return table([*header, "Bytes a lane"], apart("bench_lanes", "measure", 1))


def service() -> str:
    header = ["Model", "Method", "Events/s", "Ratio", "Without quantiles", "Target", "One lane"]
    sizes = [
        apart("scale_service", "footprint", None, case) for case in apart("scale_service", "names", None)
    ]
    *draws, thousand_events = apart("bench_service", "centre_draws", 1)
    return SERVICE.format(
        draws=draws,
        events=[round(1000 * one / thousand_events, -2) for one in draws],
        speeds=table(header, apart("bench_service", "speeds", 1)),
        ciw=apart("bench_service", "beside_ciw", 1),
        command=apart("bench_service", "whole_processes", None),
        sizes=table(["Model", "Visits", "Seconds", "Memory"], sizes),
    )


def footprints() -> str:
    from experiments.families import FAMILIES

    rows = []
    for name, family in FAMILIES.items():
        found = apart("costs", "footprint", None, name)
        speeds = f"{found['one']:,.0f}", f"{found['gain']:.2f}", f"{found['compile']:.1f} s"
        rows.append([name, *speeds, f"{family.n:,}", f"{found['usual']:.0f} MB", f"{found['ten']:.0f} MB"])
    header = ["Work", "Draws/s, one core", "Gain, all cores", "First call", "n", "Memory at n", "At 10n"]
    return table(header, rows)


def plot(curves: dict[str, dict[str, list]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 3.2), layout="constrained")
    for axes, (name, families) in zip(figure.subplots(1, 3), curves.items(), strict=True):
        for family, (values, seconds) in families.items():
            places = [1 / (1 - load) for load in values] if name == "load" else values
            colour = {"fluid": "C0", "queues": "C1", "RBM": "C2"}[family]
            axes.loglog(places, [1e3 * each for each in seconds], "o-", color=colour, label=family)
        axes.set_xticks(places, [f"{value:g}" for value in values])
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.set(xlabel=name, ylabel="ms a draw")
        axes.grid(alpha=0.3)
        axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main(folder: Path) -> None:
    page = PAGE.format(
        machine=apart("results", "machine", None),
        lanes=lanes(),
        widest=apart("bench_lanes", "widest_clinic", None),
        ratios=ratios(),
        service=service(),
        footprints=footprints(),
        best_gain=apart("costs", "best_gain", None),
    )
    plot(apart("costs", "curves", 1), folder / "images" / "cost.png")
    (folder / "results.md").write_text(page)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs")
