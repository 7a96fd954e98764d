"""The book as it is written: its table of contents, its pages and their parameters."""

import ast
import json
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import jupytext
import yaml
from nbformat import NotebookNode

from epilib.publishing import contents, folders, myst, require_known

KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
# An assignment to CLAIMS, unless it is of an empty list or tuple.
_DECLARES_CLAIMS = re.compile(r"^CLAIMS\b(?![^=\n]*= *(\[\]|\(\)) *(#.*)?$)", re.MULTILINE)


class BuildError(Exception):
    """The book cannot be published; the message says where and why."""


@dataclass(frozen=True)
class Page:
    """One entry of the table of contents.

    `document` is its path in book/, with no suffix. `name` is the last part of that, or all of it
    if another page ends alike.
    """

    document: str
    path: Path
    name: str

    @cached_property
    def text(self) -> str:
        """The source. A page that is absent is empty, which only a partial build forgives."""
        return self.path.read_text("utf-8") if self.path.exists() else ""

    @cached_property
    def blocks(self) -> list[myst.Block]:
        return list(myst.all_blocks(self.text))

    @property
    def title(self) -> str:
        return next((block.argument for block in self.blocks if block.kind == "h1"), self.name)

    @property
    def is_notebook(self) -> bool:
        return self.text.startswith("---") and any(b.kind == "code-cell" for b in self.blocks)

    @property
    def labels(self) -> list[str]:
        """The labels of its figures, equations and sections, in order."""
        return [block.label for block in self.blocks if block.label]

    def section(self, label: str) -> str | None:
        """The heading that has this label, if a heading has."""
        for target, heading in pairwise(self.blocks):
            if (target.kind, target.label) == ("myst_target", label):
                return heading.argument
        return None

    @property
    def placeholders(self) -> list[str]:
        """The names in lines such as {{ scorecard }}, which the build fills in."""
        return [block.argument for block in self.blocks if block.kind == "substitution_block"]

    def parameters(self) -> dict[str, Any]:
        """The defaults in the parameters cell."""
        cell = self._parameters_cell(self._read())
        return {name: ast.literal_eval(node) for name, node in self._assignments(cell).items()}

    def notebook(self, values: Mapping[str, Any]) -> NotebookNode:
        """The notebook, with `values` written into its parameters cell.

        Papermill would add a second cell, and leave the first showing values that were not used.
        """
        notebook = self._read()
        cell = self._parameters_cell(notebook)
        lines = cell.source.encode().splitlines(keepends=True)  # ast counts columns in bytes
        for name, node in reversed(self._assignments(cell).items()):
            if name in values and values[name] != ast.literal_eval(node):
                first, last = node.lineno - 1, (node.end_lineno or node.lineno) - 1
                before, after = lines[first][: node.col_offset], lines[last][node.end_col_offset :]
                lines[first : last + 1] = [before + repr(values[name]).encode() + after]
        cell.source = b"".join(lines).decode()
        return notebook

    def _read(self) -> NotebookNode:
        try:
            notebook = jupytext.reads(self.text, "md:myst")
        except Exception as error:  # jupytext has no common base for its errors
            raise BuildError(f"{self.name}: not a valid MyST notebook: {error}") from None
        notebook.metadata = {"kernelspec": KERNEL}
        for index, cell in enumerate(notebook.cells):
            cell.id = f"cell-{index}"
        return notebook

    def _parameters_cell(self, notebook: NotebookNode) -> NotebookNode:
        cells = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
        if len(cells) != 1:
            raise BuildError(f"{self.name}: exactly one cell must have the tag 'parameters'")
        return cells[0]

    def _assignments(self, cell: NotebookNode) -> dict[str, ast.expr]:
        found = {}
        try:
            for statement in ast.parse(cell.source).body:
                match statement:
                    case ast.Assign(targets=[ast.Name(id=name)], value=value):
                        ast.literal_eval(value)
                        found[name] = value
                    case _:
                        raise ValueError
        except (SyntaxError, ValueError):
            raise BuildError(
                f"{self.name}: the parameters cell may hold only lines like `gamma = 0.07`"
            ) from None
        if not {"profile", "seed"} <= found.keys():
            raise BuildError(f"{self.name}: the parameters cell must set `profile` and `seed`")
        return found


class Book:
    """A folder with _config.yml, _toc.yml and book/; by default, the one that epilib carries."""

    def __init__(self, root: Path | None = None) -> None:
        self.root = (root or folders.BUNDLED_BOOK).resolve()
        self.is_bundled = self.root == folders.BUNDLED_BOOK
        for name in ("_config.yml", "_toc.yml", "book"):
            if not (self.root / name).exists():
                raise ValueError(f"{self.root} is not a book: it has no {name}")
        self.folder = self.root / "book"
        self.studies_folder = folders.studies_of(self.root)
        self.config = _read_settings(self.root / "_config.yml")
        self.toc = contents.checked(_read_settings(self.root / "_toc.yml"), self.folder)
        documents = [self.toc["root"], *contents.files(self.toc)]
        paths = {document: self.folder / f"{document}.md" for document in documents}
        stems = Counter(path.stem for path in paths.values())
        pages = [
            Page(document, path, path.stem if stems[path.stem] == 1 else document)
            for document, path in paths.items()
        ]
        self.pages = {page.name: page for page in pages}
        self.front = pages[0]

    def select(self, names: Collection[str]) -> list[Page]:
        """The pages with these names, in the book's order; all of them if there is no name."""
        for name in names:
            require_known("chapter", name, self.pages)
        pages = [page for page in self.pages.values() if not names or page.name in names]
        if absent := [f"book/{page.document}.md" for page in pages if not page.text]:
            raise BuildError(f"in _toc.yml, but missing or empty: {', '.join(absent)}")
        return pages

    def toc_of(self, pages: Collection[Page]) -> dict[str, Any]:
        """The table of contents, cut down to `pages`."""
        return contents.restricted(self.toc, {page.document for page in pages})

    def full_record(self) -> dict[str, Any] | None:
        """The claims.json of a `full` build, which is too slow to repeat with every change."""
        path = self.folder / "appendix" / "full_claims.json"
        return json.loads(path.read_text("utf-8")) if path.exists() else None

    def studies_with_claims(self) -> list[str]:
        """The names of the studies that declare claims, found without running them."""
        return [
            path.stem
            for path in sorted(self.studies_folder.glob("*.py"))
            if _DECLARES_CLAIMS.search(path.read_text("utf-8"))
        ]


def _read_settings(path: Path) -> dict[str, Any]:
    try:
        settings = yaml.safe_load(path.read_text("utf-8")) or {}
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(settings, dict):
        raise ValueError(f"{path} must hold lines like `name: value`")
    return settings


def check_parameters(pages: Collection[Page], changes: Mapping[str, Any]) -> None:
    """Refuse a change that no page would take, of which papermill would only warn."""
    if not changes:
        return
    defaults = {name: value for page in pages for name, value in page.parameters().items()}
    physical = sorted(defaults.keys() - {"profile", "seed", "attempt"})
    for name, value in changes.items():
        require_known("parameter", name, physical)
        is_number = type(value) in (int, float) and math.isfinite(value)
        if type(defaults[name]) in (int, float) and not is_number:
            raise ValueError(f"parameter {name} must be a finite number, not {value!r}")
