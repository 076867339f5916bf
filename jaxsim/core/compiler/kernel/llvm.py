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
    llvm = binding()
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # Loops are fused and repeats removed as the IR is written. LLVM's whole pipeline then gains nothing.
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return module
