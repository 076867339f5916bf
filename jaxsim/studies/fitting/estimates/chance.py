"""When a log shows something beyond chance."""

RARELY = 0.001
"""How often chance alone may pass for any one feature of a model."""
_MATTERS = 0.05


def is_shown(chance: float, size: float, lenient: float = 0.01) -> bool:
    """To leave out a real variation flatters a plan, so one of a `size` that matters needs less evidence.

    Args:
        chance: that of so strong a sign, if there were no variation.
        size: its standard deviation, as a share of the mean.
    """
    return bool(chance < (lenient if size > _MATTERS else RARELY))
