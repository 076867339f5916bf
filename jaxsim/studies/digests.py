"""A hash of all that decides a model's draws, which is the same in every process."""

import hashlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from jaxsim.core.functions import words_if_key
from jaxsim.service import ServiceNetwork
from jaxsim.service.rules.policy import View


def digest(*models: Any) -> str:
    found = hashlib.sha256()
    for model in models:
        if getattr(model, "policy", None) is not None:
            found.update(b"".join(_programs(model)))
            model = model._with(policy=None)
        leaves, structure = jax.tree.flatten(model)
        found.update(str(structure).encode())
        for leaf in map(np.asarray, leaves):
            found.update(str(leaf.shape).encode() + leaf.tobytes())
    return found.hexdigest()


def _programs(net: ServiceNetwork) -> Iterator[bytes]:
    """What its policy computes, with every constant. A function's name and address say nothing of that."""
    assert net.policy is not None
    counts, whole = np.zeros((len(net.kinds), len(net.stations)), np.int32), np.int32(0)
    view, key = View(counts, counts, np.float64(0), whole), jax.random.key(0, impl="threefry2x32")  # type: ignore[arg-type]
    for function, arguments in ((net.policy.serve, [view]), (net.policy.send, [view, whole, whole])):
        if function is None:
            yield b"none"
        else:
            traced = jax.jit(function.__call__).trace(*arguments, key)
            yield traced.lower().as_text().encode()
            yield from (np.asarray(words_if_key(one)).tobytes() for one in _constants(traced.jaxpr))


def _constants(jaxpr: Any) -> Iterator[Any]:
    """Newer versions of JAX leave arrays out of a program's text."""
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        yield from (one.val for one in equation.invars if isinstance(one, Literal))
        for inner in jax.tree.leaves(equation.params):
            yield from _constants(inner) if hasattr(inner, "eqns") else ()
