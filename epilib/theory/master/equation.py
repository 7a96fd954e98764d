"""The master equation of a model on the complete graph, solved with sparse linear algebra."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epilib._common.checks import checked_times, require_memory, suggestion, whole_number
from epilib.model import Model, checked_model
from epilib.starts.nodes import checked_start, require_one_group
from epilib.theory.mass_action import contact_factor, mass_action, stoichiometry
from epilib.theory.master import markov

_FASTEST = 1e280


@dataclass(frozen=True, eq=False, repr=False)
class Law:
    """The probability of each configuration, at one time or at several.

    A configuration is the number of nodes in each state. The methods of `MasterEquation` return
    laws, and take a law at one time as their start.

    Attributes
    ----------
    model : Model
        The model that it describes.
    counts : numpy.ndarray
        One row for each configuration: the number of nodes in each of the model's states.
    probability : numpy.ndarray
        The probability of each row of `counts`, along the last axis. A law at several times has
        one row for each time.
    times : numpy.ndarray or None
        The times, or None for a law at one time.

    Examples
    --------
    >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
    >>> law = chain.quasi_stationary()
    >>> law.counts.tolist(), law.probability.round(4).tolist()
    ([[0, 2], [1, 1], [2, 0]], [0.4142, 0.5858, 0.0])
    """

    model: Model
    counts: np.ndarray
    probability: np.ndarray
    times: np.ndarray | None = None

    def mean(self, state: str) -> float | xr.DataArray:
        """The mean density of a state.

        Parameters
        ----------
        state : str
            One of the model's states.

        Returns
        -------
        float or xarray.DataArray
            A float, or an array over ``time`` for a law at several times.

        Raises
        ------
        ValueError
            If the state is unknown.

        Examples
        --------
        >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
        >>> round(chain.quasi_stationary().mean("I"), 4)
        0.7071
        """
        return self._average(self._count(state) / self._n)

    def variance(self, state: str) -> float | xr.DataArray:
        """The variance of the density of a state.

        Parameters
        ----------
        state : str
            One of the model's states.

        Returns
        -------
        float or xarray.DataArray
            A float, or an array over ``time`` for a law at several times.

        Raises
        ------
        ValueError
            If the state is unknown.

        Examples
        --------
        >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
        >>> round(chain.quasi_stationary().variance("I"), 4)
        0.0607
        """
        density = self._count(state) / self._n
        return self._average((density - (self.probability @ density)[..., None]) ** 2)

    def survival(self) -> float | xr.DataArray:
        """The probability that some node is in one of the model's `carriers`.

        Returns
        -------
        float or xarray.DataArray
            A float, or an array over ``time`` for a law at several times.

        Raises
        ------
        ValueError
            If the model has no infected state.

        Examples
        --------
        >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
        >>> chain.evolve({"I": 1.0}, times=[0, 1]).survival().values.round(4).tolist()
        [1.0, 0.6651]
        """
        return self._average(_carrying(self.model, self.counts))

    def marginal(self, state: str) -> xr.DataArray:
        """The probability of each density 0, 1/N, ..., 1 of a state.

        Parameters
        ----------
        state : str
            One of the model's states.

        Returns
        -------
        xarray.DataArray
            Over a dimension with the state's name, and over ``time`` for a law at several times.

        Raises
        ------
        ValueError
            If the state is unknown.

        Examples
        --------
        >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
        >>> chain.quasi_stationary().marginal("I").values.round(4).tolist()
        [0.0, 0.5858, 0.4142]
        """
        count, n = self._count(state), self._n
        rows = np.arange(len(count))
        sums = self.probability @ sparse.csr_array((np.ones(len(rows)), (rows, count)))
        coords = [] if self.times is None else [("time", self.times)]
        return xr.DataArray(sums, [*coords, (state, np.arange(n + 1) / n)], name="probability")

    @property
    def _n(self) -> int:
        return int(self.counts[0].sum())

    def _count(self, state: str) -> np.ndarray:
        if state not in self.model.states:
            raise ValueError(f"unknown state {state!r}: {suggestion(state, self.model.states)}")
        return self.counts[:, self.model.states.index(state)]

    def _average(self, values: np.ndarray) -> Any:
        mean = (self.probability * values).sum(axis=-1)
        return float(mean) if self.times is None else xr.DataArray(mean, [("time", self.times)])

    def __repr__(self) -> str:
        if self.times is not None:
            return f"<Law of {self._n} nodes at {len(self.times)} times>"
        means = ", ".join(f"{state} = {self.mean(state):.6g}" for state in self.model.states)
        return f"<Law of {self._n} nodes with mean densities {means}>"


class MasterEquation:
    """The exact Markov chain of the numbers of nodes in each state.

    Make one with `master_equation`.

    Attributes
    ----------
    model : Model
        The model that it describes.
    n : int
        The number of nodes.
    counts : numpy.ndarray
        One row for each configuration: the number of nodes in each of the model's states.

    Examples
    --------
    >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
    >>> chain.counts.tolist()
    [[0, 2], [1, 1], [2, 0]]
    """

    def __init__(self, model: Model, n: int, params: Mapping[str, Any]) -> None:
        self.n, rates = (
            whole_number("n, the number of nodes,", n),
            checked_model(model).rates(params),
        )
        self.model = model._switched(rates)
        _require_room(self.n, len(model.states), len(rates))
        self._ranks = _Ranks(self.n, len(model.states))
        self.counts = self._ranks.all_counts()
        self._rates = self._jump_rates(rates)

    def _jump_rates(self, rates: np.ndarray) -> sparse.csr_array:
        states = self.model.states
        counts = dict(zip(states, self.counts.T, strict=True))
        jumps = sparse.csr_array((len(self.counts),) * 2)
        # Swaps change no count, so only the reactions matter.
        for move, rate in zip(self.model.reactions, rates, strict=True):
            if rate > _FASTEST:
                raise ValueError(
                    f"reaction '{move}' has a rate of {rate:g}, which would overflow floating "
                    "point: take a shorter unit of time"
                )
            # The partners are different ones among n neighbours. A lone node has no two to pick.
            picks = max(1, math.perm(self.n, len(move._partners)))
            per_encounter = contact_factor(move, self.n) / picks
            total = mass_action(move, rate, counts, one_node=1) * per_encounter
            origins = np.flatnonzero(total).astype(np.int32)
            after = self.counts[origins] + stoichiometry(states, move)
            ends = self._ranks.of(after).astype(np.int32)
            jumps += sparse.csr_array((total[origins], (origins, ends)), shape=jumps.shape)
        return jumps

    @property
    def generator(self) -> sparse.csr_array:
        """The sparse matrix Q of dp/dt = p Q, in the order of `counts`.

        Examples
        --------
        >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
        >>> chain.generator.toarray().tolist()
        [[-2.0, 2.0, 0.0], [1.0, -2.0, 1.0], [0.0, 0.0, 0.0]]
        """
        return self._rates - sparse.diags_array(self._rates.sum(axis=1))

    def evolve(self, initial: Mapping[str, Any] | Law, times: Any) -> Law:
        """The law at each of several times.

        Parameters
        ----------
        initial : dict or Law
            The start: for some states a fraction of the nodes or a list of them, as for
            `simulate`, or else a law at one time.
        times : array_like
            When to observe, in order and from 0 on.

        Returns
        -------
        Law
            The law over time. Its averages are arrays over ``time``.

        Raises
        ------
        ValueError
            If an argument is not valid, the result would not fit in memory, or the last time is so
            late that rounding would swamp the law.

        Examples
        --------
        >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
        >>> chain.evolve({"I": 1.0}, times=[0, 1, 2])
        <Law of 2 nodes at 3 times>
        """
        start, times = self._start(initial), checked_times(times)
        require_memory(
            24 * len(start) * len(times),
            f"{len(start):,} configurations at {len(times):,} times",
            "ask for fewer times",
        )
        kept = markov.reachable(self._rates, start > 0)
        laws = markov.evolved(self._rates[kept][:, kept], start[kept], times)
        return replace(self._law(kept, laws), times=times)

    def stationary(self, initial: Mapping[str, Any] | Law | None = None) -> Law:
        """The law at infinite time. Where the disease always ends, it is that of the final state.

        Parameters
        ----------
        initial : dict or Law, optional
            The start, as for `evolve`. It is needed only if the law depends on it, as for SIR.
            Without it, inert states are empty.

        Returns
        -------
        Law
            The stationary law.

        Raises
        ------
        ValueError
            If the law depends on the start, and none is given.
        OverflowError
            If floating point cannot resolve the slowest transitions.

        Examples
        --------
        >>> outbreak = ep.master_equation(ep.models.sir, 2, {"lam": 2, "gamma": 1})
        >>> outbreak.stationary({"I": [0]}).marginal("R").values.round(4).tolist()
        [0.0, 0.5, 0.5]
        """
        labels, outward = markov.classes(self._rates)
        final = np.bincount(labels, outward)[labels] == 0
        start = final & self._possible() if initial is None else self._start(initial)
        reached = markov.reachable(self._rates, start > 0)
        final &= reached
        ends = len(np.unique(labels[final]))
        if ends > 1 and initial is None:
            raise ValueError(
                f"this chain can end in {ends:,} different ways, so its stationary law depends on "
                "the start: give initial"
            )
        arrivals = start * final if ends > 1 else final / final.sum()
        if ends > 1 and (passing := reached & ~final).any():
            chain = markov.AbsorbingChain(*markov.restricted(self._rates, passing))
            arrivals += final * (chain.solve(start[passing], True) @ self._rates[passing])
        for label in np.flatnonzero(np.bincount(labels, final) > 1):
            members = labels == label
            within = markov.surviving_law(*markov.restricted(self._rates, members))
            arrivals[members] = arrivals[members].sum() * within
        return Law(self.model, self.counts, arrivals / arrivals.sum())

    def quasi_stationary(self, initial: Mapping[str, Any] | Law | None = None) -> Law:
        """The law at long times, given that the disease has never died out.

        Parameters
        ----------
        initial : dict or Law, optional
            The start, as for `evolve`. It is needed where it fixes the sizes of groups that no
            reaction joins, such as hosts and vectors, or whether a count is odd. Without it, inert
            states are empty.

        Returns
        -------
        Law
            The quasi-stationary law.

        Raises
        ------
        ValueError
            If the model or the start has no carrier, or the law is not unique or does not settle.
        OverflowError
            If floating point cannot resolve the slowest transitions.

        Examples
        --------
        >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
        >>> chain.quasi_stationary()
        <Law of 2 nodes with mean densities S = 0.292893, I = 0.707107>
        """
        kept = _carrying(self.model, self.counts)
        if initial is not None:
            starts = self._start(initial)[kept] > 0
            if not starts.any():
                raise ValueError("initial has no carrier of the disease, so no run survives")
            kept[kept] = markov.reachable(self._rates[kept][:, kept], starts)
        else:
            require_one_group(self.model, "give initial")
            kept &= self._possible()
            self._require_one_family(kept)
        kept[kept] = markov.slowest_part(*markov.restricted(self._rates, kept))
        return self._law(kept, markov.surviving_law(*markov.restricted(self._rates, kept)))

    def extinction_time(self, initial: Mapping[str, Any] | Law) -> float:
        """The mean time until all of the model's `carriers` are empty.

        Parameters
        ----------
        initial : dict or Law
            The start: for some states a fraction of the nodes or a list of them, as for
            `simulate`, or else a law at one time.

        Returns
        -------
        float
            The mean time, to at least six digits; infinite if the disease may never end, as when
            ``I + I -> S + S`` leaves an odd case over.

        Raises
        ------
        ValueError
            If `initial` is not valid, or the model has no infected state.
        OverflowError
            If the time is too long for floating point, beyond about 1e280 events.

        Examples
        --------
        >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
        >>> round(chain.extinction_time({"I": 0.5}), 9)
        1.5
        """
        start, kept = self._start(initial), _carrying(self.model, self.counts)
        if not start[kept].any():
            return 0.0
        kept[kept] = markov.reachable(self._rates[kept][:, kept], start[kept] > 0)
        rates, exits = markov.restricted(self._rates, kept)
        if not exits.any() or not markov.reachable(rates.T, exits > 0).all():
            return math.inf
        return float(start[kept] @ markov.AbsorbingChain(rates, exits).solve(np.ones(len(exits))))

    def _require_one_family(self, kept: np.ndarray) -> None:
        """Nodes that change two at a time may conserve something, such as a count's parity."""
        paired = [move for move in self.model._live if len(move._changes) > 1]
        if paired and connected_components(self._rates[kept][:, kept], connection="weak")[0] > 1:
            raise ValueError(
                f"reaction '{paired[0]}' changes two nodes at once, and the reactions conserve "
                "something, such as whether a count is odd. So the law depends on the start: "
                "give initial"
            )

    def _possible(self) -> np.ndarray:
        """With no start given, a state that takes part in no reaction is taken to be empty."""
        live = self.model._live
        involved = {state for move in live for state in (*move.before, *move.after)}
        idle = [state not in involved for state in self.model.states]
        spreads = any(move._partners for move in live)
        return self.counts[:, idle].sum(axis=1) * spreads == 0

    def _start(self, initial: Mapping[str, Any] | Law) -> np.ndarray:
        if isinstance(initial, Law):
            alike = initial.model.states == self.model.states and initial._n == self.n
            if not alike or initial.times is not None:
                raise ValueError(
                    f"initial must be a law at one time of {self.n} nodes in the states "
                    f"{', '.join(self.model.states)}, not {initial!r}"
                )
            return initial.probability
        start = np.zeros(len(self.counts))
        start[self._ranks.of(checked_start([self.model], initial, self.n).counts(self.n))] = 1
        return start

    def _law(self, kept: np.ndarray, probability: np.ndarray) -> Law:
        everywhere = np.zeros((*probability.shape[:-1], len(kept)))
        everywhere[..., kept] = probability
        return Law(self.model, self.counts, everywhere)

    def __repr__(self) -> str:
        return f"<Master equation of {self.n} nodes: {len(self.counts):,} configurations>"


