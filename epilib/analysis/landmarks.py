"""Exponents in two steps: read times off decays with no exponent assumed, then extrapolate them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from epilib._checks import real_number, whole_number
from epilib.analysis._fitting import Fit
from epilib.analysis._tables import finite, runs_by_x
from epilib.analysis.curves import Curve
from epilib.analysis.estimate import Estimate, values_and_errors
from epilib.analysis.means import bootstrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ORDERS = np.arange(1, 21)  # of the series of corrections
_ATTEMPTS = 10  # to find a length of run that holds the crossover


@dataclass(frozen=True, repr=False)
class AsymptoticExponent(Fit):
    """The law ``y = amplitude * x**exponent`` that the points `x`, `y` approach."""

    exponent: Estimate
    amplitude: Estimate
    x: list[Estimate]
    y: list[Estimate]
    fitted: list[float]  # y with its corrections, at each x

    def plot(self, ax: Axes | None = None, **look: Any) -> Axes:
        """Draw the points, the fit (solid) and its asymptote (dashed), on logarithmic axes."""
        from epilib.plot import measurements, style

        ax = measurements.logarithmic(ax, "$x$", "$y$")
        label = look.pop("label", f"exponent {self.exponent}")
        markers = style.points(ax, self.x, self.y, **look).lines[0]
        ends = np.array(self.window)
        line = self.amplitude.value * ends**self.exponent.value
        thin: dict[str, Any] = {"color": markers.get_color(), "linewidth": 0.9}
        ax.plot(ends, line, "--", **thin, label=label)
        ax.plot(*np.transpose(sorted(zip(map(float, self.x), self.fitted, strict=True))), **thin)
        ax.legend(handlelength=1.2)
        return style.plain_ticks(ax)


class CrossoverTimes(NamedTuple):
    """For each `distance`, the `time` of the crossover and the `density` at that time."""

    distance: list[float]
    time: list[Estimate]
    density: list[Estimate]


def asymptotic_exponent(
    x: Any, y: Any, density: Any, *, width: float = 1.0, radius: float = 1 / 3
) -> AsymptoticExponent:
    """Fit ``y = A x**p`` in the limit of zero density, from points that are far from that limit.

    `x`, `y` and `density` have an entry for each point: a number or an independent Estimate.
    Corrections to scaling are fitted as a power series in the density. Each term has a Gaussian
    prior `width` times as wide as that term of ``ln(1 + density / radius)``, so the error includes
    what the data leave open about the series. Check the prior on a case whose exponent is known,
    such as the rate equations.
    """
    (xs, x_error), (ys, y_error) = _positive("x", x), _positive("y", y)
    small, _ = _positive("density", density)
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
    noise = np.hypot(y_error / ys, np.polyfit(np.log(xs), np.log(ys), 1)[0] * x_error / xs)
    if not noise.all():
        raise ValueError("every point needs an error: give x or y as a list of Estimates")

    series = width * (small[:, None] / radius) ** _ORDERS / _ORDERS
    # The covariance itself can be too ill-conditioned to invert, so whiten with its square root.
    directions, sizes, _ = np.linalg.svd(np.hstack([np.diag(noise), series]), full_matrices=False)
    table = (directions / sizes).T @ np.column_stack([np.log(xs), np.ones(len(xs)), np.log(ys)])
    design, target = table[:, :2], table[:, 2]
    inverse = np.linalg.pinv(design)
    exponent, log_amplitude = map(Estimate, inverse @ target, np.linalg.norm(inverse, axis=1))
    residuals = target - design @ inverse @ target
    misfit = np.sum(residuals**2)
    # What the series does not explain of the residuals is left to the noise.
    fitted = ys * np.exp(-(noise**2) * ((directions / sizes) @ residuals))
    return AsymptoticExponent(
        exponent,
        math.e**log_amplitude,
        list(map(Estimate, xs, x_error)),
        list(map(Estimate, ys, y_error)),
        fitted.tolist(),
        window=(xs.min(), xs.max()),
        p_value=float(chdtrc(len(xs) - 2, misfit)) if len(xs) > 2 else math.nan,
    )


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
        raise ValueError("the density is zero at all times after the start")
    lowest = 1.05 * mean[mean > 0].min()  # a margin, so that resampled runs get there too
    if not lowest < real_number("start", start) <= mean[0]:
        raise ValueError(
            f"start must be a density through which the decay falls, from {mean[0]:.3g} "
            f"to {lowest:.3g}, not {start:g}"
        )
    levels = np.geomspace(start, lowest, whole_number("steps", steps) + 1)

    def durations(runs: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            depth = np.maximum.accumulate(-np.log(runs.mean(axis=0)))
        return np.diff(np.exp(np.interp(-np.log(levels), depth, log_time)))

    return Curve(np.sqrt(levels[1:] * levels[:-1]), *values_and_errors(bootstrap(durations, runs)))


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
    found = CrossoverTimes(_positive("distances", distances)[0].tolist(), [], [])
    if (np.diff(found.distance) >= 0).any():
        raise ValueError(f"distances must decrease, not run {found.distance!s:.60}")
    if (until := real_number("until", until)) <= 0:
        raise ValueError(f"until must be a positive time, not {until:g}")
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
        pair = experiment(distance, times)
        if not isinstance(pair, xr.DataArray):
            raise TypeError(
                "experiment must return one DataArray, such as runs['I'], "
                f"not a {type(pair).__name__}"
            )
        swept = [dim for dim in pair.dims if dim not in ("run", "time")]
        if [pair.sizes[dim] for dim in swept] != [2] or pair.sizes.get("time") != len(times):
            raise ValueError(
                "experiment must return runs at the given times and at two values of one "
                f"parameter, not {dict(pair.sizes)}"
            )
        sides = [_runs_over_time(pair.isel({swept[0]: side}))[1] for side in range(2)]
        gap, dead = _log_ratio(*sides), [not side[:, 0].any() for side in sides]
        if gap[0] >= 1 or all(dead):
            until /= 8
        elif gap[-1] > 1.05:  # a margin, so that resampled runs get there too
            return times, sides
        else:
            until *= 2
    raise ValueError(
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
    times, table = runs_by_x(runs, None)
    if (np.diff(times) <= 0).any() or (finite("the density", table) < 0).any():
        raise ValueError("times must increase, and densities must not be negative")
    return times, table


def _positive(name: str, numbers: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        values, errors = values_and_errors(numbers if isinstance(numbers, Curve) else list(numbers))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must list numbers or Estimates, not {numbers!r:.60}") from None
    if values.ndim != 1 or not values.size or (finite(name, values) <= 0).any():
        raise ValueError(f"{name} must be a flat list of positive numbers, not {values!s:.60}")
    return values, finite(f"the errors of {name}", errors)
