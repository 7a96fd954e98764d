"""The susceptibility of quasi-stationary runs, and its peak: the threshold of one finite graph."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

from epilib._common.checks import whole_number
from epilib.analysis._diagnostics import SIGNIFICANT, Diagnostic, InconclusiveError, check
from epilib.analysis._reading import read_sweep
from epilib.analysis._results import Fit
from epilib.analysis._scatter import allowing_for_scatter, with_errors
from epilib.analysis._solver import Data, Solution, polynomial
from epilib.analysis._windows import fit_diagnostic
from epilib.analysis.curves import Curve, as_curve, average, logarithm
from epilib.analysis.estimate import Estimate, beyond_noise, propagated, with_systematic

_MOMENTS = "density", "density_squared"
# A peak is skewed and has long tails. On the exact curves of complete graphs, a quintic through its
# inverse places it with no bias, where a quartic, or one through its logarithm, falls short.
_DEGREE = 5
_FEWEST = 5  # points, through which the polynomial is a quartic
_DEPTH = np.log(2)  # the window holds the points above half of the greatest height
_FEWEST_ON_THE_PEAK = 3  # points above half of its height, or the sweep does not resolve it
_CLEAR = 4.0  # standard errors, for a valley that is sought among many points
_INSIDE = 2.0  # standard errors from the peak to the nearer end of its window, at least
_ADVISED = 9  # values of the parameter in the sweep that a refusal suggests


@dataclass(frozen=True, repr=False)
class SusceptibilityPeak(Fit):
    """The result of `susceptibility_peak`.

    Its `plot` draws the susceptibility, the fit, and the position of the peak.

    Attributes
    ----------
    position : Estimate
        The value of the parameter at which the susceptibility is greatest.
    height : Estimate
        The susceptibility there.
    curve : Curve
        The susceptibility against the parameter.
    window : tuple of float
        The lowest and the highest value that were fitted.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> lam = np.linspace(0.8, 1.4, 13)
    >>> peak = ea.susceptibility_peak(ea.Curve(lam, 5 / np.cosh(4 * (lam - 1.1)), error=0.01))
    >>> round(peak.position.value, 2), round(peak.height.value, 1)
    (1.1, 5.0)
    """

    position: Estimate
    height: Estimate
    curve: Curve
    _inverse: Polynomial = field(kw_only=True)
    _picture = "susceptibility_peak"


def susceptibility(runs: xr.Dataset, *, size: int | None = None) -> Curve:
    """The susceptibility ``N (<rho**2> - <rho>**2) / <rho>`` of quasi-stationary runs.

    It is the variance of the number of cases over their mean. The moments are averaged over all
    the runs before they are combined.

    Parameters
    ----------
    runs : xarray.Dataset
        A result of `quasi_stationary`, with two runs or more and at most one swept parameter.
        Other data need the variables ``density`` and ``density_squared``, over ``run``.
    size : int, optional
        The number of nodes, N. By default it is the attribute ``nodes`` of the runs.

    Returns
    -------
    Curve
        The susceptibility against the swept parameter. With no sweep it has one point, at 0.

    Raises
    ------
    ValueError
        If a variable is missing, several parameters are swept, there is only one run, or the
        number of nodes is not known.
    TypeError
        If `runs` is not a Dataset.

    Examples
    --------
    >>> p = {"lam": [0.5, 1, 2], "gamma": 1}
    >>> graph = ep.complete_graph(20)
    >>> runs = ep.quasi_stationary(ep.models.sis, graph, p, time=1e4, runs=4, seed=1)
    >>> ea.susceptibility(runs)
    Curve(3 points, x from 0.5 to 2)
    """
    values, first, second = _moments(runs)
    if size is None and "nodes" not in runs.attrs:
        raise ValueError("the runs do not record their number of nodes: give size=")
    nodes = whole_number("size", runs.attrs["nodes"] if size is None else size)
    return average(first, second, x=values, combine=lambda m1, m2: nodes * (m2 - m1**2) / m1)


def susceptibility_peak(runs: Any) -> SusceptibilityPeak:
    """Where the susceptibility is greatest, which serves as the threshold of one finite graph.

    A quintic is fitted to the inverse of the points about the peak. The error includes the change
    to the next degree, and the bias of runs that are short.

    Parameters
    ----------
    runs : xarray.Dataset or Curve
        A result of `quasi_stationary` that sweeps one parameter, with eight runs or more. About
        nine values should span the peak, and five are needed. Or give the curve itself:
        ``susceptibility(runs).between(low, high)`` picks one of several peaks.

    Returns
    -------
    SusceptibilityPeak
        With the `position` and the `height` of the peak.

    Raises
    ------
    ValueError
        If there are fewer than five values, or as for `susceptibility`.
    TypeError
        If `runs` is a dict of several sizes. Each size has a peak of its own.
    InconclusiveError
        If the peak lies at or beyond an end of the sweep, falls between its values, or is lost in
        the noise. Its `values` may say where to run next; `refine` follows them.

    Warns
    -----
    FitWarning
        If there is a second peak, in which case the higher one is returned, or if the fit is poor.

    Examples
    --------
    >>> p = {"lam": np.linspace(1.1, 1.7, 9), "gamma": 1}
    >>> graph = ep.complete_graph(50)
    >>> runs = ep.quasi_stationary(ep.models.sis, graph, p, time=2e4, runs=8, seed=1)
    >>> 1.2 < ea.susceptibility_peak(runs).position.value < 1.3  # exactly, 1.24
    True
    """
    is_runs = isinstance(runs, xr.Dataset)
    if isinstance(runs, dict):
        raise TypeError("a peak is that of one graph, and this is a dict: pass one of its results")
    curve = with_errors(susceptibility(runs) if is_runs else as_curve(runs))
    if (distinct := len(np.unique(curve.x))) < max(_FEWEST, len(curve)):
        raise ValueError(
            f"a peak needs a sweep of {_FEWEST} values or more, each given once, and this has "
            f"{distinct} in {len(curve)} points"
        )
    logs = logarithm(curve)
    if len(logs) < _FEWEST:
        raise InconclusiveError("the susceptibility is too noisy to show a peak: run for longer")
    top = int(logs.y.argmax())
    _require_a_peak(logs, top)
    valleys = _valleys(logs)
    part = _window(logs, top, valleys)
    while len(part) > _DEGREE + 2 and not _fit(part, _DEGREE).goodness.acceptable:
        part = _without_lower_end(part)
    degree = min(_DEGREE, len(part) - 1)
    solution = _fit(part, degree)
    if is_runs:
        solution.allow_for(_short_run_bias(runs, part.x) * solution.fitted)
    found = _minimum(solution)
    others = _minimum(_fit(part, degree + 1 if len(part) > degree + 1 else degree - 1))
    shifts = [beyond_noise(ours - other) for ours, other in zip(found, others, strict=True)]
    place, inverse_height = with_systematic(found, shifts)
    if 1 - abs(place.value) < _INSIDE * place.error:
        raise InconclusiveError(
            "the top of the susceptibility is too flat or too noisy to place its peak among the "
            "values: run for longer, or sweep a wider range"
        )
    low, high = part.x[[0, -1]].tolist()
    shape = Polynomial(solution.values("powers"), domain=(low, high))
    diagnostics = [
        _single_peak(logs, valleys),
        fit_diagnostic(solution.goodness, "sweep more closely about the peak"),
    ]
    return SusceptibilityPeak(
        low + (high - low) * (place + 1) / 2,
        1 / inverse_height,
        curve,
        _inverse=shape,
        window=(low, high),
        p_value=solution.p_value,
        diagnostics=allowing_for_scatter(diagnostics, [curve]),
    )._reported()


def _fit(logs: Curve, degree: int) -> Solution:
    """A polynomial through the inverse of the susceptibility, with x mapped onto -1 to 1."""
    inverse = np.exp(-logs.y)
    # Errors from a few runs would favour the points that strayed, so all get the same relative one.
    data = Data(inverse, inverse * logs.error.mean(), -inverse * logs._noise, logs._sources)
    return polynomial(2 * (logs.x - logs.x[0]) / np.ptp(logs.x) - 1, data, degree)


def _moments(runs: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The swept values, and both moments of the density over run and value."""
    _, by_value = read_sweep(runs, {"run"}, "the runs", _MOMENTS)
    first, second = (np.column_stack([x[name] for x in by_value.values()]) for name in _MOMENTS)
    return np.array(list(by_value)), first, second


