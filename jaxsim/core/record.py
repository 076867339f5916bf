"""The base of models and laws: immutable pytrees whose constructors validate."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self, TypeVar, cast

import jax

from jaxsim.core.exporting import register_record

Maker = TypeVar("Maker", bound=Callable[..., "Record"])


class Record:
    """An immutable pytree of its attributes.

    A constructor validates its arguments and stores them with `_set`. JAX rebuilds a record without
    calling the constructor, so tracers and placeholders are never validated. Attributes named in
    `_static` are part of the structure and must be hashable; the others are children.

    `_stated` holds what the user said and the numbers do not show, such as their unit of time. It is no part
    of the pytree, so records that differ in it alone share programs, and one that JAX rebuilds has none.
    """

    _static: ClassVar[tuple[str, ...]] = ()
    _stated: Mapping[str, Any] = {}

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)
        register_record(cls)

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    def _flatten(self) -> tuple[list[tuple[Any, Any]], Any]:
        fields = vars(self)
        names = tuple(sorted(fields.keys() - {*self._static, "_stated"}))
        children = [(jax.tree_util.GetAttrKey(name), fields[name]) for name in names]
        return children, (names, tuple(fields[name] for name in self._static))

    @classmethod
    def _unflatten(cls, structure: Any, children: Iterable[Any]) -> Self:
        names, static = structure
        record = object.__new__(cls)
        record._set(**dict(zip(names + cls._static, (*children, *static), strict=True)))
        return record

    def _with(self, **changes: Any) -> Self:
        """A copy with some attributes changed, not validated."""
        record = object.__new__(type(self))
        record._set(**(vars(self) | changes))
        return record

    def _stating(self, **stated: Any) -> Self:
        return self._with(_stated={**self._stated, **stated})

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one to change {name!r}.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        shown = (f"{name}={value}" for name, value in vars(self).items() if not name.startswith("_"))
        return f"{type(self).__name__}({', '.join(shown)})"


def remembered(make: Maker) -> Maker:
    """For a class method whose arguments its record does not show, so that `replace` can change them."""

    @functools.wraps(make)
    def making(cls: type, *arguments: Any, **keywords: Any) -> Record:
        given = inspect.signature(getattr(cls, make.__name__)).bind(*arguments, **keywords)
        given.apply_defaults()
        return make(cls, *arguments, **keywords)._stating(maker=make.__name__, keywords=given.arguments)

    return cast(Maker, making)
