"""Measured curves, which remember how their points fluctuate together."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epilib._checks import real_number, require_memory
from epilib.analysis._tables import finite, named_axes, one_per_run, runs_by_x
from epilib.analysis.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REPLICAS = 400  # an error bar is then itself known to 3.5%
_MOST_BLOCKS = 500  # more runs than this are resampled in blocks, which costs less


class Curve:
    """Points ``(x, y)`` with standard errors, sorted by x.

    ``Curve(x, y, error)`` takes the errors to be independent. The points of a curve made by
    `average` share their runs, and every fit allows for that.
    """

    x: np.ndarray
    y: np.ndarray
    _noise: np.ndarray  # replica by point: how far each bootstrap replica lies from y

    def __init__(self, x: ArrayLike, y: ArrayLike, error: ArrayLike) -> None:
        x, y, error = finite("x", x), finite("y", y), finite("error", error)
        if x.ndim != 1 or y.shape != x.shape or error.shape not in ((), x.shape):
            raise ValueError(
                "x, y and error must be flat lists of one length, "
                f"not of shapes {x.shape}, {y.shape} and {error.shape}"
            )
        if (error < 0).any():
            raise ValueError("error must not be negative")
        _require_room(x.size)
        self._set(x, y, error * unit_noise(x.size, x, y))

    def _set(self, x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> None:
        order = np.argsort(x, kind="stable")
        self.x, self.y, self._noise = x[order], y[order], noise[:, order]

    @classmethod
    def _of(cls, x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> Curve:
        curve = cls.__new__(cls)
        curve._set(x, y, noise)
        return curve

    def _where(self, keep: np.ndarray) -> Curve:
        return Curve._of(self.x[keep], self.y[keep], self._noise[:, keep])

    @property
    def error(self) -> np.ndarray:
        """The standard error of each point."""
        return spread(self._noise)

    def between(self, low: float = -np.inf, high: float = np.inf) -> Curve:
        """The points with ``low <= x <= high``."""
        return self._where((low <= self.x) & (self.x <= high))

    def scaled(self, x: ArrayLike = 1.0, y: ArrayLike = 1.0) -> Curve:
        """The curve with x and y multiplied by a number, or by one number for each point."""
        x, y = finite("x", x), finite("y", y)
        return Curve._of(self.x * x, self.y * y, self._noise * y)

    def plot(self, ax: Axes | None = None, **look: Any) -> Axes:
        """Draw error bars or, for many points or with ``band=True``, a line in a band."""
        from epilib.plot.measurements import curve

        return curve(self, ax, **look)

    def __len__(self) -> int:
        return self.x.size

    def __getitem__(self, index: int) -> Estimate:
        if np.ndim(index) or isinstance(index, slice):
            raise TypeError("a curve is indexed by one whole number: for a part, use between")
        return Estimate(self.y[index], float(spread(self._noise[:, index])))

    def __repr__(self) -> str:
        span = f", x from {self.x[0]:g} to {self.x[-1]:g}" if len(self) else ""
        return f"Curve({len(self)} points{span})"


def average(
    *runs: ArrayLike, x: ArrayLike | None = None, combine: Callable[..., Any] | None = None
) -> Curve:
    """The mean over runs at each x, with errors from a bootstrap over whole runs.

    `runs` is a DataArray over ``run`` and one other dimension, or an array with a row for each
    run and a column for each `x`. NaN marks a run that is missing at some x. Several observables
    of the same runs need `combine`, a function of their means: a moment ratio is
    ``average(r, r**2, combine=lambda m1, m2: m2 / m1**2)``.
    """
    if not runs or (len(runs) > 1 and combine is None):
        raise TypeError("give one array of runs, or several and combine=, a function of the means")
    tables = [runs_by_x(observable, x) for observable in runs]
    grid, first = tables[0]
    if any(table.shape != first.shape or (other != grid).any() for other, table in tables):
        raise ValueError("the observables to combine must come from the same runs and the same x")
    present = ~np.any([np.isnan(table) for _, table in tables], axis=0)
    count = present.sum(axis=0)
    if count.min() < 2:
        raise ValueError(
            f"an error bar needs at least two runs, but x = {grid[count.argmin()]:g} "
            f"has {count.min()}"
        )
    _require_room(grid.size)

    blocks = min(len(first), _MOST_BLOCKS)
    weights = generator(first).multinomial(blocks, np.full(blocks, 1 / blocks), REPLICAS)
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
        y, resampled = (np.asarray((combine or np.asarray)(*of)) for of in (means, replicas))
    if y.shape != grid.shape:
        raise ValueError("combine must act on its arguments element by element")
    defined = np.isfinite(y) & np.isfinite(resampled).all(axis=0)
    if not defined.all():
        raise ValueError(
            f"combine is not finite at x = {grid[~defined][0]:g}: add runs or leave that point out"
        )
    return Curve._of(grid, y, resampled - y)


def local_slopes(curve: Any, span: float = 3.0) -> Curve:
    """The slope of ln y against ln x, between each point and the first that is `span` times on.

    A power law has a constant slope. Points too noisy to have a logarithm are left out.
    """
    if real_number("span", span) <= 1:
        raise ValueError(f"span is a ratio of two values of x and must exceed 1, not {span}")
    logs = logarithm(as_curve(curve))
    logs = logs._where(logs.x > 0)
    late = np.searchsorted(logs.x, span * logs.x * (1 - 1e-9))
    early = np.flatnonzero(late < len(logs))
    late = late[early]
    width = np.log(logs.x[late] / logs.x[early])
    return Curve._of(
        np.sqrt(logs.x[early] * logs.x[late]),
        (logs.y[late] - logs.y[early]) / width,
        (logs._noise[:, late] - logs._noise[:, early]) / width,
    )


def interpolate(curves: Any, at: Estimate | float) -> Curve:
    """The curve at the parameter value `at`, from ``{value: curve}`` on one grid.

    ln y is interpolated through the three nearest curves, where all are clearly above zero. The
    error of an Estimate is passed on, and is the same deviation in every curve made with it: this
    is how the error of a critical point reaches a collapse of curves taken at that point.
    """
    family, (value, deviation) = as_family(curves), uncertain("at", at)
    if not min(family) <= value <= max(family):
        raise ValueError(f"at = {value:g} is not between {min(family):g} and {max(family):g}")
    return through_nearest(family, value, deviation)


def through_nearest(family: dict[float, Curve], value: float, deviation: Any = 0.0) -> Curve:
    nearest = sorted(family, key=lambda label: abs(label - value))[:3]
    if not all(np.array_equal(family[label].x, family[nearest[0]].x) for label in nearest):
        raise ValueError("the curves to interpolate must share their values of x")
    logs = [logarithm(family[label]) for label in nearest]
    x = reduce(np.intersect1d, [curve.x for curve in logs])
    logs = [curve._where(np.isin(curve.x, x)) for curve in logs]
    level, slope = np.linalg.inv(np.vander(np.subtract(nearest, value), increasing=True))[:2]
    y = np.array([curve.y for curve in logs])
    noise = np.tensordot(level, [curve._noise for curve in logs], 1) + deviation * (slope @ y)
    return Curve._of(logs[0].x, np.exp(level @ y), np.exp(level @ y) * noise)


def as_curve(data: Any) -> Curve:
    """A Curve from itself, a DataArray of runs, ``{x: Estimate}`` or ``{x: runs}``."""
    if isinstance(data, Curve):
        return data
    if isinstance(data := named_axes(data), xr.DataArray):
        return average(data)
    if not isinstance(data, Mapping) or not data:
        raise TypeError(
            "a curve is a Curve, a DataArray with a 'run' dimension or a dict {x: Estimate or "
            f"runs}}, not {data!r:.60}; for plain arrays use average(runs, x=...) or "
            "Curve(x, y, error)"
        )
    points = [
        y if isinstance(y, Estimate) else average(one_per_run(y, f"at {x}")[:, None], x=[x])[0]
        for x, y in data.items()
    ]
    if unknown := [x for x, point in zip(data, points, strict=True) if np.isinf(point.error)]:
        raise ValueError(
            f"the point at {unknown[0]} is undetermined: measure more, or leave it out"
        )
    return Curve(list(data), [p.value for p in points], [p.error for p in points])


def as_family(data: Any, fewest: int = 2) -> dict[float, Curve]:
    """Curves sorted by label, from a dict or from a DataArray over a parameter, run and time."""
    if isinstance(data, xr.DataArray):
        labels = [dim for dim in data.dims if dim not in ("run", "time")]
        if len(labels) != 1 or data.ndim != 3 or labels[0] not in data.coords:
            raise ValueError(
                "a DataArray of curves needs the dimensions 'run', 'time' and one parameter "
                f"with its coordinate, not {data.dims}; otherwise give a dict {{label: curve}}"
            )
        values = data[labels[0]].values
        if len(set(values)) < len(values):
            raise ValueError(f"the values of {labels[0]!r} must all differ")
        data = {value: data.isel({labels[0]: i}) for i, value in enumerate(values)}
    if not isinstance(data, Mapping):
        raise TypeError(
            "curves must be a dict {label: curve} or one DataArray, such as runs['I'], "
            f"not a {type(data).__name__}"
        )
    if len(data) < fewest:
        raise ValueError(f"at least {fewest} curves are needed, not {len(data)}")
    family = {real_number("a curve's label", key): as_curve(data[key]) for key in data}
    return dict(sorted(family.items()))


def logarithm(curve: Curve) -> Curve:
    """ln y, at the points where y is at least three standard errors above zero."""
    error = curve.error
    if (negative := curve.y < -5 * error).any():
        raise ValueError(
            f"y is negative at x = {curve.x[negative][0]:g}: scaling is fitted to positive data"
        )
    kept = curve._where(curve.y > 3 * error)
    return Curve._of(kept.x, np.log(kept.y), kept._noise / kept.y)


def fittable(curve: Curve) -> Curve:
    """The points that can be weighted: not those, such as the start, where all runs agree."""
    return curve._where(curve.error > 1e-13 * (1 + abs(curve.y)))


def spread(noise: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(noise**2, axis=0))


def generator(*data: ArrayLike) -> np.random.Generator:
    """Seeded by the data: an analysis repeats exactly, and different data resample apart."""
    return np.random.default_rng([zlib.crc32(np.ascontiguousarray(part).data) for part in data])


def unit_noise(points: int, *data: ArrayLike) -> np.ndarray:
    """Replicas of independent normal errors whose spread is exactly one."""
    noise = generator(*data).standard_normal((REPLICAS, points))
    return noise / spread(noise)


def uncertain(name: str, given: Estimate | float) -> tuple[float, np.ndarray]:
    """An input to a fit and its deviation in each replica, as a column; a number is exact."""
    if not isinstance(given, Estimate):
        given = Estimate(real_number(name, given))
    if np.isinf(given.error):
        raise ValueError(f"{name} is undetermined, so nothing can be fitted with it")
    return given.value, given.error * unit_noise(1, [given.value, given.error])


def _require_room(points: int) -> None:
    size = 4 * 8 * REPLICAS * points
    require_memory(size, f"resampling {points:,} points", "keep fewer, evenly spaced in ln x")
