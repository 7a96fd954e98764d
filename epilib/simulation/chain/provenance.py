"""A model, a graph and a start as attributes of a result, and back."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from epilib.graphs import Graph, as_graph, complete_graph, lattice
from epilib.model import Model
from epilib.simulation.ensemble import Ensemble
from epilib.simulation.record import Record, encoded
from epilib.starts.nodes import Start


def setting_record(model: Model, graph: Graph, ensemble: Ensemble) -> dict[str, Any]:
    record: dict[str, Any] = {"model": model._arguments(), "params": ensemble.fixed | ensemble.axes}
    record |= {"graph": repr(graph), "graph_kind": graph._kind, "nodes": graph.size}
    if graph._geometry and not graph._geometry.is_square:
        record |= graph._geometry._asdict()
    if (matrix := graph._edges) is not None:
        record["graph_offsets"] = encoded(matrix.indptr, "<i8")
        record["graph_heads"] = encoded(matrix.indices, "<u4")
        if (matrix.data != 1).any():
            record["graph_weights"] = encoded(matrix.data, "<f8")
    if graph._weight is not None:
        record["weight"] = [graph._weight]
    if graph._labels == list(range(graph.size if graph._labels else 0)):
        record["graph_labels"] = []
    elif graph._labels and all(map(_fits_json, graph._labels)):
        record["graph_labels"] = graph._labels
    return record


def start_record(model: Model, initial: Mapping[str, Any], start: Start) -> dict[str, Any]:
    """Nodes are recorded by their number in the stored edges."""
    return {
        state: start.nodes[start.node_states == model.states.index(state)]
        if np.iterable(share)
        else float(share)
        for state, share in initial.items()
    }


def recorded_arguments(record: Record, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments with which `simulate` makes this result again, given the `changes`."""
    arguments = recorded_setting(record, changes)
    return arguments | {
        "initial": recorded_start(record, arguments["graph"], changes),
        "times": record.times(),
        "reactivate": record.flag("reactivate"),
        "carry": record.text("carry") or None,
        "snapshots": record.flag("snapshots"),
    }


def recorded_setting(record: Record, changes: Mapping[str, Any]) -> dict[str, Any]:
    graph, model = _recorded_graph(record), record.value("model", dict)
    known = {"reactions", "infected", "contact", "mobility"}
    if "reactions" not in model or not model.keys() <= known:
        raise record.damaged("model", f"it has the entries {list(model)}")
    return {
        "model": Model(**model),
        "graph": graph,
        "weight": _recorded_weight(record, graph, changes),
        "params": record.value("params", dict),
    }


def _recorded_graph(record: Record) -> Graph:
    size, kind = record.value("nodes", int), record.text("graph_kind")
    if kind == "complete":
        return complete_graph(size)
    if kind == "lattice" and size > 0 and math.isqrt(size) ** 2 == size:
        return lattice(math.isqrt(size))
    if kind == "other lattice":
        return lattice(*(record.value(name, int) for name in ("side", "dimension", "neighbours")))
    if kind != "edges":
        raise record.damaged("graph_kind", f"there is no graph {kind!r} of {size} nodes")
    offsets, heads = record.array("graph_offsets", "<i8"), record.array("graph_heads", "<u4")
    weighted = "graph_weights" in record
    weights = record.array("graph_weights", "<f8") if weighted else np.ones(len(heads))
    try:
        graph = as_graph(sparse.csr_array((weights, heads, offsets), (size, size)), weight=True)
    except ValueError as error:
        raise record.damaged("graph_heads", error) from None
    labels = None
    if "graph_labels" in record:
        labels = list(map(_hashable, record.value("graph_labels", list))) or list(range(size))
        if not all(map(_fits_json, labels)) or len(set(labels)) != size or len(labels) != size:
            raise record.damaged("graph_labels", f"it does not name {size} different nodes")
    weight = next(iter(record.value("weight", list)), None) if "weight" in record else None
    return replace(graph, _description=record.text("graph"), _labels=labels, _weight=weight)


def _recorded_weight(record: Record, graph: Graph, changes: Mapping[str, Any]) -> Any:
    if "graph" not in changes:
        if "weight" in changes:
            raise ValueError("the record holds one set of weights only: give graph= with weight=")
        return None
    if graph._weight is None and "graph_weights" in record and "weight" not in changes:
        raise ValueError("the record does not say where its weights came from: give weight= too")
    return graph._weight or None


def recorded_start(record: Record, graph: Graph, changes: Mapping[str, Any]) -> Any:
    initial = record.value("initial", dict, type(None))
    unnamed = graph._labels is None and repr(graph).startswith("networkx")
    used = changes.get("initial", initial)
    names_nodes = isinstance(used, Mapping) and any(map(np.iterable, used.values()))
    if unnamed and names_nodes and ("graph" in changes) != ("initial" in changes):
        raise ValueError(
            "the record does not hold the names of the graph's nodes: give both graph= and initial="
        )
    for state, nodes in (initial or {}).items():
        if isinstance(nodes, list) and graph._labels:
            if not all(type(node) is int and 0 <= node < graph.size for node in nodes):
                raise record.damaged("initial", f"{nodes} are not numbers of nodes")
            initial[state] = [graph._labels[node] for node in nodes]
    return initial


def _fits_json(label: Any) -> bool:
    if isinstance(label, tuple):
        return all(map(_fits_json, label))
    return isinstance(label, int | float | str | np.integer)


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label
