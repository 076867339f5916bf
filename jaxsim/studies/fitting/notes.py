"""What a fit has to say beside its numbers."""

import dataclasses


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
