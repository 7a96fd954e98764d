"""A Sphinx extension that lists what the reference covers, and has autodoc describe it.

No name is typed in here. The exported ones come from each module's `__all__`, and the classes of
their results from return annotations and docstrings.

``.. reference:: SUBJECT`` describes the entries of a subject, and ``.. reference-index:: SUBJECT
...`` lists them, each with its summary line.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache, cached_property
from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType
from typing import Any, NamedTuple, get_args

from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective

import epilib.studies
from epilib.analysis import Estimate

MODULES = (
    "epilib",
    "epilib.models",
    "epilib.analysis",
    "epilib.plot",
    "epilib.plot.style",
    "epilib.publishing",
)
_SHORT_NAMES = {"epilib.analysis": "ea", "epilib.plot.style": "style"}
_SETTINGS = {
    "default_role": "code",
    "add_module_names": False,  # a result's module is no part of the interface
    "toc_object_entries_show_parents": "hide",
    "autodoc_typehints": "none",  # the docstrings give the types in words
    "napoleon_google_docstring": False,
    "napoleon_custom_sections": [("Attributes", "params_style")],
    "copybutton_prompt_text": r">>> |\.\.\. ",
    "copybutton_prompt_is_regexp": True,
}


class Entry(NamedTuple):
    """One object of the reference. A result is a class that a call returns or raises."""

    subject: str
    module: str
    name: str
    value: Any
    is_result: bool = False

    @property
    def target(self) -> str:
        return f"{self.module}.{self.name}"


@cache
def entries() -> list[Entry]:
    """Everything exported, each followed by the classes of its results that are not yet listed."""
    exported = list(_exported())
    listed = {entry.value for entry in exported if inspect.isclass(entry.value)}

    def with_results(entry: Entry) -> Iterator[Entry]:
        yield entry
        for result in _classes_behind(entry.value):
            if result not in listed:
                listed.add(result)
                found = Entry(entry.subject, result.__module__, result.__name__, result, True)
                yield from with_results(found)

    return [each for entry in exported for each in with_results(entry)]


def members(owner: type) -> dict[str, Any]:
    """The public methods and properties of a class, but for those that a listed base describes."""
    found: dict[str, Any] = {}
    for base in reversed(owner.__mro__):
        if base is owner or (_is_ours(base) and not _is_public_class(base)):
            found |= vars(base)
    functions = {name: _function_of(member) for name, member in found.items()}
    return {name: f for name, f in functions.items() if f and not name.startswith("_")}


def sections(value: Any) -> dict[str, list[str]]:
    """The unindented lines, such as ``side : int``, under each heading of a NumPy docstring."""
    text = inspect.cleandoc(value.__doc__ or "")
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", text, flags=re.MULTILINE)
    return {
        heading: [line for line in body.splitlines() if line[:1].strip()]
        for heading, body in zip(parts[::2], parts[1::2], strict=True)
    }


def _exported() -> Iterator[Entry]:
    for module in map(import_module, MODULES):
        for name in getattr(module, "__all__", None) or _public_functions(module):
            value = getattr(module, name)
            if not isinstance(value, ModuleType):
                # The top of the package is divided by the folder that each name comes from.
                home = value.__module__.split(".")[:2] if module is epilib else [module.__name__]
                yield Entry(".".join(home), module.__name__, name, value)
    for study in iter_modules(epilib.studies.__path__[:1]):
        module = import_module(f"epilib.studies.{study.name}")
        for name in getattr(module, "__all__", ()):
            yield Entry("epilib.studies", module.__name__, name, getattr(module, name))


def _public_functions(module: ModuleType) -> list[str]:
    """Those that come from the module's own package, for a module that has no `__all__`."""
    return [
        name
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if not name.startswith("_") and function.__module__.startswith(str(module.__package__))
    ]


def _classes_behind(value: Any) -> Iterator[type]:
    """The public classes of epilib that a call returns or raises, or that a class holds."""
    if not (inspect.isclass(value) or inspect.isroutine(value)):
        return
    described = sections(value)
    types: list[Any] = [line.partition(" : ")[2] for line in described.get("Attributes", ())]
    types += described.get("Raises", []) + described.get("Warns", [])
    annotations = inspect.get_annotations(value)
    if inspect.isclass(value):
        types += [each for name, each in annotations.items() if not name.startswith("_")]
        types += value.__mro__[1:]
    else:
        types.append(annotations.get("return"))
    yield from _classes_in(types, vars(sys.modules[value.__module__]))
    if inspect.isclass(value):
        for member in members(value).values():
            yield from _classes_behind(member)


def _classes_in(annotations: Any, scope: dict[str, Any]) -> Iterator[type]:
    for annotation in annotations:
        # typing.get_type_hints would fail at a name that is imported only for the type checker.
        if isinstance(annotation, str):
            named = [scope.get(word) for word in re.findall(r"\w+", annotation)]
            yield from filter(_is_public_class, named)
        elif _is_public_class(annotation):
            yield annotation
        else:
            yield from _classes_in(get_args(annotation), scope)


