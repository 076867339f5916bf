"""Stationary laws from the balance equations."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def stationary(start, moves):
    """The states that can be reached, `[coordinate, state]`, and their chances.

    `moves(*state)` yields each rate with the state that it leads to. It must cut the chain off somewhere.
    """
    states, numbers, entries = [start], {start: 0}, []
    for origin, state in enumerate(states):
        for rate, target in moves(*state):
            if rate:
                if numbers.setdefault(target, len(states)) == len(states):
                    states.append(target)
                entries += [(rate, numbers[target], origin), (-rate, origin, origin)]
    rates, *places = zip(*entries, strict=True)
    inflows = sparse.csc_array((rates, places))
    weights = np.append(1, spsolve(inflows[1:, 1:], -inflows[1:, [0]].toarray().ravel()))
    return np.transpose(states), weights / weights.sum()


def means(start, moves):
    states, chances = stationary(start, moves)
    return states @ chances
