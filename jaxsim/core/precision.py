"""The settings of JAX under which samplers are traced, whatever the caller's are."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def standard_arithmetic() -> Iterator[None]:
    """Matrix products at the float type's own precision, and the usual promotion of types. It also decorates.

    By default a TPU multiplies float32 matrices in bfloat16, and a recent GPU in TF32, which biases draws.
    Strict promotion is a check on the caller's own code: samplers add flags to counts on purpose.
    """
    with jax.default_matmul_precision("highest"), jax.numpy_dtype_promotion("standard"):
        yield
