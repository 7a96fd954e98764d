"""The questions that the heterogeneous and the quenched mean field both answer."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from epilib._common.checks import checked_times, require_memory, true_or_false
from epilib.graphs import Graph, as_graph
from epilib.model import Model, checked_model
from epilib.model.rates import evaluate
from epilib.model.schedules import periods
from epilib.starts.fractions import checked_shares
from epilib.starts.nodes import checked_start, refuse_snapshot
from epilib.theory.deterministic.continuation import Line, Span
from epilib.theory.deterministic.mean_field import mean_field
from epilib.theory.deterministic.moments import unused_symbol
from epilib.theory.deterministic.numerics import Numerics
from epilib.theory.deterministic.theory import _checked_span
from epilib.theory.deterministic.variants import Params
from epilib.theory.networks.classes import Classes, by_degree, by_node
from epilib.theory.networks.courses import Course
from epilib.theory.networks.equations import NetworkEquations

_FIRST_INFECTED = 0.99  # of the nodes, on the way to the endemic state; some contacts need the rest
_EXTINCT = 1e-9  # below this density a disease that cannot invade will not come back
_ROUNDING = 1e-12  # relative to the fastest rate, in the change of a state that is at rest


class NetworkTheory:
    """Equations for the densities on a given graph, in each class of its nodes.

    Make one with `heterogeneous_mean_field`, in which a class holds the nodes of one degree, or
    with `quenched_mean_field`, in which each node is a class. All answers are numbers.

    Attributes
    ----------
    model : Model
        The model that it describes.
    parameters : tuple of str
        The model's parameters.

    Examples
    --------
    >>> ep.quenched_mean_field(ep.models.sis, ep.lattice(10))
    Mean field on square_lattice(10), by node: 200 equations
    """

    def __init__(
        self,
        model: Model,
        graph: Graph,
        classify: Callable[[Graph, bool], Classes],
        population: Mapping[str, float] | None,
    ) -> None:
        self.model, self.parameters = checked_model(model), model.parameters
        self._graph = graph
        self._classes = classify(graph, any(len(move._partners) > 1 for move in model._moves))
        self._dimension = next(iter(self._classes.coordinates))
        self._equations = NetworkEquations(model, self._classes)
        # The plain mean field knows the population, and which values of a parameter to try.
        degree = self._classes.mean_degree or 1
        self._variants = mean_field(model, degree, population=population)._variants

    def __repr__(self) -> str:
        count = len(self._classes) * len(self.model.states)
        return f"Mean field on {self._graph}, by {self._dimension}: {count:,} equations"

    def threshold(
        self, parameter: str, at: Params | None = None, *, between: Span | None = None
    ) -> float:
        """The value of a parameter at which a rare disease begins, or ceases, to grow.

        Parameters
        ----------
        parameter : str
            The parameter that moves.
        at : dict, optional
            Values of the other parameters, if there are any. A value for `parameter` is ignored.
        between : (float, float), optional
            The range in which to search. By default it holds all values that keep the rates
            positive.

        Returns
        -------
        float
            The threshold. On a graph of several parts, it is where the first of them is invaded.

        Raises
        ------
        ValueError
            If another parameter has no value, or there is no disease-free state or no threshold,
            as on a graph with no cycle of contacts.

        Warns
        -----
        UserWarning
            If there are several. The lowest is returned, and `between` picks another.

        Examples
        --------
        >>> import networkx as nx
        >>> sis = ep.Model({"S + I -> 2I": "lam", "I -> S": "gamma"}, contact="edge")
        >>> theory = ep.quenched_mean_field(sis, nx.star_graph(100))
        >>> round(theory.threshold("lam", at={"gamma": 2}), 9)
        0.2
        """
        symbol, span = self._variants.symbol(parameter), _checked_span(between)
        if not self.model.infected:
            raise ValueError("the model has no infected state: name one with Model(..., infected=)")
        numerics, p = self._variants.setting({} if at is None else at, symbol)
        numerics.flow.require_disease_free_state()
        line = _Invasion(self, numerics, p, self._variants.index(symbol))
        with np.errstate(all="ignore"):
            found = line.thresholds(span)
        if not found:
            where = "" if span is None else f" between {span}"
            raise ValueError(
                f"there is no threshold in {symbol.name!r}{where}: no value of it that keeps the "
                "rates positive changes the stability of the disease-free state on this graph. Try "
                + ("another parameter" if span is None else "a wider range")
                + ", or other values of the rest"
            )
        if len(found) > 1:
            warnings.warn(
                f"the threshold in {symbol.name!r} is not unique, and this is the lowest of "
                f"{len(found)}, {found}: choose another with between=(low, high)",
                stacklevel=2,
            )
        return found[0]

    def endemic_state(self, at: Params | None = None, *, by_class: bool = False) -> xr.Dataset:
        """The steady state that is reached when nearly every node starts infected.

        If it has cases below the `threshold`, the transition is discontinuous.

        Parameters
        ----------
        at : dict, optional
            A value for every parameter. Only a model with no parameters can do without.
        by_class : bool, default False
            Whether to give the densities within each class, and not their mean over the graph.

        Returns
        -------
        xarray.Dataset
            The infected ``density``, and that of every state. If the disease dies out, this is the
            disease-free state, and ``density`` is 0. With `by_class` they are over ``degree`` or
            ``node``.

        Raises
        ------
        ValueError
            If a parameter has no value; if the disease uses up its hosts, as in SIR; or if the
            densities do not settle, because they oscillate or the threshold is very near.

        Examples
        --------
        >>> import networkx as nx
        >>> sis = ep.Model({"S + I -> 2I": "lam", "I -> S": 1}, contact="edge")
        >>> theory = ep.heterogeneous_mean_field(sis, nx.star_graph(4))
        >>> state = theory.endemic_state({"lam": 1}, by_class=True)
        >>> state["degree"].values.tolist(), state["density"].values.round(3).tolist()
        ([1.0, 4.0], [0.333, 0.667])
        """
        by_class = true_or_false("by_class", by_class)
        numerics, p = self._variants.setting({} if at is None else at)
        flow, rates = numerics.flow, self._rates(p)
        if not flow.model.infected:
            raise ValueError("the model has no infected state: name one with Model(..., infected=)")
        if not flow.can_persist:
            raise ValueError(
                "the model has no endemic state, because an outbreak changes the population for "
                "good, as in SIR: follow one with integrate() instead"
            )
        start = self._uniform(flow.seeded(flow.model.infected, _FIRST_INFECTED))
        course = Course(self._equations, start, flow.model.carriers)
        healthy = cache(lambda: self._disease_free(numerics, p))

        def has_died() -> bool:
            if not flow.has_disease_free_state or course.level > _EXTINCT:
                return False
            return self._equations.multiplication(healthy(), rates, flow.model.carriers) <= 1

        if not course.settle(rates, has_died):
            raise ValueError(
                f"the densities have not settled by time {course.time:.3g}. They may oscillate, or "
                "the threshold is very near, or the rates are very unequal: follow them with "
                "integrate() instead"
            )
        x = healthy() if has_died() else course.x
        state = self._table(self._observed(x, by_class), {}, by_class)
        name = unused_symbol("density", self.model.states).name
        return state.assign({name: sum(state[infected] for infected in flow.model.infected)})

    def integrate(
        self, params: Params, *, initial: Mapping[str, Any], times: Any, by_class: bool = False
    ) -> xr.Dataset:
        """The densities over time.

        Parameters
        ----------
        params : dict
            A value or a `schedule` for every parameter.
        initial : dict
            For some states, the fraction of all nodes that start there, at random. The quenched
            theory also takes a list of nodes in place of a fraction. The rest are as in the
            theory's `population` if one was given, and otherwise in the model's first state.
        times : array_like
            When to observe, in order and from 0 on.
        by_class : bool, default False
            Whether to give the densities within each class, and not their mean over the graph.

        Returns
        -------
        xarray.Dataset
            The density of every state, over ``time`` and, with `by_class`, ``degree`` or ``node``.

        Raises
        ------
        ValueError
            If an argument is not valid, or the solver cannot follow the equations.

        Examples
        --------
        >>> theory = ep.quenched_mean_field(ep.models.sir, ep.lattice(5, dimension=1))
        >>> p = {"lam": ep.schedule({0: 3, 1: 0.5}), "gamma": 1}
        >>> course = theory.integrate(p, initial={"I": [2]}, times=[0, 1, 5], by_class=True)
        >>> dict(course.sizes), course["I"].values[0].tolist()
        ({'time': 3, 'node': 5}, [0.0, 0.0, 1.0, 0.0, 0.0])
        """
        by_class, times = true_or_false("by_class", by_class), checked_times(times)
        begins, settings = periods(self.model._by_name(params), times[-1])
        values = [self.model.values(setting) for setting in settings]
        flows = [self._variants.variant(each).flow for each in values]
        width = len(self.model.states) * (len(self._classes) if by_class else 1)
        require_memory(
            len(times) * (200 + 24 * width), f"{width:,} densities at {len(times):,} times"
        )
        carriers = {state for flow in flows for state in flow.model.carriers}
        course = Course(self._equations, self._start(flows[0], initial), carriers)
        rows: list[np.ndarray] = []
        for each, end in zip(values, [*begins[1:], times[-1]], strict=True):
            wanted = times[len(rows) : np.searchsorted(times, end, side="right")]
            rates = self._rates(self._variants.in_order(each))
            course.advance(
                rates, np.append(wanted, end), lambda x: rows.append(self._observed(x, by_class))
            )
            rows.pop()  # the end of the period
        return self._table(np.stack(rows, axis=1), {"time": times}, by_class)

    def _rates(self, p: np.ndarray) -> np.ndarray:
        values = dict(zip(map(sp.Symbol, self.parameters), p.tolist(), strict=True))
        return np.array([evaluate(move.rate, values) for move in self.model._moves])

    def _uniform(self, densities: Any) -> np.ndarray:
        """The same densities in every class."""
        return np.outer(np.array(densities, dtype=float), np.ones(len(self._classes)))

    def _start(self, flow: Any, initial: Any) -> np.ndarray:
        states, graph = self.model.states, self._graph
        refuse_snapshot("initial", initial)
        items = initial.items() if isinstance(initial, Mapping) else ()
        named = {state: x for state, x in items if np.iterable(x) and not isinstance(x, str)}
        if not named:
            shares = self._variants.start(flow, initial)
            return self._uniform([shares.get(state, 0) for state in states])
        if self._dimension != "node":
            raise ValueError(
                "initial names nodes, but the heterogeneous mean field knows only their degrees: "
                "give fractions, or use quenched_mean_field"
            )
        # Only the names are looked up here. The other nodes are shared out below.
        lists = dict.fromkeys(states[1:], 0) | named
        index_of = graph._number_of if graph._labels else None
        start = checked_start([flow.model], lists, graph.size, index_of)
        given = {state: 0 if state in named else share for state, share in initial.items()}
        fractions, free = (
            checked_shares(self.model, "initial", given),
            graph.size - len(start.nodes),
        )
        if (total := float(sum(fractions.values())) + 1 - free / graph.size) > 1 + 1e-9:
            raise ValueError(f"the initial states add up to {total:g} of the nodes: at most 1 fits")
        rest = {
            state: min(float(x) * graph.size / max(free, 1), 1) for state, x in fractions.items()
        }
        x = self._start(flow, rest) if free else self._uniform(np.zeros(len(states)))
        x[:, start.nodes] = np.eye(len(states))[:, start.node_states.ravel()]
        return x

    def _disease_free(self, numerics: Numerics, p: np.ndarray) -> np.ndarray:
        """Where the healthy settle. Their contacts and mobility may make the classes differ."""
        flow = numerics.flow
        if flow.has_healthy_contacts:
            x = self._uniform([flow.population.get(state, 0) for state in self.model.states])
        else:
            x = self._uniform(numerics.disease_free(p))
        rates = self._rates(p) * self._is_harmless(flow.model)
        fastest = rates.max() * max(self._classes.mean_degree, 1)
        if abs(self._equations.change(x, rates)).max() <= _ROUNDING * fastest:
            return x
        course = Course(self._equations, x, ())
        if not course.settle(rates):
            raise ValueError(
                "contacts or movement among the healthy do not settle into a disease-free state on "
                "this graph: follow the equations with integrate() instead"
            )
        return course.x.clip(0, 1)

    def _is_harmless(self, form: Model) -> np.ndarray:
        """For each move, whether it has nothing to do with the carriers."""
        carriers = set(form.carriers)
        return np.array([carriers.isdisjoint([*x.before, *x.after]) for x in self.model._moves])

    def _observed(self, x: np.ndarray, by_class: bool) -> np.ndarray:
        return (x if by_class else x @ self._classes.shares).clip(0, 1)

    def _table(self, densities: np.ndarray, axes: dict[str, Any], by_class: bool) -> xr.Dataset:
        """`densities` is over the state, the `axes`, and perhaps the class."""
        dimensions = [*axes, self._dimension] if by_class else [*axes]
        if by_class:
            axes = axes | {
                name: (self._dimension, x) for name, x in self._classes.coordinates.items()
            }
        if clashes := [state for state in self.model.states if state in axes]:
            raise ValueError(f"the state {clashes[0]!r} has the name of a coordinate: rename it")
        rows = zip(self.model.states, densities, strict=True)
        return xr.Dataset({state: (dimensions, row) for state, row in rows}, axes)


class _Invasion(Line):
    """The mean field's search for thresholds, with the growth of a rare disease on the graph."""

    def __init__(
        self, theory: NetworkTheory, numerics: Numerics, p: np.ndarray, index: int
    ) -> None:
        super().__init__(numerics, p, index)
        self._theory = theory
        self._harmless_rates: np.ndarray | None = None

    def growth(self, value: float) -> float:
        """A number between -1 and 1 that has the sign of the growth rate."""
        theory, p, form = self._theory, self.at(value), self.numerics.flow.model
        rates = theory._rates(p)
        harmless = rates * theory._is_harmless(form)
        if self._harmless_rates is None or (harmless != self._harmless_rates).any():
            self._healthy, self._harmless_rates = theory._disease_free(self.numerics, p), harmless
        factor = theory._equations.multiplication(self._healthy, rates, form.carriers)
        return (factor - 1) / (factor + 1)


