"""The examples in the docstrings run, and print what they show."""

import doctest
import importlib
import pkgutil

import numpy as np
import pytest
from matplotlib import pyplot, rc_context

import epilib as ep
from epilib import analysis as ea


def modules_with_examples():
    """The package's modules. Those of `epilib.studies` are the files in book/studies/."""
    for found in pkgutil.walk_packages(ep.__path__, "epilib."):
        origin = found.module_finder.find_spec(found.name).origin
        with open(origin, encoding="utf-8") as source:
            if ">>>" in source.read():
                yield found.name


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_of_a_module_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # An example sees only the names that the reference says it assumes.
    names = {"ep": ep, "ea": ea, "np": np}
    with rc_context():
        failed, attempted = doctest.testmod(
            importlib.import_module(name), globs=names, optionflags=doctest.NORMALIZE_WHITESPACE
        )
    pyplot.close("all")
    assert attempted and not failed


def test_the_studies_are_among_the_modules():
    assert "epilib.studies.histograms" in modules_with_examples()
