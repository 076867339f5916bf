"""What the samplers compile to for an NVIDIA H100, on a machine that has none. It runs nothing.

It needs `pip install "jax[cuda13]"`, which brings `ptxas` too. The card's figures are its published ones.
"""

import importlib.util
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import jax
from jax.experimental import topologies

import jaxsim as js
from experiments.models.families import FAMILIES, FIVE
from experiments.tables import table
from jaxsim.core import program
from jaxsim.core.compiler.kernel import cuda

MEMORY, DRAWS = 84_942_979_072, 4096
CARD = f"""
    core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98 threads_per_warp: 32 threads_per_block_limit: 1024
    threads_per_core_limit: 2048 registers_per_core_limit: 65536 registers_per_block_limit: 65536
    shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
    block_dim_limit_x: {2**31 - 1} block_dim_limit_y: 65535 block_dim_limit_z: 65535
    thread_dim_limit_x: 1024 thread_dim_limit_y: 1024 thread_dim_limit_z: 64
    device_memory_size: {MEMORY} memory_bandwidth: 3352320000000 l2_cache_size: 52428800
    driver_version: "13.0.0" runtime_version: "13.0.0" compile_time_toolkit_version: "13.0.0"
    dnn_version: "9.10.0" cub_version: "3.1.2" cuda_compute_capability: {{ major: 9 }}
"""


def compiled(function: Callable[[Any], Any]) -> Any:
    target = f'gpu_device_info {{ {CARD} }} platform_name: "CUDA"'
    (device,) = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices
    on_it = jax.NamedSharding(jax.sharding.Mesh([device], "card"), jax.P())
    key = jax.ShapeDtypeStruct((), jax.random.key(0).dtype, sharding=on_it)
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": MEMORY * 3 // 4})
    with mock.patch.object(program, "first_device", lambda devices: card):
        return jax.jit(function).lower(key).compile()


def assembled(ptx: str) -> tuple[int, int]:
    """A thread's registers and bytes of stack. A GPU's driver takes this step as it loads a program."""
    folders = importlib.util.find_spec("nvidia").submodule_search_locations
    ptxas = next(found for folder in folders for found in Path(folder).rglob("ptxas"))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pass.ptx").write_text(ptx)
        line = [ptxas, "--gpu-name=sm_90", "--verbose", "pass.ptx"]
        said = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=True).stderr
    return int(re.search(r"(\d+) registers", said)[1]), int(re.search(r"(\d+) bytes stack", said)[1])


def host_loops(text: str) -> int:
    """The loops whose end the host must ask the device for."""
    return sum("known_trip_count" not in line for line in text.splitlines() if " while(" in line)


def rows() -> Iterator[list[str]]:
    for name, (draw, _) in (FIVE | FAMILIES).items():
        emitted, ptx, start = [], cuda.ptx, time.perf_counter()
        with mock.patch.object(
            cuda, "ptx", lambda *given, ptx=ptx, kept=emitted: kept.append(ptx(*given)) or kept[-1]
        ):
            text = compiled(partial(draw, n=DRAWS, kernel=True)).as_text()
        registers, stack = map(max, zip(*map(assembled, emitted), strict=True))
        seconds, passes = time.perf_counter() - start, text.count('custom_call_target="__gpu$xla.gpu.ptx"')
        yield [
            name,
            f"{seconds:.1f} s",
            *(f"{one:,}" for one in (passes, host_loops(text), registers, stack)),
        ]


if __name__ == "__main__":
    # XLA would ask a device for the size of this sort's scratch.
    os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_gpu_enable_cub_radix_sort=false"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    jax.devices()
    print(f"jaxsim {js.__version__}, JAX {jax.__version__}")
    print(table(["Work", "Compiling", "Kernels", "Host's loops", "Registers", "Stack, bytes"], rows()))
