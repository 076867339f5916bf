"""Everything that must be tried on an accelerator, in under eight minutes.

`python -m experiments.accelerator [FILE]` checks each family's law, that its draws are the CPU's, and that
a seed repeats. It then times both paths at several numbers of lanes, beside one CPU core. It prints Markdown
as it goes, also to FILE, and exits with 1 if a check fails. Without an accelerator it rehearses on the CPU.
"""

import functools
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import optimize, stats

import jaxsim as js
from experiments.models.families import CLINIC, SERVERS, SPREAD
from experiments.models.fluid import UNIT
from experiments.models.service import EMERGENCY
from experiments.tables import table
from experiments.timing import timed

KEY = jax.random.key(0)
# No timing starts after this many seconds. The slowest takes about a minute, mostly to compile.
LAST_START = 380
SAME_DRAWS, ALPHA = 128, 1e-6
# The kernels' rows come first, and the plain path's take the time that is left.
WAYS = [(True, 2**15), (True, 2**12), (True, 2**17), (False, 2**12), (False, 2**15)]


class Law(NamedTuple):
    """`draw(n, **options)`, and a `figure` of each draw whose mean is known, up to a bias of `slack`."""

    draw: Callable[..., js.Draws]
    figure: Callable[[Any], Any]
    mean: float
    slack: float = 0.0
    n: int = 2**15


def laws() -> dict[str, Law]:
    def of(verb: Callable[..., js.Draws], model: Any, **fixed: Any) -> Callable[..., js.Draws]:
        return functools.partial(verb, KEY, model, **fixed)

    queue = js.QueueNetwork([js.Exponential(rate=0.7)], [js.Gamma(mean=1, scv=0.5)])
    fluid = js.FluidNetwork([js.Input(1.0, {0: UNIT})], [2, 1.5], np.eye(2, k=1))
    motion = js.ReflectedBrownianMotion([-1, -1], np.eye(2), np.eye(2))
    # Where patience has the exponential law of service, the count is that of unlimited servers.
    centre = js.ServiceNetwork(
        js.Station(arrivals=js.Exponential(rate=5), servers=4, service=UNIT, patience=UNIT)
    )
    waits = optimize.brentq(lambda chance: np.exp(-1.1 * (1 - chance)) - chance, 0, 0.99)
    return {
        "Queues": Law(of(js.sample, queue), lambda x: x.customers[:, 0], 0.7 + 0.49 * 1.5 / 0.6),
        "Fluid": Law(of(js.sample, fluid), lambda x: x.workload.sum(axis=1), 2.0),
        "RBM": Law(of(js.sample, motion, tolerance=0.05), lambda x: x.workload[:, 0], 0.5, 0.05, 2**12),
        "Infinite server": Law(of(js.sample, SERVERS, capacity=32), lambda x: x.customers, 3.0),
        "Walk": Law(
            of(js.sample_maximum, js.RandomWalk(UNIT, -1.1)), lambda x: x.maximum, waits / (1 - waits)
        ),
        # The mean is the one that the tests take from a solution of the stationary equation.
        "Spread": Law(of(js.sample, SPREAD), lambda x: x.spread, 0.4776, 5e-5),
        "Lévy path": Law(
            of(js.sample_path, js.CGMY(1, 3, 3, 0.5), horizon=1.0),
            lambda x: x.values[np.arange(len(x.count)), x.count - 1, 0],
            0.0,
            n=2**10,
        ),
        "Call centre": Law(of(js.sample, centre), lambda x: x.customers.sum(axis=1), 5.0),
        "measure": Law(
            of(js.measure, centre, lag=8.0, length=64.0),
            lambda x: (x.in_line + x.in_service)[:, 0, 0],
            5.0,
            n=2**11,
        ),
    }


