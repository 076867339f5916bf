"""A baulking function as a table."""

import inspect
import math
from typing import Any, NoReturn

import numpy as np

from jaxsim.interop.ciw.refusals import Refused

MOST_PRESENT = 1000
"""A table goes as far as this number present."""
_FAR = [*range(MOST_PRESENT + 1, 10 * MOST_PRESENT), *(2**k for k in range(14, 32))]
_ALONE = "give one that depends only on the number present"


class _Unseen:
    """Stands for the simulation, the customer and the node, at which a function must not look."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise Refused("a baulking function that looks at the simulation", _ALONE)

    __getattr__ = __bool__ = __eq__ = __str__ = __repr__ = _refuse
    __hash__ = None  # type: ignore[assignment]


def read_joining(function: Any, places: float) -> tuple[np.ndarray, bool]:
    """The chance of joining by the number present, and whether its last holds from there on."""
    if _reaches_simulation(function):
        raise Refused("a baulking function that looks at the simulation", _ALONE)
    numbers = range(int(min(places, MOST_PRESENT + 1)))
    chances = [_joining(function, n) for n in numbers]
    # Backwards, so that one that counts its calls is caught as well as one that draws.
    if chances != [_joining(function, n) for n in reversed(numbers)][::-1]:
        raise Refused("a baulking function whose answer changes from call to call", _ALONE)
    settled = all(_joining(function, n) == chances[-1] for n in _FAR if n < places)
    changes = np.flatnonzero(np.diff(chances))
    return np.array(chances[: changes[-1] + 2 if changes.size else 1]), settled


def _joining(function: Any, present: int) -> float:
    try:
        baulking = float(function(present, Q=_Unseen(), next_ind=_Unseen(), next_node=_Unseen()))
    except Refused:
        raise
    except OverflowError:
        baulking = math.inf
    except Exception as error:
        raise Refused(f"a baulking function that raises {error!r:.80} for {present}", _ALONE) from None
    # Ciw compares it with a uniform, so it may lie outside [0, 1].
    return 1 - min(baulking, 1.0) if baulking > 0 else 1.0


def _reaches_simulation(function: Any) -> bool:
    """Whether it names a simulation or a node from outside its arguments."""
    if not inspect.isfunction(function):
        return False
    names = inspect.getclosurevars(function)
    return any(
        kind.__module__ in ("ciw.simulation", "ciw.node")
        for value in (names.nonlocals | names.globals).values()  # type: ignore[operator]
        for kind in type(value).__mro__
    )
