"""The names under which `jax.export` serialises models and results. Each is that of its class alone."""

import contextlib
import json
import re
from typing import Any, TypeVar

import jax

Tuple = TypeVar("Tuple", bound=type)
_named_tuples: dict[str, Any] = {"tuple": lambda *fields: fields}


def exportable(kind: Tuple) -> Tuple:
    """For a named tuple that is part of a model or a result."""
    _named_tuples[kind.__name__] = kind
    jax.export.register_namedtuple_serialization(kind, serialized_name=f"jaxsim.{kind.__name__}")
    return kind


def register_record(kind: type) -> None:
    package = "jaxsim" if kind.__module__.startswith("jaxsim.") else kind.__module__
    # A user's own law may be defined again, as in a notebook.
    with contextlib.suppress(ValueError):
        jax.export.register_pytree_node_serialization(
            kind,
            serialized_name=f"{package}.{kind.__qualname__}",
            serialize_auxdata=lambda structure: json.dumps(_written(structure)).encode(),
            deserialize_auxdata=lambda text: json.loads(text, object_hook=_read),
        )


class _Code:
    """Stands for a user's function, which an exported program has built in. It equals any of that name."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        return _name_of(other) == self.name

    def __hash__(self) -> int:
        return hash(self.name)


def _name_of(code: object) -> str:
    return re.sub(r" at 0x\w+", "", repr(code))


def _written(value: Any) -> Any:
    if isinstance(value, tuple):
        kind = type(value).__name__
        return {kind if kind in _named_tuples else "tuple": list(map(_written, value))}
    return value if isinstance(value, str | int | float | None) else {"code": _name_of(value)}


def _read(entry: dict[str, Any]) -> Any:
    ((kind, content),) = entry.items()
    return _Code(content) if kind == "code" else _named_tuples[kind](*content)
