"""What the structure of the reactions says about a set of equations, whatever the rates.

The central step is to measure every density that vanishes with the disease in units of the
infected density rho. In these ratios the disease-free state is no longer a solution, closures
that are 0/0 there become regular, and the endemic branch is a smooth curve through rho = 0:
a threshold is where it starts, and a tricritical point is where it starts upright.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from epilib.model import Model
from epilib.model.carriers import arrows_of, groups_of, is_recurrent, occupied
from epilib.model.moves import Move
from epilib.theory.deterministic.moments import Moments


class Flow:
    """Closed equations, with the population that they start from."""

    def __init__(
        self,
        model: Model,
        moves: Sequence[Move],
        moments: Moments,
        population: Mapping[str, sp.Expr],
        density: sp.Symbol,
    ) -> None:
        self.model = model
        self.moves = moves
        #: The moves that change the number of nodes in some state.
        self.reactions = [move for move in moves if not move._is_swap]
        self.moments = moments
        self.population = population
        self.density = density
        self.variables = list(moments.change)
        self.infected = [sp.Symbol(state) for state in model.infected]
        self.healthy_reactions = self._healthy_reactions()
        self.has_healthy_contacts = any(move._partners for move in self.healthy_reactions)
        lasting = self._lasting_states()
        self.imports = [
            move
            for move in self.reactions
            if move._enters(model.carriers) and lasting.issuperset(move.before)
        ]
        self.has_disease_free_state = not (self.imports or lasting & set(model.carriers))
        #: The symbols that vanish together with the disease.
        self.small = {
            symbol
            for symbol, states in moments.states.items()
            if self.has_disease_free_state and not lasting.issuperset(states)
        }

    @cached_property
    def can_persist(self) -> bool:
        """Whether the disease can stay for ever: it cannot if its hosts are used up, as in SIR."""
        infected, everywhere = self.model.infected, arrows_of(self.reactions)
        # While the disease lasts, a partner is sure to be there only as the sole infected state.
        present = set(infected if len(infected) == 1 else ())
        certain = arrows_of(move for move in self.reactions if present.issuperset(move._partners))
        return any(is_recurrent(state, certain, everywhere) for state in infected)

    def _healthy_reactions(self) -> list[Move]:
        """The reactions that the population undergoes if no disease arrives."""
        harmless = [move for move in self.reactions if not move._enters(self.model.carriers)]
        present = occupied(self.population, harmless)
        return [move for move in harmless if present.issuperset(move.before)]

    def _lasting_states(self) -> set[str]:
        """The states that stay occupied with no disease: those that nodes do not leave for good."""
        states = occupied(self.population, self.healthy_reactions)
        spontaneous = arrows_of(move for move in self.reactions if move._is_spontaneous)
        outward = [arrow for arrow in spontaneous if states.issuperset(arrow)]
        back = arrows_of(self.healthy_reactions)
        return {state for state in states if is_recurrent(state, outward, back)}

    @cached_property
    def conserved(self) -> list[tuple[list[sp.Symbol], sp.Expr]]:
        """Sets of variables whose sum never changes, each with that sum."""
        groups = groups_of(self.model.states, self.reactions)
        group_of = {state: group for group in groups for state in group}
        members = defaultdict(list)
        for variable in self.variables:
            ends = [group_of[state] for state in self.moments.states[variable]]
            if len(set(ends)) == len(ends):
                members[frozenset(ends)].append(variable)
        return [
            (variables, sp.Mul(*(sum(self.population.get(x, 0) for x in end) for end in ends)))
            for ends, variables in members.items()
            if len(variables) == math.prod(map(len, ends))
        ]

    @cached_property
    def scaled(self) -> dict[sp.Symbol, sp.Expr]:
        """Each variable's time derivative, with all that is small divided by rho."""
        derived = {x: self._in_ratios(value, x) for x, value in self.moments.derived.items()}
        return {
            x: self._in_ratios(change, x).xreplace(derived)
            for x, change in self.moments.change.items()
        }

    def _in_ratios(self, expression: sp.Expr, like: sp.Symbol) -> sp.Expr:
        # Term by term, the powers of rho cancel by themselves.
        ratios = {symbol: self.density * symbol for symbol in self.small}
        unit = self.density if like in self.small else 1
        return sp.Add(*(term.xreplace(ratios) / unit for term in sp.Add.make_args(expression)))

    @cached_property
    def stationary(self) -> list[sp.Expr]:
        """The conditions for an endemic steady state, in the scaled variables and rho."""
        conditions = dict(self.scaled)
        for variables, total in self.conserved:
            redundant = min(variables, key=lambda variable: variable in self.small)
            conditions[redundant] = self._in_ratios(sp.Add(*variables) - total, redundant)
        unit = 1 if self.has_disease_free_state else self.density
        return [*conditions.values(), sp.Add(*self.infected) - unit]

    @cached_property
    def invasion(self) -> dict[sp.Symbol, sp.Expr]:
        """The equations that govern a rare disease, homogeneous in their own variables.

        States that only collect its victims, such as R in SIR, have no say and are left out.
        """
        leading = {x: self.scaled[x].xreplace({self.density: 0}) for x in self.variables}
        needed = set(self.infected)
        while more := {y for x in needed for y in leading[x].free_symbols & self.small} - needed:
            needed |= more
        return {x: leading[x] for x in self.variables if x in needed}

    @cached_property
    def divisors(self) -> set[sp.Symbol]:
        """The densities by which the closure divides."""
        powers = set().union(*(change.atoms(sp.Pow) for change in self.moments.change.values()))
        return {power.base for power in powers if power.exp == -1} & set(self.variables)

    def require_disease_free_state(self) -> None:
        if self.imports:
            raise ValueError(
                f"the model has no disease-free state, and so no threshold: reaction "
                f"'{self.imports[0]}' makes new cases where there are none. Set its rate to "
                "zero, or ask for the steady states or the branch"
            )
        if not self.has_disease_free_state:
            raise ValueError(
                f"the model has no disease-free state, as all of {', '.join(self.model.carriers)} "
                "carry the disease: name the infected states with Model(..., infected=[...])"
            )

    def require_threshold(self) -> None:
        """Refuse a disease whose growth depends on more than the disease-free state."""
        self.require_disease_free_state()
        rare = {symbol.name for symbol in self.small}
        unaided = arrows_of(move for move in self.reactions if rare.isdisjoint(move._partners))
        never_left = {new for _, new in arrows_of(self.reactions)} - {old for old, _ in unaided}
        for state in self.divisors.intersection(self.invasion).difference(self.infected):
            if state.name in never_left:
                raise ValueError(
                    f"nodes stay in {state.name!r} until the disease returns, so its spread among "
                    "pairs depends on the shape of past outbreaks: let them leave that state at "
                    "some small rate, or follow the equations with integrate()"
                )

    def uncorrelated(self, densities: Mapping[str, sp.Expr | float]) -> list[sp.Expr | float]:
        """Every variable's value when nodes with these densities are placed at random."""
        return [
            math.prod(densities.get(state, 0) for state in self.moments.states[variable])
            for variable in self.variables
        ]

    def seeded(self, states: Sequence[str], fraction: float) -> np.ndarray:
        """The variables after a fraction of the population is spread evenly over `states`."""
        densities: dict[str, float] = {}
        for group in groups_of(self.model.states, self.reactions):
            shares = {state: float(self.population.get(state, 0)) for state in sorted(group)}
            targets = group.intersection(states)
            moved = fraction if targets else 0
            each = moved * sum(shares.values()) / max(1, len(targets))
            densities |= {x: (1 - moved) * shares[x] + each * (x in targets) for x in group}
        return np.array(self.uncorrelated(densities), dtype=float)
