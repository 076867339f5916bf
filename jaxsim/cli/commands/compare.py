"""jaxsim compare"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxsim import studies
from jaxsim.cli import groups, options
from jaxsim.cli.session import open_model, opened, show
from jaxsim.core.errors import ModelError
from jaxsim.core.words import quoted

Other = Annotated[
    Path | None,
    Argument(
        metavar="OTHER", help="The other model. By default MODEL, as --set changes it.", show_default=False
    ),
]
Changes = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change the other model, as in doctor.servers=4, agents.arrivals.rate=+10%, "
        "agents.service.mean=-20s or doctor.order=shortest. May be repeated.",
    ),
]


@groups.grouped
def command(
    path: options.ModelPath,
    other: Other = None,
    changes: Changes = None,
    n: options.Size = None,
    *,
    aim: groups.Aim,
    out: options.Table = None,
    output: groups.Output,
    drawing: groups.Drawing,
    horizon: options.AnyHorizon = None,
    measuring: groups.Measuring,
    of_kind: groups.OfKind,
) -> None:
    """Compare two scenarios on the same customers, with an interval on each difference."""
    if other is None and not changes:
        raise ModelError("There is nothing to compare with: name a second model, or add --set NAME=VALUE.")
    given = drawing.keywords() | aim._asdict() | measuring._asdict() | of_kind._asdict()
    given |= {"changes": _read_changes(changes or []), "n": n, "horizon": horizon}
    files = {"--out": (out, (".csv",))}
    second = None if other is None else open_model(other, files)
    with opened(path, drawing.precision, output, files) as file:
        found = studies.compare(model=file.model, other=second and second.model, out=out, **given)
        show(found, file, output, other=second)


def _read_changes(texts: list[str]) -> dict[str, Any]:
    """A list is written in brackets, as in a file."""
    changes: dict[str, Any] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value or name in changes:
            raise ModelError(f"--set is {quoted(text)}: give each NAME=VALUE once, as in doctor.servers=4.")
        changes[name] = [x.strip() for x in value[1:-1].split(",")] if value[0] + value[-1] == "[]" else value
    return changes
