"""Exponents in two steps: read times off decays with no exponent assumed, then extrapolate them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epilib._common.checks import real_number, whole_number
from epilib.analysis._diagnostics import InconclusiveError
from epilib.analysis._reading import finite, read_duration, read_experiment, read_runs
from epilib.analysis._results import Fit
from epilib.analysis._solver import Data, Problem
from epilib.analysis._windows import fit_diagnostic
from epilib.analysis.curves import Curve, curve_of
from epilib.analysis.estimate import Estimate, log, replicas_of, sources_of, values_and_errors
from epilib.analysis.means import bootstrap

_ORDERS = np.arange(1, 21)  # of the series of corrections
_MOST_STEPS = 10_000  # far finer than any measured decay resolves
_ATTEMPTS = 10  # to find a length of run that holds the crossover


@dataclass(frozen=True, repr=False)
class AsymptoticExponent(Fit):
    """The result of `asymptotic_exponent`: the law ``y = amplitude * x**exponent`` in the limit.

    Its `plot` draws the points, the fit (solid) and its asymptote (dashed).

    Attributes
    ----------
    exponent : Estimate
        The power p in the limit of zero density.
    amplitude : Estimate
        The factor A in that limit.
    x, y : list of Estimate
        The points, in the order in which they were given.
    fitted : list of float
        The fit with its corrections, at each x.
    window : tuple of float
        The smallest and the largest x. All points are fitted.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> rho = np.geomspace(0.01, 0.2, 8)
    >>> y = [ea.Estimate(value, 0.001 * value) for value in 3 * rho**2 * (1 + 1.5 * rho)]
    >>> fit = ea.asymptotic_exponent(rho, y, density=rho)
    >>> round(fit.exponent.value, 1), round(fit.amplitude.value, 1), len(fit.fitted)
    (2.0, 3.0, 8)
    """

    exponent: Estimate
    amplitude: Estimate
    x: list[Estimate]
    y: list[Estimate]
    fitted: list[float]
    _picture = "asymptotic_exponent"


class CrossoverTimes(NamedTuple):
    """The result of `crossover_times`: three lists of one length, which can be unpacked.

    Attributes
    ----------
    distance : list of float
        The distances from the critical point, as they were given.
    time : list of Estimate
        At each, the time by which the decays on the two sides differ by a factor e.
    density : list of Estimate
        The geometric mean of their two densities at that time.

    Examples
    --------
    >>> import xarray as xr
    >>> def both_sides(distance, times):
    ...     means = np.exp(np.outer([-distance, distance], times)) / times
    ...     runs = np.multiply.outer([0.99, 1, 1.01], means)
    ...     return xr.DataArray(runs, {"time": times}, ("run", "side", "time"))
    >>> found = ea.crossover_times(both_sides, [0.1, 0.05, 0.01], until=10)
    >>> distance, time, density = found
    >>> distance, [round(each.value, 2) for each in density]
    ([0.1, 0.05, 0.01], [0.2, 0.1, 0.02])
    """

    distance: list[float]
    time: list[Estimate]
    density: list[Estimate]


def asymptotic_exponent(
    x: Any, y: Any, density: Any, *, width: float = 1.0, radius: float = 1 / 3
) -> AsymptoticExponent:
    """Fit ``y = A x**p`` in the limit of zero density, from points that are far from that limit.

    Corrections to scaling are fitted as a power series in the density. Each term has a Gaussian
    prior, so the error includes what the data leave open about the series. Check the prior on a
    case whose exponent is known, such as the rate equations.

    Parameters
    ----------
    x, y : sequence of float or Estimate
        The positive coordinates of the points. Each point needs an error, in x or in y.
    density : sequence of float or Estimate
        The density at each point, on which its corrections depend. Its errors are not used.
    width : float, default 1
        The width of each term's prior, as a multiple of that term of ``ln(1 + density / radius)``.
    radius : float, default 1/3
        The density at which the corrections are taken to be of order one.

    Returns
    -------
    AsymptoticExponent
        With the `exponent` p and the `amplitude` A.

    Raises
    ------
    ValueError
        If the lengths differ, a number is not positive, a point has no error, or a density exceeds
        three times the radius.
    InconclusiveError
        If a point is undetermined.

    Warns
    -----
    FitWarning
        If the series does not describe the points.

    Examples
    --------
    A straight line through these points has a slope of 2.08.

    >>> rho = np.geomspace(0.01, 0.2, 8)
    >>> y = [ea.Estimate(value, 0.001 * value) for value in rho**2 * (1 + 1.5 * rho)]
    >>> round(ea.asymptotic_exponent(rho, y, density=rho).exponent.value, 2)
    2.0
    """
    x, y = _positive("x", x), _positive("y", y)
    xs, ys, small = (values_and_errors(each)[0] for each in (x, y, _positive("density", density)))
    if not len(xs) == len(ys) == len(small):
        raise ValueError(
            f"x, y and density must be of one length, not {len(xs)}, {len(ys)} and {len(small)}"
        )
    if np.unique(xs).size < 2:
        raise ValueError("an exponent needs points at two values of x or more")
    width, radius = real_number("width", width, 0), real_number("radius", radius, 0)
    if small.max() > 3 * radius:
        raise ValueError(
            f"a density of {small.max():g} is far beyond the series' radius of {radius:g}: "
            "leave that point out, or give a larger radius"
        )
    # An error in x counts as the error in y that it causes.
    slope = np.polyfit(np.log(xs), np.log(ys), 1)[0]
    points = [log(b) - slope * log(a / a.value) for a, b in zip(x, y, strict=True)]
    errors = values_and_errors(points)[1]
    if not errors.all():
        raise ValueError("every point needs an error: give x or y as a list of Estimates")

    series = width * (small[:, None] / radius) ** _ORDERS / _ORDERS
    terms = {"a": np.log(xs), "c": np.ones(len(xs)), "series": series}
    data = Data(np.log(ys), errors, replicas_of(points), sources_of(*points))
    solution = Problem(terms, data, priors={"series": (0, 1.0)}).solve()
    remedy = "leave out the largest densities, or give a larger width"
    return AsymptoticExponent(
        solution.through("a", points),
        math.e ** solution.through("c", points),
        x,
        y,
        np.exp(solution.fitted).tolist(),
        window=(xs.min(), xs.max()),
        p_value=solution.p_value,
        diagnostics=(fit_diagnostic(solution.goodness, remedy),),
    )._reported()


def fall_times(decay: xr.DataArray, *, start: float, steps: int = 10) -> Curve:
    """The time that a mean decay takes over equal steps in ln(density), against that density.

    For a decay as ``(t + t0)**-delta`` these times scale as ``density**(-1/delta)``, whatever the
    shift t0 is.

    Parameters
    ----------
    decay : xarray.DataArray
        The density over ``run`` and ``time``, such as ``simulate(...)["I"]``.
    start : float
        The density at which the first step begins. The last one ends 5% above the lowest positive
        mean density.
    steps : int, default 10
        The number of steps, at most 10,000.

    Returns
    -------
    Curve
        The duration of each step (y), against the geometric mean of the densities at its ends (x).

    Raises
    ------
    ValueError
        If the decay does not fall through `start`, or its times do not increase.
    InconclusiveError
        If the density is zero at all positive times.

    Examples
    --------
    >>> import xarray as xr
    >>> t = np.geomspace(1, 1000, 200)
    >>> runs = np.outer([0.99, 1, 1.01], (t + 20) ** -0.5)
    >>> curve = ea.fall_times(xr.DataArray(runs, {"time": t}, ("run", "time")), start=0.2, steps=4)
    >>> ea.local_slopes(curve, span=1.1).y.round(2)
    array([-2., -2., -2.])
    """
    times, runs = _runs_over_time(decay)
    runs, log_time = runs[:, times > 0], np.log(times[times > 0])
    mean = runs.mean(axis=0)
    if not (mean > 0).any():
        raise InconclusiveError("the density is zero at all times after the start")
    lowest = 1.05 * mean[mean > 0].min()  # a margin, so that resampled runs get there too
    if not lowest < real_number("start", start) <= mean[0]:
        raise ValueError(
            f"start must be a density through which the decay falls, from {mean[0]:.3g} "
            f"to {lowest:.3g}, not {start:g}"
        )
    if (steps := whole_number("steps", steps)) > _MOST_STEPS:
        raise ValueError(f"steps must be at most {_MOST_STEPS:,}, not {steps:,}")
    levels = np.geomspace(start, lowest, steps + 1)

    def durations(runs: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            depth = np.maximum.accumulate(-np.log(runs.mean(axis=0)))
        return np.diff(np.exp(np.interp(-np.log(levels), depth, log_time)))

    return curve_of(np.sqrt(levels[1:] * levels[:-1]), bootstrap(durations, runs))


def crossover_times(
    experiment: Callable[[float, np.ndarray], xr.DataArray], distances: ArrayLike, *, until: float
) -> CrossoverTimes:
    """When the decays at equal distances above and below a critical point differ by a factor e.

    That time scales as ``distance**-nu_parallel``, and the geometric mean of the two densities then
    as ``distance**beta``. Neither needs an exponent to be assumed.

    Parameters
    ----------
    experiment : callable
        ``experiment(distance, times)`` returns the density at that distance on both sides of the
        critical point: a DataArray over ``run``, ``time`` and a parameter with two values.
    distances : array_like
        The positive distances, from the largest to the smallest.
    until : float
        A guess at how long the largest distance needs. The times found so far say how long to run
        at the next. A run that misses the crossover is repeated, twice as long or eight times as
        short, in up to ten attempts.

    Returns
    -------
    CrossoverTimes
        The lists `distance`, `time` and `density`.

    Raises
    ------
    ValueError
        If the distances do not decrease, or the experiment returns other times or values.
    InconclusiveError
        If no attempt at some distance holds the crossover.

    Examples
    --------
    >>> import xarray as xr
    >>> def both_sides(distance, times):
    ...     means = np.exp(np.outer([-distance, distance], times)) / times
    ...     runs = np.multiply.outer([0.99, 1, 1.01], means)
    ...     return xr.DataArray(runs, {"time": times}, ("run", "side", "time"))
    >>> found = ea.crossover_times(both_sides, [0.1, 0.05, 0.01], until=10)
    >>> [round(time.value, 1) for time in found.time]
    [5.0, 10.0, 50.0]
    """
    if not callable(experiment):
        raise TypeError(f"experiment must be a function of distance and times: {experiment!r:.60}")
    found = CrossoverTimes(list(map(float, _positive("distances", distances))), [], [])
    if (np.diff(found.distance) >= 0).any():
        raise ValueError(f"distances must decrease, not run {found.distance!s:.60}")
    until = read_duration("until", until)
    for step, distance in enumerate(found.distance):
        if step > 1:
            recent = [time.value for time in found.time[-2:]]
            line = np.polyfit(np.log(found.distance[step - 2 : step]), np.log(recent), 1)
            until = 1.3 * float(np.exp(np.polyval(line, np.log(distance))))
        times, sides = _across_crossover(experiment, distance, until)
        until = times[-1]
        time, density = bootstrap(partial(_crossover, times), *sides)
        found.time.append(time)
        found.density.append(density)
    return found


def _across_crossover(
    experiment: Callable[..., Any], distance: float, until: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Times that enclose the crossover, and the runs on each side at those times."""
    for _ in range(_ATTEMPTS):
        times = np.geomspace(until / 20, until, 60)
        pair = read_experiment(experiment(distance, times), 2, len(times))
        sides = [_runs_over_time(side)[1] for side in pair]
        gap, dead = _log_ratio(*sides), [not side[:, 0].any() for side in sides]
        if gap[0] >= 1 or all(dead):
            until /= 8
        elif gap[-1] > 1.05:  # a margin, so that resampled runs get there too
            return times, sides
        else:
            until *= 2
    raise InconclusiveError(
        f"no crossover was found at the distance {distance:g}, in {_ATTEMPTS} attempts of which "
        f"the last ran to t = {times[-1]:.3g}: check the critical point, or change until"
    )