def _short_run_bias(runs: xr.Dataset, at: np.ndarray) -> np.ndarray:
    """Restarting from a short past biases a run by up to the square of its relative scatter."""
    values, density, _ = _moments(runs)
    scatter = np.nanstd(density, axis=0, ddof=1) / np.nanmean(density, axis=0)
    return scatter[np.isin(values, at)] ** 2


def _excess(logs: Curve) -> np.ndarray:
    """By how many standard errors each point (row) lies above each other (column)."""
    # An error from a few runs may be far too small by chance, so its neighbours' count too.
    variance = logs.error**2
    pooled = np.convolve(np.pad(variance, 1, "reflect"), np.ones(3) / 3, "valid")
    variance = np.maximum(variance, pooled) + 1e-300
    return np.subtract.outer(logs.y, logs.y) / np.sqrt(np.add.outer(variance, variance))


def _require_a_peak(logs: Curve, top: int) -> None:
    """Refuse a curve that does not clearly fall on both sides of its highest point."""
    x, is_lower = logs.x, _excess(logs)[top] > SIGNIFICANT
    rises, falls = is_lower[:top].any(), is_lower[top:].any()
    if not rises and not falls:
        raise InconclusiveError(
            "the susceptibility is too noisy to show a peak, as no value clearly differs from the "
            "highest: run for longer, or sweep a wider range"
        )
    if rises and falls:
        return
    scale, unscale = (np.log, np.exp) if x[0] > 0 else (np.asarray, np.asarray)
    # The new sweep keeps the side that is known, and goes as far again on the other.
    known, edge = scale(x[[0, -1]] if rises else x[[-1, 0]])
    values = np.sort(unscale(np.linspace((known + edge) / 2, 2 * edge - known, _ADVISED)))
    raise InconclusiveError(
        f"the susceptibility is greatest at {x[top]:g} and does not clearly fall "
        f"{'above' if rises else 'below'} that, so its peak lies at or beyond the sweep's edge",
        None if x[0] == 0 and falls else values,  # a rate cannot be negative
    )


