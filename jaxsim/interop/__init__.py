"""Models from other libraries."""

from jaxsim.interop.ciw import CiwWarning, from_ciw

__all__ = ["CiwWarning", "from_ciw"]
