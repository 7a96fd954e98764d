"""A user's names and labels as text for Matplotlib, which reads ``$...$`` as mathematics."""

import re
from typing import Any

from epilib.model.typeset import latex

_SYMBOL = re.compile(r"[^\W\d_][^\W_]*(?:_[^\W_]+)*")  # a name, and perhaps its subscripts


def literal(text: object) -> str:
    """The text, so that it is drawn as it was written."""
    return str(text).replace("$", r"\$")


def symbol(name: str) -> str:
    """A name such as ``lam_c`` as a mathematical symbol, and any other as plain text."""
    return f"${latex(name)}$" if _SYMBOL.fullmatch(name) else literal(name)


def filled(label: str, value: Any) -> str:
    """The `label`, with the value in its place."""
    try:
        return label.format(value)
    except (AttributeError, LookupError, ValueError):
        raise ValueError(
            f"label must be text with a place for the value {value!r:.30}, such as 'L = {{:g}}', "
            f"and with any other braces doubled, not {label!r:.60}"
        ) from None
