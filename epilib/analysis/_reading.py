"""The one reader of users' data: arrays, xarray and pandas, checked and put in one order."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epilib._common.checks import real_number, suggestion
from epilib.analysis._frames import labelled, rows_of_runs, times_of, with_nan


def finite(name: str, values: Any, missing: bool = False) -> np.ndarray:
    """`values` as an array of floats, with NaN allowed only where values may be `missing`."""
    try:
        array = with_nan(values)
        if array.dtype.kind in "Mmc":  # dates would turn into nanoseconds
            raise TypeError
        array = np.asarray(array, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, not {values!r:.60}") from None
    if np.isinf(array).any() or (not missing and np.isnan(array).any()):
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array


def read_runs(runs: Any, x: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The values of x, and a table with a row for each run and a column for each of them."""
    if isinstance(runs, xr.Dataset):
        raise TypeError(f"choose one variable of the Dataset: {', '.join(map(str, runs))}")
    if isinstance(runs := labelled(runs), xr.DataArray):
        if runs.ndim != 2 or "run" not in runs.dims:
            raise ValueError(f"runs needs the dimension 'run' and one other, not {runs.dims}")
        runs = runs.transpose("run", ...)
        if x is None and runs.dims[1] in runs.coords:
            x = runs[runs.dims[1]]
    if x is None:
        raise TypeError("give x=, the time or parameter value of each column of runs")
    if isinstance(runs, pd.DataFrame):
        runs = rows_of_runs(runs, x)
    grid, table = finite("x", x), finite("runs", runs, missing=True)
    if table.ndim != 2 or grid.shape != table.shape[1:] or not grid.size:
        raise ValueError(
            f"runs needs a row for each run and a column for each of the {grid.size} values "
            f"of x, not the shape {table.shape}"
        )
    return grid, table


def read_sample(runs: Any, where: str) -> np.ndarray:
    """One number for each run, from a list or a table of one column."""
    if isinstance(runs, pd.DataFrame) and runs.shape[1] > 1:
        raise ValueError(f"the runs {where} have the columns {list(runs)}: choose one")
    if isinstance(runs, xr.Dataset):
        raise TypeError(f"the runs {where} are a Dataset: choose one of {list(runs)}")
    table = finite(f"the runs {where}", runs, missing=True)
    over_time = isinstance(runs, xr.DataArray) and runs.sizes.get("time", 1) > 1
    if table.squeeze().ndim > 1 or over_time:
        raise ValueError(
            f"the runs {where} must be one number for each independent run, not "
            f"{getattr(runs, 'dims', table.shape)}: for a time series, use time_average"
        )
    return table.ravel()


def read_series(series: Any) -> tuple[np.ndarray | None, np.ndarray]:
    """The times, if the series has them, and a table with a row for each run."""
    times = None
    if isinstance(series := labelled(series), pd.DataFrame):
        if series.shape[1] > 1:
            raise ValueError(
                f"series has the columns {list(series)!s:.60}: choose one or, if they are runs or "
                "times, name the axis of the runs, as in frame.rename_axis(columns='run')"
            )
        series = series.iloc[:, 0]
    if isinstance(series, pd.Series):
        if series.index.nlevels > 1:
            raise ValueError(
                f"series has the levels {series.index.names}: unstack the one called 'run'"
            )
        times = times_of(series.index)
    if isinstance(series, xr.DataArray):
        if series.ndim > 1 and set(series.dims) != {"run", "time"}:
            raise ValueError(f"series must be over time and perhaps 'run', not {series.dims}")
        series = series.transpose("run", ..., missing_dims="ignore")
        if series.ndim and series.dims[-1] != "run":
            times = series[series.dims[-1]].values
    if times is not None:  # dates are welcome here, since only their spacing matters
        times = times.astype(float) if times.dtype.kind in "iufMm" else None
    return times, np.atleast_2d(np.ascontiguousarray(finite("series", series)))


def read_sweep(
    runs: Any,
    others: Collection[str],
    what: str,
    variables: Collection[str] = (),
    unlabelled: bool = False,
) -> tuple[str | None, dict[float, Any]]:
    """The swept parameter, and the runs at each of its values in rising order.

    `runs` is a DataArray or, if `variables` are asked for, a Dataset that has them. Beside the
    parameter it has the dimensions `others`. With no sweep, the name is None and the value is 0.
    A parameter that may be `unlabelled` has the values 0, 1, ... if it has no coordinate.
    """
    if not isinstance(runs, xr.Dataset if variables else xr.DataArray):
        kind = "a Dataset" if variables else "one DataArray, such as runs['I']"
        raise TypeError(f"{what} must be {kind}, not a {type(runs).__name__}")
    for name in variables:
        if name not in runs:
            raise ValueError(
                f"{what} have no variable {name!r}: {suggestion(name, map(str, runs))}"
            )
    shapes = [runs[name].dims for name in variables] or [tuple(runs.dims)]
    swept = [str(dim) for dim in shapes[0] if dim not in others]
    for dims in shapes:
        if len(swept) > 1 or set(dims) != {*others, *swept}:
            raise ValueError(
                f"{what} must be over {sorted(others)} and at most one parameter, not {dims}: "
                "choose the others with sel"
            )
    if not swept:
        return None, {0.0: runs}
    if (parameter := swept[0]) not in runs.coords and not unlabelled:
        raise ValueError(f"{what} need {parameter!r} as a coordinate")
    values = finite(parameter, runs[parameter])
    if np.unique(values).size < values.size:
        raise ValueError(f"the values of {parameter!r} must all differ")
    return parameter, {float(values[k]): runs.isel({parameter: k}) for k in np.argsort(values)}


def read_experiment(runs: Any, values: int, times: int) -> list[xr.DataArray]:
    """What a user's experiment returned: over run and time, for each of so many `values`."""
    _, by_value = read_sweep(runs, {"run", "time"}, "the experiment's runs", unlabelled=True)
    if len(by_value) != values or runs.sizes["time"] != times:
        raise ValueError(
            f"experiment must return runs at the {times} given times and at {values} values of "
            f"one parameter, not {dict(runs.sizes)}"
        )
    return [each.transpose("run", "time") for each in by_value.values()]


def read_sizes(runs: Any, fewest: int) -> dict[float, Any]:
    """``{size: runs}``, by rising size."""
    if not isinstance(runs, Mapping) or isinstance(runs, xr.Dataset):
        raise TypeError(f"runs must be a dict {{size: Dataset}}, not a {type(runs).__name__}")
    by_size = {real_number("a size", size): runs[size] for size in runs}
    if len(by_size) < fewest or min(by_size) <= 0:
        raise ValueError(f"at least {fewest} positive sizes are needed, not {list(runs)}")
    return dict(sorted(by_size.items()))


def read_bracket(bracket: Any) -> tuple[float, float]:
    if np.shape(bracket) != (2,):
        raise ValueError(f"bracket must be a pair (low, high), not {bracket!r}")
    low, high = (real_number("an end of the bracket", end) for end in bracket)
    if low >= high:
        raise ValueError(
            f"the ends of the bracket must be (low, high) with low < high, not {bracket!r}"
        )
    return low, high


def read_duration(name: str, value: Any) -> float:
    if (time := real_number(name, value)) <= 0:
        raise ValueError(f"{name} must be a positive time, not {time:g}")
    return time
