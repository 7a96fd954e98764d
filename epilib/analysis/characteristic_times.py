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
    """The law ``y = amplitude * x**exponent`` that the points `x`, `y` approach."""

    exponent: Estimate
    amplitude: Estimate
    x: list[Estimate]
    y: list[Estimate]
    fitted: list[float]  # y with its corrections, at each x
    _picture = "asymptotic_exponent"


class CrossoverTimes(NamedTuple):
    """For each `distance`, the `time` of the crossover and the `density` at that time."""

    distance: list[float]
    time: list[Estimate]
    density: list[Estimate]


def asymptotic_exponent(
    x: Any, y: Any, density: Any, *, width: float = 1.0, radius: float = 1 / 3
) -> AsymptoticExponent:
    """Fit ``y = A x**p`` in the limit of zero density, from points that are far from that limit.

    `x`, `y` and `density` have an entry for each point: a number or an Estimate.
    Corrections to scaling are fitted as a power series in the density. Each term has a Gaussian
    prior `width` times as wide as that term of ``ln(1 + density / radius)``, so the error includes
    what the data leave open about the series. Check the prior on a case whose exponent is known,
    such as the rate equations.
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

    `decay` is over ``run`` and ``time``. The steps lead from the density `start` down to the last
    that is reached. For a decay as ``(t + t0)**-delta`` these times scale as
    ``density**(-1/delta)``, whatever t0 is.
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

    ``experiment(distance, times)`` returns the density on both sides: a DataArray over ``run``,
    ``time`` and a parameter with two values. The time scales as ``distance**-nu_parallel``, and
    the geometric mean of the two densities at that time as ``distance**beta``.

    Give the largest distance first, with a guess `until` at how long it needs. The times found so
    far say how long to run at the next, and a run that misses the crossover is repeated.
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
