"""Reflected Brownian motion as users state it, and its validation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxsim.core.draws import Draws
from jaxsim.core.errors import ModelError, UnstableError
from jaxsim.core.exporting import exportable
from jaxsim.core.numbers import Numbers, as_numbers, is_non_negative, is_traced, namespace, require
from jaxsim.core.precision import standard_arithmetic
from jaxsim.core.record import Record
from jaxsim.core.routing import ROUNDING, Names, station
from jaxsim.paths.model import BrownianMotion, read_square


@exportable
class BrownianState(NamedTuple):
    """A point of the orthant, with a last axis of stations."""

    workload: Array


class ReflectedBrownianMotion(Record):
    """Y = start + X + R·L in the orthant: X is Brownian, and Lᵢ rises only as needed to keep Yᵢ ≥ 0.

    Args:
        drift: the drift of X.
        covariance: the covariance of X for each unit of time. It may be singular.
        reflection: R, whose column i is the direction of the push at the face Yᵢ = 0. With its columns
            scaled to a unit diagonal it must be I − Qᵀ, for Q ≥ 0 of spectral radius below 1. The default
            is the identity.
        names: a name for each station.
    """

    _static = ("names",)
    drift: Numbers
    covariance: Numbers
    reflection: Numbers
    names: Names

    def __init__(
        self, drift: Any, covariance: Any, reflection: Any = None, *, names: Sequence[str] | None = None
    ) -> None:
        free = BrownianMotion(drift, covariance, names=names)
        size = len(free.drift)
        reflection = read_square("reflection", np.eye(size) if reflection is None else reflection, size)
        if not is_traced(reflection):
            _check_reflection(reflection)
        self._set(**vars(free), reflection=reflection)

    @property
    def free(self) -> BrownianMotion:
        """X, the motion before it is reflected."""
        free = object.__new__(BrownianMotion)
        return free._with(drift=self.drift, covariance=self.covariance, names=self.names)

    @property
    def unit_reflection(self) -> Numbers:
        """R with its columns scaled to a unit diagonal, which leaves Y as it is."""
        return _scaled(self.reflection)

    @property
    def inverse_reflection(self) -> Numbers:
        xp = namespace(self.reflection)
        return xp.maximum(xp.linalg.inv(self.unit_reflection), 0)

    @property
    @standard_arithmetic()
    def spare_capacity(self) -> Numbers:
        """−R⁻¹·drift. If all of it is positive it is the long-run rate of pushing at each face."""
        return -(self.inverse_reflection @ self.drift)

    @property
    def is_stable(self) -> Any:
        """Whether there is a stationary law."""
        return _drains(self).all()

    @property
    def is_valid(self) -> Any:
        xp, matrix = namespace(self.reflection), self.unit_reflection
        signs = (xp.diagonal(self.reflection) > 0).all() & (matrix <= xp.eye(len(matrix))).all()
        return self.free.is_valid & signs & (xp.linalg.solve(matrix, xp.ones(len(matrix))) > 0).all()

    def check_stable(self) -> None:
        """Raise `UnstableError` if there is no stationary law. A traced model is not checked."""
        if is_traced(self.drift, self.reflection):
            return
        for i in np.flatnonzero(~_drains(self)).tolist():
            raise UnstableError(
                f"The drift is unstable: {station(self.names, i)} does not drain, since entry {i} of "
                f"inverse(reflection) @ drift is {0 - self.spare_capacity[i]:.3g}. A stationary law needs "
                "every entry below 0: lower the drift."
            )


def require_stable(model: ReflectedBrownianMotion) -> Any:
    """Whether the model is valid and stable. A concrete one that is not stable raises."""
    model.check_stable()
    return model.is_valid & model.is_stable


def read_start(model: ReflectedBrownianMotion, start: Any) -> tuple[Numbers, Any]:
    """The starting point, or a row for each draw, and whether it and the model are valid."""
    size = len(model.drift)
    start = start.value if isinstance(start, Draws) else start
    start = as_numbers("start", np.zeros(size) if start is None else getattr(start, "workload", start))
    start = start.reshape(start.shape or 1)
    if start.shape[-1] != size or start.ndim > 2:
        raise ModelError(f"start has shape {start.shape}: give earlier draws, or {size} numbers.")
    start = require(
        "start", start, is_non_negative, "a finite number, 0 or more, to be in the orthant",
        label=lambda *index: f"The start of {station(model.names, index[-1])}",
    )  # fmt: skip
    return start, model.is_valid & is_non_negative(start).all()


@standard_arithmetic()
def _drains(model: ReflectedBrownianMotion) -> Numbers:
    # A balance that is 0 but for rounding is not stable.
    return model.spare_capacity > 1e-14 * (model.inverse_reflection @ abs(model.drift))


def _scaled(reflection: Numbers) -> Numbers:
    return reflection / namespace(reflection).diagonal(reflection)[None, :]


def _check_reflection(reflection: np.ndarray) -> None:
    require(
        "reflection", np.diagonal(reflection), lambda x: x > 0,
        "a number above 0, so that the push points into the orthant (for routing P, give I − P.T)",
        label=lambda i: f"reflection[{i}][{i}]",
    )  # fmt: skip
    with np.errstate(over="ignore"):
        spill = np.eye(len(reflection)) - _scaled(reflection)
    for i, j in np.argwhere(spill < 0)[:1]:
        flipped = " Its off-diagonal signs look flipped: negate those entries." * bool((spill <= 0).all())
        raise ModelError(
            f"reflection[{i}][{j}] is {reflection[i, j]:g}: give 0 or less off the diagonal, as in I − P.T "
            f"for a routing matrix P.{flipped}"
        )
    radius = abs(np.linalg.eigvals(spill)).max() if np.isfinite(spill).all() else np.inf
    if radius > 1 - ROUNDING:
        raise ModelError(
            f"reflection is I − Q.T for a Q of spectral radius {radius:.4g}, so the pushes cannot keep the "
            "process in the orthant. The radius must be below 1: move the off-diagonal entries towards 0."
        )
