"""Imports run one way, and the library changes nothing in other libraries."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import epilib

PACKAGE = Path(epilib.__file__).parent
DESCRIPTIONS = {"_common", "model", "graphs", "starts"}
# The other folders that each folder may import.
MAY_IMPORT = {
    "_common": set(),
    "model": {"_common"},
    "graphs": {"_common"},
    "starts": {"_common", "model"},
    "theory": DESCRIPTIONS,
    "simulation": DESCRIPTIONS,
    "analysis": {"_common"},  # it knows no model
    "plot": DESCRIPTIONS | {"theory", "simulation", "analysis"},
    "publishing": DESCRIPTIONS | {"analysis", "plot"},
    "studies": DESCRIPTIONS | {"theory", "simulation", "analysis", "plot", "publishing"},
}
# A `.plot()` or `.diagram()` loads Matplotlib only when it is called.
DRAWING = ("plot", "diagram")


def imports(node):
    if isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{each.name}" for each in node.names)
    elif isinstance(node, ast.Import):
        yield from (each.name for each in node.names)
    elif not (isinstance(node, ast.FunctionDef) and node.name in DRAWING):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


@pytest.mark.parametrize("room", MAY_IMPORT)
def test_imports_run_one_way(room):
    paths = list((PACKAGE / room).rglob("*.py"))
    names = {name for path in paths for name in imports(ast.parse(path.read_text("utf-8")))}
    ours = {name.split(".")[1] for name in names if name.startswith("epilib.")}
    assert paths and ours & MAY_IMPORT.keys() <= {room, *MAY_IMPORT[room]}
    if room == "studies":  # they use what a reader can use
        assert [name for name in names if name.startswith("epilib") and "._" in name] == []


def test_every_folder_is_a_room():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= MAY_IMPORT.keys()


def test_sympys_greek_letters_are_left_alone():
    code = """
import sympy, epilib as ep
assert r"\\lambda" in ep.mean_field(ep.models.sis)._repr_latex_()
assert sympy.latex(sympy.Symbol("lam")) == "lam"
"""
    subprocess.run([sys.executable, "-c", code], check=True)
