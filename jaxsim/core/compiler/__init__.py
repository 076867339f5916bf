"""How a pass becomes fast code. Nothing here changes a value beyond rounding, and no sampler knows of it.

- `stages` traces a pass for one job, into the `steps` that both paths read. `varying` says which of their
  values differ between lanes.
- `passes` has the primitive that runs it, and chooses the path: `kernel` on a CPU or CUDA, and else `plain`.
- `words` lays out the scratch of a pass that works in place.
- `bisection` is the one search that the two paths make differently.
"""
