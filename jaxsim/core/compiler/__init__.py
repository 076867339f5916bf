"""How a sampler's steps become fast code. Nothing here changes a value, and no sampler needs to know of it.

- `vectorise` turns the steps of one draw into those of many lanes, with `rules` for single operations.
- `fusion` compiles a loop as one CPU kernel.
- `scatter` writes to many places in a form that such a kernel can hold.
- `sharing` says which values XLA must compute only once.
- `settings` has the compiler's options, and the versions of JAX on which the undocumented ones are used.
"""
