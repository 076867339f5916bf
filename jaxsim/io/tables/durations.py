"""Lengths of time as people and programs write them: "5 min", "1h30", "PT5M30S", "0:04:30", "1.02:03:04"."""

import re

from jaxsim.io.tables.column import SECONDS, SHORT_UNITS, Doubt, Spelling

_UNITS = (
    SECONDS
    | {name.removesuffix("s"): size for name, size in SECONDS.items()}
    | {short: SECONDS[name] for short, name in SHORT_UNITS.items()}
    | {"secs": 1.0, "m": 60.0, "mn": 60.0, "mins": 60.0, "hr": 3600.0, "hrs": 3600.0}
    | {"msec": 1e-3, "msecs": 1e-3, "μs": 1e-6, "µs": 1e-6}
    | dict.fromkeys(("w", "wk", "wks"), SECONDS["weeks"])
)
_AMOUNT = r"(\d{1,15}(?:\.\d{0,18})?|\.\d{1,18})"
_TERM = re.compile(rf"{_AMOUNT} ?([a-zμµ]+)")
_TERMS = re.compile(
    rf"(?:{_TERM.pattern}\.?(?:,? and |, ?|:| )?){{1,5}}(?<![,:])(?:(?<=[a-z ])(?P<rest>[0-5]?\d))?"
)
# Before the T an M means months, whose length varies. Some programs write that there are none.
_ISO_8601 = re.compile(rf"p(?:0y)?(?:0m)?((?:{_AMOUNT}[wd])*)(?:t((?:{_AMOUNT}[hms])+))?")
_PRIMES = {"''": "s", "′′": "s", "’’": "s", '"': "s", "″": "s", "”": "s", "'": "m", "′": "m", "’": "m"}
_CLOCK = re.compile(
    r"(?:\+?(?P<days>\d{1,9})(?: ?(?:days?|d),? \+?|[-. ](?=\d+:\d+:)))?(?:(?P<hours>\d{1,9}):)?"
    r"(?P<minutes>\d{1,9}):(?P<seconds>[0-5]\d)(?:[.,](?P<fraction>\d+))?(?: ?(?P<unit>[a-z]+))?",
    re.IGNORECASE,
)


def seconds_in(text: str) -> float | None:
    """The length of a time that carries its units, or None if `text` is not one."""
    text = " ".join(text.lower().split())
    if iso := _ISO_8601.fullmatch(text):
        text = iso[1] + (iso[3] or "")
    # One prime between digits may be a mark of thousands.
    elif not re.search(r"['’]\d{3}", text):
        for prime, unit in _PRIMES.items():
            text = text.replace(prime, unit)
    if not (whole := _TERMS.fullmatch(text)):
        return None
    terms = _TERM.findall(re.sub(r"(?<=[a-z])\.(?=\D|$)", "", text))
    if any(unit not in _UNITS for _, unit in terms):
        return None
    seconds = sum(float(amount) * _UNITS[unit] for amount, unit in terms)
    if whole["rest"] is None:
        return seconds
    # As in 1 h 30 or 5m30, a bare number counts sixtieths.
    last = _UNITS[terms[-1][1]]
    is_idiom = last == 3600 or (last == 60 and text[whole.start("rest") - 1] != " ")
    return seconds + int(whole["rest"]) * last / 60 if is_idiom else None


def seconds_on_clock(text: str, spelling: Spelling) -> float | None:
    """The length of a time that is written with colons, or None if `text` is not one."""
    if not (match := _CLOCK.fullmatch(text)):
        return None
    days, hours, minutes, seconds, fraction, unit = match.groups()
    format = spelling.format
    if unit:
        size = _UNITS.get(unit.lower())
        if size != 3600 and (size != 60 or hours is not None):
            return None
        format = "h:mm" if size == 3600 else "m:ss"
    if hours is None and not fraction:
        if format not in ("h:mm", "m:ss", "duration"):
            raise Doubt(
                f'may be hours and minutes or minutes and seconds: give {spelling.wording.format} "h:mm" or '
                '"m:ss", or write it as 0:04:30'
            )
        if format != "m:ss":
            hours, minutes, seconds = minutes, seconds, 0
    elif hours is None and unit and format == "h:mm":
        return None
    whole = ((int(days or 0) * 24 + int(hours or 0)) * 60 + int(minutes)) * 60 + int(seconds)
    return whole + float(f"0.{fraction or ''}")
