"""The generator: a pass's steps become one function of LLVM IR, for a CPU or for CUDA.

- `lanes` deals the jobs to the lanes, `control` writes loops and branches, and `rules` has the table of
  operations, with `scalars`, `elementary`, `expansions` and `keys` behind it.
- `frame` places arrays and fuses their loops, `arrays` has views of them, `memory` reads and writes their
  elements, and `ir` writes instructions.
- `cpu` and `cuda` compile the function with `llvm`, and call it from JAX.
"""
