from jaxsim.io.models.document import read_model_file
from jaxsim.io.models.kinds import KINDS
from jaxsim.studies.views import VIEWS


def test_the_examples_reach_every_kind_and_view(examples):
    files = list(map(read_model_file, examples.glob("*.toml")))
    assert {type(file.model): file.kind for file in files} == {
        model: view.kind for model, view in VIEWS.items()
    }
    assert {file.kind for file in files} == KINDS.keys()
