"""Variations on the text of a model file."""

from pathlib import Path

EVERY_RULE = Path(__file__).with_name("every-rule.toml")


def changed(text, changes):
    """After replacements (old, new, ...), each of which must find its place."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text
