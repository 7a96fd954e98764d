"""A book's _toc.yml, in any of the shapes that Jupyter Book accepts."""

import posixpath
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from sphinx.util.matching import patfilter
from sphinx_external_toc.parsing import MalformedError, parse_toc_data

Entry = dict[str, Any]

_GROUPS = ("parts", "subtrees")  # each item of these lists holds one list of entries
_ENTRIES = ("chapters", "sections", "entries")
_OTHER_FORMATS = (".ipynb", ".rst")


def checked(toc: Any, folder: Path) -> Entry:
    """The table with its globs expanded, and each file as a path in `folder` with no suffix."""
    try:
        parse_toc_data(toc)
    except (MalformedError, TypeError) as error:
        raise ValueError(f"_toc.yml is not a table of contents: {error}") from None

    def with_plain_name(entry: Entry) -> list[Entry]:
        return [entry | {"file": _document(entry["file"], folder)} if "file" in entry else entry]

    toc = _replaced(toc, with_plain_name) | {"root": _document(toc["root"], folder)}
    listed = [toc["root"], *files(toc)]
    if repeated := [name for name in listed if listed.count(name) > 1]:
        raise ValueError(f"_toc.yml lists {repeated[0]} twice")
    present = {path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.md")}
    unlisted = present - set(listed)

    def expanded(entry: Entry) -> list[Entry]:
        if "glob" not in entry:
            return [entry]
        matches = sorted(patfilter(unlisted, entry["glob"]))
        if not matches:
            raise ValueError(f"_toc.yml: the glob {entry['glob']!r} matches no further .md page")
        unlisted.difference_update(matches)
        return [{"file": name} for name in matches]

    return _replaced(toc, expanded)


def files(parent: Entry) -> Iterator[str]:
    """Every file below `parent`, in reading order."""
    for key in (*_GROUPS, *_ENTRIES):
        for child in parent.get(key, ()):
            if "file" in child:
                yield child["file"]
            yield from files(child)


def restricted(toc: Entry, documents: Collection[str]) -> Entry:
    """The table with only these files. The sections of a file that is left out take its place."""

    def kept(entry: Entry) -> list[Entry]:
        if "file" not in entry or entry["file"] in documents:
            return [entry]
        return [{"file": name} for name in files(entry)]

    return _replaced(toc, kept)


def _replaced(parent: Entry, replace: Callable[[Entry], list[Entry]]) -> Entry:
    """A copy with ``replace(entry)`` in place of each entry, and with no empty list or part."""
    copy = dict(parent)
    for key in parent.keys() & _ENTRIES:
        entries = [_replaced(entry, replace) for entry in parent[key]]
        copy[key] = [new for entry in entries for new in replace(entry)]
    for key in parent.keys() & _GROUPS:
        groups = [_replaced(group, replace) for group in parent[key]]
        copy[key] = [group for group in groups if group.keys() & _ENTRIES]
    return {key: value for key, value in copy.items() if value != []}


def _document(file: str, folder: Path) -> str:
    document = posixpath.normpath(file).removesuffix(".md")
    if document.startswith(("/", "../")):
        raise ValueError(f"_toc.yml lists {file}, which is outside book/")
    if not (folder / f"{document}.md").exists():
        for suffix in _OTHER_FORMATS:
            if document.endswith(suffix) or (folder / f"{document}{suffix}").exists():
                raise ValueError(
                    f"_toc.yml lists {file}, but a page must be MyST Markdown (.md), not {suffix}. "
                    "`jupytext --to md:myst NAME.ipynb` converts a notebook"
                )
    return document
