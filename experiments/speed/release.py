"""This checkout beside an earlier commit, on all cores, to catch a change or a JAX that slows a sampler.

`python -m experiments.speed.release [--commit COMMIT] [PYTHON ...]` runs the last release under this Python,
and the checkout under each one named, each with the JAX that it has. Every figure is over the release's:
the speed of a default batch, the wait in a new process before that batch starts, and that for a single draw.
"""

import argparse
import contextlib
import io
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from experiments import ROOT
from experiments.models.families import FIVE, WORKS
from experiments.speed.workers import Worker
from experiments.tables import table
from experiments.timing import in_turns

RELEASE = "57923da"
STARTS = 3


def compare(name: str, places: list[tuple[Path, str]]) -> list[str]:
    """The first place is the release's."""
    n = WORKS[name].n

    def first_call(place: tuple[Path, str], count: int) -> float:
        with contextlib.closing(Worker(*place, cores=None)) as worker:
            return worker.seconds(name, count)

    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(contextlib.closing(Worker(*place, cores=None))) for place in places]
        batches = [min(one) for one in in_turns({w: partial(w.seconds, name, n) for w in workers}).values()]
    cells = [" / ".join(f"{batches[0] / seconds:.2f}" for seconds in batches[1:])]
    for count, drawing in ((n, batches), (1, [0] * len(places))):
        turns = [[first_call(place, count) for place in places] for _ in range(STARTS)]
        before, *now = (
            min(calls) - work for calls, work in zip(zip(*turns, strict=True), drawing, strict=True)
        )
        cells.append(" / ".join(f"{seconds / before:.2f}" for seconds in now))
    print(name, *cells, sep=" | ", file=sys.stderr)
    return [name, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="*", default=[sys.executable], metavar="PYTHON")
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--all", action="store_true", help="every family, and not only five samplers")
    given = parser.parse_args()
    line = ["git", "archive", given.commit, "jaxsim"]
    archive = subprocess.run(line, cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        places = [
            (Path(folder), sys.executable),
            *((ROOT, str(Path(one).absolute())) for one in given.pythons),
        ]
        rows = [compare(name, places) for name in (WORKS if given.all else FIVE)]
    print(table([f"Over {given.commit}", "Speed", "Start of a batch", "Start of a single draw"], rows))


if __name__ == "__main__":
    main()
