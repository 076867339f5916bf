"""Draws from a posterior with a flat prior on a box, by sequential Monte Carlo.

The jump law's parameters lie on curved ridges and one of them is an end point, so the curvature at the
likelihood's maximum would misstate their errors.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

PARTICLES = 400
_MOVES = 4
_FINAL_MOVES = 24


def sample_posterior(
    log_likelihood: Callable[[np.ndarray], np.ndarray], box: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Rows of parameters. `box` has a row of (low, high) for each; `log_likelihood` takes many rows."""
    low, high = box.T
    points = generator.uniform(low, high, (PARTICLES, len(box)))
    heights, warmth = log_likelihood(points), 0.0
    while warmth < 1:
        rise = 1 - warmth
        while (special.softmax(rise * heights) ** 2).sum() > 2 / PARTICLES:
            rise *= 0.8
        warmth = 1.0 if rise == 1 - warmth else warmth + rise
        kept = generator.choice(PARTICLES, PARTICLES, p=special.softmax(rise * heights))
        points, heights = points[kept], heights[kept]
        for _ in range(_MOVES if warmth < 1 else _FINAL_MOVES):
            # Differences between particles follow the ridges, at every scale that matters.
            first, second = generator.integers(PARTICLES, size=(2, PARTICLES))
            lengths = np.exp(generator.uniform(-2, 0, (PARTICLES, 1)))
            proposed = points + lengths * (points[first] - points[second])
            inside = ((proposed >= low) & (proposed <= high)).all(axis=1)
            new = np.full(PARTICLES, -np.inf)
            new[inside] = log_likelihood(proposed[inside])
            accepted = warmth * (new - heights) > -generator.exponential(size=PARTICLES)
            points[accepted], heights[accepted] = proposed[accepted], new[accepted]
    return points
