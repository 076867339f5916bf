"""The keyword options that the verbs share."""

import dataclasses
import difflib
import os
from collections.abc import Callable
from typing import Any, Self

import jax

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import is_traced, static_number, whole_number

MOST_STEPS = 2_000_000_000
"""Steps are counted in 32 bits, so a larger `max_steps` acts as this one."""
MOST_DRAWS = 2**31 - 1
_KERNEL_SETTINGS = {"": None, "on": True, "off": False}


@dataclasses.dataclass(frozen=True)
class Options:
    """The checked options, which `sample` documents. None leaves the choice to the sampler."""

    max_steps: Any = None
    lanes: int | None = None
    devices: tuple[Any, ...] | None = None
    progress: bool | Callable[[int, int], None] = False
    throw: bool = True
    capacity: int | None = None
    tolerance: float | None = None
    offset: int = 0
    kernel: bool | None = None
    _draws: int = MOST_DRAWS

    @property
    def draws(self) -> int:
        """The most that the task is for. It changes no draw."""
        return self._draws

    def for_draws(self, n: Any) -> Self:
        return dataclasses.replace(self, _draws=1 if n is None else whole_number("n", n, least=0))

    @classmethod
    def read(cls, given: dict[str, Any]) -> Self:
        known = [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
        checked = {}
        for name, value in given.items():
            if name not in known:
                nearest = difflib.get_close_matches(name, known, 1, cutoff=0)[0]
                raise TypeError(f"There is no option {name!r}. Did you mean {nearest!r}?")
            if value is not None:
                checked[name] = _READERS.get(name, lambda _, value: value)(name, value)
        return cls(**checked)

    def forced_kernel(self) -> bool | None:
        """The option `kernel`, or else what JAXSIM_KERNEL says."""
        setting = os.environ.get("JAXSIM_KERNEL", "")
        if setting not in _KERNEL_SETTINGS:
            raise ModelError(f'JAXSIM_KERNEL is {setting!r:.60}: give "on" or "off", or leave it unset.')
        return _KERNEL_SETTINGS[setting] if self.kernel is None else self.kernel


def read_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ModelError(f"{name} is {value!r:.60}: give True or False, or leave it out.")
    return value


def _read_budget(name: str, value: Any) -> Any:
    return value if is_traced(value) else min(whole_number(name, value), MOST_STEPS)


def _read_devices(name: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, int):
        present = jax.local_devices()
        if whole_number(name, value) > len(present):
            raise ModelError(f"devices is {value}, but JAX sees {len(present)}: ask for no more than that.")
        return tuple(present[:value])
    devices = tuple(value) if hasattr(value, "__iter__") else (value,)
    if not devices or not all(isinstance(device, jax.Device) for device in devices):
        raise ModelError(f"devices is {value!r}: give a count, or a list from jax.devices().")
    return devices


_READERS: dict[str, Callable[[str, Any], Any]] = {
    "max_steps": _read_budget,
    "lanes": whole_number,
    "kernel": read_switch,
    "devices": _read_devices,
    "capacity": whole_number,
    "tolerance": static_number,
    "offset": lambda name, value: whole_number(name, value, least=0),
}
