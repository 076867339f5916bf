"""Timing the same work in another process, under this checkout or an earlier release."""

import functools
import os
import subprocess
import sys
from pathlib import Path

from experiments import ROOT


class Worker:
    """A process on one core that imports `jaxsim` from `source`, and times the works of `models.families`."""

    def __init__(self, source: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", "experiments.speed.workers"],
            cwd=source, env=os.environ | {"PYTHONPATH": str(ROOT)},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
        )  # fmt: skip

    def seconds(self, name: str, n: int, lanes: int | None) -> float:
        print(n, lanes or 0, name, file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()


def _serve() -> None:
    import jax

    from experiments.models.families import WORKS
    from experiments.timing import timed, use_cores

    use_cores(1)
    jax.config.update("jax_enable_x64", jax.default_backend() != "tpu")
    for line in sys.stdin:
        n, lanes, name = line.rstrip().split(maxsplit=2)
        draw = functools.partial(WORKS[name].draw, jax.random.key(0), int(n), lanes=int(lanes) or None)
        print(timed(draw), flush=True)


if __name__ == "__main__":
    _serve()
