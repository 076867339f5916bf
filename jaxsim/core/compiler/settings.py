"""What the compiler is told, and on which versions of JAX."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax

_TESTED = {(0, 10), (0, 12)}


def is_tested() -> bool:
    """Whether the tests have passed on this version of JAX with XLA's undocumented attributes and options.

    A wrong one can abort the process, so any other version runs without them.
    """
    return tuple(jax.__version_info__[:2]) in _TESTED


def compiler_options(platform: str) -> dict[str, Any]:
    if platform != "cpu" or not is_tested():
        return {}
    # The level is XLA's default. It is stated so that it holds in a process that lowers it for other code.
    return {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 3}


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """Trace matrix products at the float type's own precision. It also serves as a decorator.

    By default a TPU multiplies float32 matrices in bfloat16, and a recent GPU in TF32, which biases draws.
    """
    with jax.default_matmul_precision("highest"):
        yield
