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
SCRATCH_BYTES = 3 * 2**29
"""What the lanes of one call may keep as scratch, unless a single lane needs more."""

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
        if not isinstance(error, MemoryError) and "out of memory" not in str(error).lower():
            raise
        raise ModelError(f"The memory ran out for {count:,} draws: {_REMEDY}.") from error
