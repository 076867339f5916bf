"""What the stationary sampler and the importance sampler share."""

import numpy as np
from jax import Array

from jaxsim.laws import Law


def add_carefully(total: Array, lost: Array, increment: Array) -> tuple[Array, Array]:
    """Kahan's sum: the new total, and its rounding error. Without it a clock drifts in float32."""
    added = total + (increment + lost)
    return added, (increment + lost) - (added - total)


def room_for(mean: float, gaps: Law) -> float:
    """A length that a list of arrivals with this mean count seldom exceeds."""
    burstiness = np.clip(gaps.variance / gaps.mean**2, 1, 16) if mean else 1
    return min(mean + 7 * np.sqrt(mean * burstiness) + 8 * burstiness, 2**27)
