"""The batch driver beside `vmap` of the single draw, and how well masked lanes are used."""

from unittest import mock

import jax

from experiments.models.families import FAMILIES, Family
from experiments.tables import table
from experiments.timing import seconds, use_cores
from jaxsim.core import lanes

KEY = jax.random.key(0)
LANES, DRAWS_PER_LANE = 8, 64


def useful_share(family: Family) -> float:
    """The share of lane steps that advance a draw, over all the passes of one batch."""
    passes = []
    masked_lanes = lanes.masked_lanes

    def counted(*arguments):
        results, usage = masked_lanes(*arguments)
        jax.debug.callback(lambda usage: passes.append(usage), usage)
        return results, usage

    with mock.patch.object(lanes, "masked_lanes", counted):
        jax.block_until_ready(jax.jit(lambda: family.draw(KEY, LANES * DRAWS_PER_LANE, lanes=LANES))())
    jax.effects_barrier()
    return float(sum(usage.useful for usage in passes) / sum(usage.rounds for usage in passes))


def compare(name: str, family: Family) -> list[str]:
    n = family.n // 2
    keys = jax.vmap(jax.random.fold_in, (None, 0))(KEY, jax.numpy.arange(n))
    plain = jax.jit(jax.vmap(lambda key: family.draw(key, None)))
    ours, theirs = seconds(lambda: family.draw(KEY, n, devices=1), 2), seconds(lambda: plain(keys), 2)
    return [name, f"{theirs / ours:.2f}", f"{useful_share(family):.0%}"]


def measure() -> str:
    rows = [compare(name, family) for name, family in FAMILIES.items()]
    return table(["Work", "Speed over `vmap`'s", "Useful steps"], rows)


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(measure())
