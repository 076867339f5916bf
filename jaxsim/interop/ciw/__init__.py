"""Converting a network of the simulation library Ciw.

`reading` turns Ciw's objects into plain tables and refuses what has no counterpart, `building` makes our
model from those, and `differences` and `ties` find the rules in which that model would still differ.
"""

from jaxsim.interop.ciw.convert import CiwWarning, from_ciw

__all__ = ["CiwWarning", "from_ciw"]
