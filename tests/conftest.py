import dataclasses
import gc
import logging
import os

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxsim.core import batch

# Most of the suite's time goes into compiling code that runs once, so XLA optimises none of it. Kernels are
# made as users get them. `XLA_FLAGS= pytest` compiles and runs as users do.
_FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
# XLA aborts on a flag that it does not know, and later versions lack this one.
_FLAGS += " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))


def _keep_to_one_core():
    """With a worker for each core, the threads of XLA and of a batch only take time from the others."""
    worker, workers = (os.environ.get(f"PYTEST_XDIST_{name}") for name in ("WORKER", "WORKER_COUNT"))
    if worker and hasattr(os, "sched_setaffinity") and int(workers) >= len(cores := os.sched_getaffinity(0)):
        os.sched_setaffinity(0, {sorted(cores)[int(worker.removeprefix("gw")) % len(cores)]})


if os.environ.setdefault("XLA_FLAGS", _FLAGS) == _FLAGS:
    _keep_to_one_core()
gc.set_threshold(100_000, 20, 100)
# For the workers and the processes that tests start. Idle threads of BLAS spin on the other workers' cores.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_pass_leaves_the_kernel(caplog):
    """The plain path gives the same draws many times more slowly, so no other check would notice."""
    caplog.set_level(logging.INFO, "jaxsim.core.compiler")
    yield
    causes = [
        record.getMessage() for record in caplog.get_records("call") if record.name.startswith("jaxsim")
    ]
    assert not [cause for cause in causes if "exported" not in cause and "differentiated" not in cause]


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


@pytest.fixture(params=["float64", "float32"])
def either_precision(request):
    with jax.enable_x64(request.param == "float64"):
        yield


def pytest_addoption(parser):
    parser.addoption(
        "--lanes", type=int, help="the lanes wherever none are asked for: 1 is lone, and more are masked"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A folder's tests share compiled programs, so one worker runs them all. The contract's share few."""
    for item in items:
        if item.path.parent.name != "contract" and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.parent.name))


def _draw_in_lanes(patch, lanes):
    choose = batch.choose_program

    def chosen(task, options, n):
        return choose(task, dataclasses.replace(options, lanes=options.lanes or lanes), n)

    patch.setattr(batch, "choose_program", chosen)


@pytest.fixture(scope="session", autouse=True)
def lanes_of_the_session(request):
    with pytest.MonkeyPatch.context() as patch:
        _draw_in_lanes(patch, request.config.getoption("--lanes"))
        yield


@pytest.fixture(params=["a lone lane", "masked lanes"])
def either_lanes(request, monkeypatch):
    """Runs a test of a law in each of a CPU's layouts."""
    _draw_in_lanes(monkeypatch, 8 if request.param == "masked lanes" else 1)
