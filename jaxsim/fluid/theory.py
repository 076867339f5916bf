"""Closed forms for fluid networks."""

from typing import Any

import numpy as np

from jaxsim.laws.base import Law


def single_station_mean(rate: float, job: Law, service_rate: float) -> float:
    """The formula of Pollaczek and Khinchine for one stable station with one input.

    Args:
        rate: Poisson arrivals per unit time.
        job: the law of the work that each brings.
        service_rate: the work drained per unit time.

    Returns:
        The stationary mean workload.
    """
    return float(rate * (job.variance + job.mean**2) / (2 * (service_rate - rate * job.mean)))


def line_means(rate: float, job: Law, service_rates: Any) -> np.ndarray:
    """The stationary means of stable stations in line, with input at the first.

    The work in the first k stations is that of one station with the slowest of their rates.

    Args:
        rate: Poisson arrivals per unit time.
        job: the law of the work that each brings.
        service_rates: the work that each station drains per unit time.

    Returns:
        Each station's mean workload.
    """
    totals = [single_station_mean(rate, job, slowest) for slowest in np.minimum.accumulate(service_rates)]
    return np.diff(totals, prepend=0)
