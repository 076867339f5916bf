"""The spread just before each jump, whose stationary law is also that of the spread at a fixed time.

Over the exponential time between two jumps, a reflected Brownian motion from x ends at
rise + max(x − fall, 0), where the rise and the fall are independent exponentials (Wiener and Hopf's
factorisation). So the chain is S' = rise + max(Y·S − fall, 0).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.order_book.diffusion.model import SpreadDiffusion
from jaxsim.order_book.jumps import Quantiles, SpreadJump


class Chain(NamedTuple):
    """The means of the rise and the fall (E⁺ and E⁻), and the law of jumps. No jumps: an infinite fall."""

    rise: Array
    fall: Array
    jump: SpreadJump
    quantiles: Quantiles

    @classmethod
    def of(cls, model: SpreadDiffusion) -> "Chain":
        pull = jnp.abs(model.drift)
        total = jnp.hypot(pull, jnp.sqrt(2 * model.variance) * jnp.sqrt(model.jump_rate)) + pull
        short, long = model.variance / total, total / (2 * model.jump_rate)
        inward = model.drift >= 0
        rise, fall = jnp.where(inward, short, long), jnp.where(inward, long, short)
        return cls(rise, fall, model.jump, model.jump.quantiles())

    @property
    def largest_factor(self) -> Array:
        return 1 + self.jump.cutoff / 2

    def factor(self, uniform: Array) -> Array:
        return 1 + self.quantiles(uniform) / 2

    def tilted_rise(self, share: Array, first: Array, second: Array) -> Array:
        """From two uniforms, a rise that is length-biased with chance `share` and plain otherwise."""
        return -self.rise * jnp.log(first * jnp.where(second < share, second / share, 1.0))
