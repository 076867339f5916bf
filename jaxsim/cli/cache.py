"""Compiled programs kept on disk, so that a second run of a model of the same shape starts at once.

JAX's own cache finds a program by its lowered text, which takes tracing it and making its kernels. So
programs are kept whole, under a name made of everything that tracing could read.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax.experimental import serialize_executable

import jaxsim
from jaxsim.cli.cache_folder import cache_folder, others_can_write, program_path, prune
from jaxsim.core.chunks import program_store
from jaxsim.core.compiler.kernel import cpu, llvm
from jaxsim.core.draws import Draws
from jaxsim.core.numbers import float_type
from jaxsim.core.program import Program, first_device
from jaxsim.io.results.drafts import remove_abandoned
from jaxsim.io.results.store import replacing


def keep_compiled_programs() -> None:
    # Source locations are for debugging, and a program that has them is slower to load.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if folder := cache_folder():
        # A program that came from JAX's own cache could not be saved again.
        jax.config.update("jax_enable_compilation_cache", False)
        remove_abandoned(folder)
        program_store.set(ProgramStore(folder))


class ProgramStore:
    """Runs the batch driver's programs, loading each from `folder` if it is there, and saving it if not."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._ready: dict[Any, Any] = {}

    def __call__(self, fill: Any, program: Program, *arguments: Any) -> Draws:
        leaves, structure = jax.tree.flatten(arguments)
        shape = program, structure, tuple(repr(jax.typeof(leaf)) for leaf in leaves), float_type().name
        if shape in self._ready:
            return self._ready[shape](*arguments)
        try:
            path = program_path(
                self.folder, hashlib.sha256(_surroundings() + pickle.dumps(shape)).hexdigest()
            )
        except (pickle.PicklingError, AttributeError, TypeError):
            return fill(program, *arguments)
        # A file that is missing, or does not load and run, for whatever reason, is made again.
        with contextlib.suppress(Exception):
            if others_can_write(path):
                path.unlink()
            self._ready[shape] = _load(path.read_bytes())
            return jax.block_until_ready(self._ready[shape](*arguments))
        # In another thread, so that this one can be interrupted.
        self._ready[shape] = ThreadPoolExecutor(1).submit(fill.lower(program, *arguments).compile).result()
        with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            content = _saved(self._ready[shape])
            with replacing(path, 0o600) as file:
                file.write(content)
            prune(self.folder)
        return self._ready[shape](*arguments)


def _saved(compiled: Any) -> bytes:
    """XLA's program, with the machine code of the kernels that it calls by name."""
    executable = pickle.dumps(serialize_executable.serialize(compiled))
    return zlib.compress(pickle.dumps((cpu.kernels_named_in(executable), executable)))


def _load(stored: bytes) -> Any:
    kernels, executable = pickle.loads(zlib.decompress(stored))
    cpu.load(kernels)
    if b"lapack" in executable:
        # JAX links LAPACK only when it first lowers a call to it.
        jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), jnp.float32))
    code, inputs, outputs = pickle.loads(executable)
    return serialize_executable.deserialize_and_load(code, inputs, outputs, first_device(None).client)


@functools.cache
def _surroundings() -> bytes:
    """The package's source, JAX and its settings, and the kind of machine: its like can share a cache."""
    digest = hashlib.sha256()
    for source in sorted(Path(jaxsim.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    device = jax.devices()[0]
    machine = platform.machine(), _processor(), device.device_kind, device.client.platform_version
    digest.update(repr((jax.__version__, jaxlib.__version__, llvm.version(), settings, machine)).encode())
    return digest.digest()


def _processor() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as description:
        return next((line for line in description if line.startswith(("flags", "Features"))), "")
    return platform.processor()
