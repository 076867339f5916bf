"""Compiled programs kept on disk, so that a second run of a model of the same shape starts at once.

JAX's own cache finds a program by its lowered text, so it saves compiling but not tracing. The samplers take
seconds to trace, so they are also kept whole, under a name made of everything that tracing could read.
"""

import contextlib
import functools
import hashlib
import math
import os
import pickle
import platform
import re
import sys
import warnings
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax.experimental import serialize_executable

import jaxsim
from jaxsim.cli.cache_folder import (
    JAX_ENTRIES,
    cache_folder,
    jax_entries,
    others_can_write,
    program_path,
    prune,
)
from jaxsim.cli.output import tell
from jaxsim.core.chunks import program_store
from jaxsim.core.draws import Draws
from jaxsim.core.numbers import float_type
from jaxsim.core.program import Program
from jaxsim.files.store import replacing

_WORTH_KEEPING = "jax_persistent_cache_min_compile_time_secs"
_UNREADABLE = r"Error reading persistent compilation cache entry for '(.+?)'"


def keep_compiled_programs() -> None:
    # Source locations are for debugging, and a program that has them is slower to load.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if folder := cache_folder():
        jax.config.update("jax_compilation_cache_dir", str(folder / JAX_ENTRIES))
        jax.config.update(_WORTH_KEEPING, 0)
        program_store.set(ProgramStore(folder))
        _repair_entries_of_jax(folder)


def _repair_entries_of_jax(folder: Path) -> None:
    """JAX writes an entry in place, so a killed run can leave half of one, and it never replaces an entry.

    It warns of one just before it compiles the function again. Removed then, the entry is written anew.
    """
    show = warnings.showwarning

    def repair(message: Warning | str, *arguments: Any, **keywords: Any) -> None:
        if not (unreadable := re.match(_UNREADABLE, str(message))):
            return show(message, *arguments, **keywords)
        for path in jax_entries(folder, unreadable[1]):
            with contextlib.suppress(OSError):
                path.unlink()
        return None

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = repair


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
        if sys.stderr.isatty():
            tell("Compiling a sampler for this shape of model. Later runs skip this.")
        self._ready[shape] = _compile(fill.lower(program, *arguments))
        with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            content = pickle.dumps(serialize_executable.serialize(self._ready[shape]))
            with replacing(path) as file:
                os.chmod(file.name, 0o600)
                file.write(zlib.compress(content, 1))
            prune(self.folder)
        return self._ready[shape](*arguments)


def _compile(lowered: Any) -> Any:
    """Compile, and keep the result out of JAX's cache: a program loaded from there cannot be saved again."""
    jax.config.update(_WORTH_KEEPING, math.inf)
    try:
        # In another thread, so that this one can be interrupted.
        return ThreadPoolExecutor(1).submit(lowered.compile).result()
    finally:
        jax.config.update(_WORTH_KEEPING, 0)


def _load(stored: bytes) -> Any:
    content = zlib.decompress(stored)
    if b"lapack" in content:
        # JAX links LAPACK only when it first lowers a call to it.
        jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), jnp.float32))
    return serialize_executable.deserialize_and_load(*pickle.loads(content))


@functools.cache
def _surroundings() -> bytes:
    """The package's source, JAX and its settings, and the kind of machine: its like can share a cache."""
    digest = hashlib.sha256()
    for source in sorted(Path(jaxsim.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    device = jax.devices()[0]
    machine = platform.machine(), _processor(), device.device_kind, device.client.platform_version
    digest.update(repr((jax.__version__, jaxlib.__version__, settings, machine)).encode())
    return digest.digest()


def _processor() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as description:
        return next((line for line in description if line.startswith(("flags", "Features"))), "")
    return platform.processor()
