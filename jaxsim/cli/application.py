"""From a command line to its command, and from that command's errors to an exit code."""

import importlib
import pkgutil
from collections.abc import Sequence
from typing import Annotated

import typer

import jaxsim
from jaxsim.cli import INTERRUPTED, commands
from jaxsim.cli.narrator import narrating
from jaxsim.cli.output import tell
from jaxsim.core.errors import ModelError, UnfinishedError

_FIRST = ("sample", "measure", "check", "sweep", "compare", "fit", "staff")


def exit_code(arguments: Sequence[str]) -> int:
    try:
        with narrating():
            _APPLICATION(list(arguments), prog_name="jaxsim")
    except SystemExit as end:
        return int(end.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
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


_APPLICATION = _application()
