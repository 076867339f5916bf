"""The `jaxsim` command. `commands/` says how to add a command, and `views/` how to show a kind of model."""

import contextlib
import gc
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import jaxsim
from jaxsim.cli import commands
from jaxsim.cli.cache import keep_compiled_programs
from jaxsim.cli.output import tell
from jaxsim.core.errors import ModelError, UnfinishedError

_FIRST = ("sample", "measure", "check", "sweep", "fit", "staff")
_INTERRUPTED = 130


def main() -> None:
    """The entry point. It makes the settings that hold for a whole process, which `run` leaves alone."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    keep_compiled_programs()
    # What is loaded by now lives to the end, so no collection need visit it.
    gc.freeze()
    sys.unraisablehook = _heed_interrupt
    code = run(sys.argv[1:])
    if code == _INTERRUPTED:
        _end_interrupted()
    gc.freeze()
    sys.exit(code)


def _heed_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that lands in a callback, and JAX has one in every garbage collection."""
    if unraisable.exc_type is KeyboardInterrupt:
        _end_interrupted()
    sys.__unraisablehook__(unraisable)


def _end_interrupted() -> None:
    with contextlib.suppress(OSError):
        tell("Interrupted.")
    # Python would wait for the draws that are still running in other threads.
    os._exit(_INTERRUPTED)


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit code."""
    try:
        _application()(list(arguments), prog_name="jaxsim")
    except SystemExit as end:
        return int(end.code or 0)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except ModelError as error:
        tell(str(error))
        return 2
    except UnfinishedError as error:
        tell(str(error))
        return 3
    except OSError as error:
        tell(f"{error.filename or 'A file'} cannot be used: {error.strerror or error}.")
        return 2
    except MemoryError:
        tell("The memory ran out: ask for fewer draws.")
        return 2
    return 0


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )  # fmt: skip
    application.callback()(_root)
    found = [module.name for module in pkgutil.iter_modules(commands.__path__) if module.name[0] != "_"]
    for name in sorted(found, key=lambda name: (*_FIRST, name).index(name)):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        application.command(name.replace("_", "-"))(module.command)
    return application


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxsim {jaxsim.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Exact draws from queueing networks and their relatives, described in a TOML or JSON file."""
