"""Turns executed chapters into HTML with Jupyter Book, away from the last good book."""

import copy
import html
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode

from epilib.publishing import evidence, folders, pdf, settings
from epilib.publishing.cells import SOLUTION, code_cells, fit_warnings, tags, with_solution
from epilib.publishing.execution import Execution
from epilib.publishing.notebooks import cell_with_studies, for_jupyter
from epilib.publishing.prose import Prose
from epilib.publishing.repository import Repository
from epilib.publishing.sources import Book, BuildError, Page
from epilib.publishing.summaries import Evidence, linked_table

_STATIC = Path(__file__).with_name("static")  # the styles and scripts of any book
_HIDDEN = "application/papermill.record/"  # MyST-NB keeps such outputs for glue, and shows none
_JUPYTER_BOOK = "from jupyter_book.cli.main import main; main()"


def render(
    prose: Prose,
    executions: Mapping[Page, Execution],
    banner: str,
    staging: Path,
    repository: Repository | None,
) -> tuple[Path, list[str]]:
    """The folder of finished pages, inside `staging`, and Sphinx's warnings."""
    book, sources = prose.book, staging / "book"
    shutil.rmtree(staging, ignore_errors=True)
    shutil.copytree(_STATIC, sources / "_static")
    for path in book.folder.rglob("*"):
        # Sphinx would also read any page that is not part of this build.
        is_page = path.suffix in (".md", ".ipynb", ".rst")
        if path.is_file() and not is_page and not path.is_relative_to(book.studies_folder):
            _write(sources / path.relative_to(book.folder), path.read_bytes())
    for page in prose.pages:
        if page in executions:
            sections = evidence.sections(page, executions[page])
            notebook = _for_sphinx(executions[page].notebook, partial(prose.fill, page), sections)
            if repository and page != book.front:
                notebook.cells[0].source = repository.with_links(page, notebook.cells[0].source)
            _write(sources / f"{page.document}.ipynb", nbformat.writes(notebook))
        else:
            _write(sources / f"{page.document}.md", prose.fill(page, page.text))
    if book.front not in prose.pages:
        links = "".join(f"- {{doc}}`/{page.document}`\n" for page in prose.pages)
        _write(sources / f"{book.front.document}.md", f"# Part of the book\n\n{links}")
    config = settings.for_site(book, html.escape(banner), prose.is_whole)
    _write(staging / "_config.yml", yaml.safe_dump(config))
    _write(staging / "_toc.yml", yaml.safe_dump(book.toc_of(prose.pages)))

    warnings = _run_jupyter_book(book, staging)
    pages = staging / "_build" / "html"
    for page, execution in executions.items():
        notebook = for_jupyter(
            book, page, _without_stderr(execution.notebook), partial(prose.fill, page)
        )
        if studies := cell_with_studies(book):
            notebook.cells.insert(0, studies)
        if repository:
            notebook.cells.insert(0, repository.installing_cell())
        text = nbformat.writes(notebook)
        _write(pages / "_sources" / f"{page.document}.ipynb", text)
        for_disk = f"window.epilibNotebook = {json.dumps(text)};"  # see static/download.js
        _write(pages / "_sources" / f"{page.document}.ipynb.js", for_disk)
    _write(pages / ".nojekyll", "")
    return pages, warnings


def render_pdf(book: Book, staging: Path) -> tuple[Path | None, list[str]]:
    """The PDF of what `render` has staged, and its faults."""
    config = yaml.safe_load((staging / "_config.yml").read_text("utf-8"))
    for_latex = {"extra_extensions": [pdf.__name__], "config": pdf.SETTINGS}
    config = settings.merged(config, {"sphinx": for_latex})
    config["latex"] = {
        "use_jupyterbook_latex": False,
        "latex_documents": {"targetname": f"{pdf.NAME}.tex"} | pdf.title_page(config),
    }
    _write(staging / "_config.yml", yaml.safe_dump(config))
    try:
        warnings = _run_jupyter_book(book, staging, "latex")
    except BuildError as error:
        return None, [str(error)]
    document, faults = pdf.typeset(staging / "_build" / "latex")
    return document, warnings + faults


def require_replaceable(folder: Path) -> None:
    if folder.exists() and not (folder / ".buildinfo").exists() and any(folder.iterdir()):
        raise ValueError(
            f"{folder} is not a built book, and would be replaced: choose another --out"
        )


def install(pages: Path, folder: Path) -> None:
    """Put the new pages in place by renaming, so that nobody sees half a book."""
    if folder.exists():
        folder.rename(pages.with_name("previous"))
    pages.rename(folder)


def _run_jupyter_book(book: Book, staging: Path, builder: str = "html") -> list[str]:
    arguments = ["build", "book", "--config", "_config.yml", "--toc", str(staging / "_toc.yml")]
    arguments += ["--path-output", ".", "--warningiserror", "--keep-going", "--nitpick", "--quiet"]
    arguments += ["--builder", builder]
    run = subprocess.run(
        [sys.executable, "-c", _JUPYTER_BOOK, *arguments],
        cwd=staging,
        env=os.environ | {folders.SOURCE: str(book.root)},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if run.returncode == 0:
        return []
    log = re.sub(r"\x1b\[[0-9;]*m", "", run.stderr).replace(str(staging / "book"), "book")
    # MyST-NB numbers the lines of a notebook as 10000 * cell + line.
    log = re.sub(r"\.ipynb:(\d+)(\d{4})\b", lambda m: f".md, cell {m[1]}, line {int(m[2])}", log)
    warnings = re.findall(r"^.*\b(?:WARNING|ERROR|CRITICAL): .*$", log, re.MULTILINE)
    last_written = ".buildinfo" if builder == "html" else "sphinx.sty"
    if not warnings or not (staging / "_build" / builder / last_written).exists():
        raise BuildError("Jupyter Book failed:\n" + "\n".join(log.splitlines()[-12:]))
    return warnings


def _for_sphinx(notebook: NotebookNode, fill: partial[str], sections: Evidence) -> NotebookNode:
    warned = [fit_warnings(cell) for cell in notebook.cells]
    notebook = _without_stderr(notebook)
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    cells: list[NotebookNode] = []
    for index, cell in enumerate(notebook.cells):
        if SOLUTION in tags(cell):
            cells[-1].source = with_solution(cells[-1].source, cell)
            cell.metadata.tags = ["remove-cell"]
        cells.append(cell)
        if cell.cell_type == "markdown":
            cell.source = fill(evidence.with_labels(cell.source, index, set(sections.values())))
        for output in list(cell.get("outputs", ())):
            notes = output.get("metadata", {})
            if "scrapbook" in notes:
                notes["scrapbook"]["mime_prefix"] = _HIDDEN
                if "text/latex" in output.data:
                    del output.data["text/markdown"]
                output.data = {_HIDDEN + kind: data for kind, data in output.data.items()}
            elif "epilib" in notes:
                cell.outputs.remove(output)
                table = linked_table(notes["epilib"]["claims"], sections)
                folded = f"````{{dropdown}} The claims of this chapter\n{table}\n````"
                cells.append(nbformat.v4.new_markdown_cell(folded))
        cells += warned[index]
    notebook.cells = cells
    return notebook


def _without_stderr(notebook: NotebookNode) -> NotebookNode:
    notebook = copy.deepcopy(notebook)
    for cell in code_cells(notebook):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


def _write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
