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
from epilib.model.carriers import (
    arrows_of,
    groups_of,
    is_recurrent,
    occupied,
    reachable,
    single_changes,
)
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
        changes = single_changes(self.reactions)
        certain = arrows_of(move for move in changes if present.issuperset(move._partners))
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
        # A swap between two groups changes which nodes are the neighbours of either.
        swapped = [{group_of[x] for x in move.before} for move in self.moves if move._is_swap]
        mixing = {group for both in swapped if len(both) > 1 for group in both}
        members = defaultdict(list)
        for variable in self.variables:
            ends = [group_of[state] for state in self.moments.states[variable]]
            if len(ends) == 1 or (ends[0] != ends[1] and mixing.isdisjoint(ends)):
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
        scaled = {
            x: self._in_ratios(change, x).xreplace(derived)
            for x, change in self.moments.change.items()
        }
        if self.grows_as_a_power:
            (x,) = self.infected
            terms = [term.as_coeff_exponent(self.density) for term in sp.Add.make_args(scaled[x])]
            lowest = min(power for _, power in terms)
            scaled[x] = sp.Add(*(c * self.density ** (power - lowest) for c, power in terms))
        return scaled

    @cached_property
    def linear_reactions(self) -> list[tuple[str, Move]]:
        """The reactions in which just one node is in a rare state, each after that state."""
        rare = {symbol.name for symbol in self.small}
        among = ([x for x in move.before if x in rare] for move in self.reactions)
        return [(x[0], move) for x, move in zip(among, self.reactions, strict=True) if len(x) == 1]

    @cached_property
    def idle_when_alone(self) -> list[str]:
        """The carriers that neither recover nor infect, except where they meet other carriers."""
        carriers, linear = set(self.model.carriers), self.linear_reactions
        meeting = [m.before for m in self.reactions if sum(x in carriers for x in m.before) > 1]
        arrows = arrows_of(move for _, move in linear)
        active = {x for x, move in linear if sum(move._net_change[y] for y in carriers)}
        return [
            state
            for state in self.model.carriers
            if self.has_disease_free_state
            and any(state in states for states in meeting)
            and active.isdisjoint(reachable([state], arrows))
        ]

    @cached_property
    def grows_as_a_power(self) -> bool:
        """Whether a rare disease obeys d rho/dt = c rho^2, or a higher power, in one density.

        Its equation is then divided by that power in place of rho, so c stands for the growth rate.
        """
        if self.moments.derived or len(self.model.carriers) > 1 or not self.idle_when_alone:
            return False
        return not any(move._enters(self.model.carriers) for _, move in self.linear_reactions)

    @property
    def has_undecided_growth(self) -> bool:
        """Whether a rare disease that does not grow at a rate may yet die out, stay or grow."""
        return bool(self.idle_when_alone) and not self.grows_as_a_power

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
        return {power.base for power in powers if power.exp.is_negative} & set(self.variables)

    def require_disease_free_state(self, sought: str = "threshold") -> None:
        if self.imports:
            raise ValueError(
                f"the model has no disease-free state, and so no {sought}: reaction "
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
        if state := self._never_left:
            raise ValueError(
                f"nodes stay in {state!r} until the disease returns, so its spread among "
                "pairs depends on the shape of past outbreaks: let them leave that state at "
                "some small rate, or follow the equations with integrate()"
            )

    @cached_property
    def _never_left(self) -> str | None:
        """A state among the pairs of a rare disease that nodes leave only with its help."""
        rare = {symbol.name for symbol in self.small}
        changes = single_changes(self.reactions)
        unaided = arrows_of(move for move in changes if rare.isdisjoint(move._partners))
        never_left = {new for _, new in arrows_of(self.reactions)} - {old for old, _ in unaided}
        states = self.divisors.intersection(self.invasion).difference(self.infected)
        return next((state.name for state in states if state.name in never_left), None)

    def require_lone_cases_to_decide(self) -> None:
        """Refuse to seek a threshold where the linear terms leave the disease's fate open."""
        if self.has_undecided_growth:
            raise ValueError(
                f"a lone node in {self.idle_when_alone[0]!r} neither recovers nor infects, so this "
                "theory has no linear threshold: ask for the steady states, or follow the "
                "equations with integrate()"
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
