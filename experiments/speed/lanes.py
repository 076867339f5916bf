"""Masked lanes beside the default path, on one core, and a lane's memory."""

from functools import partial

import jax

import jaxsim as js
from experiments.models.families import CLINIC, FAMILIES, WORKS
from experiments.tables import table
from experiments.timing import in_turns, peak_megabytes, timed, use_cores

LANES, WIDEST = 256, 65_536


def speeds(name: str) -> list[str]:
    """Draws a second by default and in masked lanes: the best of several turns, after one that compiles."""
    draw, n = WORKS[name]
    choices = (None, LANES) if name in FAMILIES else (None,)
    ways = {lanes: partial(timed, partial(draw, jax.random.key(0), n, lanes=lanes)) for lanes in choices}
    return [f"{n / min(times):,.0f}" for times in in_turns(ways, 3).values()]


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


def measure() -> str:
    rows = [[name, *speeds(name), f"{lane_bytes(name):,.0f}"] for name in FAMILIES]
    rows += [[name, *speeds(name), "", ""] for name in WORKS if name not in FAMILIES]
    return table(["Work", "Draws/s, default", f"Draws/s, {LANES} lanes", "Bytes a lane"], rows)


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(measure())
