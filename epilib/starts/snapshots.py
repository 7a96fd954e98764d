"""An initial condition that is the state of every node, as an earlier run left it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from epilib._common.checks import whole_number
from epilib.starts.nodes import Start

GENERATION = "generation"  # an attribute of a snapshot


def is_snapshot(initial: Any) -> bool:
    return isinstance(initial, xr.Dataset | xr.DataArray | np.ndarray)


def generation_of(snapshot: Any) -> int:
    """How many calls before the one that took this snapshot had gone on from one another."""
    if isinstance(snapshot, xr.Dataset):
        snapshot = snapshot["configuration"]
    return whole_number(GENERATION, getattr(snapshot, "attrs", {}).get(GENERATION, 0), minimum=0)


def snapshot_start(initial: Any, states: Sequence[str], labels: np.ndarray, runs: int) -> Start:
    """From a result with snapshots, its `configuration`, or an array of indices into `states`.

    `labels` are the names that the graph's nodes have in a result.
    """
    if isinstance(initial, xr.Dataset):
        if "configuration" not in initial:
            raise ValueError("initial is a result with no snapshots: simulate with snapshots=True")
        initial = initial["configuration"]
    theirs = list(states)
    if isinstance(initial, xr.DataArray):
        theirs = str(initial.attrs.get("states", " ".join(states))).split()
        initial = _by_run_and_node(initial, labels)
    if initial.ndim not in (1, 2) or initial.shape[-1] != len(labels):
        raise ValueError(
            f"initial has the shape {initial.shape}, but a snapshot needs a state for each of the "
            f"graph's {len(labels):,} nodes, or a row of them for each run"
        )
    rows = np.atleast_2d(np.ma.filled(initial, -1))
    if len(rows) not in (1, runs):
        raise ValueError(
            f"initial holds {len(rows)} runs: continue each with runs={len(rows)}, or select one"
        )
    if rows.dtype.kind not in "iuf" or not np.isin(rows, range(len(theirs))).all():
        raise ValueError(f"a snapshot must hold the states as their indices in {theirs}")

    # By name, so that another model can go on from it.
    rows, ours = rows.astype(np.int64), np.zeros(len(theirs), np.int64)
    for index in np.unique(rows):
        if theirs[index] not in states:
            raise ValueError(
                f"initial has nodes in {theirs[index]!r}, which is no state of this model"
            )
        ours[index] = states.index(theirs[index])
    return Start(np.arange(len(labels)), ours[rows], np.zeros(len(states), np.int64))


def _by_run_and_node(configuration: xr.DataArray, labels: np.ndarray) -> np.ndarray:
    if "node" not in configuration.dims:
        raise ValueError("initial has no dimension 'node': give the `configuration` of a result")
    others = [dim for dim in configuration.dims if dim not in ("run", "node")]
    for dim in others:
        if configuration.sizes[dim] != 1:
            raise ValueError(
                f"initial holds {configuration.sizes[dim]} values of {dim!r}: select one, as with "
                f".isel({dim}=-1)"
            )
    named = configuration["node"].values if "node" in configuration.coords else labels
    if len(named) == len(labels) and named.tolist() != labels.tolist():
        raise ValueError(
            "initial is a snapshot of other nodes than this graph's, or in another order"
        )
    return configuration.squeeze(others).transpose(..., "node").values
