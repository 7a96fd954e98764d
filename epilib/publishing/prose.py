"""Puts computed values into the prose, and unlinks what a partial build leaves out."""

import posixpath
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from epilib._common.checks import suggestion
from epilib.publishing import myst
from epilib.publishing.scorecard import Record
from epilib.publishing.sources import Book, BuildError, Page

ABSENT = "–"


def split_link(target: str) -> tuple[str, str]:
    """The words and the destination of `words <destination>`; the words may be absent."""
    match = re.fullmatch(r"(.*?)\s*<([^<>]+)>", target, re.DOTALL)
    return (match[1], match[2]) if match else ("", target)


def linked_page(book: Book, page: Page, link: str) -> Page | None:
    """The page that `link`, written on `page`, points to."""
    path = posixpath.normpath(posixpath.join("/", posixpath.dirname(page.document), link))
    document = re.sub(r"\.(md|ipynb)$", "", path[1:])
    return next((each for each in book.pages.values() if each.document == document), None)


def page_with_label(book: Book, label: str) -> Page | None:
    return next((page for page in book.pages.values() if label in page.labels), None)


@dataclass
class Prose:
    """What the pages of one build may quote."""

    book: Book
    pages: Collection[Page]
    glued: Mapping[str, Mapping[str, str]]  # by page, then by name
    claims: Mapping[str, Record]
    generated: Mapping[str, str]
    unchecked: set[str] = field(default_factory=set)

    @property
    def is_whole(self) -> bool:
        return len(self.pages) == len(self.book.pages)

    def fill(self, page: Page, text: str) -> str:
        """`text`, a part of `page`, as Sphinx should see it."""
        marks = (block for block in myst.all_blocks(text) if block.kind == "substitution_block")
        text = myst.rewritten(text, marks, lambda block: self.generated.get(block.argument))
        return myst.replace_roles(text, lambda role, target: self._resolve(page, role, target))

    def _resolve(self, page: Page, role: str, target: str) -> str | None:
        if role in ("glue", "glue:", "glue:any", "glue:text", "glue:md"):
            return self._glue(page, target)
        if role == "claim":
            return self._claim(page, target)
        words, link = split_link(target)
        if role == "doc":
            home = linked_page(self.book, page, link)
            return f"*{words or home.title}*" if home and home not in self.pages else None
        if role in ("ref", "numref", "eq") and not self.is_whole:
            home = page_with_label(self.book, link)
            if home is None:
                self.unchecked.add(f"label {link}")
            if home not in self.pages:
                return words if words and role == "ref" else f"*{home.title if home else link}*"
        return None

    def _glue(self, page: Page, target: str) -> str:
        link, _, name = target.rpartition("::")
        home = linked_page(self.book, page, link) if link else page
        if home is None:
            raise BuildError(f"{page.name}: glue from {link!r}, which is no page of the book")
        if home not in self.pages:
            return ABSENT
        values = self.glued.get(home.name, {})
        if name not in values:
            raise BuildError(f"{page.name}: {name!r} is never glued: {suggestion(name, values)}")
        return values[name]

    def _claim(self, page: Page, id: str) -> str:
        if id in self.claims:
            return self.claims[id]["measured_text"] or ABSENT
        if self.is_whole:
            raise BuildError(f"{page.name}: the prose quotes {id!r}, and no claim has that id")
        return ABSENT
