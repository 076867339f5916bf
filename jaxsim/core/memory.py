"""How much memory there is, and refusing a batch that needs more."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from jaxsim.core.errors import ModelError

MOST_NUMBERS = 2**29
"""The size up to which an output is grown unasked."""
_MOST_SCRATCH_OF_A_HOST = 3 * 2**29
# What XLA says of a lack of memory on a CPU or a GPU, and on a TPU.
_EXHAUSTED = ("out of memory", "resource_exhausted", "error allocating device buffer")

_REMEDY = "draw in parts with offset=, or lower capacity= or lanes= if you gave them"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_bytes(device: Any = None) -> float:
    """The memory of a device, or of this machine or its container; infinite where that cannot be told."""
    if device is not None and (limit := (device.memory_stats() or {}).get("bytes_limit")):
        return limit
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def scratch_bytes(device: Any) -> int:
    """What the lanes of one call may keep as scratch, unless a single lane needs more."""
    share = total_bytes(device) / 4
    return int(
        share if device.platform != "cpu" and share < float("inf") else min(share, _MOST_SCRATCH_OF_A_HOST)
    )


def host_device() -> Any:
    """The CPU, or None if JAX has been told not to use it."""
    with contextlib.suppress(RuntimeError):
        return jax.local_devices(backend="cpu")[0]
    return None


def placed(results: Any, device: Any) -> Any:
    """NumPy's arrays as JAX's: on the default device, or on the host if they would crowd an accelerator."""
    size = sum(x.nbytes for x in jax.tree.leaves(results))
    crowds = device.platform != "cpu" and size > scratch_bytes(device)
    return jax.device_put(results, host_device() if crowds else None)


def require_memory(needed: float, what: str, device: Any = None) -> None:
    if needed > 2**28 and needed > (present := total_bytes(device)):
        raise ModelError(
            f"{what} would take {needed / 1e9:,.1f} GB of memory, and there are {present / 1e9:,.1f}: "
            f"{_REMEDY}."
        )


@contextlib.contextmanager
def blaming_memory(count: int) -> Iterator[None]:
    """Turns a failure to allocate into a `ModelError`."""
    try:
        yield
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        if not isinstance(error, MemoryError) and not any(x in str(error).lower() for x in _EXHAUSTED):
            raise
        raise ModelError(f"The memory ran out for {count:,} draws: {_REMEDY}.") from error
