"""The reference is complete: each docstring, and whatever a reader sees a chapter call."""

import ast
import dataclasses
import inspect
import re
from functools import cache, cached_property
from pkgutil import resolve_name

import pytest
from epilib_reference import Entry, entries, members, sections, summary, with_typable_defaults

import epilib.analysis as ea
from epilib.publishing import cells
from epilib.publishing.sources import Book

BOOK = Book()
CHAPTERS = [page for page in BOOK.pages.values() if page.is_notebook]
OFF_THE_PAGE = {"remove-cell", "remove-input"}


def described(value, *headings):
    """The names under these headings, from lines such as ``low, high : float``."""
    lines = [line for heading in headings for line in sections(value).get(heading, ())]
    return {name.strip(" *\\") for line in lines for name in line.partition(":")[0].split(",")}


def undescribed_parameters(call):
    names = set(inspect.signature(call).parameters) - {"self", "cls"}
    names -= described(call, "Parameters", "Other Parameters", "Attributes")
    return [f"the parameter {name}" for name in sorted(names) if not name.startswith("_")]


def gaps_of_call(call):
    gaps = undescribed_parameters(call)
    returns_nothing = inspect.get_annotations(call).get("return") in (None, "None")
    if not returns_nothing and not sections(call).keys() & {"Returns", "Yields"}:
        gaps.append("Returns")
    return gaps


def gaps_of_class(entry):
    owner, gaps = entry.value, []
    if not entry.is_result:
        gaps += undescribed_parameters(owner)
    if dataclasses.is_dataclass(owner):
        fields = [field.name for field in dataclasses.fields(owner)]
    else:
        fields = getattr(owner, "_fields", ())
    known = {x for base in owner.__mro__ for x in described(base, "Attributes", "Parameters")}
    gaps += [f"the attribute {x}" for x in fields if x not in known and not x.startswith("_")]
    # A record's fields may stand under Parameters.
    # A class that offers only methods has no attribute to describe.
    has_attributes = re.search(r"self\.[a-zA-Z]\w*\s*[,:=]", inspect.getsource(owner))
    if has_attributes and not fields and "Attributes" not in sections(owner):
        gaps.append("Attributes")
    for name, function in members(owner).items():
        if not inspect.getdoc(getattr(owner, name)):
            gaps.append(f"a docstring for {name}")
        elif function.__doc__ and not isinstance(getattr(owner, name), property | cached_property):
            gaps += [f"{gap} of {name}()" for gap in gaps_of_call(function)]
    return gaps


def gaps_of(entry):
    """What the entry's documentation lacks."""
    value = entry.value
    if not summary(entry) or (callable(value) and not value.__doc__):
        return ["a docstring"]
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    gaps = gaps_of_class(entry) if inspect.isclass(value) else gaps_of_call(value)
    if entry.subject != "epilib.studies" and "Examples" not in sections(value):
        gaps.append("Examples")
    return gaps


@pytest.mark.parametrize("entry", entries(), ids=lambda entry: entry.target)
def test_the_docstring_is_complete(entry):
    gaps = gaps_of(entry)
    assert not gaps, f"{entry.target} lacks: {'; '.join(gaps)}"


def test_each_kind_of_gap_is_found():
    @dataclasses.dataclass
    class Result:
        """A result.

        Attributes
        ----------
        first : int
            Described.
        """

        first: int
        second: int

        def bare(self): ...

        def brief(self, x) -> int:
            """Only a summary."""

    assert gaps_of(Entry("epilib", "epilib", "Result", Result, is_result=True)) == [
        "the attribute second",
        "a docstring for bare",
        "the parameter x of brief()",
        "Returns of brief()",
        "Examples",
    ]


@pytest.mark.parametrize("directive", ["reference", "reference-index"])
def test_every_subject_is_on_one_page(directive):
    text = "\n".join(page.text for page in BOOK.pages.values())
    shown = " ".join(re.findall(rf"^\.\. {directive}:: (.*)", text, re.MULTILINE)).split()
    assert sorted(shown) == sorted({entry.subject for entry in entries()})


def imported_names(trees):
    """What each name that the code imports from epilib stands for."""
    paths = {}
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Import):
            paths |= {x.asname or x.name: x.name for x in node.names}
        elif isinstance(node, ast.ImportFrom):
            paths |= {x.asname or x.name: f"{node.module}.{x.name}" for x in node.names}
    return {name: path for name, path in paths.items() if path.split(".")[0] == "epilib"}


@cache
def methods_outside_the_reference():
    """The names of the methods that the studies' classes have, and no class of the reference."""
    trees = [ast.parse(path.read_text("utf-8")) for path in BOOK.studies_folder.glob("*.py")]
    classes = [node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    names = {
        node.name for each in classes for node in each.body if isinstance(node, ast.FunctionDef)
    }
    listed = [entry.value for entry in entries() if inspect.isclass(entry.value)]
    return names - {name for owner in listed for name in members(owner)}


def calls_outside_the_reference(visible, hidden=()):
    """The calls of epilib in the `visible` sources that the reference does not describe.

    A call through an imported name is looked up. A method's owner is not known without running the
    cell, so a method counts if it is private, or if only classes outside the reference have it.
    """
    trees = [ast.parse(source) for source in visible]
    imported = imported_names([*trees, *map(ast.parse, hidden)])
    known = [entry.value for entry in entries() if callable(entry.value)]
    known += [x for owner in filter(inspect.isclass, known) for x in members(owner).values()]
    missing = set()
    for call in (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func)
        first, dot, rest = name.partition(".")
        if first in imported and re.fullmatch(r"[\w.]+", name):
            value = resolve_name(imported[first] + dot + rest)
            value = getattr(value, "__func__", value)
            # A method of a constant, such as a dict's items(), is not ours.
            is_ours = (getattr(value, "__module__", None) or "").startswith("epilib")
            if is_ours and value not in known:
                missing.add(name)
        elif isinstance(call.func, ast.Attribute) and (
            call.func.attr.startswith("_") or call.func.attr in methods_outside_the_reference()
        ):
            missing.add(name)
    return missing


@pytest.mark.parametrize("page", CHAPTERS, ids=lambda page: page.name)
def test_whatever_a_visible_cell_calls_is_in_the_reference(page):
    code = cells.code_cells(page.notebook({}))
    visible = [cell.source for cell in code if OFF_THE_PAGE.isdisjoint(cells.tags(cell))]
    assert calls_outside_the_reference(visible, [cell.source for cell in code]) == set()


def test_a_call_outside_the_reference_is_found():
    hidden = "import epilib as ep\nfrom epilib.studies import outbreak_scaling as study"
    visible = "study.scan(); study.observable(); ep.models.sis.subs(); ep.lattice(3)._secret()"
    assert calls_outside_the_reference([visible], [hidden]) == {
        "study.scan",
        "ep.lattice(3)._secret",
    }
    method = max(methods_outside_the_reference())
    assert calls_outside_the_reference([f"result.{method}()"]) == {f"result.{method}"}


def test_a_default_that_is_an_estimate_is_shown_as_one_would_type_it():
    call = ea.moment_ratio_crossing
    shown = with_typable_defaults(call, "(runs, *, correction=0.8(2))")
    assert shown == "(runs, *, correction=Estimate(0.75, 0.25))"
