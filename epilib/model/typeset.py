"""Formulas as LaTeX, with `lam` and `eps` as the Greek letters that they stand for."""

import re
from typing import Any

import sympy as sp

# `lambda` cannot be a Python name, so everybody writes `lam`.
_SHORT = re.compile(r"(?<![A-Za-z])(lam|eps)(?![A-Za-z])")
_GREEK = {"lam": "lambda", "eps": "varepsilon"}
_LAST_MATH_CHARACTER = "\U0001ffff"  # Matplotlib reads later ones only as text


def latex(formula: Any) -> str:
    """A SymPy object, or the symbol of a name."""
    formula = sp.Symbol(formula) if isinstance(formula, str) else formula
    names = {symbol: _name(symbol.name) for symbol in formula.atoms(sp.Symbol)}
    return sp.latex(formula, symbol_names=names)


def upright(state: str) -> str:
    """The name of a state, in the upright letters that set it apart from its density."""
    return rf"\mathrm{{{latex(state)}}}"


def _name(name: str) -> str:
    if not all(name.split("_")) or max(name) > _LAST_MATH_CHARACTER:
        # An underscore with nothing on one side marks no subscript, so it is shown as it is.
        parts = (rf"\text{{{part}}}" if part else "" for part in name.split("_"))
        return "{" + r"\_".join(parts) + "}"
    return sp.latex(sp.Symbol(_SHORT.sub(lambda short: _GREEK[short[0]], name)))


def aligned(rows: list[str], gap: str = "") -> str:
    """Equations, one to a line, as a notebook shows them."""
    lines = rf" \\{gap} ".join(rows)
    return rf"$\displaystyle \begin{{aligned}}{lines}\end{{aligned}}$"
