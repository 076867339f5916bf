"""A lone lane, masked lanes and the plain path, on one core."""

from functools import partial

import jax

from experiments.models.families import WORKS
from experiments.tables import table
from experiments.timing import in_turns, seconds, timed, use_cores

KEY = jax.random.key(0)
# The plain path gets this share of the draws.
PLAIN_SHARE = 1 / 8


def speeds(name: str) -> list[str]:
    """Draws a second. The kernels' are the best of several turns, after one that compiles."""
    draw, n = WORKS[name]
    ways = {lanes: partial(timed, partial(draw, KEY, n, lanes=lanes)) for lanes in (1, 8)}
    found, few = [n / min(times) for times in in_turns(ways, 3).values()], int(n * PLAIN_SHARE)
    found.append(few / seconds(partial(draw, KEY, few, kernel=False, lanes=min(few, 256)), 1))
    return [name, *(f"{speed:,.0f}" for speed in found)]


def measure() -> str:
    return table(["Draws a second", "A lone lane", "8 masked lanes", "The plain path"], map(speeds, WORKS))


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(measure())
