"""The precision of matrix products."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """Trace matrix products at the float type's own precision. It also serves as a decorator.

    By default a TPU multiplies float32 matrices in bfloat16, and a recent GPU in TF32, which biases draws.
    """
    with jax.default_matmul_precision("highest"):
        yield
