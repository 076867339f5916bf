"""A speed baseline for reflected Brownian motion: one core, one draw at a time, compiled by numba."""

import time

import numba
import numpy as np
from numba import uint64

C = 5.2  # a bridge strays C·σ·√h from its chord with probability under 1e-23
PASSES = 14
inline = numba.njit(inline="always")


@inline
def child(key, index):
    z = uint64(key) ^ (uint64(index + 1) * uint64(0x9E3779B97F4A7C15))
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    z = z ^ (z >> uint64(31))
    z = (z ^ (z >> uint64(33))) * uint64(0xFF51AFD7ED558CCD)
    return z ^ (z >> uint64(33))


@inline
def uniform(key, index):
    return ((child(key, index) >> uint64(11)) + 0.5) / 2.0**53


@inline
def gaussian(key, chol, out):
    d = len(out)
    for j in range(0, d, 2):
        radius, angle = np.sqrt(-2 * np.log(uniform(key, 10 + j))), 2 * np.pi * uniform(key, 11 + j)
        out[j] = radius * np.cos(angle)
        if j + 1 < d:
            out[j + 1] = radius * np.sin(angle)
    for i in range(d - 1, -1, -1):
        total = 0.0
        for j in range(i + 1):
            total += chol[i, j] * out[j]
        out[i] = total


@inline
def chord_step(copies, p, moves, top, R):
    d = len(R)
    for j in range(d):
        copies[p, j] += moves[top, j]
    largest = 1.0
    while largest > 1e-17:
        largest = 0.0
        for i in range(d):
            push = -copies[p, i]
            if push > 0:
                largest = max(largest, push)
                for j in range(d):
                    copies[p, j] += R[j, i] * push


@numba.njit
def cross_cell(key, h, model, copies, first, last, finest, margin, stack):
    """Advance the lower copies first..last, and the upper copy last + 1. Returns the nodes visited."""
    mu, chol, sigma, R = model
    keys, moves, lengths, owners, noise = stack
    d, top, nodes = len(mu), 0, 0
    gaussian(child(key, 0), chol, noise)
    for j in range(d):
        moves[0, j] = mu[j] * h + np.sqrt(h) * noise[j]
    keys[0], lengths[0], owners[0] = child(key, 1), h, first
    while top >= 0:
        nodes += 1
        key, h, owner = keys[top], lengths[top], owners[top]
        face, lowest = 0, np.inf
        for j in range(d):
            low = (copies[owner, j] + min(0.0, moves[top, j])) / sigma[j]
            if low < lowest:
                face, lowest = j, low
        most_push = max(0.0, (C * np.sqrt(h) - lowest) * sigma[face] + margin[owner, face])
        others_clear = True
        for j in range(d):
            room = copies[owner, j] - margin[owner, j] + R[j, face] * most_push
            if j != face and (room <= 0 or room * (room + moves[top, j]) < (C * sigma[j]) ** 2 * h):
                others_clear = False
                break
        if others_clear:
            move = moves[top, face]
            minimum = (move - np.sqrt(move**2 - 2 * sigma[face] ** 2 * h * np.log(uniform(key, 2)))) / 2
            for p in range(owner, last + 2):
                push = max(0.0, -copies[p, face] - minimum)
                for j in range(d):
                    copies[p, j] += moves[top, j] + R[j, face] * push
            top -= 1
        elif h <= finest[owner]:
            chord_step(copies, owner, moves, top, R)
            if owner == last:
                chord_step(copies, last + 1, moves, top, R)
                top -= 1
            else:
                owners[top] = owner + 1
        else:
            gaussian(key, chol, noise)
            for j in range(d):
                moves[top + 1, j] = (moves[top, j] + np.sqrt(h) * noise[j]) / 2
                moves[top, j] -= moves[top + 1, j]
            keys[top + 1], keys[top] = child(key, 0), child(key, 1)
            lengths[top] = lengths[top + 1] = h / 2
            owners[top + 1] = owner
            top += 1
    return nodes


@numba.njit
def ceiling(key, cell, h, model, inverse, slack):
    """A bound on the stationary state just before the first `cell` cells of the past."""
    _, chol, sigma, _ = model
    walk, record, noise = np.zeros((3, len(sigma)))
    while (walk + 40 * sigma**2 / (2 * slack) > record).any():
        gaussian(child(child(key, 100 + cell), 0), chol, noise)
        walk += np.sqrt(h) * noise - slack * h
        record = np.maximum(record, walk)
        cell += 1
    total = inverse @ (record + C * sigma * np.sqrt(h))
    return np.array([(total / np.maximum(column, 1e-300)).min() for column in inverse.T])


