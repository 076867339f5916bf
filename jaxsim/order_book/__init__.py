"""The limit order book at three scales: single orders, the two quotes, and the diffusion of the spread."""

from jaxsim.core.task import Samplers
from jaxsim.order_book.book import OrderBook
from jaxsim.order_book.calibration import Calibration, calibrate
from jaxsim.order_book.diffusion import SpreadDiffusion
from jaxsim.order_book.jumps import SpreadJump
from jaxsim.order_book.moves import depth_profile, move_law
from jaxsim.order_book.processes import book_task, diffusion_task, quotes_task
from jaxsim.order_book.quotes import QuoteProcess
from jaxsim.order_book.stationary import stationary_task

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
