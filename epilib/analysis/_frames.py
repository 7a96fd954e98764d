"""The part of the reader that finds its way in pandas tables, by the names of their columns."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# Names are compared in lower case, without spaces at their ends.
_TIME = "time", "times", "step", "steps", "t"
_RUN = "run", "runs", "replica", "replicate", "realisation", "realization", "sample", "seed"
_ERROR = "error", "err", "yerr", "dy", "se", "sem", "stderr"
_MEASURED = "rho", "ρ", "density", "i", "infected", "y"
_PARAMETER = "lam", "lambda", "λ", "p", "x", "beta", "β", "temperature"
_SIZE = "l", "size", "side", "n"
_NUMBER_AT_END = re.compile(r"(?:[^\W\d]+\s*[=_ ]\s*)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")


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


def labelled(data: Any) -> Any:
    """A DataFrame with an axis called ``run`` as a DataArray; anything else as it is."""
    if isinstance(data, pd.DataFrame) and "run" in (names := [axis.name for axis in data.axes]):
        dims = ["run" if name == "run" else "time" for name in names]
        coordinates = list(zip(dims, map(np.asarray, data.axes), strict=True))
        return xr.DataArray(with_nan(data), coordinates)
    return data


def times_of(index: pd.Index) -> np.ndarray | None:
    """The index as times, unless it only labels the rows."""
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    is_label = index.dtype.kind in "iu" and _named([index.name], _TIME) is None
    return None if is_label or index.name == "run" else index.to_numpy()


def rows_of_runs(frame: pd.DataFrame, x: Any) -> pd.DataFrame:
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


def tidy(table: pd.DataFrame | pd.Series, family: bool) -> pd.DataFrame:
    """The columns x and y, with ``label`` for a `family`, and ``run`` or ``error`` if given.

    A long table has a row for each point. A wide one has a column for each curve.
    """
    frame = table.to_frame("y") if isinstance(table, pd.Series) else table
    if family and _named([frame.columns.name], _TIME) is not None:
        frame = frame.T
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    if frame.columns.has_duplicates:
        raise ValueError(f"the table's columns must all differ, not {list(frame)!s:.80}")
    roles = {"run": _named(frame, _RUN), "x": _named(frame, _TIME[:-1], ["t"], _PARAMETER)}
    rest = [name for name in frame if name not in roles.values()]
    if roles["x"] is None:
        raise ValueError(
            f"none of the columns {list(frame)!s:.80} is known to hold the time or the parameter: "
            "call that column, or the index, 'time' or 'x'"
        )
    labels = [_number_in(name) for name in rest]
    if family and rest and None not in labels:
        kept = {name: role for role, name in roles.items() if name is not None}
        wide = frame.rename(columns=kept | dict(zip(rest, labels, strict=True)))
        return _checked(wide.melt(list(kept.values()), var_name="label", value_name="y"))

    errors = [f"{str(name).strip().lower()}_{ending}" for name in frame for ending in _ERROR]
    roles["error"], roles["y"] = _named(frame, _ERROR, errors), _named(frame, _MEASURED)
    if family:
        roles["label"] = _label([name for name in frame if name not in roles.values()], frame)
    rest = [name for name in frame if name not in roles.values()]
    if roles["y"] is None and len(rest) == 1:
        roles["y"] = rest[0]
    for role in ("y", "label") if family else ("y",):
        if roles[role] is None:
            meaning = (
                "what was measured, 'y'" if role == "y" else "each curve's label, 'lam' or 'L'"
            )
            raise ValueError(f"of the columns {list(frame)!s:.80}, call the one with {meaning}")
    columns = {role: frame[name].to_numpy() for role, name in roles.items() if name is not None}
    return _checked(pd.DataFrame(columns))


def _named(columns: Collection[Any], *choices: Collection[str]) -> Any:
    """The column with a name from the first of the `choices` that has one, or None."""
    for names in choices:
        found = [column for column in columns if str(column).strip().lower() in names]
        if len(found) > 1:
            raise ValueError(f"the columns {found} could mean the same: drop or rename one")
        if found:
            return found[0]
    return None


def _label(candidates: list[Any], frame: pd.DataFrame) -> Any:
    """The column that tells the curves apart: the only one that repeats each of its values."""
    varied = [name for name in candidates if frame[name].nunique() > 1]
    repeating = [name for name in varied if frame[name].value_counts().min() > 1]
    return repeating[0] if len(repeating) == 1 else _named(repeating, _PARAMETER + _SIZE)


def _number_in(name: Any) -> float | None:
    """The number in a heading such as ``1.65`` or ``"lam=1.65"``."""
    match = _NUMBER_AT_END.fullmatch(str(name).strip())
    return float(match[1]) if match else None


def _checked(frame: pd.DataFrame) -> pd.DataFrame:
    keys = [name for name in ("label", "run", "x") if name in frame]
    if frame[keys].isna().any(axis=None):
        raise ValueError("a row of the table lacks its time, its parameter or its run")
    if frame.duplicated(keys).any():
        raise ValueError(
            "the table has several rows for one point: number the runs in a column 'run', and "
            "keep one value of any further parameter"
        )
    if "run" in frame and "error" in frame:
        raise ValueError("the table has both runs and errors: drop one of those columns")
    return frame.dropna(subset="y")
