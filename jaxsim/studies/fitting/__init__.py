"""From a log with a row for each call or visit to a model."""

from jaxsim.studies.fitting.record import Fit
from jaxsim.studies.fitting.request import fit

__all__ = ["Fit", "fit"]