def _is_ours(value: type) -> bool:
    return value.__module__.startswith("epilib.")


def _is_public_class(value: Any) -> bool:
    return inspect.isclass(value) and _is_ours(value) and not value.__name__.startswith("_")


def _function_of(member: Any) -> Any:
    """The function behind a method or a property; None for any other member."""
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    member = getattr(member, "__func__", member)  # a static method, or a class method
    return member if inspect.isfunction(inspect.unwrap(member)) else None


def summary(entry: Entry) -> str:
    """The first paragraph of a docstring, or of the `#:` comment above a constant."""
    if callable(entry.value):
        text = inspect.getdoc(entry.value) or ""
    else:
        comments = ModuleAnalyzer.for_module(entry.module).find_attr_docs()
        text = "\n".join(comments.get(("", entry.name), ()))
    return " ".join(text.partition("\n\n")[0].split())


def _description(entry: Entry) -> Iterator[str]:
    """The reStructuredText that has autodoc describe an entry."""
    path = f"{entry.module}::{entry.name}"
    if not callable(entry.value):
        yield from (f".. autodata:: {path}", "   :no-value:", "")
    elif not inspect.isclass(entry.value):
        yield from (f".. autofunction:: {path}", "")
    elif issubclass(entry.value, Exception):
        yield from (f".. autoexception:: {path}()", "   :show-inheritance:", "")
    else:
        no_arguments = "()" if entry.is_result else ""  # nobody calls its constructor
        yield from (f".. autoclass:: {path}{no_arguments}", "")
        for base in entries():
            if any(base.value is each for each in entry.value.__bases__):
                yield from (f"   It extends :py:class:`~{base.target}`.", "")
        for name in members(entry.value):
            is_property = isinstance(getattr(entry.value, name), property | cached_property)
            yield from (f"   .. auto{'property' if is_property else 'method'}:: {name}", "")


def _as_called(entry: Entry) -> str:
    """The name as a chapter writes it."""
    if entry.is_result:
        return entry.name
    if entry.subject in ("epilib.studies", "epilib.publishing"):
        return entry.target.removeprefix("epilib.").removeprefix("studies.")
    return f"{_SHORT_NAMES.get(entry.module, entry.module.replace('epilib', 'ep'))}.{entry.name}"


class _Generated(SphinxDirective):
    """A directive that stands for some lines about the entries of the subjects that it names."""

    required_arguments = 1
    final_argument_whitespace = True

    def lines(self, chosen: list[Entry]) -> Iterator[str]:
        raise NotImplementedError

    def run(self) -> list[Any]:
        chosen = []
        for subject in self.arguments[0].split():
            if not (found := [entry for entry in entries() if entry.subject == subject]):
                raise self.error(f"the reference has nothing on {subject}")
            chosen += found
        self.state_machine.insert_input(list(self.lines(chosen)), self.get_source_info()[0])
        return []


class Reference(_Generated):
    def lines(self, chosen: list[Entry]) -> Iterator[str]:
        study = None
        for entry in chosen:
            if entry.subject == "epilib.studies" and entry.module != study:
                study = entry.module
                yield from (f".. rubric:: ``{study}``", "")
            yield from _description(entry)


class ReferenceIndex(_Generated):
    def lines(self, chosen: list[Entry]) -> Iterator[str]:
        yield from (".. container:: reference-index", "")
        for entry in chosen:
            yield f"   :py:obj:`{_as_called(entry)} <{entry.target}>`"
            yield from (f"      {summary(entry)}", "")


def with_typable_defaults(function: Any, signature: str) -> str:
    """An estimate prints as 0.8(2), which is rounded, and which a call would not accept."""
    for name, parameter in inspect.signature(function).parameters.items():
        if isinstance(default := parameter.default, Estimate):
            typed = f"Estimate({default.value:g}, {default.error:g})"
            signature = signature.replace(f"{name}={default!r}", f"{name}={typed}")
    return signature


def _process_signature(
    app: Any, what: str, name: str, value: Any, options: Any, signature: str | None, returns: Any
) -> tuple[str, Any] | None:
    if signature and what in ("function", "method"):
        return with_typable_defaults(value, signature), returns
    return None


def _configure(app: Any, config: Any) -> None:
    for name, value in _SETTINGS.items():
        config[name] = value
    # A type in a docstring becomes a link if the reference has it, and otherwise stays as it is.
    config.nitpick_ignore_regex = [*config.nitpick_ignore_regex, ("py:.*", r"(?!epilib\b).*")]


def setup(app: Any) -> dict[str, Any]:
    app.setup_extension("sphinx.ext.autodoc")
    app.setup_extension("sphinx.ext.napoleon")
    app.connect("config-inited", _configure)
    app.connect("autodoc-process-signature", _process_signature)
    app.add_directive("reference", Reference)
    app.add_directive("reference-index", ReferenceIndex)
    return {"parallel_read_safe": True}
