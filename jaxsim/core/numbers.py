"""Reading and checking the numbers that users give, concrete or traced.

Concrete numbers are kept as NumPy float64, so a model means the same in either precision, and
checking it compiles nothing.
"""

import importlib
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.core.errors import ModelError

Numbers = Any
"""A NumPy float64 array if concrete, a JAX array under tracing."""


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def part_of(tree: Any, marks: Sequence[bool]) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    """Its marked leaves, and the function that puts others in their places. That keeps no marked leaf."""
    leaves, structure = jax.tree.flatten(tree)
    places = [place for place, marked in enumerate(marks) if marked]
    rest = [None if marked else leaf for leaf, marked in zip(leaves, marks, strict=True)]

    def rebuilt(others: list[Any]) -> Any:
        given = dict(zip(places, others, strict=True))
        return jax.tree.unflatten(structure, [given.get(*one) for one in enumerate(rest)])

    return [leaves[place] for place in places], rebuilt


def traced_part(tree: Any) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    """`part_of` for its traced leaves. The rest stay concrete."""
    return part_of(tree, [is_traced(leaf) for leaf in jax.tree.leaves(tree)])


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if anything in `trees` is traced, otherwise `numpy`."""
    return jnp if is_traced(*trees) else np


def special_functions(*trees: Any) -> Any:
    """JAX's special functions if anything in `trees` is traced, otherwise SciPy's, which load slowly."""
    return importlib.import_module("jax.scipy.special" if is_traced(*trees) else "scipy.special")


def float_type() -> np.dtype:
    """float32, or float64 once the user has enabled x64."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def constant(table: np.ndarray) -> np.ndarray:
    """A copy of `table` to trace with. JAX would reuse the original in the precision that first met it."""
    return table.astype(float_type())


def afresh(tree: Any) -> Any:
    """`tree` with a new view of each NumPy array, for the same reason as `constant`."""
    return jax.tree.map(lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf, tree)


def epsilon() -> float:
    """The spacing of the current float type at 1."""
    return float(np.finfo(float_type()).eps)


def require_float64(method: str) -> None:
    if float_type() != np.float64:
        raise ModelError(
            f'{method} needs float64: call jax.config.update("jax_enable_x64", True) first, '
            "or use --precision double on the command line."
        )


def as_numbers(name: str, value: Any, ndim: int | tuple[int, ...] | None = None) -> Numbers:
    """`value` as a read-only array of floats with one of the allowed numbers of axes."""
    try:
        if is_traced(value):
            array: Numbers = jnp.asarray(value, dtype=float)
        elif np.asarray(value).dtype.kind in "USc" or value is None:
            raise TypeError
        else:
            array = np.array(value, dtype=np.float64)
            array.flags.writeable = False
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} is {value!r:.80}: give numbers, in rows of equal length.") from None
    allowed = (ndim,) if isinstance(ndim, int) else ndim
    if allowed is not None and array.ndim not in allowed:
        kinds = " or ".join(("one number", "a list of numbers", "a matrix")[axes] for axes in allowed)
        raise ModelError(f"{name} has shape {array.shape}: give {kinds}.")
    return array


def require(
    name: str, array: Numbers, holds: Callable[[np.ndarray], Any], wanted: str, *, label: Any = None
) -> Numbers:
    """Return `array`, after raising for its first concrete entry that fails `holds`.

    `label(*index)` describes an entry; the default is `name[index]`.
    """
    if not is_traced(array):
        failures = np.argwhere(~np.atleast_1d(holds(array)))
        if len(failures):
            index = tuple(int(i) for i in failures[0][: np.ndim(array)])
            place = label(*index) if label else name + "".join(f"[{i}]" for i in index)
            raise ModelError(f"{place} is {np.asarray(array)[index]:g}: give {wanted}.")
    return array


def finite(name: str, value: Any, ndim: int | tuple[int, ...] | None = 0, *, label: Any = None) -> Numbers:
    return require(name, as_numbers(name, value, ndim), np.isfinite, "a finite number", label=label)


def positive(name: str, value: Any, ndim: int | tuple[int, ...] | None = 0, *, label: Any = None) -> Numbers:
    return require(name, as_numbers(name, value, ndim), is_positive, "a finite number above 0", label=label)


def non_negative(
    name: str, value: Any, ndim: int | tuple[int, ...] | None = 0, *, label: Any = None
) -> Numbers:
    array = as_numbers(name, value, ndim)
    return require(name, array, is_non_negative, "a finite number, 0 or more", label=label)


def ratio_or_zero(x: Numbers, y: Numbers) -> Numbers:
    """x / y where y is above 0, and 0 elsewhere."""
    xp = namespace(x, y)
    return xp.where(y > 0, x / xp.where(y > 0, y, 1), 0)


def is_positive(x: Numbers) -> Numbers:
    return (x > 0) & (x < np.inf)


def is_non_negative(x: Numbers) -> Numbers:
    return (x >= 0) & (x < np.inf)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """A static integer, such as a count that fixes a shape."""
    if is_traced(value):
        raise ModelError(f"{name} fixes a shape, so it cannot be traced: pass a Python integer.")
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < least or isinstance(value, bool):
        raise ModelError(f"{name} is {value!r}: give a whole number, {least} or more.")
    return number


def static_number(name: str, value: Any) -> float:
    """A finite, non-negative number that fixes a shape, such as a path's horizon."""
    if is_traced(value):
        raise ModelError(f"{name} fixes a shape, so it cannot be traced: pass a Python number.")
    return float(non_negative(name, value))
