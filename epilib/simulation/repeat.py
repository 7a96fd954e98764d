"""Making a result again from the record in its attributes."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

import epilib
from epilib._common.checks import checked_times
from epilib.simulation.records import read_record

_INNER = ("node", "x", "y", "cluster_size", "reaction")


def repeat(result: xr.Dataset, **changes: Any) -> xr.Dataset:
    """Run the call that made a result again, also after a trip through netCDF.

    The same version of epilib gives the same bits, and a later one a sample of the same law. The
    result's attributes are read as data, never as code.

    Parameters
    ----------
    result : xarray.Dataset
        What `simulate`, `spreading`, `quasi_stationary`, `outbreaks` or `langevin` returned, or a
        selection from it.
    **changes
        Arguments of that call, in place of the recorded ones. A new `initial` names nodes as the
        original graph did.

    Returns
    -------
    xarray.Dataset
        The whole result of the call.

    Raises
    ------
    ValueError
        If the record is missing or damaged, which names the attribute, or if the result was joined
        from several calls, as by ``xr.concat``, and so has only the first one's record.

    Examples
    --------
    >>> p = {"lam": 2, "gamma": 1}
    >>> runs = ep.simulate(ep.models.sis, ep.lattice(8), p, initial={"I": 1.0}, times=[1, 2])
    >>> ep.repeat(runs).identical(runs)
    True
    >>> ep.repeat(runs, runs=10).sizes["run"]
    10
    """
    function, arguments = read_record(result, changes)
    _require_one_call(result, arguments)
    again = getattr(epilib, function)(**arguments | changes)
    record = result.attrs
    # Names of nodes that the record could not hold are in the coordinate.
    unnamed = "node" in result.dims and "graph" not in changes and "graph_labels" not in record
    if unnamed and "graph_heads" in record and again.sizes.get("node") == result.sizes["node"]:
        again = again.assign_coords(node=result["node"].values)
    return again


def _require_one_call(result: xr.Dataset | xr.DataArray, arguments: dict[str, Any]) -> None:
    """Joining results keeps the record of the first, which would then stand for them all."""
    values = arguments | arguments.get("params", {})
    made = {name: value for name, value in values.items() if isinstance(value, list)}
    if arguments.get("times") is not None:
        made["time"] = checked_times(arguments["times"]).tolist()
    arrays = list(result.values()) if isinstance(result, xr.Dataset) else [result]
    arrays = [array for array in arrays if "run" in array.dims] or arrays
    for name in {dim for array in arrays for dim in array.dims}.difference(_INNER):
        held = result[name].values
        if name == "run":
            numbered = held.dtype.kind == "i" and held.max(initial=0) < arguments["runs"]
            fits = numbered and len(np.unique(held)) == len(held)
        elif name in made:
            fits = Counter(held.tolist()) <= Counter(made[name])
        else:
            fits = len(held) == 1
        if not fits:
            raise ValueError(
                f"along {name!r} this holds more than the recorded call made, as after xr.concat: "
                "repeat each of the results that were joined, as it was returned"
            )
