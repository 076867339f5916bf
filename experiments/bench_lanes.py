"""Masked lanes and the default path beside release 0.1's single lane, on one core, and a lane's memory."""

import contextlib
from functools import partial
from pathlib import Path

import jax

import jaxsim as js
from experiments.families import CLINIC, FAMILIES, WORKS
from experiments.released import ROOT, Worker, released_source
from experiments.timing import in_turns, peak_megabytes, use_cores

LANES, WIDEST = 256, 65_536
TARGETS = {
    "The clinic": 0.7,
    "Fluid, ten stations in line": 1,
    "RBM, two dimensions, tolerance 0.05": 0.25,
    "Infinite server, Pareto service": 0.7,
    "A walk over n^0.8": 1,
}


def speeds(name: str, release: Path) -> dict[str, float]:
    """Draws a second each way: the best of several turns, after one that compiles."""
    n = WORKS[name].n
    with contextlib.closing(Worker(release)) as old, contextlib.closing(Worker(ROOT)) as new:
        ways = {"released": (old, None), "default": (new, None)}
        ways |= {"masked": (new, LANES)} if name in FAMILIES else {}
        times = in_turns({way: partial(by.seconds, name, n, lanes) for way, (by, lanes) in ways.items()})
    return {way: n / min(times[way]) for way in ways}


def lane_bytes(name: str, lanes: int = 4096) -> float:
    """The compiler's working memory for as many draws as lanes, shared among them."""
    program = jax.jit(lambda key: FAMILIES[name].draw(key, lanes, lanes=lanes))
    return program.lower(jax.random.key(0)).compile().memory_analysis().temp_size_in_bytes / lanes


def widest_clinic() -> tuple[float, float]:
    """The GiB of the traced clinic's program in float32 with a lane for each draw, and of the process."""
    with jax.enable_x64(False):
        given = jax.random.key(0), CLINIC
        program = jax.jit(lambda key, net: js.sample(key, net, WIDEST, lanes=WIDEST)).lower(*given).compile()
        if not program(*given).ok.all():
            raise RuntimeError("Some draws were left unfinished.")
    sizes = program.memory_analysis()
    held = sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes
    return held / 2**30, peak_megabytes() * 1e3 / 2**20


def measure() -> list[list[str]]:
    rows = []
    with released_source() as release:
        for name in WORKS:
            found = speeds(name, release)
            row = [name, f"{found['released']:,.0f}", f"{found['default'] / found['released']:.2f}"]
            if name in FAMILIES:
                row += [f"{found['masked']:,.0f}", f"{found['masked'] / found['released']:.2f}"]
                row += [str(TARGETS.get(name, "none")), f"{lane_bytes(name):,.0f}"]
            rows.append(row + [""] * (7 - len(row)))
    return rows


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(*measure(), sep="\n")
