"""Fitting the diffusion to a series of quotes."""

from jaxsim.order_book.calibration.fit import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
