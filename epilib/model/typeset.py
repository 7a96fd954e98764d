"""Formulas as LaTeX, with `lam` and `eps` as the Greek letters that they stand for."""

import re
from typing import Any

import sympy as sp

# `lambda` cannot be a Python name, so everybody writes `lam`.
_SHORT = re.compile(r"(?<![A-Za-z])(lam|eps)(?![A-Za-z])")
_GREEK = {"lam": "lambda", "eps": "varepsilon"}


def latex(formula: Any) -> str:
    """A SymPy object, or the symbol of a name."""
    formula = sp.Symbol(formula) if isinstance(formula, str) else formula
    names = {
        symbol: sp.latex(sp.Symbol(_SHORT.sub(lambda short: _GREEK[short[0]], symbol.name)))
        for symbol in formula.atoms(sp.Symbol)
    }
    return sp.latex(formula, symbol_names=names)


def aligned(rows: list[str], gap: str = "") -> str:
    """Equations, one to a line, as a notebook shows them."""
    lines = rf" \\{gap} ".join(rows)
    return rf"$\displaystyle \begin{{aligned}}{lines}\end{{aligned}}$"
