"""The Python blocks of the README and of the manual run, page by page and in order.

A block that cannot run here, such as one for a cluster, follows the line <!-- not run -->. Where an
expression is followed by a comment that is only a value, as in ``f(x)  # 0.58``, it must have it.
"""

import ast
import os
import re
import sys
import types
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import sympy
from matplotlib import pyplot, rc_context

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^(?P<skip><!-- not run -->\s+)?(?P<fence>`{3,})(?P<language>\S*).*\n"
    r"(?P<code>(?s:.*?))^(?P=fence)[ \t]*$",
    re.MULTILINE,
)


def examples(text):
    """Each block to run, padded so that a traceback gives its line in the page."""
    return [
        "\n" * text.count("\n", 0, block.start("code")) + block["code"]
        for block in BLOCK.finditer(text)
        if block["language"] == "python" and not block["skip"]
    ]


def run(code, name, namespace):
    """Execute a block, and return how many printed values were checked."""
    lines, checked = code.splitlines(), 0
    for statement in ast.parse(code, name).body:
        comment = lines[statement.end_lineno - 1].encode()[statement.end_col_offset :].decode()
        printed = printed_value(comment) if isinstance(statement, ast.Expr) else None
        if printed is None:
            exec(compile(ast.Module([statement], []), name, "exec"), namespace)
        else:
            assert_printed(
                eval(compile(ast.Expression(statement.value), name, "eval"), namespace), printed
            )
            checked += 1
    return checked


def printed_value(comment):
    """The comment as an expression, or None if it is prose or a lone word."""
    try:
        printed = ast.parse(comment.strip().removeprefix("#").strip(), mode="eval").body
    except SyntaxError:
        return None
    words = (x for x in getattr(printed, "elts", [printed]) if isinstance(x, ast.Name))
    is_phrase = any(isinstance(x, ast.Compare) for x in ast.walk(printed))  # as in "formulas in x"
    return None if is_phrase or any(words) else printed


def assert_printed(value, printed):
    text = ast.unparse(printed)
    if isinstance(printed, ast.Tuple | ast.List):
        for part, printed_part in zip(value, printed.elts, strict=True):
            assert_printed(part, printed_part)
    elif isinstance(value, sympy.Basic) and value.free_symbols:
        symbols = {x.id: sympy.Symbol(x.id) for x in ast.walk(printed) if isinstance(x, ast.Name)}
        assert sympy.simplify(value - eval(text, symbols)) == 0, f"{value} is not {text}"
    elif isinstance(value, bool | np.bool_):
        assert value == ast.literal_eval(text)
    else:  # to the digits that are shown
        last_digit = 10.0 ** Decimal(text).as_tuple().exponent
        assert abs(float(value) - float(text)) <= last_digit / 2, f"{value} is not {text}"


PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("book/appendix/*.md")))
    if examples(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType(f"examples_of_{page.stem}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    checked = 0
    with rc_context():
        for code in examples(page.read_text("utf-8")):
            checked += run(code, os.fspath(page), vars(module))
    pyplot.close("all")
    assert checked >= {"README": 2, "api_theory": 5}.get(page.stem, 0)


@pytest.mark.parametrize(
    "code",
    [
        "0.5835  # 0.5834",
        "x = 2\nx, 1 / 3  # 2, 0.34",
        "[True, True]  # [True, False]",
        "import sympy\n2 * sympy.Symbol('gamma')  # gamma/(1 - sigma)",
    ],
)
def test_a_wrong_value_in_a_comment_is_caught(code):
    with pytest.raises(AssertionError):
        run(code, "example", {})


def test_only_unmarked_python_blocks_are_run():
    page = (
        "```python\none\n```\n<!-- not run -->\n\n```python\ntwo\n```\n```sh\nthree\n```\n"
        "````md\n```python\nfour\n```\n````\n```python\nfive\n```\n"
    )
    assert [code.strip() for code in examples(page)] == ["one", "five"]
