"""Telling Ciw's own objects from a user's, and gathering what cannot be represented into one error."""

import contextlib
from collections.abc import Iterator
from typing import Any

from jaxsim.core.errors import ModelError


def kind_of(thing: Any) -> str | None:
    """The name of one of Ciw's own classes or functions. A user's subclass or patch may behave in any way."""
    named = thing if hasattr(thing, "__name__") else type(thing)
    own = () if isinstance(thing, type) else getattr(thing, "__dict__", ())
    patched = any(callable(getattr(type(thing), name, None)) for name in own)
    return (
        named.__name__ if str(getattr(named, "__module__", "")).startswith("ciw.") and not patched else None
    )


class Refused(Exception):
    """Something that cannot be represented, from code that does not know where in the network it is."""

    def __init__(self, cause: str, remedy: str) -> None:
        self.cause, self.remedy = cause, remedy


class Refusals:
    """The causes so far, by their remedy."""

    def __init__(self) -> None:
        self.causes: dict[str, list[str]] = {}

    def add(self, cause: str, remedy: str) -> None:
        self.causes.setdefault(remedy, []).append(cause)

    @contextlib.contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Note a `Refused` from the block as happening at `place`, and go on after the block."""
        try:
            yield
        except Refused as refused:
            self.add(f"{refused.cause} {place}".strip(), refused.remedy)

    def raise_any(self) -> None:
        if self.causes:
            listed = "; ".join(f"{', '.join(causes)} ({remedy})" for remedy, causes in self.causes.items())
            raise ModelError(f"jaxsim cannot represent {listed}. Change the network, or simulate it in Ciw.")
