"""The Markov chain that modulates a network's rates."""

from typing import Any

import numpy as np

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, finite, is_non_negative, is_traced, namespace, non_negative
from jaxsim.core.routing import ROUNDING, reachable


def switching(generator: Numbers) -> Numbers:
    """The generator without its diagonal."""
    return generator * (1 - np.eye(len(generator)))


def _balanced(generator: Numbers) -> Numbers:
    return abs(generator.sum(axis=1)) <= ROUNDING * abs(generator).sum(axis=1)


def read_generator(generator: Any) -> Numbers:
    generator = finite("environment", generator, 2)
    if generator.shape[0] != generator.shape[1] or not len(generator):
        raise ModelError(f"environment has shape {generator.shape}: give a square generator matrix.")
    if not is_traced(generator):
        non_negative("environment", switching(generator), 2)
        for row in np.flatnonzero(~_balanced(generator))[:1]:
            raise ModelError(
                f"Row {row} of environment sums to {generator[row].sum():g}, but must sum to 0: "
                f"put {-switching(generator)[row].sum():g} on its diagonal."
            )
        for origin, target in np.argwhere(~reachable(switching(generator)))[:1]:
            raise ModelError(
                f"The environment cannot get from state {origin} to state {target}: give positive rates "
                "that connect all its states."
            )
    return generator


def generator_is_valid(generator: Numbers) -> Numbers:
    rates = switching(generator)
    return is_non_negative(rates).all() & _balanced(generator).all() & reachable(rates).all()


def stationary_law(generator: Numbers) -> Numbers:
    if len(generator) == 1:
        return np.ones(1)
    xp, rates = namespace(generator), switching(generator)
    balance = (rates - xp.diag(rates.sum(axis=1))).T
    weights = xp.append(1.0, xp.linalg.solve(balance[1:, 1:], -balance[1:, 0]))
    return weights / weights.sum()


def reversed_switching(generator: Numbers) -> Numbers:
    """The switching rates of the stationary chain, seen backwards in time."""
    law = stationary_law(generator)
    return switching(generator).T * law[None, :] / law[:, None]


def weights_and_growth(rates: Numbers, growth: Numbers) -> tuple[Numbers, Numbers]:
    """The u with u₀ = 1 for which G·u vanishes in the other states, and (G·u)₀.

    G is the generator with these switching `rates`, plus `growth` on its diagonal. If u > 0 and
    (G·u)₀ ≤ 0, then u(state) times exp(the process whose log moment rate is `growth`) is a supermartingale;
    at equality u is the Perron vector. Solving for u − 1 keeps the precision when `growth` is small.
    """
    xp = namespace(rates, growth)
    if len(growth) == 1:
        return xp.ones(1), growth[0]
    matrix = rates + xp.diag(growth - rates.sum(axis=1))
    try:
        shift = xp.linalg.solve(matrix[1:, 1:], -growth[1:])
    except np.linalg.LinAlgError:
        shift = np.full(len(growth) - 1, np.nan)
    return xp.append(1.0, 1 + shift), growth[0] + rates[0, 1:] @ shift


def variance_rate(generator: Numbers, rewards: Numbers) -> Numbers:
    """The variance per unit time of the integral of each column of `rewards` [state, column]."""
    xp = namespace(generator, rewards)
    if len(generator) == 1:
        return xp.zeros(rewards.shape[1])
    law = stationary_law(generator)
    relative = rewards - rewards[:1]
    centred = relative - (law @ relative)[None, :]
    potential = xp.linalg.solve(-generator[1:, 1:], centred[1:])
    return xp.abs(2 * law[1:] @ (centred[1:] * potential))
