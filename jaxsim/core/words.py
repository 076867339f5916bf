"""Matching names as people type them, and putting names and numbers into messages."""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any


def plain(name: str) -> str:
    """`name` without the differences that people do not see or mean: letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def printable(text: str) -> str:
    """With spaces for control characters. The joiners stay, since some scripts spell with them."""
    return "".join(letter if letter.isprintable() or letter in "\u200c\u200d" else " " for letter in text)


def quoted(text: object) -> str:
    """A user's text for a message: short, and with no control characters."""
    shown = printable(str(text)[:61])
    return f'"{shown[:57]}…"' if len(shown) > 60 else f'"{shown}"'


def likewise(count: int) -> str:
    """What to add to a message about the first of `count` rows."""
    return f" (and likewise in {count - 1:,} more)" * (count > 1)


def listed(names: Iterable[object], most: int = 12) -> str:
    names = list(names)
    return ", ".join(map(quoted, names[:most])) + ", …" * (len(names) > most)


def some(texts: Sequence[str], most: int = 8, separator: str = ", ") -> str:
    """The first few as they are, and a count of the rest."""
    return separator.join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)


def joined(texts: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, (", ".join(texts[:-1]), texts[-1])))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: Any, digits: int = 4) -> str:
    """`value` to `digits` significant digits, with no exponent in the everyday range."""
    if 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def capitalised(text: str) -> str:
    """Its first letter alone, since the rest may hold a name."""
    return text[:1].upper() + text[1:]


def did_you_mean(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A question that offers the nearest of `known`, or nothing if none is near."""
    spellings = {plain(other[:100]): other for other in known}
    nearest = difflib.get_close_matches(plain(name[:100]), spellings, 1, cutoff)
    return f"Did you mean {quoted(spellings[nearest[0]])}?" if nearest else ""
