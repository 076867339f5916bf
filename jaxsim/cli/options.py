"""The arguments and options that commands share, and their meaning."""

import contextlib
import enum
import importlib.util
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
from jax import Array
from typer import Argument, Option

from jaxsim.cli.devices import keep_float64_off_a_tpu
from jaxsim.cli.output import tell
from jaxsim.core.errors import ModelError
from jaxsim.core.progress import Stage
from jaxsim.io.models.document import ModelFile, read_model_file
from jaxsim.io.models.section import Section
from jaxsim.io.results.store import check_destination


class Precision(enum.StrEnum):
    double = "double"
    single = "single"

    def in_force(self) -> contextlib.AbstractContextManager[Any]:
        if self is Precision.double:
            keep_float64_off_a_tpu()
        return jax.enable_x64(self is Precision.double)


ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file, TOML or JSON.", show_default=False)]
Count = Annotated[int | None, Option("-n", "--draws", metavar="N", help="The number of draws.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same draws.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]
FloatType = Annotated[Precision, Option("--precision", help="The floating-point type.")]
Level = Annotated[float, Option(metavar="SHARE", help="The confidence of the intervals.")]
MaxSteps = Annotated[
    float | None,
    Option(metavar="STEPS", help="The work allowed for one draw. It lifts the refusal of hopeless work."),
]
Tolerance = Annotated[
    float | None, Option(metavar="EPS", help="For Brownian models: the distance allowed from an exact draw.")
]
Horizon = Annotated[
    float | None, Option(metavar="T", help="For models that are drawn as paths: their length.")
]
Window = Annotated[
    float | None,
    Option(metavar="T", help="For an infinite-server queue: draw its departures during this time."),
]
MissBound = Annotated[
    float | None,
    Option(metavar="CHANCE", help="For an infinite-server queue: the chance allowed of missing a customer."),
]
Alpha = Annotated[
    float | None, Option(metavar="A", help="For a walk: take its maximum over the boundary n^A.")
]
Within = Annotated[
    str | None,
    Option(
        metavar="ERROR", help="In place of -n: the half-width wanted of each mean's interval, as 0.05 or 2%."
    ),
]
Of = Annotated[
    str | None,
    Option(
        "--of", metavar="QUANTITY", help='The quantity of interest, such as wait or "customers at doctor".'
    ),
]
Report = Annotated[
    Path | None, Option("--report", metavar="FILE.html", help="Write a self-contained page with plots.")
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Write the plot as .png, .svg or .pdf.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The decimal mark, if the file leaves it open.")]
Restart = Annotated[bool, Option("--restart", help="Discard an unfinished run that --out left behind.")]


def time_option(about: str) -> Any:
    """An option that `read_times` reads."""
    return Option(metavar="T", help=about)


Length = Annotated[str | None, time_option("The time that each run of the steady state measures.")]
FromEmpty = Annotated[
    str | None, time_option('Run from empty, with arrivals until this time, such as 480 or "8 h".')
]
WarmUp = Annotated[str | None, time_option("Leave out the time before this.")]
AnswerWithin = Annotated[
    str | None, time_option("Show the service level: the share who start within this time.")
]
Lag = Annotated[
    str | None,
    time_option("For the lagged method: the head start of one copy. By default a pilot chooses it."),
]
Method = Annotated[str | None, Option(metavar="M", help="exact-start, lagged or from-empty.")]


def read_times(file: ModelFile, **typed: str | None) -> dict[str, Any]:
    """The times that were given, in the model's unit."""
    section = Section(file.source, "", {flag(name): text for name, text in typed.items()})
    return {name: section.number(flag(name)) for name, text in typed.items() if text is not None}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def seed_key(seed: int) -> Array:
    """The key made of all 64 bits of `seed`, in either precision. It is `jax.random.key(seed)` in double."""
    if not 0 <= seed < 2**64:
        raise ModelError(f"--seed is {seed}: give a whole number from 0 to 2**64 - 1.")
    words = jax.device_put(np.array(divmod(seed, 2**32), np.uint32))
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def open_model(path: Path) -> ModelFile:
    """The model file at `path`, once its warnings are on standard error."""
    with Stage(f"Reading {path.name} and its data"):
        file = read_model_file(path)
    for warning in file.source.warnings:
        tell(f"Warning: {warning}")
    return file


def open_queue(path: Path, command: str) -> ModelFile:
    """As `open_model`, for a command that runs customers through stations."""
    file = open_model(path)
    if file.kind != "queue":
        raise ModelError(f'{path} is of kind "{file.kind}", and {command} takes "queue": use jaxsim sample.')
    return file


def check_outputs(file: ModelFile | Path, outputs: Mapping[str, tuple[Path | None, Sequence[str]]]) -> None:
    """Refuse, before any work is done, each option's file that has the wrong suffix or cannot be made.

    `file` is the command's input: a model, or a file of data.
    """
    read = [file] if isinstance(file, Path) else [file.source.path, *file.source.files]
    role = "holds the data" if isinstance(file, Path) else "the model reads"
    inputs = set(map(os.path.realpath, read))
    for option, (path, suffixes) in outputs.items():
        if path is None:
            continue
        check_destination(option, path, suffixes)
        if os.path.realpath(path) in inputs:
            raise ModelError(f"{option} is {path}, which {role}: choose another name.")
        if option in ("--report", "--plot") and importlib.util.find_spec("matplotlib") is None:
            raise ModelError(f"{option} needs Matplotlib: run pip install matplotlib.")
