"""Opens the chapters in JupyterLab, as notebooks that the reader may change and keep."""

import os
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import nbformat

from epilib.publishing import cells, folders
from epilib.publishing.execution import recall
from epilib.publishing.myst import replace_roles
from epilib.publishing.notebooks import cell_naming_the_book, for_jupyter
from epilib.publishing.sources import Book, Page


def write_notebooks(book: Book, folder: Path, cache: Path) -> list[Path]:
    """A notebook per chapter, with the last build's outputs if they are still valid.

    One that is already there may hold the reader's work, and is left alone.
    """
    folder.mkdir(parents=True, exist_ok=True)
    chapters = [page for page in book.pages.values() if _is_chapter(book, page)]
    paths = []
    for number, page in enumerate(chapters, start=1):
        paths.append(folder / f"{number:02}_{page.path.stem}.ipynb")
        if paths[-1].exists():
            continue
        notebook = page.notebook({})
        built = recall(book, notebook, cache)
        fill = partial(replace_roles, replace=partial(_value, built.glued() if built else {}))
        notebook = for_jupyter(book, page, notebook, fill)
        if setup := cell_naming_the_book(book):
            notebook.cells.insert(0, setup)
        nbformat.write(notebook, paths[-1])
    return paths


def open_lab(book: Book, folder: Path, cache: Path, options: Sequence[str]) -> int:
    write_notebooks(book, folder, cache)
    print(f"The chapters are in {folder}; delete one to get a fresh copy.", flush=True)
    command = [sys.executable, "-m", "jupyterlab", *options]
    environment = {**os.environ, "EPILIB_CACHE": str(cache), folders.SOURCE: str(book.root)}
    with subprocess.Popen(command, cwd=folder, env=environment) as server:
        while True:
            try:
                return server.wait()
            except KeyboardInterrupt:
                continue  # JupyterLab got the Ctrl-C too, and asks whether to stop


def _is_chapter(book: Book, page: Page) -> bool:
    """Whether the page is a notebook, other than a front page that shows no code."""
    if not page.is_notebook or page != book.front:
        return page.is_notebook
    return any(map(cells.is_in_view, cells.code_cells(page.notebook({}))))


def _value(glued: dict[str, str], role: str, name: str) -> str | None:
    """A value that is yet to be computed shows its name, as the cell that glues it will."""
    return glued.get(name, f"`{name}`") if role.startswith(("glue", "claim")) else None
