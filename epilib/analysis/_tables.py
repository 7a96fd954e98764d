"""Users' arrays and tables as plain floats, with the runs along the first axis."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike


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


def with_nan(values: Any) -> np.ndarray:
    """An array in which every mark for a missing value is NaN."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values)
    if array.dtype == object:
        filled = np.where(pd.isna(array), np.nan, array)
        if all(isinstance(value, int | float | np.number) for value in filled.flat):
            return filled.astype(float)
    return array


def named_axes(data: Any) -> Any:
    """A DataFrame with an axis called ``run`` as a DataArray; anything else as it is."""
    if isinstance(data, pd.DataFrame) and "run" in (names := [axis.name for axis in data.axes]):
        dims = ["run" if name == "run" else "time" for name in names]
        return xr.DataArray(
            with_nan(data), list(zip(dims, map(np.asarray, data.axes), strict=True))
        )
    return data


def runs_by_x(runs: Any, x: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The values of x, and a table with a row for each run and a column for each of them."""
    if isinstance(runs, xr.Dataset):
        raise TypeError(f"choose one variable of the Dataset: {', '.join(map(str, runs))}")
    if isinstance(runs := named_axes(runs), xr.DataArray):
        if runs.ndim != 2 or "run" not in runs.dims:
            raise ValueError(f"runs needs the dimension 'run' and one other, not {runs.dims}")
        runs = runs.transpose("run", ...)
        if x is None and runs.dims[1] in runs.coords:
            x = runs[runs.dims[1]]
    if x is None:
        raise TypeError("give x=, the time or parameter value of each column of runs")
    if isinstance(runs, pd.DataFrame):
        runs = _rows_of_runs(runs, x)
    grid, table = finite("x", x), finite("runs", runs, missing=True)
    if table.ndim != 2 or grid.shape != table.shape[1:] or not grid.size:
        raise ValueError(
            f"runs needs a row for each run and a column for each of the {grid.size} values "
            f"of x, not the shape {table.shape}"
        )
    return grid, table


def _rows_of_runs(frame: pd.DataFrame, x: Any) -> pd.DataFrame:
    """The frame or its transpose, whichever has x along its columns."""
    for name, column in frame.items():
        if column.tolist() == np.ravel(x).tolist():
            raise ValueError(f"the column {name!r} holds x and is no run: use set_index({name!r})")
    for same in (lambda axis: axis is x), (lambda axis: axis.tolist() == np.ravel(x).tolist()):
        if same(frame.index) != same(frame.columns):
            return frame.T if same(frame.index) else frame
    if len(frame.index) == len(frame.columns):
        raise ValueError(
            "the runs of this square DataFrame could be its rows or its columns: name that axis, "
            "as in frame.rename_axis(index='run')"
        )
    return frame


def one_per_run(runs: Any, where: str) -> np.ndarray:
    """The values of one observable, from a list or a table of one column."""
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


def time_series(series: Any) -> np.ndarray:
    """A row for each run."""
    if isinstance(series := named_axes(series), pd.DataFrame):
        if series.shape[1] > 1:
            raise ValueError(
                f"series has the columns {list(series)!s:.60}: choose one or, if they are runs or "
                "times, name the axis of the runs, as in frame.rename_axis(columns='run')"
            )
        series = series.iloc[:, 0]
    if isinstance(series, pd.Series) and series.index.nlevels > 1:
        raise ValueError(
            f"series has the levels {series.index.names}: unstack the one called 'run'"
        )
    if isinstance(series, xr.DataArray):
        if series.ndim > 1 and set(series.dims) != {"run", "time"}:
            raise ValueError(f"series must be over time and perhaps 'run', not {series.dims}")
        series = series.transpose("run", ..., missing_dims="ignore")
    return np.atleast_2d(finite("series", series))
