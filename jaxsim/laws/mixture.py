"""A random choice among laws."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, namespace
from jaxsim.laws.base import Law, are_weights, check_law, derived, log_of_mixed, read_weights
from jaxsim.laws.shapes import Parts, log_of
from jaxsim.laws.tabulated import log_mean_exp


class Mixture(Law):
    """A variate of one of `laws`, chosen in proportion to `weights`."""

    laws: tuple[Law, ...]
    weights: Numbers
    # Where the laws leave a gap or have an atom, a quantile jumps as their numbers move.
    _no_derivative = _scored = ("laws", "weights")

    def __init__(self, laws: Sequence[Law], weights: Any) -> None:
        if not isinstance(laws, list | tuple) or not laws:
            raise ModelError(f"Mixture's laws is {laws!r:.60}: give a list of at least one law.")
        for index, law in enumerate(laws):
            check_law(law, f"Mixture's laws[{index}]", signed=True)
        self._set(laws=tuple(laws), weights=read_weights("Mixture", weights, len(laws), "laws"))

    def _over(self, fact: Callable[[Law], Numbers], unused: float) -> Numbers:
        xp = namespace(self)
        return xp.where(self.weights > 0, xp.asarray([fact(law) for law in self.laws], float), unused)

    mean = derived(lambda self: (self.weights * self._over(lambda law: law.mean, 0)).sum())
    low = derived(lambda self: self._over(lambda law: law.low, np.inf).min())
    high = derived(lambda self: self._over(lambda law: law.high, -np.inf).max())
    tilt_limit = derived(lambda self: self._over(lambda law: law.tilt_limit, np.inf).min())
    is_valid = derived(
        lambda self: are_weights(self.weights) & (self._over(lambda law: law.is_valid, 1) > 0).all()
    )
    _tail_index = derived(lambda self: self._over(lambda law: law._tail_index, np.inf).min())
    _is_interior = derived(
        lambda self: (self.weights > 0).all() & (self._over(lambda law: law._is_interior, 1) > 0).all()
    )

    @derived
    def variance(self) -> Numbers:
        centre = namespace(self).where(self.mean < np.inf, self.mean, 0)
        return (self.weights * self._over(lambda law: law.variance + (law.mean - centre) ** 2, 0)).sum()

    def survival(self, x: ArrayLike) -> Array:
        tails = (weight * law.survival(x) for weight, law in zip(self.weights, self.laws, strict=True))
        return sum(tails, jnp.zeros(()))

    def _log_density(self, x: Array) -> Array:
        return log_of_mixed(self.weights, jnp.stack([law._log_density_anywhere(x) for law in self.laws]))

    def _chance(self, x: Array) -> Array:
        return jnp.tensordot(self.weights, jnp.stack([law._chance(x) for law in self.laws]), 1)

    def _parts(self) -> Parts:
        xp, log_weights = namespace(self), log_of(self.weights)
        wholes = [law._parts().weighed(weight) for law, weight in zip(self.laws, log_weights, strict=True)]
        atoms = xp.concatenate([whole.atoms for whole in wholes])
        order = xp.argsort(atoms)
        log_chances = xp.concatenate([whole.log_chances for whole in wholes])[order]
        smooth = tuple(part for whole in wholes for part in whole.smooth)
        bins = xp.concatenate([whole.bins for whole in wholes])
        bin_log_chances = xp.concatenate([whole.bin_log_chances for whole in wholes])
        return Parts(smooth, atoms[order], log_chances, bins, bin_log_chances)

    def _log_mgf(self, theta: Array) -> Array:
        value = log_mean_exp(jnp.stack([law._log_mgf(theta) for law in self.laws]), jnp.log(self.weights))
        return jnp.where((theta > 0) & (theta >= self.tilt_limit), jnp.inf, value)
