"""A user's own function, as part of a model."""

import contextlib
import dataclasses
from collections.abc import Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import is_traced
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream


@dataclasses.dataclass(frozen=True)
class Code:
    """A callable pytree less its numbers.

    Attributes:
        fixed: its leaves, with None for each number. A Python integer is fixed, since it may be a shape.
        generators: for each number, the kind of key that it is, if any.
    """

    structure: Any
    fixed: tuple[Any, ...]
    generators: tuple[Any, ...]


class Function(Record):
    """A callable pytree, as its `numbers`, which may be traced, and its `code`, which selects a program.

    A key is held as its words.
    """

    _static = ("code",)
    code: Code
    numbers: tuple[Any, ...]

    def __init__(self, what: str, given: Any) -> None:
        if not callable(given):
            raise ModelError(
                f"{what} is {given!r:.60}: give a function, or a callable pytree such as a Partial."
            )
        leaves, structure = jax.tree.flatten(given)
        kinds = np.ndarray | np.number | jax.Array | float
        fixed = tuple(None if isinstance(leaf, kinds) else leaf for leaf in leaves)
        for leaf in fixed:
            if not isinstance(leaf, Hashable):
                raise ModelError(
                    f"{what} holds {leaf!r:.60}, which is no array and cannot be hashed: register its class "
                    "as a pytree, or pass its arrays with jax.tree_util.Partial(function, arrays)."
                )
        arrays = [leaf for leaf in leaves if isinstance(leaf, kinds)]
        generators = tuple(jax.random.key_impl(x) if _is_key(x) else None for x in arrays)
        arrays = list(map(words_if_key, arrays))
        self._set(code=Code(structure, fixed, generators))
        self._set(numbers=tuple(x if is_traced(x) else np.asarray(x) for x in arrays))

    def __call__(self, *arguments: Any) -> Any:
        numbers = (
            jnp.asarray(x) if impl is None else jax.random.wrap_key_data(x, impl=impl)
            for x, impl in zip(self.numbers, self.code.generators, strict=True)
        )
        leaves = [next(numbers) if x is None else x for x in self.code.fixed]
        return self.code.structure.unflatten(leaves)(*arguments)

    def closed(self, what: str, *arguments: Any) -> "Function":
        """This function, with any traced arrays that it closes over among its numbers.

        It may then take only arguments of these shapes.
        """
        with blaming(f"{what} failed"):
            traced, shapes = jax.make_jaxpr(lambda f, *given: f(*given), return_shape=True)(self, *arguments)
        if not is_traced(traced.consts):
            return self

        def evaluated(constants: list[Any], *given: Any) -> Any:
            found = jax.core.eval_jaxpr(traced.jaxpr, constants, *jax.tree.leaves(given))
            return jax.tree.unflatten(jax.tree.structure(shapes), found)

        return Function(what, jax.tree_util.Partial(evaluated, [*traced.consts], self.numbers))


@contextlib.contextmanager
def blaming(failure: str) -> Iterator[None]:
    """Turns what a user's function raises while it is traced into a `ModelError`."""
    try:
        yield
    except ModelError:
        raise
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise ModelError(
            f"{failure}: give a function that jax.jit can trace. {type(error).__name__}: {error}"
        ) from error


def any_key() -> Array:
    """One of the kind that a user's function is given, to trace it with."""
    return Stream(jnp.uint32(0), jnp.uint32(0)).as_key()


def _is_key(array: Any) -> bool:
    return isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def words_if_key(array: Any) -> Any:
    return jax.random.key_data(array) if _is_key(array) else array
