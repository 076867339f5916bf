"""Each check has a process of its own, with XLA's default emitters, so that an abort fails one test."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxsim as js
from jaxsim.api import _SAMPLERS
from tests.contract.verbs import CASES


def test_every_verb_is_listed():
    listed = {(type(model), verb) for model, verbs in CASES.values() for verb in verbs}
    offered = {(kind, verb) for kind, verbs in _SAMPLERS.items() for verb in verbs}
    assert listed == offered | {(js.ServiceNetwork, "measure")}


@pytest.mark.slow
@pytest.mark.parametrize("model", CASES)
def test_a_traced_model_under_jit_scan_and_a_mesh(model):
    flags = " ".join(flag for flag in os.environ["XLA_FLAGS"].split() if "emitters" not in flag)
    settings = {"XLA_FLAGS": flags, "JAX_ENABLE_X64": "1", "JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run(
        [sys.executable, "-m", "tests.contract.verbs", model],
        cwd=Path(__file__).parents[2], env=os.environ | settings, capture_output=True, text=True, timeout=900,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr[-5000:]
