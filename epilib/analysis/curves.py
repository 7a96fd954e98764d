"""Measured curves, which remember how their points fluctuate together."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epilib._common.checks import real_number
from epilib.analysis._diagnostics import SIGNIFICANT, InconclusiveError
from epilib.analysis._frames import labelled, tidy
from epilib.analysis._reading import finite, read_runs, read_sample, read_sweep
from epilib.analysis._replicas import (
    REPLICAS,
    Sources,
    fingerprint,
    redraws,
    require_room,
    spread,
    unit_noise,
)
from epilib.analysis.estimate import Estimate, as_estimate, replicas_of, resampled, sources_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BLOCKS = 500  # more runs than this are resampled in blocks, which costs less


class Curve:
    """Points ``(x, y)`` with standard errors, sorted by x.

    ``Curve(x, y, error)`` takes the errors to be independent. The points of a curve made by
    `average` share their runs, and every fit allows for that. ``curve[i]`` is one point as an
    `Estimate`, and ``len(curve)`` is the number of points.

    Parameters
    ----------
    x, y : array_like
        Flat lists of finite numbers, of one length and in any order of x.
    error : float or array_like, default 0
        The standard error of y: one for all points, or one for each. With none, a fit estimates
        errors from the scatter of the points, and warns of that.

    Attributes
    ----------
    x : numpy.ndarray
        The positions of the points, in rising order.
    y : numpy.ndarray
        The value at each of them.

    Raises
    ------
    ValueError
        If the lengths differ, a number is not finite or an error is negative.

    Examples
    --------
    >>> curve = ea.Curve([4, 1, 2], [0.25, 1.0, 0.5], error=0.02)
    >>> curve
    Curve(3 points, x from 1 to 4)
    >>> curve[-1]
    0.25(2)
    """

    x: np.ndarray
    y: np.ndarray
    _noise: np.ndarray  # replica by point: how far each bootstrap replica lies from y
    _sources: Sources
    _runs: np.ndarray | None = None  # run by point, if y is their mean

    def __init__(self, x: ArrayLike, y: ArrayLike, error: ArrayLike = 0.0) -> None:
        x, y, error = finite("x", x), finite("y", y), finite("error", error)
        if x.ndim != 1 or y.shape != x.shape or error.shape not in ((), x.shape):
            raise ValueError(
                "x, y and error must be flat lists of one length, "
                f"not of shapes {x.shape}, {y.shape} and {error.shape}"
            )
        if (error < 0).any():
            raise ValueError("error must not be negative")
        require_room(x.size)
        self._set(x, y, error * unit_noise(x.size, x, y))
        self._sources = frozenset([fingerprint(x, y)])

    def _set(
        self, x: np.ndarray, y: np.ndarray, noise: np.ndarray, runs: np.ndarray | None = None
    ) -> None:
        order = np.argsort(x, kind="stable")
        self.x, self.y, self._noise = x[order], y[order], noise[:, order]
        self._runs = None if runs is None else runs[:, order]

    def _with(
        self, x: np.ndarray, y: np.ndarray, noise: np.ndarray, runs: np.ndarray | None = None
    ) -> Curve:
        """Other points, computed from the same data."""
        curve = copy.copy(self)
        curve._set(x, y, noise, runs)
        return curve

    def _at(self, x: np.ndarray) -> Curve:
        """The same measurements, placed at other values of x."""
        return self._with(x, self.y, self._noise)

    def _where(self, keep: np.ndarray) -> Curve:
        runs = None if self._runs is None else self._runs[:, keep]
        return self._with(self.x[keep], self.y[keep], self._noise[:, keep], runs)

    @property
    def error(self) -> np.ndarray:
        """The standard error of each point, as an array.

        Examples
        --------
        >>> ea.Curve([1, 2], [5, 6], error=0.1).error
        array([0.1, 0.1])
        """
        return spread(self._noise)

    def between(self, low: float = -np.inf, high: float = np.inf) -> Curve:
        """The points with ``low <= x <= high``.

        Parameters
        ----------
        low, high : float, optional
            The ends of the range; by default it has no end on that side.

        Returns
        -------
        Curve
            Those points, with their correlations. It may be empty.

        Examples
        --------
        >>> ea.Curve([1, 2, 4, 8], [8, 4, 2, 1], error=0.1).between(2, 5)
        Curve(2 points, x from 2 to 4)
        """
        return self._where((low <= self.x) & (self.x <= high))

    def scaled(self, x: ArrayLike = 1.0, y: ArrayLike = 1.0) -> Curve:
        """The curve with x and y multiplied by exact factors.

        Parameters
        ----------
        x, y : float or array_like, default 1
            The factor for that axis: one number, or one for each point.

        Returns
        -------
        Curve
            A new curve, whose errors are scaled as y is.

        Examples
        --------
        >>> curve = ea.Curve([1, 2, 4], [1.0, 0.5, 0.25], error=0.01)
        >>> curve.scaled(y=curve.x).y
        array([1., 1., 1.])
        """
        x, y = finite("x", x), finite("y", y)
        return self._with(self.x * x, self.y * y, self._noise * y)

    def plot(self, ax: Axes | None = None, **look: Any) -> Axes:
        """Draw markers with error bars or, for many points, a line in a band of one error.

        On axes whose y is already logarithmic, points within two errors of zero are left out.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **look
            ``band=True`` or ``band=False`` chooses the form, which by default is a band for more
            than 20 points. Other options, such as `color` or `label`, go to Matplotlib.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> ax = ea.Curve([1, 2, 4], [1.0, 0.5, 0.25], error=0.05).plot(label="density")
        >>> ax.get_legend_handles_labels()[1]
        ['density']
        """
        from epilib.plot.measurements import curve

        return curve(self, ax, **look)

    def __len__(self) -> int:
        return self.x.size

    def __getitem__(self, index: int) -> Estimate:
        if np.ndim(index) or isinstance(index, slice):
            raise TypeError("a curve is indexed by one whole number: for a part, use between")
        return resampled(self.y[index], self._noise[:, index], self._sources)

    def __repr__(self) -> str:
        span = f", x from {self.x[0]:g} to {self.x[-1]:g}" if len(self) else ""
        return f"Curve({len(self)} points{span})"


def curve_of(x: ArrayLike, points: Sequence[Estimate]) -> Curve:
    """A curve that keeps the correlations between its `points`."""
    curve = Curve.__new__(Curve)
    curve._set(finite("x", x), np.array([point.value for point in points]), replicas_of(points))
    curve._sources = sources_of(*points)
    return curve


def average(
    *runs: ArrayLike, x: ArrayLike | None = None, combine: Callable[..., Any] | None = None
) -> Curve:
    """The mean over runs at each x, with errors from a bootstrap over whole runs.

    Parameters
    ----------
    *runs : xarray.DataArray, pandas.DataFrame or array_like
        An observable: a DataArray over ``run`` and one other dimension, or an array with a row for
        each run and a column for each x. NaN marks a run that is missing at some x. Give several
        observables of the same runs together with `combine`.
    x : array_like, optional
        The time or parameter value of each column; by default the DataArray's coordinate.
    combine : callable, optional
        A function of the observables' means, in their order, that acts element by element.

    Returns
    -------
    Curve
        The mean, or `combine` of the means. Its points are correlated as the runs show.

    Raises
    ------
    TypeError
        If a plain array comes without `x`, or several observables without `combine`.
    ValueError
        If the shapes do not agree, or there is only one run.
    InconclusiveError
        If fewer than two runs are present at some x, or `combine` is not finite there.

    Examples
    --------
    >>> runs = np.array([[1.0, 2.0], [3.0, 6.0]])
    >>> ea.average(runs, x=[10, 20]).y
    array([2., 4.])

    A moment ratio is a function of two means:

    >>> ea.average(runs, runs**2, x=[10, 20], combine=lambda m1, m2: m2 / m1**2).y
    array([1.25, 1.25])
    """
    if not runs or (len(runs) > 1 and combine is None):
        raise TypeError("give one array of runs, or several and combine=, a function of the means")
    tables = [read_runs(observable, x) for observable in runs]
    grid, first = tables[0]
    if any(table.shape != first.shape or (other != grid).any() for other, table in tables):
        raise ValueError("the observables to combine must come from the same runs and the same x")
    present = ~np.any([np.isnan(table) for _, table in tables], axis=0)
    count = present.sum(axis=0)
    if count.min() < 2:
        raise (ValueError if len(first) < 2 else InconclusiveError)(
            f"an error bar needs at least two runs, but x = {grid[count.argmin()]:g} "
            f"has {count.min()}"
        )
    require_room(grid.size)

    blocks, seed = min(len(first), _MOST_BLOCKS), fingerprint(first)
    weights = np.array(list(islice(redraws(blocks, seed), REPLICAS)))
    # A plain bootstrap underestimates the variance of a mean of n by the factor (n - 1)/n.
    units = np.minimum(count, blocks)
    factor = np.sqrt(units / (units - 1)) / count
    means, replicas = [], []
    for _, table in tables:
        mean = np.where(present, table, 0).sum(axis=0) / count
        deviations = np.where(present, table - mean, 0)
        sums = np.array([deviations[block::blocks].sum(axis=0) for block in range(blocks)])
        means.append(mean)
        replicas.append(mean + factor * ((weights - 1) @ sums))
    with np.errstate(all="ignore"):
        y, redrawn = (np.asarray((combine or np.asarray)(*of)) for of in (means, replicas))
    if y.shape != grid.shape:
        raise ValueError("combine must act on its arguments element by element")
    defined = np.isfinite(y) & np.isfinite(redrawn).all(axis=0)
    if not defined.all():
        raise InconclusiveError(
            f"combine is not finite at x = {grid[~defined][0]:g}: add runs or leave that point out"
        )
    curve = Curve.__new__(Curve)
    curve._set(grid, y, redrawn - y, None if combine else first)
    curve._sources = frozenset([seed])
    return curve


def local_slopes(curve: Any, span: float = 3.0) -> Curve:
    """The slope of ln y against ln x along a curve. A power law has a constant one, its exponent.

    Parameters
    ----------
    curve : Curve, xarray.DataArray, dict or pandas table
        The measured curve. Points with ``x <= 0``, or with y within three errors of zero, are left
        out.
    span : float, default 3
        Each slope is taken from a point to the first whose x is at least so many times as large.
        A larger span gives less noise and less detail.

    Returns
    -------
    Curve
        The slopes, each at the geometric mean of its two values of x.

    Raises
    ------
    ValueError
        If `span` does not exceed 1, or y is clearly negative somewhere.

    Examples
    --------
    >>> t = np.array([1.0, 4.0, 16.0, 64.0])
    >>> slopes = ea.local_slopes(ea.Curve(t, t**-0.5, error=0.001))
    >>> slopes.x, slopes.y
    (array([ 2.,  8., 32.]), array([-0.5, -0.5, -0.5]))
    """
    if real_number("span", span) <= 1:
        raise ValueError(f"span is a ratio of two values of x and must exceed 1, not {span}")
    logs = logarithm(as_curve(curve))
    logs = logs._where(logs.x > 0)
    late = np.searchsorted(logs.x, span * logs.x * (1 - 1e-9))
    early = np.flatnonzero(late < len(logs))
    late = late[early]
    width = np.log(logs.x[late] / logs.x[early])
    return logs._with(
        np.sqrt(logs.x[early] * logs.x[late]),
        (logs.y[late] - logs.y[early]) / width,
        (logs._noise[:, late] - logs._noise[:, early]) / width,
    )


def interpolate(curves: Any, at: Estimate | float) -> Curve:
    """The curve at a parameter value between those that were measured.

    ln y is interpolated by a parabola through the three nearest curves, or by a line if there are
    only two.

    Parameters
    ----------
    curves : dict, xarray.DataArray or pandas table
        ``{value: curve}``, for two values or more. The nearest must share their values of x.
    at : Estimate or float
        The parameter's value. The error of an Estimate is passed on, and is the same deviation in
        every curve made with it. That is how the error of a critical point reaches a collapse of
        curves taken at that point.

    Returns
    -------
    Curve
        It has the values of x at which all the nearest curves are clearly above zero.

    Raises
    ------
    ValueError
        If `at` lies outside the measured values, or the curves have different values of x.

    Examples
    --------
    >>> low, high = ea.Curve([1, 2], [1, 2], error=0.01), ea.Curve([1, 2], [4, 8], error=0.01)
    >>> ea.interpolate({0.5: low, 0.7: high}, at=0.6).y
    array([2., 4.])
    """
    family, at = as_family(curves), as_estimate("at", at)
    if not min(family) <= at.value <= max(family):
        raise ValueError(f"at = {at.value:g} is not between {min(family):g} and {max(family):g}")
    nearest = sorted(family, key=lambda label: abs(label - at.value))[:3]
    if not all(np.array_equal(family[label].x, family[nearest[0]].x) for label in nearest):
        raise ValueError("the curves to interpolate must share their values of x")
    return through({label: family[label] for label in nearest}, at)


def through(family: dict[float, Curve], at: Estimate) -> Curve:
    """A polynomial in the label through ln y of all curves, at the values of x that they share."""
    logs = [logarithm(curve) for curve in family.values()]
    x = reduce(np.intersect1d, [curve.x for curve in logs])
    logs = [curve._where(np.isin(curve.x, x)) for curve in logs]
    powers = np.vander(np.subtract(list(family), at.value), increasing=True)
    level, slope = np.linalg.inv(powers)[:2]  # the weight of each curve in those two
    y = np.array([curve.y for curve in logs])
    noise = np.tensordot(level, [curve._noise for curve in logs], 1)
    noise += replicas_of([at]) * (slope @ y)
    curve = logs[0]._with(logs[0].x, np.exp(level @ y), np.exp(level @ y) * noise)
    curve._sources = sources_of(at, *logs)
    return curve


def as_curve(data: Any) -> Curve:
    """A Curve from itself, an xarray or pandas table, or ``{x: Estimate, number or runs}``."""
    if isinstance(data, Curve):
        return data
    if isinstance(data := labelled(data), pd.DataFrame | pd.Series):
        return _from_rows(tidy(data, family=False))
    if isinstance(data, xr.DataArray):
        if data.ndim == 1 and data.dims[0] != "run" and data.dims[0] in data.coords:
            return Curve(data[data.dims[0]], data)
        return average(data)
    if not isinstance(data, Mapping) or not data:
        raise TypeError(
            "a curve is a Curve, a DataArray, a table with named columns or a dict {x: Estimate "
            f"or runs}}, not {data!r:.60}; for plain arrays use average(runs, x=...) or "
            "Curve(x, y, error)"
        )
    points = [_as_point(x, y) for x, y in data.items()]
    if unknown := [x for x, point in zip(data, points, strict=True) if np.isinf(point.error)]:
        raise InconclusiveError(
            f"the point at {unknown[0]} is undetermined: measure more, or leave it out"
        )
    return curve_of(list(data), points)


def as_family(data: Any, fewest: int = 2) -> dict[float, Curve]:
    """Curves sorted by label, from a dict, a DataArray over a parameter and time, or a table."""
    if isinstance(data, pd.DataFrame | pd.Series):
        table = tidy(data, family=True)
        require_room(table.groupby(["label", "x"]).ngroups)
        data = {label: _from_rows(rows) for label, rows in table.groupby("label")}
    elif isinstance(data, xr.DataArray):
        data = data.rename(t="time") if "t" in data.dims and "time" not in data.coords else data
        parameter, by_value = read_sweep(data, {"time", *{"run"} & {*data.dims}}, "the curves")
        if parameter is None:
            raise ValueError(
                f"a DataArray of curves needs one parameter beside {data.dims}; otherwise give a "
                "dict {label: curve}"
            )
        require_room(len(by_value) * data.sizes["time"])
        data = by_value
    if not isinstance(data, Mapping) or isinstance(data, xr.Dataset):
        raise TypeError(
            "curves must be a dict {label: curve}, a table or one DataArray, such as runs['I'], "
            f"not a {type(data).__name__}"
        )
    if len(data) < fewest:
        raise ValueError(f"at least {fewest} curves are needed, not {len(data)}")
    family = {real_number("a curve's label", key): as_curve(data[key]) for key in data}
    return dict(sorted(family.items()))


def logarithm(curve: Curve) -> Curve:
    """ln y, at the points where y is clearly above zero."""
    error = curve.error
    if (negative := curve.y < -5 * error).any():
        raise ValueError(
            f"y is negative at x = {curve.x[negative][0]:g}: scaling is fitted to positive data"
        )
    kept = curve._where(curve.y > SIGNIFICANT * error)
    return kept._with(kept.x, np.log(kept.y), kept._noise / kept.y)


def fittable(curve: Curve) -> Curve:
    """The points that can be weighted: not those, such as the start, where all runs agree."""
    return curve._where(curve.error > 1e-13 * abs(curve.y))


def _as_point(x: Any, y: Any) -> Estimate:
    if isinstance(y, Estimate):
        return y
    if np.ndim(y) == 0 and not isinstance(y, xr.Dataset):
        return Estimate(real_number(f"the point at {x}", y))
    return average(read_sample(y, f"at {x}")[:, None], x=[x])[0]


def _from_rows(rows: pd.DataFrame) -> Curve:
    if "run" in rows and rows["run"].nunique() > 1:
        return average(rows.pivot(index="run", columns="x", values="y"))
    return Curve(rows["x"], rows["y"], rows.get("error", 0.0))
