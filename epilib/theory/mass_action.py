"""The law of mass action and the stoichiometry of a move, for every theory."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from epilib.model import Model
from epilib.model.moves import Move


def mass_action(move: Move, rate: Any, amounts: Mapping[str, Any], one_node: int = 0) -> Any:
    """The rate times the amount of each state that takes part.

    No node is its own partner, so each participant leaves `one_node` less of its state to the
    next. That is 1 if the amounts are counts, and nothing for the densities of a large population.
    Two unlike partners can be picked in two orders, each at the whole rate.
    """
    flux = rate * len(move._orderings)
    for place, state in enumerate(move.before):
        flux = flux * (amounts[state] - one_node * move.before[:place].count(state))
    return flux


def mean_flux(move: Move) -> sp.Expr:
    """How often the move occurs per node of a large, well-mixed population."""
    return mass_action(move, move.rate, {state: sp.Symbol(state) for state in move.before})


def stoichiometry(states: Sequence[str], move: Move) -> list[int]:
    """What the move adds to the count of each state."""
    change = move._net_change
    return [change[state] for state in states]


def node_balance(
    states: Sequence[str], fluxes: Iterable[tuple[Move, sp.Expr]]
) -> dict[sp.Symbol, sp.Expr]:
    """Gain minus loss for each state, given how often each move occurs per node."""
    change = {sp.Symbol(state): sp.S.Zero for state in states}
    for move, flux in fluxes:
        for density, step in zip(change, stoichiometry(states, move), strict=True):
            change[density] += step * flux
    return change


def contact_factor(move: Move, degree: Any) -> Any:
    """What multiplies the rate for a node with `degree` neighbours, all of them partners.

    Where all degrees are equal, "fraction" and "sender" are one and the same rule.
    """
    return degree ** len(move._partners) if move.contact == "edge" else 1


def on_regular_graph(model: Model, degree: sp.Expr) -> list[Move]:
    """The model's moves, each with the contact factor in its rate."""
    return [replace(move, rate=move.rate * contact_factor(move, degree)) for move in model._moves]
