"""Threefry-2x32 with 20 rounds, JAX's own generator, in operators that arrays and a kernel's values share."""

from typing import Any

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(key0: Any, key1: Any, x0: Any, x1: Any) -> tuple[Any, Any]:
    keys = key0, key1, key0 ^ key1 ^ 0x1BD11BDA
    x0, x1 = x0 + key0, x1 + key1
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            x0 = x0 + x1
            x1 = (x1 << bits | x1 >> 32 - bits) ^ x0
        x0, x1 = x0 + keys[group % 3], x1 + (keys[(group + 1) % 3] + group)
    return x0, x1
