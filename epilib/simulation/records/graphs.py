"""A graph, and the nodes that a start names, as attributes of a result and back."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from epilib.graphs import Graph, as_graph, complete_graph, lattice
from epilib.simulation.records.attributes import DEEPEST, Attributes, encoded


def write_graph(name: str, graph: Graph) -> dict[str, Any]:
    record: dict[str, Any] = {name: repr(graph), "graph_kind": graph._kind, "nodes": graph.size}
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


def read_graph(record: Attributes, name: str) -> Graph:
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
    except (ValueError, OverflowError) as error:
        why = f"with 'graph_offsets' it makes no graph of {size} nodes: {error}"
        raise record.damaged("graph_heads", why) from None
    labels = None
    if "graph_labels" in record:
        labels = list(map(_hashable, record.value("graph_labels", list))) or list(range(size))
        if not all(map(_fits_json, labels)) or len(set(labels)) != size or len(labels) != size:
            raise record.damaged("graph_labels", f"it does not name {size} different nodes")
    weight = next(iter(record.value("weight", list)), None) if "weight" in record else None
    return replace(graph, _description=record.text(name), _labels=labels, _weight=weight)


def weight_for(record: Attributes, graph: Graph, changes: Mapping[str, Any]) -> Any:
    """The argument `weight`, which only a new graph needs: the stored edges have theirs."""
    if "graph" not in changes:
        if "weight" in changes:
            raise ValueError("the record holds one set of weights only: give graph= with weight=")
        return None
    if graph._weight is None and "graph_weights" in record and "weight" not in changes:
        raise ValueError("the record does not say where its weights came from: give weight= too")
    return graph._weight or None


def by_name(record: Attributes, initial: Any, graph: Graph, changes: Mapping[str, Any]) -> Any:
    """A stored start, with the nodes' names in place of their numbers."""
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


def _fits_json(label: Any, depth: int = 2) -> bool:
    if isinstance(label, tuple):
        return depth < DEEPEST and all(_fits_json(part, depth + 1) for part in label)
    return isinstance(label, int | float | str | np.integer)


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label