def heterogeneous_mean_field(
    model: Model,
    graph: Any,
    *,
    weight: str | bool | None = None,
    population: Mapping[str, float] | None = None,
) -> NetworkTheory:
    """The mean field of a model on a graph of which only the degrees are known.

    All nodes of one degree are alike, and each edge leads to a node that is drawn in proportion to
    its degree. So SIS with ``contact="edge"`` has the threshold ``<k> / <k**2>``, in units of the
    rate of recovery.

    Parameters
    ----------
    model : Model
        The reactions, with any contact rule and any mobility.
    graph : graph
        Any graph that `simulate` takes. On a directed one, a node has an in-degree and an
        out-degree.
    weight : str or bool, optional
        As in `simulate`. A node's degree is then the sum of its edges' weights.
    population : dict, optional
        The fraction of the nodes in each state before the disease arrives, as in `mean_field`. It
        is the same for every degree.

    Returns
    -------
    NetworkTheory
        With methods for the threshold, the endemic state and time courses.

    Raises
    ------
    ValueError
        If the graph or its weights cannot be read, or `population` is not valid.
    TypeError
        If `model` is not a `Model`, or `graph` not a graph.

    Examples
    --------
    >>> import networkx as nx
    >>> sis = ep.Model({"S + I -> 2I": "lam", "I -> S": 1}, contact="edge")
    >>> round(ep.heterogeneous_mean_field(sis, nx.star_graph(9)).threshold("lam"), 9)
    0.2
    """
    return NetworkTheory(model, as_graph(graph, weight), by_degree, population)


