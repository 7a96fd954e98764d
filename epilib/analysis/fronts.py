"""An abrupt transition, found where neither of two phases gains ground on the other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epilib._checks import real_number, whole_number
from epilib.analysis._fitting import Fit, Solution
from epilib.analysis.curves import Curve, spread
from epilib.analysis.estimate import Estimate

_ZOOMS = 8
_TRIALS = 7


@dataclass(frozen=True, repr=False)
class Standstill(Fit):
    """At `critical` the density neither grows nor shrinks. `curve` is its rate of growth."""

    critical: Estimate
    curve: Curve
    _picture = "standstill"


def find_standstill(
    experiment: Callable[[np.ndarray, np.ndarray, int], Any],
    bracket: tuple[float, float],
    *,
    until: float,
    runs: int = 16,
) -> Standstill:
    """The parameter value at which the border between two phases stands still.

    ``experiment(values, times, runs)`` starts with both phases side by side, and returns the
    density over the parameter, ``run`` and ``time``. Growth is measured from ``until / 4`` on, by
    when the border must have taken its shape. The error is that of the noise: the result belongs to
    this size and shape of border, so compare two sizes.
    """
    low, high = sorted(real_number("an end of the bracket", end) for end in bracket)
    if (until := real_number("until", until)) <= 0 or low == high:
        raise ValueError("until must be positive, and the ends of the bracket must differ")
    runs, times = whole_number("runs", runs, 4), np.array([until / 4, until])

    def densities(values: np.ndarray, count: int) -> np.ndarray:
        found = experiment(values, times, count)
        if not isinstance(found, xr.DataArray) or found.ndim != 3:
            raise TypeError("experiment must return one density over the parameter, run and time")
        return found.transpose("time", "run", ...).values

    centre, width = _steepest(lambda values: densities(values, 2)[1], low, high)
    changes: dict[float, np.ndarray] = {}

    def measure(offsets: list[float], count: int) -> tuple[Curve, Estimate, Solution]:
        values = centre + width * np.array(offsets)
        early, late = densities(values, count)
        changes.update(zip(values, (late - early).T, strict=True))
        curve = _pooled(changes, times[1] - times[0])
        return curve, *_root(curve, centre, width)

    # Wide points fix the slope, once they are close enough together to lie nearly on a line.
    for _ in range(_ZOOMS):
        changes.clear()
        curve, critical, fit = measure([-1, -0.5, 0, 0.5, 1], runs // 2)
        (bend, slope), (bend_error, slope_error) = (
            abs(fit.coefficients[:2]),
            spread(fit.noise[:, :2]),
        )
        if slope < 4 * slope_error:
            width *= 1.7
            continue
        centred = abs(critical.value - centre) < 0.6 * width
        centre = float(np.clip(critical.value, centre - width, centre + width))
        if centred and fit.acceptable and bend - 2 * bend_error < 0.2 * slope:
            break
        width /= 1.7 if centred else 1
    for _ in range(2):  # Close points fix the zero.
        curve, critical, fit = measure([-0.3, 0.3], runs)
        centre = float(np.clip(critical.value, curve.x[0], curve.x[-1]))
    if not curve.x[0] < critical.value < curve.x[-1] or critical.error > width:
        raise ValueError(
            f"the density changes fastest near {centre:.4g}, but does not stand still there: "
            "the phases may not coexist, or the border may need a larger graph"
        )
    return Standstill(critical, curve, window=(times[0], until), p_value=fit.p_value)


def _steepest(
    final: Callable[[np.ndarray], np.ndarray], low: float, high: float
) -> tuple[float, float]:
    """Where the last density is halfway up its jump, and how far the border then stays inside."""
    for _ in range(_ZOOMS):
        values = np.linspace(low, high, _TRIALS)
        runs = final(values)
        density = runs.mean(axis=0)
        if not np.ptp(density):
            raise ValueError(f"nothing changes from {low:g} to {high:g}: take a wider bracket")
        steps = abs(np.diff(density))
        k = int(steps.argmax())
        # In pure noise one step nearly always spans half the range, however narrow the bracket.
        step_error = np.sqrt(2 * runs.var(axis=0, ddof=1).mean() / len(runs))
        if steps[k] < max(0.5 * np.ptp(density), 4 * step_error):
            middle = np.interp(steps.sum() / 2, np.append(0, steps.cumsum()), values)
            return float(middle), (values[1] - values[0]) * np.ptp(density) / steps[k] / 4
        low, high = np.interp([k - 0.5, k + 1.5], range(_TRIALS), values)
    raise ValueError(f"the density jumps at {low:g} with no border between: shorten the runs")


def _pooled(changes: dict[float, Any], duration: float) -> Curve:
    """All values share one variance, which a few runs at each would leave too uncertain."""
    counts = np.array([len(each) for each in changes.values()])
    squares = sum(((each - each.mean()) ** 2).sum() for each in changes.values())
    errors = np.sqrt(squares / (counts - 1).sum() / counts)
    means = np.array([each.mean() for each in changes.values()])
    return Curve(list(changes), means / duration, errors / duration)


def _root(curve: Curve, centre: float, width: float) -> tuple[Estimate, Solution]:
    """The nearer zero of a parabola."""
    u = (curve.x - centre) / width
    fit = Solution([u**2, u, u**0], curve.y, curve.error, curve._noise)
    roots = np.roots(fit.coefficients).real
    root = roots[abs(roots).argmin()]
    slope = np.polyval(np.polyder(fit.coefficients), root)
    error = fit.inflation * spread(fit.noise @ [root**2, root, 1]) / max(abs(slope), 1e-300)
    return Estimate(centre + width * root, width * float(error)), fit
