"""The command's float64 on devices that lack it, or are slow at it."""

from types import SimpleNamespace

import jax
import pytest

from jaxsim.cli import devices


@pytest.fixture
def using(monkeypatch):
    """Shows the command another default device."""

    def pretend(**device):
        seen = {
            "default_backend": lambda: device["platform"],
            "local_devices": lambda: [SimpleNamespace(**device)],
        }
        monkeypatch.setattr(devices, "jax", SimpleNamespace(config=jax.config, **seen))

    yield pretend
    jax.config.update("jax_default_device", None)


def test_float64_on_a_tpu_runs_on_the_cpu_and_says_so(jaxsim, line, using):
    usual = jaxsim("sample", line())
    using(platform="tpu")
    moved = jaxsim("sample", line())
    assert moved.out == usual.out and "runs on the CPU" in moved.err
    assert jax.config.jax_default_device == jax.devices("cpu")[0]


@pytest.mark.parametrize(("capability", "slow"), [("8.9", True), ("9.0", False)])
def test_a_gpu_that_is_slow_at_float64_is_named(jaxsim, line, using, capability, slow):
    using(platform="gpu", compute_capability=capability, device_kind="card")
    assert ("--precision single" in " ".join(jaxsim("sample", line()).err.split())) == slow
