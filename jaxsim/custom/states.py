"""The states of a user's sampler: reading them, and checking what its functions return."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.functions import Function, any_key, blaming
from jaxsim.core.numbers import is_traced
from jaxsim.core.record import Record


def _is_list_of_numbers(tree: Any) -> bool:
    return isinstance(tree, list) and all(np.isscalar(one) or _is_list_of_numbers(one) for one in tree)


def as_state(what: str, given: Any) -> Any:
    """A pytree of JAX's arrays. A list of plain numbers is one array."""

    def read(leaf: Any) -> Array:
        try:
            array = jnp.asarray(leaf)
        except (TypeError, ValueError):
            array = None
        if array is None or getattr(array.dtype, "kind", "") not in tuple("biuf"):
            raise ModelError(
                f"{what} holds {leaf!r:.60}: give booleans, integers or floats, alone or in tuples and "
                "dicts. A state needs no key, since each step is given one."
            )
        return array

    if not jax.tree.leaves(given):
        raise ModelError(f"{what} is {given!r:.60}: give an array, or a pytree of them.")
    return jax.tree.map(read, given, is_leaf=_is_list_of_numbers)


def _described(state: Any) -> str:
    shown = jax.tree.map(lambda x: f"{x.dtype}[{', '.join(map(str, x.shape))}]", state)
    return str(shown).replace("'", "")


def conforming(what: str, state: Any, like: Any) -> Any:
    """`state`, which must have the shapes and types of `like`. A plain number takes the width there."""
    state = as_state(what, state)
    if _same_tree(state, like):
        state = jax.tree.map(_as_wide, state, like)
    if _described(state) != _described(like):
        raise ModelError(
            f"{what} is {_described(state)}, but the state is {_described(like)}. A state keeps its shape "
            "and type: start from the right ones, or convert with astype."
        )
    return state


def _same_tree(*trees: Any) -> bool:
    return len(set(map(jax.tree.structure, trees))) == 1


def _as_wide(leaf: Array, like: Any) -> Array:
    kinds = {leaf.dtype.kind, like.dtype.kind}
    adapts = jax.typeof(leaf).weak_type and (len(kinds) == 1 or kinds == {"i", "u"})
    return leaf.astype(like.dtype if adapts else leaf.dtype)


def first_state(what: str, given: Any, following: Callable[[Any], Any], call: str) -> Any:
    """A state to keep in a model. Its plain numbers are as wide as in the state `following` it."""
    with jax.ensure_compile_time_eval():
        state = as_state(what, given)
    with blaming(f"{call} failed on a state of {_described(state)}"):
        after = jax.eval_shape(lambda state: as_state(f"The state from {call}", following(state)), state)
    with jax.ensure_compile_time_eval():
        state = jax.tree.map(_as_wide, state, after if _same_tree(state, after) else state)
    return jax.tree.map(lambda x: x if is_traced(x) else np.asarray(x), state)


def with_flag(call: str, found: Any, value: str, meaning: str) -> tuple[Any, Array]:
    """What a function returned, which must be a value and one boolean."""
    if not isinstance(found, tuple | list) or len(found) != 2:
        raise ModelError(f"{call} returns a {type(found).__name__}: return a pair, {value} and {meaning}.")
    return found[0], as_flag(f"The second result of {call}", found[1], meaning)


def as_flag(what: str, given: Any, meaning: str) -> Array:
    flag = as_state(what, given)
    if _described(flag) != "bool[]":
        raise ModelError(f"{what} is {_described(flag)}: return one boolean, {meaning}.")
    return flag


class Start(Record):
    """A first state, or the function that draws one from a key."""

    state: Any
    function: Function | None

    def __init__(self, what: str, given: Any, following: Callable[[Any], Any], call: str) -> None:
        if callable(given):
            self._set(state=None, function=Function(what, given).closed(f"{what}(key)", any_key()))
        else:
            self._set(state=first_state(what, given, following, call), function=None)

    def __call__(self, key: Array) -> Any:
        state = as_state("The first state", self.state if self.function is None else self.function(key))
        return jax.tree.map(_as_wide, state, state)

    @property
    def like(self) -> Any:
        return jax.eval_shape(self, any_key())


def size_of(state: Any) -> int:
    return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(state))


def everywhere(holds: Callable[[Array, Array], Array], first: Any, second: Any) -> Array:
    """Whether a comparison holds for every entry of two states."""
    each = jax.tree.map(lambda a, b: holds(a, b).all(), first, second)
    return functools.reduce(operator.and_, jax.tree.leaves(each))


def markable(state: Any) -> Any:
    """With narrow integers as int32, which has room for the mark of a failed draw."""
    return jax.tree.map(
        lambda x: x.astype(jnp.int32) if x.dtype.kind in "iu" and x.dtype.itemsize < 4 else x, state
    )
