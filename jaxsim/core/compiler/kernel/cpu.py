"""A pass on a CPU: machine code that XLA calls through its foreign function interface."""

import ctypes
import functools
import hashlib
import threading
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsim.core.compiler.kernel.frame import Layout
from jaxsim.core.compiler.kernel.ir import NoRule
from jaxsim.core.compiler.kernel.lanes import Source
from jaxsim.core.compiler.kernel.llvm import binding, optimised

LONE, MASKED = Layout(vector=8), Layout(lanes=8)

# The structures are those of xla/ffi/api/c_api.h. XLA first calls a handler to ask for its version, 0.3.
_HANDLER = """
%List = type {{i64, ptr, i64, ptr, ptr}}
%Call = type {{i64, ptr, ptr, ptr, i32, %List, %List}}
%Buffer = type {{i64, ptr, i32, ptr}}
%Extension = type {{i64, i32, ptr, ptr}}
define ptr @handler(ptr %call) nounwind {{
  %extension.at = getelementptr %Call, ptr %call, i32 0, i32 1
  %extension = load ptr, ptr %extension.at
  %extended = icmp ne ptr %extension, null
  br i1 %extended, label %question, label %work
question:
  %kind.at = getelementptr %Extension, ptr %extension, i32 0, i32 1
  %kind = load i32, ptr %kind.at
  %asked = icmp eq i32 %kind, 1
  br i1 %asked, label %answer, label %work
answer:
  %metadata.at = getelementptr %Extension, ptr %extension, i32 0, i32 3
  %metadata = load ptr, ptr %metadata.at
  %version = getelementptr i64, ptr %metadata, i32 1
  store {{i64, ptr, i32, i32}} {{i64 24, ptr null, i32 0, i32 3}}, ptr %version
  ret ptr null
work:
  %operands.at = getelementptr %Call, ptr %call, i32 0, i32 5, i32 4
  %operands = load ptr, ptr %operands.at
  %results.at = getelementptr %Call, ptr %call, i32 0, i32 6, i32 4
  %results = load ptr, ptr %results.at
{buffers}
  br label %turn
turn:
  %thread = phi i32 [0, %work], [%next, %turn]
  call void @lane(i32 %thread, i32 {threads}{arguments})
  %next = add i32 %thread, 1
  %more = icmp ult i32 %next, {threads}
  br i1 %more, label %turn, label %end
end:
  ret ptr null
}}
"""
_BUFFER = """
  %buffer{k}.at = getelementptr ptr, ptr %{list}, i32 {place}
  %buffer{k} = load ptr, ptr %buffer{k}.at
  %data{k}.at = getelementptr %Buffer, ptr %buffer{k}, i32 0, i32 3
  %data{k} = load ptr, ptr %data{k}.at
"""


class _Loaded(NamedTuple):
    machine_code: bytes
    library: Any


# XLA keeps a handler for as long as the process lives, so its code must stay too.
_loaded: dict[str, _Loaded] = {}
_loading = threading.Lock()


def call(source: Source, operands: list[Array], results: list[Any], threads: int = 1) -> list[Array]:
    """Run a kernel. Several `threads` take turns, which tries a GPU's layout on a CPU."""
    places = [("operands", k) for k in range(len(operands))] + [
        ("results", k) for k in range(len(results) + 1)
    ]
    text = source.text + _HANDLER.format(
        buffers="".join(
            _BUFFER.format(k=k, list=name, place=place) for k, (name, place) in enumerate(places)
        ),
        arguments="".join(f", ptr %data{k}" for k in range(source.buffers)),
        threads=threads,
    )
    name = f"jaxsim_{hashlib.sha256(text.encode()).hexdigest()}"
    if name not in _loaded:
        machine = _host()
        load({name: machine.emit_object(optimised(text, machine))})
    arena = jax.ShapeDtypeStruct((threads, max(source.arena_bytes, 1)), np.uint8)
    return list(jax.ffi.ffi_call(name, [*results, arena], input_output_aliases=source.aliases)(*operands))[
        :-1
    ]


def _host() -> Any:
    llvm = binding()
    features = llvm.get_host_cpu_features().flatten()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        llvm.get_host_cpu_name(), features, reloc="pic", codemodel="small", jit=True
    )


@functools.cache
def _linker() -> Any:
    """JITLink keeps a kernel's code and constants together, as the small code model needs."""
    llvm = binding()
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise NoRule(f"this machine runs no code that is made at run time ({error})") from error
    return llvm.create_lljit_compiler(_host(), use_jit_link=True, suppress_errors=True)


def load(kernels: dict[str, bytes]) -> None:
    """Make the machine code of each kernel a target of XLA's under its name."""
    with _loading:
        for name in kernels.keys() - _loaded.keys():
            parts = binding().JITLibraryBuilder().add_object_img(kernels[name]).add_current_process()
            try:
                library = parts.export_symbol("handler").link(_linker(), name)
            except RuntimeError as error:
                raise NoRule(f"its machine code cannot be linked ({error})") from error
            handler = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(library["handler"])
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
            _loaded[name] = _Loaded(kernels[name], library)


def kernels_named_in(program: bytes) -> dict[str, bytes]:
    """The machine code that another process must `load` before it runs a serialised program."""
    return {name: one.machine_code for name, one in list(_loaded.items()) if name.encode() in program}
