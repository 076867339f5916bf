"""The law of a sum, difference, product or ratio of independent variates, where it is one of ours."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsim import laws
from jaxsim.laws import Law

MOST_VALUES = 1_000_000
_MOST_MIXED = _MOST_PHASES = 64


def atoms_of(law: Law) -> tuple[np.ndarray, np.ndarray]:
    """The values that have a chance of their own, and those chances."""
    with np.errstate(divide="ignore"):
        parts = law._parts()
    possible = np.asarray(parts.log_chances) > -np.inf
    values, index = np.unique(np.asarray(parts.atoms)[possible], return_inverse=True)
    return values, np.bincount(index, np.exp(np.asarray(parts.log_chances)[possible]), len(values))


def is_discrete(law: Law) -> bool:
    if isinstance(law, laws.Mixture):
        return all(map(is_discrete, law.laws))
    return isinstance(law, laws.Deterministic | laws.Empirical)


def combined(first: Law, operation: Callable[[Any, Any], Any], second: Law) -> Law:
    """The law of `operation(X, Y)`. It raises `NotImplementedError` if no law of ours is that."""
    if operation not in (operator.add, operator.sub, operator.mul, operator.truediv):
        raise NotImplementedError
    if is_discrete(first) and is_discrete(second):
        return _of_values(first, operation, second)
    if is_discrete(second):
        values, chances = atoms_of(second)
        if len(values) > _MOST_MIXED or operation is operator.truediv and not values.all():
            raise NotImplementedError
        shifts = operation in (operator.add, operator.sub)
        maps = [(1.0, operation(0.0, x)) if shifts else (operation(1.0, x), 0.0) for x in values]
        return _mixed([_moved(first, *one) for one in maps], chances)
    if isinstance(first, laws.Mixture):
        return _mixed([combined(part, operation, second) for part in first.laws], first.weights)
    if isinstance(second, laws.Mixture):
        return _mixed([combined(first, operation, part) for part in second.laws], second.weights)
    if is_discrete(first) and operation in (operator.add, operator.mul):
        return combined(second, operation, first)
    if is_discrete(first) and operation is operator.sub:
        return combined(_moved(second, -1.0, 0.0), operator.add, first)
    if operation is operator.add:
        return _sum(first, second)
    if (
        operation is not operator.sub
        and isinstance(first, laws.LogNormal)
        and isinstance(second, laws.LogNormal)
    ):
        centre = first.mu + (second.mu if operation is operator.mul else -second.mu)
        variance = first.sigma**2 + second.sigma**2
        return laws.LogNormal(math.exp(centre + variance / 2), math.expm1(variance))
    raise NotImplementedError


def _mixed(parts: list[Law], weights: Any) -> Law:
    return parts[0] if len(parts) == 1 else laws.Mixture(parts, weights)


def _of_values(first: Law, operation: Callable[[Any, Any], Any], second: Law) -> Law:
    (left, left_chances), (right, right_chances) = atoms_of(first), atoms_of(second)
    if left.size * right.size > MOST_VALUES:
        raise NotImplementedError
    with np.errstate(divide="ignore", invalid="ignore"):
        values, index = np.unique(operation(left[:, None], right[None, :]).ravel(), return_inverse=True)
    weights = np.bincount(index, np.outer(left_chances, right_chances).ravel())
    return laws.Deterministic(values[0]) if len(values) == 1 else laws.Empirical(values, weights=weights)


def _moved(law: Law, scale: float, shift: float) -> Law:
    """The law of `scale`·X + `shift`."""
    if (scale, shift) == (1, 0):
        return law
    if scale == 0:
        return laws.Deterministic(shift)
    if is_discrete(law):
        scaled = _of_values(law, operator.mul, laws.Deterministic(scale))
        return _of_values(scaled, operator.add, laws.Deterministic(shift))
    ends = sorted(scale * end + shift for end in (law.low, law.high))
    match law:
        case laws.Mixture():
            return laws.Mixture([_moved(part, scale, shift) for part in law.laws], law.weights)
        case laws.Uniform():
            return laws.Uniform(*ends)
        case laws.Triangular():
            return laws.Triangular(ends[0], scale * law.mode + shift, ends[1])
        case laws.Normal() if scale > 0:
            return laws.Normal(scale * law._centre + shift, scale * law.sd, low=ends[0])
        case _ if shift or scale < 0:
            raise NotImplementedError
        case laws.Exponential() | laws.Gamma() | laws.Erlang():
            return law._with(rate=law.rate / scale)
        case laws.HyperExponential():
            return laws.HyperExponential(probs=law.probs, rates=law.rates / scale)
        case laws.PhaseType():
            return laws.PhaseType(law.initial, law.generator / scale)
        case laws.LogNormal():
            return laws.LogNormal(scale * law.mean, math.expm1(law.sigma**2))
        case laws.Weibull():
            return laws.Weibull(law.shape, scale * law.scale)
    raise NotImplementedError


def _sum(first: Law, second: Law) -> Law:
    gammas = laws.Exponential | laws.Gamma | laws.Erlang
    if isinstance(first, gammas) and isinstance(second, gammas) and first.rate == second.rate:
        return laws.Gamma(shape=first.shape + second.shape, rate=first.rate)
    (start, early), (restart, late) = _phases(first), _phases(second)
    onward = np.outer(np.maximum(-early.sum(axis=1), 0), restart)
    generator = np.block([[early, onward], [np.zeros_like(onward.T), late]])
    return laws.PhaseType(np.append(start, np.zeros_like(restart)), generator)


def _phases(law: Law) -> tuple[np.ndarray, np.ndarray]:
    """A law's initial probabilities and generator as a phase-type law."""
    match law:
        case laws.PhaseType():
            return np.asarray(law.initial), np.asarray(law.generator)
        case laws.HyperExponential():
            return np.asarray(law.probs), -np.diag(law.rates)
        case laws.Exponential() | laws.Gamma() | laws.Erlang() if (
            law.shape % 1 == 0 and law.shape <= _MOST_PHASES
        ):
            count = int(law.shape)
            return np.eye(count)[0], law.rate * (np.eye(count, k=1) - np.eye(count))
    raise NotImplementedError