def _crossover(times: np.ndarray, one: np.ndarray, other: np.ndarray) -> list[Any]:
    time = np.interp(1, _log_ratio(one, other), times)
    return [time, np.interp(time, times, np.sqrt(one.mean(axis=0) * other.mean(axis=0)))]


def _log_ratio(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The largest |ln| of the ratio of the two means, up to each time."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax.accumulate(np.abs(np.log(one.mean(axis=0) / other.mean(axis=0))))


def _runs_over_time(runs: Any) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(runs, xr.DataArray) or "time" not in runs.coords:
        raise TypeError("give a DataArray over 'run' and 'time', such as runs['I']")
    times, table = read_runs(runs)
    if (np.diff(times) <= 0).any() or (finite("the density", table) < 0).any():
        raise ValueError("times must increase, and densities must not be negative")
    return times, table


def _positive(name: str, numbers: Any) -> list[Estimate]:
    try:
        listed = [x if isinstance(x, Estimate) else Estimate(x) for x in numbers]
    except TypeError:
        raise TypeError(f"{name} must list numbers or Estimates, not {numbers!r:.60}") from None
    if not listed or min(map(float, listed)) <= 0:
        raise ValueError(f"{name} must be a flat list of positive numbers, not {listed!s:.60}")
    if any(math.isinf(each.error) for each in listed):
        raise InconclusiveError(f"a point of {name} is undetermined: measure more, or leave it out")
    return listed
