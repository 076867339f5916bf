import re
import shlex
import shutil

import pytest

from jaxsim.studies.run import Run


@pytest.fixture
def tutorial(examples, monkeypatch):
    monkeypatch.chdir(examples.parent)
    return "".join(page.read_text("utf-8") for page in sorted(examples.parent.glob("docs/tutorial*.md")))


def test_the_tutorial_shows_the_clinic_and_its_check_as_they_are(jaxsim, tutorial, examples):
    assert (examples / "clinic.toml").read_text("utf-8") in tutorial
    assert jaxsim("check", "examples/clinic.toml").out in tutorial


def test_the_tutorials_other_commands_get_as_far_as_drawing(jaxsim, tutorial, monkeypatch):
    """Their samplers would take minutes to compile. Smaller models test the drawing itself."""

    def stop(*_):
        raise SystemExit(42)

    monkeypatch.setattr(Run, "draw", stop)
    commands = re.findall(r"^\$ jaxsim ((?:sample|sweep) .*)", tutorial, re.MULTILINE)
    assert [jaxsim(*shlex.split(command)).code for command in commands] == [42] * 3


def follow(jaxsim, tutorial, examples, tmp_path, monkeypatch, *commands):
    """Each of the tutorial's `commands`, in a folder of its own, prints what the page shows."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(examples, "examples")
    for command in commands:
        line, shown = re.search(
            rf"^\$ jaxsim ({command} .*?)\n(.*?)```", tutorial, re.MULTILINE | re.DOTALL
        ).groups()
        done = jaxsim(*shlex.split(line))
        assert done.code == 0, done.err
        for piece in shown.split("...\n"):
            assert piece in done.out


def test_the_tutorials_fit_is_as_shown(jaxsim, tutorial, examples, tmp_path, monkeypatch):
    follow(jaxsim, tutorial, examples, tmp_path, monkeypatch, "fit")
    assert jaxsim("check", "desk.toml").code == 0


@pytest.mark.slow
def test_the_tutorials_plan_is_as_shown(jaxsim, tutorial, examples, tmp_path, monkeypatch):
    follow(jaxsim, tutorial, examples, tmp_path, monkeypatch, "fit", "staff", "measure")