def quenched_mean_field(
    model: Model,
    graph: Any,
    *,
    weight: str | bool | None = None,
    population: Mapping[str, float] | None = None,
) -> NetworkTheory:
    """The mean field of a model on a graph of which every edge is known.

    Each node has its own probability for each state, and neighbours are taken to be independent.
    So SIS with ``contact="edge"`` has the threshold one over the largest eigenvalue of the
    adjacency matrix, in units of the rate of recovery.

    Parameters
    ----------
    model : Model
        The reactions, with any contact rule and any mobility.
    graph : graph
        Any graph that `simulate` takes.
    weight : str or bool, optional
        As in `simulate`.
    population : dict, optional
        The probability of each state before the disease arrives, as in `mean_field`. It is the
        same for every node.

    Returns
    -------
    NetworkTheory
        With methods for the threshold, the endemic state and time courses.

    Raises
    ------
    ValueError
        If the graph or its weights cannot be read, `population` is not valid, or the equations
        would not fit in memory.
    TypeError
        If `model` is not a `Model`, or `graph` not a graph.

    Examples
    --------
    >>> import networkx as nx
    >>> sis = ep.Model({"S + I -> 2I": "lam", "I -> S": 1}, contact="edge")
    >>> round(ep.quenched_mean_field(sis, nx.star_graph(9)).threshold("lam"), 6)
    0.333333
    """
    return NetworkTheory(model, as_graph(graph, weight), by_node, population)
