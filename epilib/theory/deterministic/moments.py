"""Equations for the densities of nodes and of pairs, before anything is asked of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from epilib._common.checks import real_number
from epilib.model import Model
from epilib.model.rates import exact, parse_rate
from epilib.model.typeset import aligned, latex


class Formulas(dict[str, Any]):
    """A dict of SymPy expressions or numbers by name. A notebook typesets it, one to a line.

    Examples
    --------
    >>> ep.mean_field(ep.models.dilution).disease_free_state()["V"]
    k
    """

    def _row(self, name: str) -> str:
        value = sp.S(self[name])
        return f"{latex(name)} &= {latex(value.evalf(6) if value.is_Float else value)}"

    def _repr_latex_(self) -> str:
        return aligned(list(map(self._row, self)), "[4pt]")


class Equations(Formulas):
    """A dict of the time derivative of each density, by name. A notebook typesets the equations.

    Examples
    --------
    >>> ep.mean_field(ep.models.sir).equations["R"]
    I*gamma
    """

    def _row(self, name: str) -> str:
        """Gains come before losses and rates before densities, in lines that fit a page."""
        terms = self[name].as_ordered_terms()
        text, width = "", 0
        for term in sorted(terms, key=lambda term: term.could_extract_minus_sign()):
            loss = term.could_extract_minus_sign()
            densities = [x for x in term.free_symbols if x.name in self or x.name[:2] == "P_"]
            rate, product = (-term if loss else term).as_independent(*densities, as_Add=False)
            factor = rf"\left({latex(rate)}\right)" if rate.is_Add else latex(rate)
            size = 2 + sp.count_ops(term)
            if width and width + size > 26:
                text, width = text + r" \\ &\quad", 0
            text += " - " if loss else " + " if text else ""
            text += r"\,".join([factor] * (rate != 1) + [latex(product)] * (product != 1))
            width += size
        return rf"\frac{{d{latex(name)}}}{{dt}} &= {text}"


@dataclass(frozen=True)
class Moments:
    """A closed set of equations.

    `change` is the time derivative of each variable. It may use the shorthands in `derived`,
    which are expressions in the variables. `states` says which nodes each symbol counts.
    `like_pairs` has the time derivatives of those shorthands, with which every probability stays
    positive; it is None for a closure that gives no such guarantee.
    """

    change: Mapping[sp.Symbol, sp.Expr]
    states: Mapping[sp.Symbol, tuple[str, ...]]
    derived: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    like_pairs: Mapping[sp.Symbol, sp.Expr] | None = field(default_factory=dict)


def checked_degree(model: Model, degree: Any, minimum: float) -> sp.Expr:
    """The number of neighbours as an exact number, or as a symbol if it is given by name."""
    if not isinstance(degree, str | sp.Symbol):
        return exact(real_number("degree", degree, minimum))
    name = str(degree)
    if not name.isidentifier() or name in model.states:
        raise ValueError(f"degree must be a number, or a name that no state has, not {name!r}")
    return parse_rate(name)[0]


def unused_symbol(name: str, taken: Iterable[str]) -> sp.Symbol:
    """A symbol called `name`, with primes if the model has a use of its own for that."""
    taken = set(taken)
    while name in taken:
        name += "'"
    return sp.Symbol(name)
