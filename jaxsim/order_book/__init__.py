"""The limit order book at three scales, each the limit of the one before.

`book/` has single orders, `quotes/` the two quotes, and `diffusion/` the spread, which `calibration/` fits to
data. The files beside them hold what the three share.
"""

from jaxsim.core.task import Samplers
from jaxsim.order_book.book import OrderBook
from jaxsim.order_book.book.process import book_task
from jaxsim.order_book.calibration import Calibration, calibrate
from jaxsim.order_book.diffusion import SpreadDiffusion
from jaxsim.order_book.diffusion.process import diffusion_task
from jaxsim.order_book.diffusion.stationary import stationary_task
from jaxsim.order_book.jumps import SpreadJump
from jaxsim.order_book.moves import depth_profile, move_law
from jaxsim.order_book.quotes import QuoteProcess
from jaxsim.order_book.quotes.process import quotes_task

SAMPLERS: Samplers = {
    OrderBook: {"sample_path": book_task},
    QuoteProcess: {"sample_path": quotes_task},
    SpreadDiffusion: {"sample": stationary_task, "sample_path": diffusion_task},
}
__all__ = [
    "Calibration",
    "OrderBook",
    "QuoteProcess",
    "SpreadDiffusion",
    "SpreadJump",
    "calibrate",
    "depth_profile",
    "move_law",
]
