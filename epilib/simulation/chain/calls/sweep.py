"""What the calls on a graph share: the model at each point of the sweep, and the checks on it."""

import hashlib
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from epilib._common.checks import real_number, require_memory
from epilib.graphs import Graph
from epilib.model import Model
from epilib.model.carriers import groups_of
from epilib.model.rates import evaluate
from epilib.model.schedules import Schedule, periods
from epilib.simulation.chain.job import (
    CAN_FALL_ILL,
    CARRIES,
    INFECTED,
    NEW_CASE,
    Setting,
    move_table,
)
from epilib.simulation.ensemble import Ensemble
from epilib.simulation.streams import stream_key
from epilib.starts.nodes import Start, checked_start
from epilib.starts.snapshots import GENERATION, generation_of, is_snapshot, snapshot_start

_MOST_STATES = 127  # a node's state is kept in one byte


class ModelSweep:
    """A model on a graph, at every point of an ensemble.

    `forms` holds the model as it acts at each point and stage, where a rate that is zero throughout
    removes its reaction. `begins` are the times at which the periods of any schedules begin.
    """

    def __init__(self, model: Model, graph: Graph, ensemble: Ensemble, until: float = 0) -> None:
        self.model, self.graph, self.ensemble = model, graph, ensemble
        self.moves, self._model_moves = move_table(model), model._moves
        self.begins, _ = periods(ensemble.fixed, until)
        count = ensemble.points * ensemble.stages * (len(self.begins) - 1)
        require_memory(count * table_bytes(model), f"{count:,} changes of the rates")
        self.forms: list[Model] = []
        acting = cache(self._acting)
        reactions, rows = len(model.reactions), []
        for values in ensemble.settings():
            rates = np.array([self._rates(each) for each in periods(values, until)[1]])
            form, roles = acting(tuple(rates[:, :reactions].max(axis=0) > 0))
            swaps = rates[:, reactions : reactions + 1 if self.moves.swaps_alike else None]
            mobilities = swaps.flat if swaps.any() else ()
            key = ensemble.new_key(*rates[:, :reactions].flat, *mobilities, *self.begins[1:])
            self.forms.append(form)
            rows.append((rates, roles, key))
        shape = ensemble.points, ensemble.stages
        columns = (np.array(column) for column in zip(*rows, strict=True))
        by_point = (column.reshape(*shape, *column.shape[1:]) for column in columns)
        self.settings = [Setting(*point) for point in zip(*by_point, strict=True)]

    def _rates(self, params: Mapping[str, Any]) -> list[float]:
        values = self.model.values(params)
        by_formula = {rate: evaluate(rate, values) for rate in {m.rate for m in self._model_moves}}
        return [by_formula[move.rate] for move in self._model_moves]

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

    def start(self, initial: Any) -> tuple[Start, Any]:
        """The checked start, and what to record of it."""
        model, graph = self.model, self.graph
        if is_snapshot(initial):
            start = snapshot_start(initial, model.states, node_labels(graph), self.ensemble.runs)
            # Calls that go on from one another under one seed must not replay their noise, even
            # where nothing has happened in between.
            generation, states = generation_of(initial), start.node_states.astype(np.int8)
            salt = stream_key(f"{generation} {hashlib.sha256(states[0].tobytes()).hexdigest()}")
            self.settings = [each._replace(keys=each.keys ^ salt) for each in self.settings]
            return start, xr.DataArray(states, dims=("run", "node"), attrs={GENERATION: generation})
        forms = list({id(form): form for form in self.forms}.values())
        start = checked_start(
            forms, initial, graph.size, graph._number_of if graph._labels else None
        )
        return start, start.as_given(model.states, initial)

    def require_resolvable(self, strength: float, last: float) -> None:
        """Refuse rates whose steps in time would be lost to rounding.

        `strength` is the most by which the graph multiplies the rate of a contact.
        """
        highest = np.max([setting.rates.max(axis=(0, 1)) for setting in self.settings], axis=0)
        for move, rate in zip(self._model_moves, highest.tolist(), strict=True):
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


def value_or_schedule(name: str, value: Any) -> float | Schedule:
    if isinstance(value, Mapping):
        raise TypeError(f"parameter {name!r} is a dict: for values in time, wrap it in ep.schedule")
    return value if isinstance(value, Schedule) else real_number(f"parameter {name!r}", value)


def table_bytes(model: Model) -> int:
    """The general engine keeps a table over pairs of states for each setting of the rates."""
    return 500 * (len(model.states) + 1) ** 2


def require_infected(model: Model, option: str) -> None:
    if not model.infected:
        raise ValueError(f"{option} needs an infected state: name one with Model(..., infected=)")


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


def node_labels(graph: Graph) -> np.ndarray:
    """Integers as they are and anything else as text, since netCDF stores nothing more."""
    if graph._labels is None:
        return np.arange(graph.size)
    if all(
        isinstance(label, int | np.integer) and abs(int(label)) < 2**63 for label in graph._labels
    ):
        return np.array(graph._labels)
    as_text = repr if len(set(map(str, graph._labels))) < graph.size else str
    return np.array([as_text(label) for label in graph._labels])