def same(first: js.Draws, second: js.Draws, rows: int, tolerance: float) -> bool:
    """Outputs that vary in length are compared as far as both go."""
    for a, b in zip(*map(jax.tree.leaves, jax.device_get((first, second))), strict=True):
        shared = (slice(rows), *map(slice, np.minimum(a.shape, b.shape)[1:]))
        if not np.allclose(a[shared], b[shared], tolerance, tolerance, equal_nan=True):
            return False
    return True


def checks(name: str, law: Law, host: Any) -> list[str]:
    """With default options, so a kernel that fails its own trial shows as a warning."""
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught:
        draws = law.draw(law.n)
    found = js.estimate(law.figure(jax.device_get(draws.value)))
    holds = abs(found.mean - law.mean) <= stats.norm.isf(ALPHA) * found.stderr + law.slack
    rounding = 1e-9 if jax.config.jax_enable_x64 else 1e-3
    verdicts = [
        holds,
        same(draws, law.draw(SAME_DRAWS, devices=[host]), SAME_DRAWS, rounding),
        same(draws, law.draw(law.n), law.n, 0),
        not any("kernel" in str(one.message) for one in caught),
    ]
    figures = f"{found.mean:.4f} ± {found.stderr:.4f}", f"{law.mean:.4f}"
    return [name, *figures, *("yes" if verdict else "**NO**" for verdict in verdicts)]


def rate(draw: Callable[..., js.Draws], n: int, **options: Any) -> tuple[float, float]:
    """Draws a second, and the seconds that the first call took beyond that."""
    first, second = (timed(lambda: draw(n, **options)) for _ in range(2))
    return n / second, first - second


def timings(device: Any, host: Any, deadline: float) -> Iterator[list[str]]:
    works = {
        "The clinic": (functools.partial(js.sample, KEY, CLINIC), 8),
        "`measure`, emergency department, 7 days": (
            functools.partial(js.measure, KEY, EMERGENCY, horizon=10_080.0, quantiles=False), 1,
        ),
    }  # fmt: skip
    cores = {name: rate(draw, 1024 * each, devices=[host])[0] for name, (draw, each) in works.items()}
    for name, core in cores.items():
        yield [name, "kernel, one CPU core", "8", f"{core:,.0f}", "1", ""]
    ways = WAYS if device.platform != "cpu" else [(True, 2**8), (False, 2**4)]
    for kernel, lanes in (way for way in ways if device.platform != "tpu" or not way[0]):
        for name, (draw, each) in works.items():
            row = [name, "kernel" if kernel else "plain", f"{lanes:,}"]
            if time.monotonic() > deadline:
                yield [*row, "not run: out of time", "", ""]
                continue
            speed, compiling = rate(
                draw, lanes * (each if kernel else 1), kernel=kernel, lanes=lanes, devices=[device]
            )
            yield [*row, f"{speed:,.0f}", f"{speed / cores[name]:.3g}", f"{compiling:.0f} s"]


def report() -> Iterator[str]:
    deadline, device, host = time.monotonic() + LAST_START, jax.devices()[0], jax.devices("cpu")[0]
    jax.config.update("jax_enable_x64", device.platform != "tpu")
    yield f"{device.device_kind}, JAX {jax.__version__}, {jax.numpy.zeros(()).dtype}\n"
    yield table(["Family", "Mean", "Known", "Law holds", "The CPU's draws", "Repeats", "No fallback"], [])
    for name, law in laws().items():
        try:
            yield f"| {' | '.join(checks(name, law, host))} |"
        except (jax.errors.JaxRuntimeError, js.ModelError, js.UnfinishedError) as error:
            yield f"| {name} | **NO**: {error!r:.300} |"
    yield "\n" + table(["Work", "Path", "Lanes", "Draws/s", "Over one core", "Compiling"], [])
    for row in timings(device, host, deadline):
        yield f"| {' | '.join(row)} |"


def main(file: str | None = None) -> int:
    text = ""
    for line in report():
        print(line, flush=True)
        text += line + "\n"
        if file:
            Path(file).write_text(text, "utf-8")
    return int("**NO**" in text)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
