"""Plans: written once, and run by NumPy for a concrete model or by JAX for a traced one.

On the host a plan compiles nothing, so a new model reaches a sampler that is already compiled.
"""

import collections
import functools
import hashlib
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsim.core.numbers import afresh, float_type, is_traced

_REMEMBERED_BYTES = 2**27
_remembered: collections.OrderedDict[Any, tuple[Any, int]] = collections.OrderedDict()
_lock = threading.Lock()


def planner(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of pytrees: under `jit` if any is traced, and otherwise on the host in float64.

    The latest results on the host are remembered, so the caller must not change them.
    """
    jitted = jax.jit(function)

    @functools.wraps(function)
    def plan(*arguments: Any) -> Any:
        if is_traced(arguments):
            return jitted(*afresh(arguments))
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [_widened(leaf) for leaf in leaves]
        digest = hashlib.sha1(usedforsecurity=False)
        for leaf in leaves:
            digest.update(f"{leaf.shape}{leaf.dtype.char}".encode() + leaf.tobytes())
        name = function, structure, float_type(), digest.digest()
        with _lock:
            if name in _remembered:
                _remembered.move_to_end(name)
                return _remembered[name][0]
        with np.errstate(all="ignore"), jax.core.eval_context():
            result = function(*jax.tree.unflatten(structure, leaves))
        _remember(name, result)
        return result

    return plan


def _widened(leaf: Any) -> np.ndarray:
    array = np.asarray(leaf)
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array


def _remember(name: Any, result: Any) -> None:
    with _lock:
        _remembered[name] = result, 4096 + sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(result))
        total = sum(size for _, size in _remembered.values())
        while total > _REMEMBERED_BYTES:
            total -= _remembered.popitem(last=False)[1][1]


def while_loop(xp: Any, going: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
    if xp is jnp:
        return lax.while_loop(going, body, state)
    while going(state):
        state = body(state)
    return state


def iterate(xp: Any, rounds: int, body: Callable[[Any], Any], state: Any) -> Any:
    """`body` applied so many times."""
    if xp is jnp:
        return lax.fori_loop(0, rounds, lambda _, state: body(state), state)
    return functools.reduce(lambda state, _: body(state), range(rounds), state)


def map_rows(xp: Any, function: Callable[..., Any], *arrays: Any) -> Any:
    """`jax.vmap(function)(*arrays)`."""
    return jax.vmap(function)(*arrays) if xp is jnp else stacked(np, list(map(function, *arrays)))


def each(function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
    """`list(map(function, *columns))`. Traced rows of one structure are compiled once, as a loop."""
    rows = list(zip(*columns, strict=True))
    traced = [number for number, row in enumerate(rows) if is_traced(row)]
    results = {number: function(*row) for number, row in enumerate(rows) if number not in traced}
    for members in alike([rows[number] for number in traced]):
        numbers = [traced[member] for member in members]
        found = _mapped(function, *afresh([rows[number] for number in numbers]))
        results.update(zip(numbers, found, strict=True))
    return [results[number] for number in range(len(rows))]


@functools.partial(jax.jit, static_argnums=0)
def _mapped(function: Callable[..., Any], *rows: Any) -> list[Any]:
    if len(rows) == 1:
        return [function(*rows[0])]
    found = lax.map(lambda row: function(*row), stacked(jnp, rows))
    return [jax.tree.map(lambda x, number=number: x[number], found) for number in range(len(rows))]


def alike(trees: Sequence[Any]) -> list[list[int]]:
    """The numbers of the trees, in groups of one structure and shape."""
    groups: dict[Any, list[int]] = {}
    for number, tree in enumerate(trees):
        leaves, structure = jax.tree.flatten(tree)
        groups.setdefault((structure, *map(np.shape, leaves)), []).append(number)
    return list(groups.values())


def stacked(xp: Any, trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: xp.stack([xp.asarray(leaf) for leaf in leaves]), *trees)


def running_max(xp: Any, values: Any) -> Any:
    """Along the last axis."""
    return np.maximum.accumulate(values, -1) if xp is np else lax.cummax(values, values.ndim - 1)


def log_sum_exp(xp: Any, values: Any) -> Any:
    """Along the last axis."""
    top = xp.max(values, axis=-1, keepdims=True)
    top = xp.where(xp.isfinite(top), top, 0)
    return xp.log(xp.sum(xp.exp(values - top), axis=-1)) + top[..., 0]
