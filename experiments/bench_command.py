"""The README's example from the command line, beside release 0.1: with an empty cache and with a warm one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from experiments.released import ROOT, released_source

MODEL = "examples/clinic.toml"
COLD_TURNS, WARM_TURNS = 2, 5


def run_command(source: Path, cache: Path) -> tuple[float, bytes]:
    settings = os.environ | {"JAXSIM_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "jaxsim", "sample", ROOT / MODEL],
        cwd=source, env=settings, capture_output=True, check=True,
    )  # fmt: skip
    return time.perf_counter() - start, done.stdout


def measure() -> list[dict]:
    with released_source() as release, tempfile.TemporaryDirectory() as folder:

        def turn(cache: int) -> list[tuple[float, bytes]]:
            sources = enumerate((ROOT, release))
            return [run_command(source, Path(folder, f"{number}-{cache}")) for number, source in sources]

        cold, warm = [turn(cache) for cache in range(COLD_TURNS)], [turn(0) for _ in range(WARM_TURNS)]
    if cold[0][0][1] != warm[0][0][1]:
        raise RuntimeError("The cached programs gave another table.")
    rows = []
    for name, turns in (("an empty", cold), ("a warm", warm)):
        ours, released = (min(runs)[0] for runs in zip(*turns, strict=True))
        work = f"`jaxsim sample {MODEL}`, all cores, {name} cache"
        detail = f"{ours:.1f} s against {released:.1f} s, each a whole process"
        rows.append(
            {"work": work, "beside": "release 0.1", "ratio": released / ours, "target": "2", "detail": detail}
        )
    return rows


if __name__ == "__main__":
    print(*measure(), sep="\n")
