import pkgutil

from jaxsim.cli.view import View
from jaxsim.io.models.document import read_model_file
from jaxsim.io.models.kinds import KINDS


def test_the_examples_reach_every_view_in_the_table_of_kinds(examples):
    files = map(read_model_file, examples.glob("*.toml"))
    views = {(name, model): view for name, kind in KINDS.items() for model, view in kind.views.items()}
    assert {(file.kind, type(file.model)) for file in files} == views.keys()
    assert all(issubclass(pkgutil.resolve_name(f"jaxsim.cli.views.{view}"), View) for view in views.values())
