"""The pair approximation: neighbours are correlated, but only through their common edge."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, permutations, product

import sympy as sp

from epilib._common.checks import suggestion
from epilib.model import Model, checked_model
from epilib.model.moves import Move
from epilib.theory.deterministic.moments import (
    Equations,
    Formulas,
    Moments,
    checked_degree,
    node_balance,
    on_regular_graph,
    unused_symbol,
)
from epilib.theory.deterministic.theory import Theory


def pair_approximation(
    model: Model,
    degree: float | str,
    *,
    uncorrelated: str | Iterable[str] = (),
    population: Mapping[str, float] | None = None,
) -> "PairTheory":
    """The pair equations of a model on a regular graph. They answer what `mean_field` answers.

    ``P_XY`` is the probability that a node is in state X and a given neighbour in state Y.
    Chains of three nodes are closed by ``P_XYZ = P_XY P_YZ / Y``. The model's mobility is included.

    Parameters
    ----------
    degree
        The number of neighbours. If it is a name, it becomes one more parameter.
    uncorrelated
        States taken to be independent of their neighbours: ``P_XV = X V`` for such a state V.
    population
        As in `mean_field`.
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

    Attributes
    ----------
    unclosed
        The exact equations, which need the probabilities of chains of three nodes.
    closure
        What replaces those chains, and the pairs that are not variables, in `equations`.
    """

    def __init__(
        self, model: Model, hierarchy: "_Hierarchy", population: Mapping[str, float] | None
    ) -> None:
        super().__init__(model, hierarchy.closed, hierarchy.degree, 1, population)
        exact, chains = hierarchy.exact(on_regular_graph(model, hierarchy.degree), model.mobility)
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
        self, reactions: Sequence[Move], mobility: sp.Expr
    ) -> tuple[dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
        """The unclosed equations, and the closure of each chain that they contain."""
        nodes, pairs, chains = self._balance(reactions, mobility)
        unlike = (self._probability(*ends) for ends in self._pairs)
        change = nodes | {pair: pairs[pair] for pair in unlike}
        used = set().union(*(rate.free_symbols for rate in change.values()))
        return change, {chain: value for chain, value in chains.items() if chain in used}

    def _balance(
        self, reactions: Sequence[Move], mobility: sp.Expr
    ) -> tuple[dict[sp.Symbol, sp.Expr], ...]:
        """The change of each node and, through one of its ends, of each pair; and the chains."""
        P = self._probability
        fluxes = ((r, r.rate * P(r.source, *filter(None, [r.partner]))) for r in reactions)
        nodes = node_balance(self._states, fluxes)
        pairs: dict[sp.Symbol, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        chains = {}
        for reaction in reactions:
            source, partner = reaction.source, reaction.partner
            for witness in self._states:
                # How often the reaction changes a node whose given neighbour is a `witness`.
                flux = reaction.rate * P(witness, source)
                if partner:
                    chain = P(witness, source, partner)
                    chains[chain] = P(witness, source) * P(source, partner) / P(source)
                    by_witness = flux / self.degree if witness == partner else 0
                    flux = by_witness + reaction.rate * (self.degree - 1) * chain / self.degree
                pairs[P(witness, source)] -= flux
                pairs[P(witness, reaction.target)] += flux
        # Either end may begin a swap, and one within the pair leaves the pair what it was.
        swapping = 2 * mobility * (self.degree - 1) / self.degree
        for witness, (state, newcomer) in product(self._states, permutations(self._states, 2)):
            chain = P(witness, state, newcomer)
            chains[chain] = P(witness, state) * P(state, newcomer) / P(state)
            pairs[P(witness, state)] -= swapping * chain
            pairs[P(witness, newcomer)] += swapping * chain
        return nodes, pairs, chains

    def closed(self, reactions: Sequence[Move], mobility: sp.Expr) -> Moments:
        P = self._probability
        change, chains = self.exact(reactions, mobility)
        derived = {P(x, y): P(x) * P(y) for x, y in self._products}
        for x in self._states:
            unlike = sp.Add(*(P(x, y) for y in self._states if y != x))
            derived[P(x, x)] = P(x) - unlike.xreplace(derived)
        states: dict[sp.Symbol, tuple[str, ...]] = {P(x): (x,) for x in self._states}
        states |= {P(x, y): (x, y) for x in self._states for y in self._states}
        change = {x: rate.xreplace(chains) for x, rate in change.items()}
        if self._products:
            return Moments(change, states, derived, like_pairs=None)
        _, pairs, chains = self._balance(reactions, mobility)
        like = {P(x, x): 2 * pairs[P(x, x)].xreplace(chains) for x in self._states}
        return Moments(change, states, derived, like)

    def _probability(self, *chain: str) -> sp.Symbol:
        """The symbol of a chain of neighbouring nodes, the same from either end."""
        if len(chain) == 1:
            return sp.Symbol(chain[0])
        chain = min(chain, chain[::-1], key=lambda ends: list(map(self._states.index, ends)))
        joint = "" if all(len(state) == 1 for state in self._states) else ","
        return unused_symbol(f"P_{joint.join(chain)}", self._taken)
