"""The step of which some laws' *fixed times*, their atoms, are whole multiples.

Only fixed times can make events coincide. Counted in that step they add up exactly, whatever their unit.
"""

from collections.abc import Iterable

import numpy as np

from jaxsim.core.numbers import Numbers, epsilon, is_traced, namespace
from jaxsim.core.planning import iterate, planner
from jaxsim.laws.base import Law

MOST_STEPS_IN_A_TIME = 2**21
"""Up to here float32 tells one multiple of the step from the next."""
# A number typed to fifteen digits is within the first of what was meant. The second is for float32.
_SLACKS = 2.0**-46, 2.0**-21
_ATOMS_OF_A_LAW, _MOST_FIXED_TIMES, _SEEDS, _REFINEMENTS, _CONVERGENTS = 64, 512, 8, 8, 24


def common_step(laws: Iterable[Law]) -> Numbers:
    """The step that holds the greatest chance of the fixed times, or NaN if there are none above 0."""
    times, log_chances = [], []
    for law in {id(law): law for law in laws}.values():
        with np.errstate(all="ignore"):
            parts = law._parts()
        if count := len(parts.atoms):
            some = slice(None, None, -(-count // _ATOMS_OF_A_LAW))
            times.append(parts.atoms[some])
            log_chances.append(parts.log_chances[some])
    xp = namespace(times, log_chances)
    return _common_step(xp.concatenate(times), xp.exp(xp.concatenate(log_chances))) if times else np.nan


def rounding_slack() -> float:
    """How far a multiple of the step may seem to be from one, as a share of itself."""
    return 2 * _SLACKS[epsilon() > _SLACKS[0]]


@planner
def _common_step(times: Numbers, weights: Numbers) -> Numbers:
    """Each of the commonest times is tried as a seed, and divided for one other time after another."""
    xp, weights = namespace(times, weights), weights * (times > 0)
    order = xp.argsort(-weights, stable=True)[:_MOST_FIXED_TIMES]
    times, weights = times[None, order], weights[None, order]
    seeds = xp.where(weights > 0, times, np.nan).T[:_SEEDS]
    parts = xp.ones_like(seeds)
    # In float32 the loose slack finds false fractions, so it has only the times that the tight one leaves.
    slacks = _SLACKS[:1] if epsilon() < _SLACKS[0] else _SLACKS[is_traced(times) :]

    def held(parts: Numbers, slack: float) -> Numbers:
        steps = times / seeds * parts
        return weights * ((abs(steps - xp.round(steps)) <= slack * steps) & (steps <= MOST_STEPS_IN_A_TIME))

    for slack in slacks:

        def refined(state: tuple[Numbers, Numbers], slack: float = slack) -> tuple[Numbers, Numbers]:
            parts, untried = state
            before = held(parts, slack)
            chosen = xp.argmax(untried * (weights - before), axis=1)
            finer = parts * _denominator(times[0, chosen][:, None] / seeds * parts, slack)
            gains = held(finer, slack).sum(axis=1, keepdims=True) > before.sum(axis=1, keepdims=True)
            return xp.where(gains, finer, parts), untried & (np.arange(times.size)[None] != chosen[:, None])

        first = parts, xp.ones((len(seeds), times.size), bool)
        parts = iterate(xp, min(_REFINEMENTS, times.size - 1), refined, first)[0]
    return (seeds / parts)[xp.argmax(held(parts, slacks[-1]).sum(axis=1)), 0]


def _denominator(ratio: Numbers, slack: float) -> Numbers:
    """The least that makes `ratio` whole to within the slack, by its continued fraction."""
    xp = namespace(ratio)

    def next_convergent(state: tuple[Numbers, Numbers, Numbers]) -> tuple[Numbers, Numbers, Numbers]:
        earlier, earlier_error, latest = state
        error = abs(ratio * latest - xp.round(ratio * latest))
        following = latest, error, earlier + latest * xp.maximum(xp.floor(earlier_error / error), 1)
        found = error <= slack * ratio * latest
        return tuple(xp.where(found, *pair) for pair in zip(state, following, strict=True))

    return iterate(xp, _CONVERGENTS, next_convergent, (0 * ratio, 1 + 0 * ratio, 1 + 0 * ratio))[2]
