"""Every example in the manual runs, and every link in it leads somewhere."""

import pkgutil
import re
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsim as js

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem != "README"))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    namespace = {}
    # As a reader would run them: in float32, unless the page says otherwise.
    jax.config.update("jax_enable_x64", False)
    try:
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), namespace)
    finally:
        jax.config.update("jax_enable_x64", True)


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in js.__all__ if not re.search(rf"`{name}\b", reference)] == []


def test_the_algorithms_page_names_real_functions():
    rows = re.findall(r"^\|.*\|(.*)\|$", (ROOT / "docs/algorithms.md").read_text("utf-8"), re.MULTILINE)
    names = re.findall(r"`([\w.]+)`", " ".join(rows))
    assert len(names) > 30
    for name in names:
        pkgutil.resolve_name(f"jaxsim.{name}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.slow
def test_capacity_example_lowers_its_cost():
    rates, costs = runpy.run_path(str(ROOT / "examples/allocate_capacity.py"))["optimise"](20)
    assert np.sum(rates) == pytest.approx(4) and costs[-3:].mean() < costs[0] / 2
