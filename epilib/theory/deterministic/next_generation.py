"""The next-generation matrix of a mean field, whose spectral radius is the reproduction number."""

from collections.abc import Mapping

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from epilib.model.carriers import reachable, reverse
from epilib.theory.algebra import bounded, tidy
from epilib.theory.deterministic.numerics import Numerics
from epilib.theory.mass_action import mean_flux


class NextGeneration:
    """A rare disease obeys dx/dt = (F - V) x, with new infections in F and all else in V.

    Entry (i, j) of F V^-1 is how many nodes enter state i by infection, in all the time that one
    node carries the disease after it has entered state j.
    """

    def __init__(self, numerics: Numerics) -> None:
        self._numerics, flow = numerics, numerics.flow
        flow.require_disease_free_state("reproduction number")
        states = [symbol.name for symbol in flow.invasion]
        self._infections, self._transitions = sp.zeros(len(states)), sp.zeros(len(states))
        progress = []
        for carrier, move in flow.linear_reactions:
            if carrier not in states:
                continue
            column, rate = states.index(carrier), mean_flux(move) / sp.Symbol(carrier)
            for old, new in move._changes:
                if old == carrier:
                    progress.append((old, new))
                    self._transitions[column, column] += rate
                    if new in states:
                        self._transitions[states.index(new), column] -= rate
                elif new in states:
                    self._infections[states.index(new), column] += rate
        recovering = reachable(set(flow.model.states).difference(states), reverse(progress))
        if stuck := [state for state in states if state not in recovering]:
            raise ValueError(
                f"a lone node in {stuck[0]!r} never recovers, so a generation never ends and there "
                "is no reproduction number: let such nodes leave the disease at some rate"
            )

    def spectral_radius(self, p: np.ndarray) -> float:
        """The reproduction number at these values of the parameters."""
        numerics, size = self._numerics, self._infections.rows
        numerics.require_resolved(p, rare_disease=True)
        entries = [*self._infections, *self._transitions]
        values = numerics._compiled(numerics.flow.variables, entries)(numerics.disease_free(p), p)
        infections, transitions = values.astype(float).reshape(2, size, size)
        return radius(infections @ np.linalg.inv(transitions))

    def irreducible_blocks(self, disease_free: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Matrix]:
        """The matrix as formulas, for each set of states that all infect one another."""
        infections = self._infections.xreplace(disease_free)
        transitions = self._transitions.xreplace(disease_free)
        with bounded(*infections, *transitions):
            inverse = DomainMatrix.from_Matrix(transitions).to_field().inv().to_Matrix()
            matrix = (infections * inverse).applyfunc(tidy)
        blocks = (matrix.extract(each, each) for each in matrix.strongly_connected_components())
        return [block for block in blocks if any(block)]


def radius(matrix: np.ndarray) -> float:
    """The largest modulus of an eigenvalue."""
    return float(abs(np.linalg.eigvals(np.asarray(matrix, dtype=float))).max(initial=0))
