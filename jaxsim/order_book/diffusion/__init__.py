"""The jump-diffusion of the spread and the mid price: the coarsest of the three scales."""

from jaxsim.order_book.diffusion.model import SpreadDiffusion

__all__ = ["SpreadDiffusion"]
