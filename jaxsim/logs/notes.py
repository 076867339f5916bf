"""What a fit has to say beside its numbers."""

import dataclasses
from collections.abc import Sequence

_MOST_NAMED = 8


@dataclasses.dataclass
class Notes:
    """Sentences.

    Attributes:
        left_out: what of the log was not used, and why.
        assumed: what the model holds that the log does not show.
        warnings: where the model may be wrong enough to mislead.
    """

    left_out: list[str] = dataclasses.field(default_factory=list)
    assumed: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
