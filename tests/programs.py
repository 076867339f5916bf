"""Optimising a sampler's program can take longer than a test runs it."""

import functools

import jax

from jaxsim.core.numbers import float_type


class Programs:
    """A `program_store` that leaves unoptimised the programs which a `brief` test is the first to need.

    They compile in little over half the time, and run three or four times slower. Later tests share a
    program however it was compiled.
    """

    def __init__(self):
        self.brief, self._ready = False, {}

    def __call__(self, fill, program, *arguments):
        leaves, structure = jax.tree.flatten(arguments)
        shape = program, structure, tuple(map(jax.typeof, leaves)), float_type()
        if shape not in self._ready:
            self._ready[shape] = self.brief and _unoptimised(fill.lower(program, *arguments))
        return (self._ready[shape] or functools.partial(fill, program))(*arguments)


def _unoptimised(lowered):
    return lowered.compile({"xla_backend_optimization_level": 0})
