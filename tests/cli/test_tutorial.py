"""The tutorials and the README's first screen print what they show. `...` stands for lines left out."""

import re
import shlex
import shutil

import pytest

from jaxsim.report.text import WIDTH


@pytest.fixture
def page(examples, tmp_path, monkeypatch):
    """The text of a page, whose commands and code then run in a folder of their own."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(examples, "examples")
    return lambda name: (examples.parent / name).read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("docs/tutorial-clinic.md", 4),
        ("docs/tutorial.md", 1),
        pytest.param("docs/tutorial.md", 4, marks=pytest.mark.slow),
        pytest.param("README.md", 2, marks=pytest.mark.slow),
    ],
)
def test_the_first_commands_of_a_page(jaxsim, page, name, count):
    commands = re.findall(r"^\$ jaxsim (.*?)\n(.*?)```", page(name), re.MULTILINE | re.DOTALL)
    assert len(commands) >= count
    for line, shown in commands[:count]:
        done = jaxsim(*shlex.split(line))
        assert done.code == 0, done.err
        for piece in shown.split("...\n"):
            assert piece in done.out
        assert max(len(row) for row in done.out.splitlines() if "  " in row) <= WIDTH


def test_the_clinic_is_shown_as_it_is(page):
    assert page("examples/clinic.toml") in page("docs/tutorial-clinic.md")


def test_a_pandas_user_goes_from_a_frame_to_a_plan_and_a_comparison(page, float32, capsys):
    steps = re.findall(
        r"```python\n(.*?)```\n\n```text\n(.*?)```", page("docs/tutorial-pandas.md"), re.DOTALL
    )
    names = {}
    for code, shown in steps:
        exec(code, names)
        assert capsys.readouterr() == (shown, "")
    assert names["found"].get("service_level").high < 0 and names["plan"].meets == "yes"
