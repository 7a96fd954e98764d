"""`events`: one run, with every change of a node."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epilib._common.checks import real_number, require_memory, true_or_false
from epilib.graphs import Graph, as_graph
from epilib.model import Model, checked_model
from epilib.simulation.chain.calls.sweep import (
    ModelSweep,
    require_infected,
    require_nodes_fit,
    value_or_schedule,
)
from epilib.simulation.chain.events import trajectories
from epilib.simulation.chain.job import NOBODY, MoveTable, Protocol
from epilib.simulation.ensemble import Ensemble


def events(
    model: Model,
    graph: Any,
    params: Mapping[str, Any],
    *,
    initial: Any,
    until: float,
    seed: int | None = None,
    weight: str | bool | None = None,
    stop_at_extinction: bool = False,
) -> pd.DataFrame:
    """Every event of one exact run, with who infected whom.

    Parameters
    ----------
    model, graph, weight, stop_at_extinction
        As in `simulate`.
    initial : dict or snapshot
        As in `simulate`. The start is not among the events: to know where the first cases are, name
        them in `initial`.
    params : dict
        A value or a `schedule` for each parameter.
    until : float
        When the run ends.
    seed : int, optional
        The same seed gives the same run. A missing one is generated, and kept in ``attrs["seed"]``.

    Returns
    -------
    pandas.DataFrame
        A row for each change of a node, in order of time. A move that changes two nodes has two
        rows. The columns are:

        time
            When it happened.
        node
            Which node changed, by the graph's own name for it.
        before, after
            Its old and its new state.
        cause
            The node that it met, or missing if it changed by itself. In a swap, or a contact that
            changes both, each is the other's cause.
        second_cause
            The other of two partners. Only a model with such a reaction has this column.
        reaction
            The reaction as it was written, or ``"mobility"`` for a swap.

    Raises
    ------
    ValueError, TypeError
        As for `simulate`; also if a parameter is an array, or the events would not fit in memory.

    Examples
    --------
    >>> import networkx as nx
    >>> chain = nx.path_graph(["Ann", "Bob", "Cy"])
    >>> p = {"lam": 1, "gamma": 0}
    >>> log = ep.events(ep.models.sir, chain, p, initial={"I": ["Ann"]}, until=1000, seed=1)
    >>> log[["node", "before", "after", "cause"]]
      node before after cause
    0  Bob      S     I   Ann
    1   Cy      S     I   Bob
    """
    model, graph = checked_model(model), as_graph(graph, weight)
    until = real_number("until", until, minimum=0)
    stop_at_extinction = true_or_false("stop_at_extinction", stop_at_extinction)
    if stop_at_extinction:
        require_infected(model, "stop_at_extinction")
    ensemble = Ensemble("events", model._by_name(params), 1, seed, None, check=value_or_schedule)
    if ensemble.axes:
        name = next(iter(ensemble.axes))
        raise ValueError(f"events makes one run, but {name!r} is an array: give it one value")
    require_memory((4 * len(model.states) + 9) * graph.size, f"a run on {graph.size:,} nodes")
    require_nodes_fit(model, graph, lists=len(model.states))
    sweep = ModelSweep(model, graph, ensemble, until)
    protocol = Protocol(
        start=sweep.start(initial)[0],
        times=np.array([until]),
        reactivate=False,
        snapshots=False,
        stop_at_extinction=stop_at_extinction,
        incidence=True,
        begins=sweep.begins,
    )
    job = trajectories.job_for(sweep.moves, model.contact, graph, protocol)
    sweep.require_resolvable(float(job.network.ceilings[0].max()), until)
    pieces = ensemble.pieces([trajectories.point_for(job, *sweep.settings)])
    table = _table(
        model, graph, sweep.moves, ensemble.run(trajectories.log_events, job, pieces).events
    )
    table.attrs["seed"] = ensemble.seed
    return table


def _table(model: Model, graph: Graph, moves: MoveTable, log: np.ndarray) -> pd.DataFrame:
    # An event has a row for each of its first two nodes that changes.
    event, place = np.nonzero((moves.before != moves.after)[log["move"], :2])
    log, move = log[event], log["move"][event]
    states = np.array(model.states, dtype=object)
    written = np.array([*model._written, *["mobility"] * moves.is_swap.sum()], dtype=object)
    columns = {
        "time": log["time"],
        "node": _names(graph, np.where(place, log["partner"], log["node"]), may_lack=False),
        "before": states[moves.before[move, place]],
        "after": states[moves.after[move, place]],
        "cause": _names(graph, np.where(place, log["node"], log["partner"])),
    }
    if (moves.before[:, 2] != NOBODY).any():
        columns["second_cause"] = _names(graph, log["second_partner"])
    return pd.DataFrame(columns | {"reaction": written[move]})


def _names(graph: Graph, numbers: np.ndarray, may_lack: bool = True) -> Any:
    """Whole numbers stay whole where some are missing, and any other name stays what it is."""
    labels = graph._labels
    if labels is not None and not all(type(x) is int and abs(x) < 2**63 for x in labels):
        by_number = np.fromiter([*labels, None], dtype=object)  # NOBODY picks the last
        return pd.Series(by_number[numbers], dtype=object)
    names = numbers if labels is None else np.array(labels, np.int64)[numbers]
    return pd.arrays.IntegerArray(names, numbers == NOBODY) if may_lack else names
