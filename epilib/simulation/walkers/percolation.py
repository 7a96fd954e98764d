"""Clusters of nodes on a torus, by the union-find method of Newman and Ziff.

Each node keeps its displacement from its parent. A bond inside one cluster closes a loop, and the
loop winds round the torus if the displacements along it do not cancel.
"""

from typing import Any

import numpy as np
import xarray as xr

from epilib._common.checks import require_memory
from epilib.simulation.jit import helper, kernel
from epilib.simulation.walkers.field import wrapped

ALONG_X, ALONG_Y = 1, 2
# The columns of a forest. A root has minus its cluster's size as its parent; an empty node has a
# row of zeros.
PARENT, _DX, _DY, WINDING = range(4)
_FILLED = 4


def new_forest(nodes: int) -> np.ndarray:
    return np.zeros((nodes, 4), np.int32)


@helper
def _root(forest: np.ndarray, node: int) -> tuple[int, int, int]:
    """The root of a node's cluster, and the displacement from the node to it."""
    root, dx, dy = node, 0, 0
    while forest[root, PARENT] >= 0:
        root, dx, dy = forest[root, PARENT], dx + forest[root, _DX], dy + forest[root, _DY]
    if root != node:
        forest[node, PARENT], forest[node, _DX], forest[node, _DY] = root, dx, dy
    return root, dx, dy


@helper
def _join(forest: np.ndarray, node: int, neighbour: int, east: int, south: int) -> int:
    """Add the bond to a neighbour, and return the directions in which their cluster winds."""
    a, ax, ay = _root(forest, node)
    b, bx, by = _root(forest, neighbour)
    dx, dy = east + bx - ax, south + by - ay  # From a to b, by way of the bond.
    if a == b:
        forest[b, WINDING] |= ALONG_X * (dx != 0) | ALONG_Y * (dy != 0)
    else:
        if forest[a, PARENT] < forest[b, PARENT]:
            a, b, dx, dy = b, a, -dx, -dy
        forest[b, PARENT] += forest[a, PARENT]
        forest[b, WINDING] |= forest[a, WINDING]
        forest[a, PARENT], forest[a, _DX], forest[a, _DY] = b, dx, dy
    return forest[b, WINDING] & (ALONG_X | ALONG_Y)


@kernel
def plant(forest: np.ndarray, nodes: np.ndarray, width: int, height: int) -> int:
    """Fill `nodes` of an empty forest in turn; the place of the one that first wraps, or -1."""
    first_wrap = -1
    for k, node in enumerate(nodes):
        y = np.int64(np.uint32(node) // np.uint32(width))
        x = node - y * width
        forest[node, PARENT], forest[node, WINDING] = -1, _FILLED
        for east, south in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            neighbour = wrapped(y + south, height) * width + wrapped(x + east, width)
            if forest[neighbour, WINDING]:
                winding = _join(forest, node, neighbour, east, south)
                if winding and first_wrap < 0:
                    first_wrap = k
    return first_wrap


@kernel
def _roots(forest: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.array([_root(forest, np.int64(node))[0] for node in nodes], np.int64)


def clusters(occupied: Any) -> xr.Dataset:
    """The clusters of a pattern on a torus. Nodes are neighbours along rows and columns.

    A cluster *wraps* if a closed path in it winds round the torus. Touching two opposite edges is
    not enough.

    Parameters
    ----------
    occupied : array_like of bool
        Two-dimensional. Its opposite edges are joined.

    Returns
    -------
    xarray.Dataset
        With these variables:

        size
            Over `cluster`, largest first: the number of nodes.
        wraps_x, wraps_y, wraps
            Over `cluster`: whether it winds along the rows, along the columns, or either way.
        label
            Over `y` and `x`: each node's cluster, or -1 for an empty node.

    Raises
    ------
    ValueError, TypeError
        If `occupied` is not a table of booleans, or of 0 and 1.

    Examples
    --------
    >>> found = ep.clusters([[1, 1, 1], [0, 0, 0], [0, 1, 0], [0, 0, 0]])
    >>> found["size"].values.tolist(), found["wraps"].values.tolist()
    ([3, 1], [True, False])
    """
    mask = np.asarray(occupied)
    if mask.ndim != 2 or not mask.size:
        raise ValueError(f"occupied must have rows and columns, not the shape {mask.shape}")
    if mask.dtype != bool and not (mask.dtype.kind in "iuf" and np.isin(mask, (0, 1)).all()):
        raise TypeError("occupied must hold booleans, or 0 and 1: pass a comparison such as a > 0")
    require_memory(64 * mask.size, f"the clusters of {mask.size:,} nodes")
    if mask.size >= 2**31:
        raise ValueError(f"occupied must have fewer than 2**31 nodes, not {mask.size:,}")

    nodes, forest = np.flatnonzero(mask).astype(np.int32), new_forest(mask.size)
    plant(forest, nodes, mask.shape[1], mask.shape[0])
    roots = nodes[forest[nodes, PARENT] < 0]
    roots = roots[np.argsort(forest[roots, PARENT], kind="stable")]
    label = np.full(mask.size, -1, np.int32)
    label[roots] = np.arange(len(roots))
    label[nodes] = label[_roots(forest, nodes)]
    winding = forest[roots, WINDING]
    return xr.Dataset(
        {
            "size": ("cluster", -forest[roots, PARENT].astype(np.int64)),
            "wraps": ("cluster", winding & (ALONG_X | ALONG_Y) > 0),
            "wraps_x": ("cluster", winding & ALONG_X > 0),
            "wraps_y": ("cluster", winding & ALONG_Y > 0),
            "label": (("y", "x"), label.reshape(mask.shape)),
        }
    )