def _valleys(logs: Curve) -> np.ndarray:
    """The points that lie clearly below some point on each side."""
    is_above = _excess(logs) > _CLEAR
    return np.flatnonzero(np.triu(is_above).any(axis=0) & np.tril(is_above).any(axis=0))


def _single_peak(logs: Curve, valleys: np.ndarray) -> Diagnostic:
    bottom = logs.x[valleys[logs.y[valleys].argmin()]] if len(valleys) else np.nan
    return check(
        "single peak",
        not len(valleys),
        "the susceptibility has one maximum",
        f"the susceptibility has a second peak, with a valley at {bottom:g} between them, and this "
        "is the higher. A hub or a dense part may become active before the rest of the graph. "
        "Choose a peak with susceptibility(runs).between(low, high)",
    )


def _window(logs: Curve, top: int, valleys: np.ndarray) -> Curve:
    """The points next to the `top` that lie above half of its height, and before any valley."""
    outside = np.union1d(np.flatnonzero(logs.y < logs.y[top] - _DEPTH), valleys)
    first = outside[outside < top].max(initial=-1) + 1
    last = outside[outside > top].min(initial=len(logs)) - 1
    # The next point on each side makes sure that the window encloses the maximum.
    below, above = max(first - 1, 0), min(last + 1, len(logs) - 1)
    part = logs.between(logs.x[below], logs.x[above])
    if last - first + 1 < _FEWEST_ON_THE_PEAK or len(part) < _FEWEST:
        raise InconclusiveError(
            f"the sweep is too coarse for the peak near {logs.x[top]:g}",
            np.linspace(part.x[0], part.x[-1], _ADVISED),
        )
    return part


def _without_lower_end(part: Curve) -> Curve:
    """Drop the end that is lower, unless it is needed to enclose the highest point."""
    top = part.y.argmax()
    drop_first = top > 1 and (part.y[0] < part.y[-1] or top >= len(part) - 2)
    return part.between(low=part.x[1]) if drop_first else part.between(high=part.x[-2])


def _minimum(solution: Solution) -> list[Estimate]:
    """The place and the value of a fitted polynomial's lowest minimum between -1 and 1."""
    shape: Any = Polynomial(solution.values("powers"))
    coefficients = solution.estimates("powers")
    slope, bend = shape.deriv(), shape.deriv(2)
    level = [root.real for root in slope.roots() if not root.imag]
    minima = [u for u in level if abs(u) < 1 and bend(u) > 0 and shape(u) > 0]
    if not minima:
        raise InconclusiveError(
            "no smooth peak passes through the susceptibility: run for longer, and sweep more "
            "closely about its highest point"
        )
    place = min(minima, key=shape)
    powers = np.arange(len(coefficients))
    moves = -powers * place ** np.maximum(powers - 1, 0) / bend(place)
    return [
        propagated(place, zip(moves, coefficients, strict=True)),
        propagated(shape(place), zip(place**powers, coefficients, strict=True)),
    ]
