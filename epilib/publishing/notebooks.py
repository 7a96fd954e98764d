"""A chapter for Jupyter, which knows plain Markdown but none of MyST's roles and directives."""

import copy
import textwrap
from collections.abc import Callable

import nbformat
from nbformat import NotebookNode
from pybtex import database
from pybtex.richtext import Text

from epilib.publishing import cells, folders, myst, prose
from epilib.publishing.sources import Book, Page

_FIGURES = ("figure", "glue:figure")
_EQUATIONS = ("math", "glue:math")
_PLAIN = ("inline", "substitution_block", "h1", "h2", "h3", "h4", "h5", "h6")
_WRAPPERS = ("div", "container", "table", "list-table")
_UNPACK_STUDIES = """\
# A copy of this book's studies, so that the notebook needs nothing but epilib.
import os, pathlib, tempfile

os.environ[{variable!r}] = tempfile.mkdtemp()
for _name, _text in {studies!r}.items():
    _path = pathlib.Path(os.environ[{variable!r}], "book", "studies", _name)
    _path.parent.mkdir(parents=True, exist_ok=True)
    _path.write_text(_text, "utf-8")"""
_NAME_THE_BOOK = """\
# The book whose studies this notebook imports.
import os

os.environ[{variable!r}] = {root!r}"""


def for_jupyter(
    book: Book, page: Page, notebook: NotebookNode, fill: Callable[[str], str]
) -> NotebookNode:
    """A copy of the notebook in plain Markdown; `fill` puts computed values into its prose."""
    notebook = copy.deepcopy(notebook)
    converter = _Converter(book, page)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = converter.convert(fill(cell.source))
        elif cell.cell_type == "code":
            cells.fold(cell)
    notebook.cells = [cell for cell in notebook.cells if cell.source.strip()]
    return notebook


def cell_with_studies(book: Book) -> NotebookNode | None:
    """A first cell for a download from a reader's own book, whose studies epilib does not carry."""
    folder = book.studies_folder
    paths = [] if book.is_bundled else sorted(folder.rglob("*.py"))
    studies = {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in paths}
    studies = {name: text for name, text in studies.items() if ".ipynb_checkpoints" not in name}
    return _setup_cell(_UNPACK_STUDIES, studies=studies) if studies else None


def cell_naming_the_book(book: Book) -> NotebookNode | None:
    """A first cell for a notebook that stays beside a reader's own book, and follows its edits."""
    return None if book.is_bundled else _setup_cell(_NAME_THE_BOOK, root=str(book.root))


def _setup_cell(template: str, **values: object) -> NotebookNode:
    source = template.format(variable=folders.SOURCE, **values)
    folded = {"jupyter": {"source_hidden": True}}
    return nbformat.v4.new_code_cell(source, id="studies", metadata=folded)


class _Converter:
    """Numbers figures and equations within the chapter, and names other chapters by title."""

    def __init__(self, book: Book, page: Page) -> None:
        self.book, self.page = book, page
        self.references = {
            key: entry
            for path in book.folder.rglob("*.bib")
            for key, entry in database.parse_file(path).entries.items()
        }
        self.figures = [b.label for b in page.blocks if b.label and b.kind in _FIGURES]
        self.equations = [b.label for b in page.blocks if b.label and b.kind in _EQUATIONS]

    def convert(self, text: str) -> str:
        return self._without_directives(myst.replace_roles(text, self._role))

    def _without_directives(self, text: str) -> str:
        return myst.rewritten(text, myst.blocks(text), self._plain)

    def _plain(self, block: myst.Block) -> str | None:
        name, _, argument, options, body = block
        if name in _PLAIN:
            return None
        if name in ("myst_target", "myst_line_comment"):
            return ""
        if name == "math":
            return f"$$\n{argument}{body.strip()}{self._tag(block.label)}\n$$"
        if name == "glue:math":
            return f"*See `{argument}` in the output above.*"
        if name in ("code", "code-block"):
            return f"```{argument}\n{body.strip()}\n```"
        body = self._without_directives(body.strip())
        if name in _FIGURES:
            number = f" {self.figures.index(block.label) + 1}" if block.label else ""
            return f"**Figure{number}.** {body}"
        if name in _WRAPPERS:
            return f"*{argument}*\n\n{body}" if argument and "table" in name else body
        title = argument or name.capitalize()
        if name in ("dropdown", "toggle") or "dropdown" in options.get("class", ""):
            return f"<details><summary>{title}</summary>\n\n{body}\n\n</details>"
        return textwrap.indent(f"**{title}**\n\n{body}", "> ", lambda _: True)

    def _tag(self, label: str) -> str:
        return rf" \tag{{{self.equations.index(label) + 1}}}" if label in self.equations else ""

    def _role(self, role: str, target: str) -> str:
        words, link = prose.split_link(target)
        if role == "math":
            return f"${target}$"
        if role.startswith("cite"):
            cited = "; ".join(self._citation(key.strip()) for key in target.split(","))
            return cited if role.startswith("cite:t") else f"[{cited}]"
        if role == "doc":
            home = prose.linked_page(self.book, self.page, link)
            return f"*{words or (home.title if home else link)}*"
        if role in ("ref", "numref", "eq"):
            return words if words and role == "ref" else self._reference(link)
        return words or target

    def _reference(self, label: str) -> str:
        if label in self.figures:
            return f"Figure {self.figures.index(label) + 1}"
        if label in self.equations:
            return f"({self.equations.index(label) + 1})"
        home = prose.page_with_label(self.book, label)
        if home is None:
            return f"*{label}*"
        if heading := home.section(label):
            return f"*{heading}*"
        return "the table of this chapter" if home == self.page else f"*{home.title}*"

    def _citation(self, key: str) -> str:
        if key not in self.references:
            return key
        entry = self.references[key]
        names = [
            str(Text.from_latex(" ".join(person.prelast_names + person.last_names)))
            for person in entry.persons.get("author") or entry.persons.get("editor", ())
        ]
        authors = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
        return f"{authors or key} ({entry.fields.get('year', 'no date')})"
