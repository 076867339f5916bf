"""Imports point down the layout, and importing the package changes nothing global."""

import ast
import re
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "jaxsim"
LAYERS = [
    {"core"},
    {"laws"},
    {"walks", "paths"},
    {"fluid", "queues", "rbm", "infinite_server", "order_book", "custom"},
    {"service"},
    {"estimators"},
    {"api", "heavy_traffic"},
    {"io", "interop"},
    {"studies"},
    {"report"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for top, part, *_ in ((prefix + alias.name + ".").split(".") for alias in node.names):
                if top == "jaxsim":
                    yield part if part in HEIGHT else "__init__"


def test_imports_point_down():
    upward = [
        (str(path.relative_to(PACKAGE)), part)
        for path in PACKAGE.rglob("*.py")
        for own in [path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for part in imported_parts(path)
        if part != own and HEIGHT[part] >= HEIGHT[own]
    ]
    assert not upward


def test_studies_neither_print_nor_read_the_text_of_an_error():
    for path in (*PACKAGE.glob("studies/**/*.py"), *PACKAGE.glob("report/*.py")):
        assert not re.search(r"\bprint\(|sys\.std|in str\((error|problem)|\btyper\b", path.read_text()), path


def test_importing_changes_no_setting_and_loads_little_of_scipy():
    program = """
import os, sys, jax
before = dict(os.environ), dict(jax.config.values)
from jaxsim import *
assert dict(os.environ) == before[0] and before[1].items() <= jax.config.values.items()
assert not {"scipy.interpolate", "scipy.optimize", "scipy.stats"} & sys.modules.keys()
jax.config.update("jax_num_cpu_devices", 2)  # fails if a backend has started
"""
    subprocess.run([sys.executable, "-c", program], cwd=PACKAGE.parent, check=True)


def test_names_are_loaded_at_first_use_and_are_those_that_type_checkers_see():
    program = """
import ast, importlib, sys
import jaxsim as js
assert "jax" not in sys.modules and {*js.__all__, "queues"} <= {*dir(js)} and not hasattr(js, "nothing")
assert js.queues.QueueNetwork and js.fluid.FluidNetwork
import jaxsim.heavy_traffic
block = next(node for node in ast.parse(open(js.__file__).read()).body if isinstance(node, ast.If))
stated = {alias.name: node.module for node in block.body for alias in node.names}
assert stated.keys() == {*js.__all__}
for name, home in stated.items():
    assert getattr(js, name) is getattr(importlib.import_module(home), name), name
"""
    subprocess.run([sys.executable, "-c", program], cwd=PACKAGE.parent, check=True)


def test_tables_know_nothing_of_model_files():
    assert not [path for path in PACKAGE.glob("io/tables/**/*.py") if "jaxsim.io.models" in path.read_text()]
