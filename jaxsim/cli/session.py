"""What every command does around its one call of the library: open the model, and show what was found."""

import contextlib
import importlib.util
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from typer import Context

from jaxsim.cli.groups import Output
from jaxsim.cli.options import Precision
from jaxsim.cli.output import print_json, print_report, warn
from jaxsim.core.errors import ModelError
from jaxsim.core.progress import Stage
from jaxsim.io.models.document import ModelFile, read_model_file
from jaxsim.io.results.store import check_destination
from jaxsim.report import page, plots, report_of
from jaxsim.studies.findings import Findings

Files = Mapping[str, tuple[Path | None, Sequence[str]]]
"""By option, a file to write and the suffixes that it may have."""
_LEAVE_NO_TRACE = ("out", "table", "plot", "page", "as_json", "restart", "force")


def open_model(path: Path, files: Files) -> ModelFile:
    """It says the model's warnings. Any of `files` that cannot be written is refused."""
    with Stage(f"Reading {path.name} and its data"):
        file = read_model_file(path)
    warn(file.source.warnings)
    check_outputs([path, *file.source.files], files)
    return file


@contextlib.contextmanager
def opened(path: Path, precision: Precision, output: Output, files: Files) -> Iterator[ModelFile]:
    """A model, whose name goes before any error."""
    with precision.in_force():
        file = open_model(path, {**files, "--report": (output.page, page.SUFFIXES)})
        with file.blamed():
            yield file


def check_outputs(inputs: Sequence[Path], files: Files) -> None:
    read = set(map(os.path.realpath, inputs))
    for option, (path, suffixes) in files.items():
        if path is None:
            continue
        check_destination(option, path, suffixes)
        if os.path.realpath(path) in read:
            raise ModelError(f"{option} is {path}, which holds the model or its data: choose another name.")
        if option in ("--report", "--plot") and importlib.util.find_spec("matplotlib") is None:
            raise ModelError(f"{option} needs Matplotlib: run pip install matplotlib.")


def show(
    found: Findings, file: ModelFile, output: Output, plot: Path | None = None, other: ModelFile | None = None
) -> None:
    """Write any plot and page, and print the tables or the JSON. A comparison may have an `other` file."""
    report, files = report_of(found), [file, other] if other else [file]
    if plot:
        plots.save(plot, report.plots[0])
    if output.page:
        page.write_page(output.page, report_of(found, full=True), command_line(output.context), *files)
    warn(report.warnings)
    if output.as_json:
        print_json(
            found.as_json()
            | {"warnings": [*(x for one in files for x in one.source.warnings), *report.warnings]}
        )
    else:
        print_report(report, page.title_of(*files))


def command_line(context: Context, *kept: str) -> str:
    """The command as it was given, from the folder of its files. Of the files that it writes, only `kept`."""
    arguments, words = list[str](), list[str]()
    for option in context.command.params:
        name, value = str(option.name), context.params[str(option.name)]
        if value in (None, option.default) or name in _LEAVE_NO_TRACE and name not in kept:
            continue
        for one in value if isinstance(value, list | tuple) else [value]:
            text: Any = Path(one).name if name in ("path", "other", "out") else getattr(one, "value", one)
            if option.param_type_name == "argument":
                arguments.append(str(text))
            else:
                words += option.opts[:1] + [str(text)] * (one is not True)
    dashed = any(argument.startswith("-") for argument in arguments)
    return shlex.join(
        ["jaxsim", str(context.info_name), *([*words, "--", *arguments] if dashed else arguments + words)]
    )