@numba.njit
def lattice_step(key, low, high, s, model):
    """A Gaussian step of length s from a point in the box, and whether every point gives this result."""
    mu, chol, _, _ = model
    whiten = np.linalg.inv(chol)
    centre, radius = whiten @ ((low + high) / 2 + mu * s), np.abs(whiten) @ ((high - low) / 2)
    decided = True
    for j in range(len(mu)):
        own = child(key, j)
        chi_square = (
            -2 * np.log(uniform(own, 0))
            - 2 * np.log(uniform(own, 1)) * np.cos(2 * np.pi * uniform(own, 2)) ** 2
        )
        width, shift = 2 * np.sqrt(s * chi_square), uniform(own, 3)
        index = np.floor((centre[j] - radius[j]) / width + shift)
        decided &= index == np.floor((centre[j] + radius[j]) / width + shift)
        centre[j] = width * (index + 0.5 - shift)
    return chol @ centre, decided


@numba.njit
def draw(key, model, slack, h, first_cells, finest, tolerance, start, stationary):
    mu, _, sigma, R = model
    d, exact, inverse = len(mu), tolerance == 0, np.linalg.inv(R)
    bound = np.outer(np.sqrt(finest), 2 * C * (inverse @ sigma))
    margin = (bound[:-1] + bound[1:]) * exact
    stack = np.zeros(200, np.uint64), np.zeros((200, d)), np.zeros(200), np.zeros(200, np.int64), np.zeros(d)
    cells, copies = np.full(PASSES + 1, first_cells), np.zeros((PASSES + 1, d))
    nodes, reached, locked = 0, 0, False
    for last in range(PASSES):
        copies[:] = start
        if stationary:
            copies[last + 1] = ceiling(key, cells[last], h, model, inverse, slack)
        first = last
        for cell in range(cells[last] - 1, int(exact) - 1, -1):
            while first > 0 and cell < cells[first - 1]:
                first -= 1
            nodes += cross_cell(child(key, 100 + cell), h, model, copies, first, last, finest, margin, stack)
        piece = 0
        while True:
            s, low, high = h / 2.0**piece, copies[last] - bound[last], copies[last + 1] + bound[last]
            if not exact:
                if (high - low).max() <= 2 * tolerance:
                    return (low + high) / 2, nodes
                break
            reach = 2 * C * sigma * np.sqrt(s) + np.abs(mu) * s
            if piece >= reached:
                reached, locked = piece, locked or (low >= reach).all()
                if locked or (high - low > reach).any():
                    break
            nodes += cross_cell(
                child(child(key, 0), piece), s / 2, model, copies, 0, last, finest, margin, stack
            )
            piece += 1
        if locked:
            value, decided = lattice_step(child(key, 1), low, high, s, model)
            if decided:
                return value, nodes
        apart = (copies[last + 1] - copies[last] > bound[last + 1]).any()
        cells[last + 1] = cells[last] * (2 if apart else 1)
    return np.full(d, np.nan), nodes


def sample(
    n,
    drift,
    covariance,
    reflection,
    tolerance,
    time=8.0,
    start=None,
    seed=0,
    h=1 / 32,
    coarsest=1e-3,
    shrink=16.0,
):
    """Draws and their node counts: at `time` from `start`, or stationary with `time` as the first horizon."""
    mu, covariance, R = (np.array(x, float) for x in (drift, covariance, reflection))
    sigma, inverse = np.sqrt(np.diag(covariance)), np.linalg.inv(R)
    slack = -mu if (mu < 0).all() else sigma * np.min(-(inverse @ mu) / (inverse @ sigma))
    bounds = np.full(PASSES + 1, tolerance / 2) if tolerance else coarsest / shrink ** np.arange(PASSES + 1)
    finest = (bounds / (2 * C * (inverse @ sigma).max())) ** 2
    model = mu, np.linalg.cholesky(covariance), sigma, R
    keys = np.random.default_rng(seed).integers(0, 2**63, n).astype(np.uint64)
    starts = np.zeros((n, len(mu))) + (0 if start is None else np.asarray(start))
    draws = [
        draw(k, model, slack, h, round(time / h), finest, float(tolerance), y, start is None)
        for k, y in zip(keys, starts, strict=True)
    ]
    return tuple(np.array(column) for column in zip(*draws, strict=True))


def draws_per_second(n=500):
    """On the papers' two-dimensional example, stationary, at tolerance 0.01."""
    example = [-1, -1], np.eye(2), [[1, -0.2], [-0.2, 1]], 0.01
    sample(1, *example)
    began = time.perf_counter()
    sample(n, *example)
    return n / (time.perf_counter() - began)


if __name__ == "__main__":
    print(f"{draws_per_second():.0f} draws a second")
