"""Derivatives of the steady state's tallies, from pairs of copies that differ in one customer.

- `parameters` finds the numbers that have a derivative, and refuses the rest.
- `nudges` has the rules through which a copy differs, and `choosing` says what they are to do.
- `forks` runs the pairs, and `book` keeps them.
- `tangents` weighs each pair's difference by its score, and gives that to JAX.
"""

from jaxsim.service.derivatives.parameters import REMEDY
from jaxsim.service.derivatives.tangents import differentiable_runs

__all__ = ["REMEDY", "differentiable_runs"]
