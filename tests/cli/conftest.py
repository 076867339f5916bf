import json
import math
from pathlib import Path
from typing import NamedTuple

import pytest

from jaxsim.cli import narrator, run
from tests.texts import changed


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def result(self, quantity, station=None):
        """One entry of the results of `sample --json`."""
        (found,) = (r for r in self.json["results"] if (r["quantity"], r["station"]) == (quantity, station))
        return found

    def refused(self, *words):
        """Exit code 2, and a message that holds each of `words`."""
        assert self.code == 2, self
        assert "Traceback" not in self.err
        for word in words:
            assert word in self.err, self.err


@pytest.fixture
def jaxsim(capsys, monkeypatch):
    """Runs a command line in this process: `jaxsim("sample", path, "-n", 100)`."""
    # Or standard error would depend on the machine's speed.
    monkeypatch.setattr(narrator, "QUIET_SECONDS", math.inf)

    def command(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Result(code, *capsys.readouterr())

    return command


@pytest.fixture
def examples():
    return Path(__file__).parents[2] / "examples"


LINE = """kind = "fluid"

[[input]]
rate = 1.0
jobs = { edge = { law = "exponential", mean = 1.0 } }

[[station]]
name = "edge"
service_rate = 2.0
route = { core = 1.0 }

[[station]]
name = "core"
service_rate = 1.5
"""
DESK = """kind = "queue"

[[station]]
name = "desk"
servers = 1
arrivals = { law = "exponential", rate = 0.5 }
service = { law = "exponential", mean = 1.0 }
"""


def _model_writer(path, text):
    def write(*changes):
        path.write_text(changed(text, changes), "utf-8")
        return path

    return write


@pytest.fixture
def line(tmp_path):
    """Writes two fluid stations in line, each of mean workload 1, after replacements (old, new, ...)."""
    return _model_writer(tmp_path / "line.toml", LINE)


@pytest.fixture
def desk(tmp_path):
    """Writes an M/M/1 queue at load 0.5, after replacements (old, new, ...)."""
    return _model_writer(tmp_path / "desk.toml", DESK)
