"""Where the command's float64 runs. It stays the default everywhere, so that a seed gives one answer."""

import jax

from jaxsim.cli.output import tell
from jaxsim.core.errors import ModelError
from jaxsim.core.memory import host_device

# The compute capabilities whose float64 has half the speed of their float32. The others' has under a 32nd.
_FAST_FLOAT64 = {"6.0", "7.0", "8.0", "9.0", "10.0"}


def keep_float64_off_a_tpu() -> None:
    """A TPU has no float64 of its own, and refuses to show the bits of the one that it imitates."""
    if jax.default_backend() != "tpu":
        return
    if (host := host_device()) is None:
        raise ModelError("A TPU has no float64: give --precision single, or add cpu to JAX_PLATFORMS.")
    jax.config.update("jax_default_device", host)


def advise_on_float64() -> None:
    device = jax.local_devices()[0]
    if device.platform == "tpu":
        tell("A TPU has no float64, so this runs on the CPU. --precision single uses the TPU.")
    elif getattr(device, "compute_capability", "9.0") not in _FAST_FLOAT64 and device.platform == "gpu":
        tell(f"The {device.device_kind} is slow at float64. --precision single may be much faster.")
