"""From the values that a user gives to the equations that are in effect at those values."""

from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import sympy as sp

from epilib._common.checks import real_number, suggestion
from epilib.model import Model
from epilib.model.carriers import arrows_of, reachable
from epilib.model.moves import Move
from epilib.model.rates import by_name, vanishes
from epilib.model.schedules import periods
from epilib.starts.fractions import (
    Shares,
    checked_shares,
    healthy_population,
    initial_shares,
    require_healthy,
)
from epilib.starts.nodes import require_one_group
from epilib.theory.deterministic.continuation import Line, has_room
from epilib.theory.deterministic.flow import Flow
from epilib.theory.deterministic.moments import Moments, unused_symbol
from epilib.theory.deterministic.numerics import Numerics, Period
from epilib.theory.mass_action import on_regular_graph

Params = Mapping[str, Any]


class Variants:
    """A theory's equations, compiled once for each set of moves whose rate is not zero."""

    def __init__(
        self,
        model: Model,
        moments: Callable[[Sequence[Move]], Moments],
        degree: sp.Expr,
        least_degree: int,
        population: Mapping[str, float] | None,
    ) -> None:
        self.model = model
        self._moments = moments
        self._moves = on_regular_graph(model, degree)
        self._degree, self._least_degree = degree, least_degree
        named = [degree.name] if degree.is_Symbol else []
        self.parameters = tuple(dict.fromkeys([*model.parameters, *named]))
        self.density = unused_symbol("rho", [*model.states, *self.parameters])
        self._population = checked_shares(
            model, "population", {} if population is None else population
        )
        if len(model.infected) == 1:  # of several, one may cease to be so at a rate of zero
            require_healthy(self._population, model.infected)
        self.population_given = population is not None
        self._compiled: dict[tuple[Any, ...], Numerics] = {}

    def symbol(self, name: Any) -> sp.Symbol:
        if str(name) not in self.parameters:
            raise ValueError(f"unknown parameter {name!r}: {suggestion(name, self.parameters)}")
        return sp.Symbol(str(name))

    def index(self, symbol: sp.Symbol) -> int:
        return self.parameters.index(symbol.name)

    def values(self, params: Params, free: Sequence[str] = ()) -> dict[sp.Symbol, float]:
        degree = str(self._degree)
        if degree not in self.parameters or not isinstance(params, Mapping):
            return self.model.values(params, free)
        given = {self.symbol(name).name: value for name, value in params.items()}
        values = self.model.values({x: given[x] for x in self.model.parameters if x in given}, free)
        if degree in free:
            return values
        if degree not in given:
            raise ValueError(f"missing parameter {degree!r}: give the number of neighbours")
        least = 2 * self._least_degree
        return values | {self._degree: real_number(f"parameter {degree!r}", given[degree], least)}

    def in_order(self, values: Mapping[sp.Symbol, float]) -> np.ndarray:
        return np.array([values.get(sp.Symbol(name), np.nan) for name in self.parameters])

    def setting(self, at: Params, *free: sp.Symbol) -> tuple[Numerics, np.ndarray]:
        values = self.values(at, [symbol.name for symbol in free])
        numerics, p = self.variant(values, from_population=True), self.in_order(values)
        self.require_population(numerics.flow)
        if free and not has_room(numerics, p):
            self.values({**dict.fromkeys(map(str, free), 0.5), **at})  # names the rate at fault
        return numerics, p

    def variant(self, values: Mapping[sp.Symbol, float], from_population: bool = False) -> Numerics:
        """The equations without the reactions that these values switch off.

        A rate of zero changes more than a number: with no vaccination, nobody ends up vaccinated.
        """
        return self._with_moves(self._switched_on(values), from_population)

    def in_time(self, params: Params, until: float) -> tuple[Numerics, list[Period]]:
        """The equations with every move that ever occurs, and those of each period."""
        begins, settings = periods(by_name(self.parameters, params), until)
        values = [self.values(setting) for setting in settings]
        if self._least_degree and len({each.get(self._degree) for each in values}) > 1:
            raise ValueError(
                f"the degree {str(self._degree)!r} cannot follow a schedule, as pairs are the "
                "edges of one graph: give it a constant"
            )
        switches = [self._switched_on(each) for each in values]
        ever = tuple(any(column) for column in zip(*switches, strict=True))
        return self._with_moves(ever), [
            Period(begin, self._with_moves(on), self.in_order(each))
            for begin, on, each in zip(begins, switches, values, strict=True)
        ]

    def _switched_on(self, values: Mapping[sp.Symbol, float]) -> tuple[bool, ...]:
        return tuple(not vanishes(move.rate, values) for move in self._moves)

    def _with_moves(self, on: tuple[bool, ...], from_population: bool = False) -> Numerics:
        model, live = self.model._switched(on), tuple(compress(self._moves, on))
        population = healthy_population(model, self._population)
        if from_population:
            # Contacts of a state that nobody ever enters would put 0/0 into the closure.
            entered = reachable([*population, *model.carriers], arrows_of(live))
            idle = [move for move in live if any(x not in entered for x, _ in move._changes)]
            if any(move._partners for move in idle):
                live = tuple(move for move in live if move not in idle)
        if (key := (on, live)) not in self._compiled:
            flow = Flow(model, live, self._moments(live), population, self.density)
            bounds = [self._degree - self._least_degree] if self._degree.is_Symbol else []
            self._compiled[key] = Numerics(flow, list(map(sp.Symbol, self.parameters)), bounds)
        return self._compiled[key]

    def require_population(self, flow: Flow) -> None:
        require_healthy(self._population, flow.model.carriers)
        if not self.population_given:
            advice = "give population=, the fraction of nodes in each healthy state"
            require_one_group(flow.model, advice)

    def line(self, parameter: sp.Symbol, at: Params | None) -> Line:
        numerics, p = self.setting({} if at is None else at, parameter)
        numerics.require_resolved(p)
        return Line(numerics, p, self.index(parameter))

    def start(self, flow: Flow, initial: Any) -> Shares:
        require_healthy(self._population, flow.model.carriers)
        population = dict(flow.population) if self.population_given else None
        return initial_shares(flow.model, initial, population)
