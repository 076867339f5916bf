"""What every estimator returns."""

from typing import NamedTuple

from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.exporting import exportable
from jaxsim.core.numbers import static_number


@exportable
class Estimate(NamedTuple):
    """An estimate, its standard error and the ends of its confidence interval."""

    mean: Array
    stderr: Array
    low: Array
    high: Array


def read_level(level: float) -> float:
    if not 0 < static_number("level", level) < 1:
        raise ModelError(f"level is {level}: give a number between 0 and 1, such as 0.95.")
    return float(level)
