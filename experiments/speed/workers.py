"""Timing the same work in another process, which is held to one core."""

import functools
import os
import subprocess
import sys

from experiments import ROOT


class Worker:
    """A process on one core that times works by name."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", "experiments.speed.workers"],
            cwd=ROOT, env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
        )  # fmt: skip

    def seconds(self, name: str, n: int) -> float:
        print(n, name, file=self._process.stdin, flush=True)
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
        n, name = line.rstrip().split(maxsplit=1)
        draw = functools.partial(WORKS[name].draw, jax.random.key(0), int(n))
        print(timed(draw), flush=True)


if __name__ == "__main__":
    _serve()
