"""What the CPU and CUDA ask of llvmlite, which is loaded only when a kernel is first needed."""

import functools
from typing import Any

from jaxsim.core.compiler.kernel.ir import NoRule


@functools.cache
def binding() -> Any:
    try:
        import llvmlite.binding as llvm
    except (ImportError, OSError) as error:
        raise NoRule(f"llvmlite cannot be loaded ({error})") from error
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm


def version() -> tuple[int, ...] | None:
    """LLVM's, or None if it cannot be loaded."""
    try:
        return binding().llvm_version_info
    except NoRule:
        return None


def optimised(text: str, machine: Any) -> Any:
    """The module of this IR, ready for `machine` to emit."""
    import os
    llvm = binding()
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    O = os.environ.get("O", "m")
    options = llvm.create_pipeline_tuning_options(speed_level=int(O) if O.isdigit() else 1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    if O.isdigit():
        passes = builder.getModulePassManager()
    else:
        passes = llvm.create_new_module_pass_manager()
        for name in os.environ.get("P", "sroa instruction_combine simplify_cfg aggressive_dce").split():
            getattr(passes, f"add_{name}_pass")()
    passes.run(module, builder)
    if os.environ.get("DUMP"):
        n = len(text)
        open(f"/work/tmp/k{n}.ll", "w").write(str(module))
        open(f"/work/tmp/k{n}.s", "w").write(machine.emit_assembly(module.clone()))
    return module
