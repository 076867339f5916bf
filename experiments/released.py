"""Timing the same work in another process, under this checkout or an earlier release."""

import contextlib
import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "0fa9f34"


@contextlib.contextmanager
def released_source() -> Iterator[Path]:
    """A folder with the release's package, taken from the git history."""
    archive = subprocess.run(["git", "archive", RELEASE, "jaxsim"], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


class Worker:
    """A process on one core that imports `jaxsim` from `source`, and times the works of `families.py`."""

    def __init__(self, source: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", "experiments.released"],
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

    from experiments.families import WORKS
    from experiments.timing import timed, use_cores

    use_cores(1)
    jax.config.update("jax_enable_x64", jax.default_backend() != "tpu")
    for line in sys.stdin:
        n, lanes, name = line.rstrip().split(maxsplit=2)
        draw = functools.partial(WORKS[name].draw, jax.random.key(0), int(n), lanes=int(lanes) or None)
        print(timed(draw), flush=True)


if __name__ == "__main__":
    _serve()
