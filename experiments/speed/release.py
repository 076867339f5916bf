"""This checkout's speed over that of an earlier commit, on one core, to catch a change that slows a sampler.

`python -m experiments.speed.release [COMMIT]` takes the last release by default.
"""

import contextlib
import io
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from experiments import ROOT
from experiments.models.families import FAMILIES, WORKS
from experiments.speed.lanes import LANES
from experiments.speed.workers import Worker
from experiments.tables import table
from experiments.timing import in_turns

RELEASE = "0fa9f34"


def compare(name: str, earlier: Path) -> list[str]:
    with contextlib.closing(Worker(earlier)) as old, contextlib.closing(Worker(ROOT)) as new:
        ways = [(old, None), (new, None), *[(new, LANES)] * (name in FAMILIES)]
        times = in_turns({way: partial(way[0].seconds, name, WORKS[name].n, way[1]) for way in ways})
    before, *now = map(min, times.values())
    return [name, *(f"{before / seconds:.2f}" for seconds in now), ""][:3]


def main(commit: str = RELEASE) -> None:
    archive = subprocess.run(["git", "archive", commit, "jaxsim"], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        rows = [compare(name, Path(folder)) for name in WORKS]
    print(table([f"Speed over the default of {commit}", "Default", f"{LANES} lanes"], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
