"""What the calls on a graph share: the model at each point of the sweep, and the checks on it."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from epilib.graphs import Graph
from epilib.model import Model
from epilib.model.carriers import groups_of
from epilib.model.rates import evaluate
from epilib.simulation.chain.job import (
    CAN_FALL_ILL,
    CARRIES,
    INFECTED,
    NEW_CASE,
    Setting,
    move_table,
)
from epilib.simulation.ensemble import Ensemble
from epilib.starts.nodes import Start, checked_start

_MOST_STATES = 127  # a node's state is kept in one byte


class Sweep:
    """A model on a graph, at every point of an ensemble.

    `forms` holds the model as it acts at each point and stage, where a rate of zero removes its
    reaction.
    """

    def __init__(self, model: Model, graph: Graph, ensemble: Ensemble) -> None:
        self.model, self.graph, self.ensemble = model, graph, ensemble
        self.moves, self._written = move_table(model), model._moves
        self.forms: list[Model] = []
        acting = cache(self._acting)
        reactions, rows = len(model.reactions), []
        for values in ensemble.settings():
            checked = model.values(values)
            by_formula = {rate: evaluate(rate, checked) for rate in {m.rate for m in self._written}}
            rates = np.array([by_formula[move.rate] for move in self._written])
            form, roles = acting(tuple(rates[:reactions] > 0))
            key = ensemble.new_key(
                *rates[:reactions], *dict.fromkeys(filter(None, rates[reactions:]))
            )
            self.forms.append(form)
            rows.append((rates, roles, key))
        shape = ensemble.points, ensemble.stages, -1
        columns = (np.reshape(column, shape) for column in zip(*rows, strict=True))
        self.settings = [Setting(*point) for point in zip(*columns, strict=True)]

    def _acting(self, on: tuple[bool, ...]) -> tuple[Model, list[int]]:
        form = self.model._switched(on)
        case = form.infected[:1]
        hosts = {
            x for group in groups_of(form.states, form._live) if group & {*case} for x in group
        }
        holders = {CARRIES: form.carriers, INFECTED: form.infected, NEW_CASE: case}
        return form, [
            sum(role for role, states in (holders | {CAN_FALL_ILL: hosts}).items() if x in states)
            for x in form.states
        ]

    def start(self, initial: Mapping[str, Any]) -> Start:
        forms, graph = list({id(form): form for form in self.forms}.values()), self.graph
        return checked_start(
            forms, initial, graph.size, graph._number_of if graph._labels else None
        )

    def require_resolvable(self, strength: float, last: float) -> None:
        """Refuse rates whose steps in time would be lost to rounding.

        `strength` is the most by which the graph multiplies the rate of a contact.
        """
        highest = np.max([setting.rates.max(axis=0) for setting in self.settings], axis=0)
        for move, rate in zip(self._written, highest.tolist(), strict=True):
            rate *= strength if len(move.before) > 1 and not move._is_swap else 1
            if rate * last > 1e15 or rate > 1e250 or 0 < rate < 1e-250:
                what = "mobility" if move._is_swap else f"reaction '{move}'"
                raise ValueError(
                    f"{what} has a rate of {rate:g} per node, which floating point cannot follow "
                    f"until time {last:g}: change the rate or the times"
                )

    def record(self) -> dict[str, Any]:
        """The arguments that all of these calls have."""
        return {"model": self.model, "params": self.ensemble.values, "graph": self.graph}


def require_nodes_fit(model: Model, graph: Graph, lists: int) -> None:
    """Refuse what the engines' narrow integers cannot hold, with so many lists of all nodes."""
    if (states := len(model.states)) > _MOST_STATES:
        raise ValueError(
            f"a node can be in one of {_MOST_STATES} states, and the model has {states}"
        )
    if graph.size >= 2**32 // lists - 64:
        raise ValueError(
            f"a graph of {graph.size:,} nodes is too large: nodes times states must be under 2^32"
        )
