"""The batch driver beside `vmap` of the single draw."""

import jax

from experiments.models.families import FAMILIES, Family
from experiments.tables import table
from experiments.timing import seconds, use_cores

KEY = jax.random.key(0)


def compare(name: str, family: Family) -> list[str]:
    n = family.n // 2
    keys = jax.vmap(jax.random.fold_in, (None, 0))(KEY, jax.numpy.arange(n))
    mapped = jax.jit(jax.vmap(lambda key: family.draw(key, None)))
    ours, theirs = seconds(lambda: family.draw(KEY, n, devices=1), 2), seconds(lambda: mapped(keys), 2)
    return [name, f"{theirs / ours:.2f}"]


def measure() -> str:
    return table(["Work", "Speed over `vmap`'s"], [compare(*named) for named in FAMILIES.items()])


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(measure())
