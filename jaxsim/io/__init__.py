"""Files in and out: `tables/` of data, `models/` that may draw on them, and `results/`."""

from jaxsim.io.models.document import load
from jaxsim.io.results.fields import to_frame

__all__ = ["load", "to_frame"]
