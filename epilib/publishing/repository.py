"""Links from a chapter to its source and to Colab, given the address of the book's repository."""

import re
from dataclasses import dataclass

import nbformat
from nbformat import NotebookNode

from epilib.publishing.sources import Page

_NOTEBOOKS = "notebooks"  # the branch to which the workflow pushes the chapters, for Colab to read


@dataclass(frozen=True)
class Repository:
    url: str
    branch: str = "main"
    holds_epilib: bool = True  # a reader's own book need not

    def __post_init__(self) -> None:
        # These go into a cell that the reader runs.
        if not re.fullmatch(r"https://github\.com/[\w.-]+/[\w.-]+", self.url):
            raise ValueError(
                f"the repository must be like https://github.com/OWNER/NAME, not {self.url!r}"
            )
        if not re.fullmatch(r"[\w./-]+", self.branch):
            raise ValueError(f"{self.branch!r} is not the name of a branch")

    def with_links(self, page: Page, text: str) -> str:
        """`text`, the start of a chapter, with the links under its title."""
        source = f"{self.url}/blob/{self.branch}/book/{page.document}.md"
        colab = self.url.replace("github.com", "colab.research.google.com/github", 1)
        links = (
            f"[Source]({source}) · [Open in Colab]({colab}/blob/{_NOTEBOOKS}/{page.document}.ipynb)"
        )
        return re.sub(r"^# .*$", lambda title: f"{title[0]}\n\n{links}", text, count=1, flags=re.M)

    def installing_cell(self) -> NotebookNode:
        if self.holds_epilib:
            remedy = f'%pip install -q "epilib @ git+{self.url}@{self.branch}"'
        else:
            remedy = 'raise ModuleNotFoundError("This notebook needs epilib: install it first.")'
        source = (
            f'from importlib.util import find_spec\n\nif not find_spec("epilib"):\n    {remedy}'
        )
        return nbformat.v4.new_code_cell(source, id="install")
