"""Finding a station's or a pool's servers for each part of the period."""

from jaxsim.studies.staffing.plan import Staffing
from jaxsim.studies.staffing.planning import staff

__all__ = ["Staffing", "staff"]
