"""Model files and CSV columns in, draws out. `kinds/` says how to add a kind of model file."""

from jaxsim.files.ciw_networks import CiwWarning, from_ciw
from jaxsim.files.document import load
from jaxsim.files.fields import to_frame

__all__ = ["CiwWarning", "from_ciw", "load", "to_frame"]
