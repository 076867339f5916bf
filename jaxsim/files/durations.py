"""Times that carry their unit, as people type them: "5 min", "20s", "5m 30s" or "PT5M30S"."""

import re

from jaxsim.files.column import SECONDS, SHORT_UNITS

_UNITS = (
    SECONDS
    | {name.removesuffix("s"): size for name, size in SECONDS.items()}
    | {short: SECONDS[name] for short, name in SHORT_UNITS.items()}
    | {"secs": 1.0, "m": 60.0, "mins": 60.0, "hr": 3600.0, "hrs": 3600.0, "w": SECONDS["weeks"]}
)
_AMOUNT = r"(\d{1,15}(?:\.\d{0,15})?|\.\d{1,15})"
_TERM = re.compile(rf"{_AMOUNT} ?([a-z]+)")
_TERMS = re.compile(rf"(?:{_TERM.pattern} ?){{1,5}}")
# Before the T an M means months, whose length varies.
_ISO_8601 = re.compile(rf"p((?:{_AMOUNT}[wd])*)(?:t((?:{_AMOUNT}[hms])+))?")


def seconds_in(text: str) -> float | None:
    """The length of such a time, or None if `text` is not one."""
    text = " ".join(text.lower().split())
    if iso := _ISO_8601.fullmatch(text):
        text = iso[1] + (iso[3] or "")
    terms = _TERM.findall(text) if _TERMS.fullmatch(text) else []
    if not terms or any(unit not in _UNITS for _, unit in terms):
        return None
    return sum(float(amount) * _UNITS[unit] for amount, unit in terms)
