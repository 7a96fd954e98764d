"""A page's directives, labels and roles, as MyST's own parser finds them."""

import textwrap
from collections.abc import Callable, Iterator
from functools import cache
from itertools import takewhile
from typing import Any, NamedTuple

from markdown_it.renderer import RendererHTML
from markdown_it.token import Token
from mdit_py_plugins.myst_role.index import myst_role
from myst_parser.config.main import MdParserConfig
from myst_parser.parsers.mdit import create_md_parser

_EXTENSIONS = {"amsmath", "colon_fence", "deflist", "dollarmath", "substitution"}
_VERBATIM = ("code", "code-block", "code-cell", "math", "raw")


class Block(NamedTuple):
    """Some `lines` of a page. `kind` is a directive's name, or else the parser's name for them."""

    kind: str
    lines: slice
    argument: str = ""
    options: dict[str, str] = {}
    body: str = ""

    @property
    def label(self) -> str:
        return self.options.get("name") or self.options.get("label") or ""


def _role_with_its_place(state: Any, silent: bool) -> bool:
    start = state.pos
    if (found := myst_role(state, silent)) and not silent:
        state.tokens[-1].meta["place"] = slice(start, state.pos)
    return found


@cache
def _parser() -> Any:
    parser = create_md_parser(MdParserConfig(enable_extensions=_EXTENSIONS), RendererHTML)
    parser.inline.ruler.at("myst_role", _role_with_its_place)
    return parser


def blocks(text: str) -> Iterator[Block]:
    """Directives, headings, prose, targets, comments, placeholders and labelled equations."""
    tokens: list[Token] = _parser().parse(text)
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        lines = slice(*token.map or (0, 0))
        if token.type in ("fence", "colon_fence") and token.info.strip().startswith("{"):
            name, _, argument = token.info.strip()[1:].partition("}")
            yield Block(name, lines, argument.strip(), *_options_and_body(token.content))
        elif token.type == "heading_open" and following:
            yield Block(token.tag, lines, following.content)
        elif token.type == "math_block_label":
            yield Block("math", lines, "", {"label": token.info}, token.content)
        elif token.type == "myst_target":
            yield Block(token.type, lines, "", {"name": token.content})
        elif token.type in ("inline", "myst_line_comment", "substitution_block"):
            yield Block(token.type, lines, token.content.strip())


def _options_and_body(content: str) -> tuple[dict[str, str], str]:
    lines = textwrap.dedent(content).splitlines()
    if lines[:1] == ["---"] and "---" in lines[1:]:
        settings = lines[1 : lines.index("---", 1)]
        body = lines[len(settings) + 2 :]
    else:
        settings = list(takewhile(lambda x: x.startswith(":") and not x.startswith(":::"), lines))
        body = lines[len(settings) :]
    pairs = (line.lstrip(":").partition(":") for line in settings)
    return {name.strip(): value.strip() for name, _, value in pairs}, "\n".join(body)


def all_blocks(text: str, offset: int = 0) -> Iterator[Block]:
    """`blocks`, and those within directives, unless these quote their content."""
    for block in blocks(text):
        start, stop = block.lines.start + offset, block.lines.stop + offset
        yield block._replace(lines=slice(start, stop))
        if block.body and block.kind not in _VERBATIM:
            yield from all_blocks(block.body, stop - 1 - len(block.body.split("\n")))


def replace_roles(text: str, replace: Callable[[str, str], str | None]) -> str:
    """Apply `replace(role, target)` to each role outside quoted code; None keeps the role."""
    places = set()
    for block in all_blocks(text):
        if block.kind == "inline":
            places.add((block.lines.start, block.lines.stop))
        elif block.argument and block.kind not in _VERBATIM:  # the title of a table, say
            places.add((block.lines.start, block.lines.start + 1))
    lines = text.split("\n")
    for start, stop in sorted(places, reverse=True):
        source = "\n".join(lines[start:stop])
        for token in reversed(_parser().parseInline(source)[0].children):
            if token.type == "myst_role":
                new, place = replace(token.meta["name"], token.content), token.meta["place"]
                source = (
                    source if new is None else source[: place.start] + new + source[place.stop :]
                )
        lines[start:stop] = source.split("\n")
    return "\n".join(lines)


def rewritten(text: str, found: Iterator[Block], new: Callable[[Block], str | None]) -> str:
    """The text with ``new(block)``, indented alike, in place of each block; None keeps a block."""
    lines = text.split("\n")
    for block in reversed(list(found)):
        if (replacement := new(block)) is not None:
            first = lines[block.lines.start]
            indent = first[: len(first) - len(first.lstrip())]
            lines[block.lines] = textwrap.indent(replacement, indent).splitlines()
    return "\n".join(lines)
