"""The README's exact draws from the command line, each a whole process."""

import tempfile
from pathlib import Path

from experiments.timing import whole_process

LINE = "-m", "jaxsim", "sample", "examples/clinic.toml"
COLD_TURNS, WARM_TURNS = 2, 4


def measure() -> tuple[float, float]:
    """The best seconds with an empty cache, and with a warm one."""
    with tempfile.TemporaryDirectory() as folder:
        caches = [*range(COLD_TURNS), *[0] * WARM_TURNS]
        runs = [whole_process(*LINE, JAXSIM_CACHE=str(Path(folder, str(cache)))) for cache in caches]
    if len({output for _, output in runs}) > 1:
        raise RuntimeError("The cached programs gave another table.")
    return min(runs[:COLD_TURNS])[0], min(runs[COLD_TURNS:])[0]


if __name__ == "__main__":
    print("{:.1f} s with an empty cache, and {:.1f} s with a warm one".format(*measure()))
