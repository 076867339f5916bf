"""A pass on an NVIDIA GPU: PTX with one thread for each lane, which XLA launches on its own stream."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsim.core.compiler.kernel.frame import Layout
from jaxsim.core.compiler.kernel.ir import NoRule
from jaxsim.core.compiler.kernel.lanes import Source, parameters
from jaxsim.core.compiler.kernel.llvm import binding, optimised
from jaxsim.core.compiler.kernel.scalars import FROM_THE_C_LIBRARY

THREADS = Layout(warp=32)
# XLA's own call for PTX. It is not a documented one, which is one reason for the check at first use.
_TARGET = "__gpu$xla.gpu.ptx"
# The driver compiles PTX for any later card, and JAX supports no earlier one.
_OLDEST_CARD = "sm_52"
# A kernel's parameters take at most 4 kB.
_MOST_BUFFERS = 512
# Small blocks spread a small batch over more multiprocessors.
_BLOCK = 64

_ENTRY = """
declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
define ptx_kernel void @lanes({parameters}) {{
  %within = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %first = mul i32 %block, {block}
  %thread = add i32 %first, %within
  call void @lane(i32 %thread, i32 {threads}, {parameters}) alwaysinline
  ret void
}}
"""


def call(source: Source, operands: list[Array], results: list[Any], lanes: int) -> list[Array]:
    """Run a kernel in so many threads. Fewer than a block take the arena of a whole warp."""
    if source.buffers > _MOST_BUFFERS:
        raise NoRule(f"it has over {_MOST_BUFFERS} operands and results")
    block = min(lanes, _BLOCK)
    blocks = -(-lanes // block)
    warps = -(-blocks * block // THREADS.warp)
    arena = jax.ShapeDtypeStruct((warps, THREADS.warp, max(source.arena_bytes, 1)), np.uint8)
    sizes = {"grid_x": blocks, "block_x": block, "shared_mem_bytes": 0}
    sizes |= dict.fromkeys(("grid_y", "grid_z", "block_y", "block_z"), 1)
    found = jax.ffi.ffi_call(_TARGET, [*results, arena], input_output_aliases=source.aliases)(
        *operands,
        name="lanes",
        kernel_type="ptx",
        kernel_data=ptx(source, block, blocks * block),
        **{name: np.int32(size) for name, size in sizes.items()},
    )
    return list(found)[:-1]


def ptx(source: Source, block: int, threads: int) -> str:
    # LLVM would abort the process.
    for name in FROM_THE_C_LIBRARY:
        if f"@llvm.{name}." in source.text:
            raise NoRule(f"there is no rule for the operation {name} on CUDA")
    try:
        target = binding().Target.from_triple("nvptx64-nvidia-cuda")
    except RuntimeError as error:
        raise NoRule("this build of llvmlite has no target for CUDA") from error
    machine = target.create_target_machine(_OLDEST_CARD, codemodel="default")
    entry = _ENTRY.format(parameters=parameters(source.buffers), block=block, threads=threads)
    return machine.emit_assembly(optimised(source.text + entry, machine))