def master_equation(model: Model, n: int, params: Mapping[str, Any]) -> MasterEquation:
    """The master equation of a model on a complete graph.

    It is the Markov chain that `simulate` samples there, solved with sparse linear algebra.

    Parameters
    ----------
    model : Model
        The reactions. Its mobility changes no count, and so nothing here.
    n : int
        The number of nodes. A model of k states has about n^(k-1)/(k-1)! configurations.
    params : dict
        A value for every parameter.

    Returns
    -------
    MasterEquation
        The chain, with methods for its laws and its extinction time.

    Raises
    ------
    ValueError
        If a parameter is missing or not valid, or the chain is too large to solve.
    TypeError
        If `model` is not a `Model`.

    Examples
    --------
    >>> chain = ep.master_equation(ep.models.sis, 2, {"lam": 2, "gamma": 1})
    >>> round(chain.extinction_time({"I": 1.0}), 9)
    2.0
    """
    return MasterEquation(model, n, params)


class _Ranks:
    """Numbers the ways to share `n` nodes among the states, by the combinatorial number system."""

    def __init__(self, n: int, states: int) -> None:
        self._n, self._size = n, math.comb(n + states - 1, n)
        self._binomials = [np.arange(n + 1)]
        while len(self._binomials) < states - 1:
            self._binomials.append(self._binomials[-1].cumsum())

    def of(self, counts: np.ndarray) -> Any:
        running = counts.cumsum(axis=-1)
        return sum(row[running[..., index]] for index, row in enumerate(self._binomials))

    def all_counts(self) -> np.ndarray:
        rank = np.arange(self._size)
        running = []
        for row in reversed(self._binomials):
            running.append(np.searchsorted(row, rank, side="right") - 1)
            rank -= row[running[-1]]
        return np.diff(np.column_stack(running[::-1]), prepend=0, append=self._n)


def _require_room(n: int, states: int, reactions: int) -> None:
    size = math.comb(n + states - 1, n)
    # The factors fill in where a plane cuts the simplex of configurations.
    cut = math.comb(n + states - 2, n)
    filled = min(size**2, 4 * size * min(states - 1, 2) ** 4 + 10 * cut**2)
    what = f"the master equation of {n:,} nodes in {states} states has {size:,} configurations"
    advice = "take fewer nodes, or use fokker_planck or simulate"
    if filled > 2**30:
        raise ValueError(f"{what}, too many to solve: {advice}")
    require_memory(16 * filled + 32 * size * (states + reactions), f"{what}, and", advice)


def _carrying(model: Model, counts: np.ndarray) -> np.ndarray:
    if not model.carriers:
        raise ValueError(
            "this model has no infected state, so nothing dies out: name one with "
            "Model(..., infected=[...])"
        )
    return counts @ np.isin(model.states, model.carriers) > 0
