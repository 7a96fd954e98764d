"""Making a result again from the record in its attributes."""

from collections import Counter
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from epilib._common.checks import checked_times
from epilib.simulation.record import FORMAT, Record

_ENGINES = {
    "simulate": "chain",
    "spreading": "chain.cases",
    "quasi_stationary": "chain.cases",
    "outbreaks": "walkers",
    "langevin": "langevin",
}
_INNER = ("node", "x", "y", "cluster_size")


def repeat(result: xr.Dataset, **changes: Any) -> xr.Dataset:
    """Run the call that made `result` again, also after a trip through netCDF.

    Keyword arguments replace the recorded ones, as in ``repeat(result, runs=1000)``.
    """
    function = str(getattr(result, "attrs", {}).get("function"))
    if function not in _ENGINES:
        raise ValueError(
            f"this has no record of a call: pass the Dataset from one of {', '.join(_ENGINES)}"
        )
    record = Record(result)
    if record.value("format", int) > FORMAT:
        raise ValueError(
            f"the result was made by epilib {record.text('epilib_version')}: upgrade to repeat it"
        )
    engine = import_module(f"epilib.simulation.{_ENGINES[function]}")
    arguments = engine.recorded_arguments(record, changes)
    arguments |= {name: record.value(name, int) for name in ("runs", "seed")}
    _require_one_call(result, arguments)
    again = getattr(engine, function)(**arguments | changes)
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
