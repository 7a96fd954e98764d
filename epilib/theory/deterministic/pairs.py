"""The pair approximation: neighbours are correlated, but only through their common edge."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, product

import sympy as sp

from epilib._common.checks import suggestion
from epilib.model import Model, checked_model
from epilib.model.carriers import single_changes
from epilib.model.moves import Move
from epilib.theory.deterministic.moments import (
    Equations,
    Formulas,
    Moments,
    checked_degree,
    unused_symbol,
)
from epilib.theory.deterministic.theory import Theory
from epilib.theory.mass_action import node_balance, on_regular_graph


def pair_approximation(
    model: Model,
    degree: float | str,
    *,
    uncorrelated: str | Iterable[str] = (),
    population: Mapping[str, float] | None = None,
) -> "PairTheory":
    """The pair equations of a model on a regular graph.

    They allow for the correlation between neighbours, and answer all that `mean_field` answers
    but the reproduction number.

    ``P_XY`` is the probability that a node is in state X and a given neighbour in state Y. Chains
    of three nodes are closed by ``P_XYZ = P_XY P_YZ / Y``. A contact with two partners also needs
    a node W with three given neighbours, which is closed by ``P_W(XYZ) = P_WX P_WY P_WZ / W^2``.

    Parameters
    ----------
    model : Model
        The reactions. Its mobility is included.
    degree : float or str
        The number of neighbours, at least 2. If it is a name, it becomes one more parameter.
    uncorrelated : str or list of str, default ()
        States taken to be independent of their neighbours: ``P_XV = X V`` for such a state V.
    population : dict, optional
        The fraction of the nodes in each state before the disease arrives. The rest, and by
        default all, are in the first healthy state that can lead to infection. It matters where
        the disease-free state is not unique, as in SIR, and it gives the share of an inert state.
        It is required if no reaction moves nodes between two groups of states that meet, such as
        hosts and vectors.

    Returns
    -------
    PairTheory
        A `Theory` whose variables are the states and the unlike pairs.

    Raises
    ------
    ValueError
        If `degree` is below 2 or names a state, `uncorrelated` names an unknown state, or
        `population` is not valid.
    TypeError
        If `model` is not a `Model`.

    Examples
    --------
    >>> pairs = ep.pair_approximation(ep.models.sis, degree="z")
    >>> list(pairs.equations)
    ['S', 'I', 'P_SI']
    >>> pairs.threshold("lam")
    gamma*z/(z - 1)
    """
    model = checked_model(model)
    neighbours = checked_degree(model, degree, minimum=2)
    if not isinstance(uncorrelated, Iterable):
        raise TypeError(f"uncorrelated must be a state or a list of them, not {uncorrelated!r}")
    independent = [uncorrelated] if isinstance(uncorrelated, str) else list(uncorrelated)
    for state in independent:
        if state not in model.states:
            raise ValueError(
                f"uncorrelated names the unknown state {state!r}: {suggestion(state, model.states)}"
            )
    return PairTheory(model, _Hierarchy(model, neighbours, independent), population)


class PairTheory(Theory):
    """A `Theory` of nodes and pairs, which also shows how it was closed.

    Make one with `pair_approximation`. It has the methods and attributes of a `Theory`, but no
    reproduction number. If a state's name has several letters, commas separate the states of a
    pair, as in ``P_S,I1``.

    Attributes
    ----------
    unclosed : Equations
        The exact equations, which need the probabilities of chains of three nodes. Two partners
        bring in those such as ``P_S(IIV)``: that a node is S, and three given neighbours are I, I
        and V.
    closure : Formulas
        What replaces those, and the pairs that are not variables, in `equations`.

    Examples
    --------
    >>> pairs = ep.pair_approximation(ep.models.sis, degree=4)
    >>> pairs.unclosed["I"]
    -I*gamma + P_SI*lam
    >>> pairs.closure["P_ISI"]
    P_SI**2/S
    """

    def __init__(
        self, model: Model, hierarchy: "_Hierarchy", population: Mapping[str, float] | None
    ) -> None:
        super().__init__(model, hierarchy.closed, hierarchy.degree, 1, population)
        exact, chains = hierarchy.exact(on_regular_graph(model, hierarchy.degree))
        self.unclosed = Equations({symbol.name: change for symbol, change in exact.items()})
        replaced = chains | dict(self._flow.moments.derived)
        self.closure = Formulas({symbol.name: value for symbol, value in replaced.items()})


class _Hierarchy:
    """The variables are the nodes and the unlike pairs; like pairs follow from sum rules."""

    def __init__(self, model: Model, degree: sp.Expr, uncorrelated: Sequence[str]) -> None:
        self.degree = degree
        self._states = model.states
        self._taken = (*model.states, *model.parameters, str(degree))
        self._pairs: list[tuple[str, str]] = []
        self._products: list[tuple[str, str]] = []
        for ends in combinations(model.states, 2):
            (self._products if set(ends) & set(uncorrelated) else self._pairs).append(ends)

    def exact(
        self, moves: Sequence[Move]
    ) -> tuple[dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
        """The unclosed equations, and the closure of each chain that they contain."""
        nodes, pairs, chains = self._balance(moves)
        unlike = (self._probability(*ends) for ends in self._pairs)
        change = nodes | {pair: pairs[pair] for pair in unlike}
        used = set().union(*(rate.free_symbols for rate in change.values()))
        return change, {chain: value for chain, value in chains.items() if chain in used}

    def _balance(self, moves: Sequence[Move]) -> tuple[dict[sp.Symbol, sp.Expr], ...]:
        """The change of each node and of each pair, and the closure of the chains in them.

        An edge is counted in one direction only, so a like pair changes twice as fast as this.
        """
        P, degree = self._probability, self.degree
        pairs: dict[sp.Symbol, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        chains = {}

        def frequency(move: Move, *bystander: str) -> sp.Expr:
            """How often the move occurs per node, with any bystander on another given edge."""
            neighbours = (*bystander, *move._partners)
            cluster = self._cluster(move.source, neighbours)
            if len(neighbours) > 1:
                chains[cluster] = self._closure(move.source, neighbours)
            return len(move._orderings) * move.rate * cluster

        nodes = node_balance(self._states, ((move, frequency(move)) for move in moves))
        for move in moves:
            before, after = move.before, move.after
            # The edges between the nodes that take part.
            for partner in range(1, len(before)):
                flux = frequency(move) / degree
                pairs[P(before[0], before[partner])] -= flux
                pairs[P(after[0], after[partner])] += flux
            # The other edges of each node that changes, by the state of the bystander at their end.
            for change, bystander in product(single_changes([move]), self._states):
                other_edges = degree - len(change._partners)
                flux = frequency(change, bystander) * other_edges / degree
                pairs[P(bystander, change.source)] -= flux
                pairs[P(bystander, change.target)] += flux
        return nodes, pairs, chains

    def _closure(self, centre: str, neighbours: Sequence[str]) -> sp.Expr:
        """The probability of a cluster whose neighbours are independent, given its centre."""
        P = self._probability
        return P(centre) * sp.Mul(*(P(centre, state) / P(centre) for state in neighbours))

    def _cluster(self, centre: str, neighbours: Sequence[str]) -> sp.Symbol:
        """The symbol of a node with these states on some of its edges. Up to two form a chain."""
        if len(neighbours) <= 2:
            return self._probability(*neighbours[:1], centre, *neighbours[1:])
        around = self._joined(sorted(neighbours, key=self._states.index))
        return unused_symbol(f"P_{centre}({around})", self._taken)

    def closed(self, moves: Sequence[Move]) -> Moments:
        P = self._probability
        change, chains = self.exact(moves)
        derived = {P(x, y): P(x) * P(y) for x, y in self._products}
        for x in self._states:
            unlike = sp.Add(*(P(x, y) for y in self._states if y != x))
            derived[P(x, x)] = P(x) - unlike.xreplace(derived)
        states: dict[sp.Symbol, tuple[str, ...]] = {P(x): (x,) for x in self._states}
        states |= {P(x, y): (x, y) for x in self._states for y in self._states}
        change = {x: rate.xreplace(chains) for x, rate in change.items()}
        if self._products:
            return Moments(change, states, derived, like_pairs=None)
        _, pairs, chains = self._balance(moves)
        like = {P(x, x): 2 * pairs[P(x, x)].xreplace(chains) for x in self._states}
        return Moments(change, states, derived, like)

    def _probability(self, *chain: str) -> sp.Symbol:
        """The symbol of a chain of neighbouring nodes, the same from either end."""
        if len(chain) == 1:
            return sp.Symbol(chain[0])
        chain = min(chain, chain[::-1], key=lambda ends: list(map(self._states.index, ends)))
        return unused_symbol(f"P_{self._joined(chain)}", self._taken)

    def _joined(self, states: Sequence[str]) -> str:
        return ("" if all(len(state) == 1 for state in self._states) else ",").join(states)
