"""Closed forms for reflected Brownian motion, in NumPy."""

from typing import Any

import numpy as np
from scipy import special

from jaxsim.core.errors import ModelError
from jaxsim.rbm.model import ReflectedBrownianMotion


def symmetric(stations: int, spill: float, correlation: float = 0.0) -> ReflectedBrownianMotion:
    """The model whose stations are all alike, and whose stationary mean is known.

    Args:
        stations: the dimension.
        spill: minus each entry off the reflection's diagonal.
        correlation: that of any two coordinates.

    Returns:
        The model, with drifts of −1 and unit variances.
    """
    identity = np.eye(stations)
    others = 1 - identity
    return ReflectedBrownianMotion(
        -np.ones(stations), identity + correlation * others, identity - spill * others
    )


def symmetric_mean(stations: int, spill: float, correlation: float = 0.0) -> float:
    """The stationary mean of `symmetric`.

    Args:
        stations: the dimension.
        spill: minus each entry off the reflection's diagonal.
        correlation: that of any two coordinates.

    Returns:
        The mean of each coordinate.
    """
    return (1 - (stations - 2) * spill + (stations - 1) * spill * correlation) / (2 * (1 + spill))


def has_product_form(model: ReflectedBrownianMotion) -> bool:
    """Whether the stationary coordinates are independent and exponential.

    Args:
        model: any reflected Brownian motion.

    Returns:
        True if 2Σ = RD + DRᵀ, with D the diagonal of Σ.
    """
    deviation = model.free.deviation
    half = model.unit_reflection * deviation**2
    return bool((abs(2 * model.covariance - half - half.T) <= 1e-9 * np.outer(deviation, deviation)).all())


def product_form_means(model: ReflectedBrownianMotion) -> np.ndarray:
    """The stationary means of a product form.

    Args:
        model: a stable model that `has_product_form`.

    Returns:
        The mean of each exponential coordinate.
    """
    model.check_stable()
    if not has_product_form(model):
        raise ModelError("This model's stationary law is not a product of exponentials: use sample.")
    return model.free.deviation**2 / (2 * model.spare_capacity)


def distribution_at(level: Any, time: float, drift: float, variance: float, start: float = 0.0) -> np.ndarray:
    """The law of a reflected Brownian motion in one dimension, at a time.

    Args:
        level: a number or an array, 0 or more.
        time: above 0.
        drift: that of the free motion.
        variance: its variance per unit time.
        start: the state at time 0.

    Returns:
        P(Y(`time`) ≤ `level`).
    """
    level, spread = np.asarray(level), np.sqrt(variance * time)
    mirrored = 2 * drift * level / variance + special.log_ndtr((-level - start - drift * time) / spread)
    return special.ndtr((level - start - drift * time) / spread) - np.exp(mirrored)
