"""Where curves cross: the moment ratios of different sizes each other, or one curve zero."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from epilib.analysis._corrections import Correction
from epilib.analysis._diagnostics import (
    SIGNIFICANT,
    Diagnostic,
    InconclusiveError,
    check,
    failures,
    warn,
)
from epilib.analysis._results import Fit
from epilib.analysis._scatter import allowing_for_scatter, with_errors
from epilib.analysis._size import sizes_diagnostic
from epilib.analysis._solver import Data, Problem, Solution, Terms, polynomial
from epilib.analysis._windows import choose_window, window_starts
from epilib.analysis.curves import Curve, as_curve, as_family, curve_of, fittable
from epilib.analysis.estimate import Estimate, propagated

_NEAREST = 6  # points of each curve through which a cubic is fitted
_GOOD_CUBIC = 0.2  # the p-value below which it is fitted to fewer: a misfit would bias the crossing
_CLEAR = 4.0  # standard errors, for a feature that is sought among many points
_FARTHEST_ZERO = 3.5  # from the middle of the measured range, in units of that range


@dataclass(frozen=True, repr=False)
class Crossing(Fit):
    """The result of `crossing`.

    Its `plot` draws the crossings of successive sizes against 1 / size, and their limit.

    Attributes
    ----------
    critical : Estimate
        Where the curves of large sizes cross.
    pairs : Curve
        The crossing of each size with the next, against the geometric mean of the two sizes.
    window : tuple of float
        The smallest and the largest size that were used.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> p = np.linspace(0.4, 0.6, 12)
    >>> curves = {L: ea.Curve(p, 2 + np.tanh((p - 0.5) * L**0.75), 0.003) for L in (8, 16, 32)}
    >>> pairs = ea.crossing(curves).pairs
    >>> pairs.x.round(1), pairs.y.round(3)
    (array([11.3, 22.6]), array([0.5, 0.5]))
    """

    critical: Estimate
    pairs: Curve
    _picture = "crossing"


def crossing(curves: Any, *, drift: Estimate | float | None = None) -> Crossing:
    """Where the curves of a scale-free ratio cross, as the size grows.

    Each size is crossed with the next. Small sizes whose crossings still move are dropped, and the
    error includes that choice.

    Parameters
    ----------
    curves : dict or pandas table
        ``{size: curve}``: a ratio, such as Binder's, against the parameter. It takes two sizes or
        more, or three with `drift`. Each may have its own values of the parameter.
    drift : Estimate or float, optional
        With it, the crossings are extrapolated as ``critical + B size**-drift``. Scaling theory
        gives 1/nu + omega, where omega is the exponent of the leading correction. By default the
        crossings are averaged.

    Returns
    -------
    Crossing
        With the limit `critical`, and the crossings of successive sizes as `pairs`.

    Raises
    ------
    ValueError
        If there are too few sizes, or one is not positive.
    InconclusiveError
        If two successive curves do not cross where both were measured.

    Warns
    -----
    FitWarning
        If a diagnostic fails. The message names the cause, and what to run next.

    Examples
    --------
    >>> p = np.linspace(0.4, 0.6, 12)
    >>> curves = {L: ea.Curve(p, 2 + np.tanh((p - 0.5) * L**0.75), 0.003) for L in (8, 16, 32)}
    >>> round(ea.crossing(curves).critical.value, 3)
    0.5
    """
    term = Correction.of("drift", drift)
    family = {L: fittable(with_errors(c)) for L, c in as_family(curves, 2 + len(term)).items()}
    if min(family) <= 0:
        raise ValueError(f"sizes must be positive, not {min(family):g}")
    sizes = np.sqrt([small * large for small, large in pairwise(family)])
    pairs = curve_of(sizes, [_meeting(family, *pair) for pair in pairwise(family)])

    def fit(start: float) -> Solution:
        part = pairs.between(start)

        def terms(drift: float | None = None) -> Terms:
            constant = {"critical": np.ones(len(part))}
            return constant if drift is None else constant | {"b": (part.x / start) ** -drift}

        return Problem(terms, Data.of(part), assumed=term.assumed).solve()

    starts = window_starts(sizes, lambda keep: keep.sum() > len(term))
    window = choose_window(fit, lambda solution: {"critical": solution["critical"]}, starts)
    smallest = max(size for size in family if size < window.start)
    diagnostics = [
        *sizes_diagnostic(family),
        *shape_diagnostics({size: c for size, c in family.items() if size >= smallest}),
        check(
            "drift",
            window.settled or pairs[-1].distance(pairs[-2]) < _CLEAR,
            "the crossings of successive sizes settle",
            f"the crossings of successive sizes still move, from {pairs[0]} to {pairs[-1]}. There "
            "may be no transition: add larger sizes, or extrapolate with drift=",
        ),
    ]
    return Crossing(
        window.results["critical"],
        pairs,
        window=(smallest, max(family)),
        p_value=window.solution.p_value,
        diagnostics=allowing_for_scatter(diagnostics, family.values()),
    )._reported()


def zero_crossing(curve: Any) -> Estimate:
    """The x at which a straight line fitted to a curve passes through zero.

    Parameters
    ----------
    curve : Curve, xarray.DataArray, dict or pandas table
        Points near the zero, at two values of x or more. All of them are fitted.

    Returns
    -------
    Estimate
        Its error is infinite if the slope is within three errors of zero, or if the zero lies
        further outside the measured range than three times that range is long.

    Raises
    ------
    ValueError
        If all points have the same x.

    Warns
    -----
    FitWarning
        If the curve has no errors, so that they were estimated from its scatter.

    Examples
    --------
    >>> growth = ea.Curve([1, 2, 3], [-0.3, -0.1, 0.1], error=0.01)
    >>> round(ea.zero_crossing(growth).value, 3)
    2.5
    """
    curve = with_errors(as_curve(curve))
    if len(curve) < 2 or not np.ptp(curve.x):
        raise ValueError("a zero crossing needs points at two values of x or more")
    if remark := failures(allowing_for_scatter([], [curve])):
        warn(remark)
    middle, width = curve.x.mean(), np.ptp(curve.x)
    weights = curve.error if curve.error.all() else np.ones(len(curve))
    line = polynomial(curve.x - middle, Data(curve.y, weights, curve._noise, curve._sources), 1)
    height, slope = line.estimates("powers")
    too_far = abs(height.value) >= _FARTHEST_ZERO * width * abs(slope.value)
    if slope.distance(0) <= SIGNIFICANT or too_far:
        return Estimate(middle, math.inf)
    return middle - height / slope


def shape_diagnostics(family: dict[float, Curve]) -> list[Diagnostic]:
    """Whether the ratios of the smallest and the largest size cross, clearly and only once."""
    small, large = family[min(family)], family[max(family)]
    grid, gap = _gaps(small, large)
    if grid.size < 2:
        return []
    # Saturated curves cross by noise alone, but their gap then has no trend in sign.
    cut = _best_cut(gap) + 1
    sides = [part.sum() / math.sqrt(part.size) for part in (gap[:cut], gap[cut:])]
    trend = abs(sides[0] - sides[1]) / math.sqrt(2)
    places = [f"{grid[cut]:.6g}" for cut in _clear_cuts(gap)]
    peak = _peak_height(large) - _peak_height(small)
    return [
        check(
            "both phases",
            trend > SIGNIFICANT and min(map(abs, sides)) + trend > SIGNIFICANT,
            "the sizes change order across the crossing",
            "the curves do not clearly change order, so they may cross by noise alone: widen the "
            "range of x, or add runs",
        ),
        check(
            "single crossing",
            len(places) < 2 and peak.value <= _CLEAR * peak.error,
            "the curves cross once, and have no peak that grows with the size",
            f"the curves cross more than once, near {' and '.join(places)}, as they do if the "
            "ratio has a peak or the transition is discontinuous: keep the range about one crossing"
            if len(places) > 1
            else "the ratio has a peak that grows with the size, which marks a discontinuous "
            "transition. The crossing beyond the peak is not the threshold: keep only the side on "
            "which the ratio is near its ordered value, or use find_standstill",
        ),
    ]


def _peak_height(curve: Curve) -> Estimate:
    """How far the curve goes beyond both of its ends, upwards or downwards."""
    low, high = sorted([curve[0], curve[-1]], key=float)
    return max(curve[int(curve.y.argmax())] - high, low - curve[int(curve.y.argmin())], key=float)


def _gaps(first: Curve, second: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Where both curves were measured, their difference in units of its error."""
    if min(len(first), len(second)) < 2:
        return np.empty(0), np.empty(0)
    grid = np.union1d(first.x, second.x)
    grid = grid[(grid >= max(first.x[0], second.x[0])) & (grid <= min(first.x[-1], second.x[-1]))]
    gap = np.interp(grid, second.x, second.y) - np.interp(grid, first.x, first.y)
    errors = (np.interp(grid, curve.x, curve.error) for curve in (first, second))
    return grid, gap / np.hypot(*errors)


def _clear_cuts(gap: np.ndarray) -> list[int]:
    """One `_best_cut` between each two stretches in which the gap clearly has opposite signs."""
    clear = np.flatnonzero(abs(gap) > _CLEAR)
    ends = [(a, b) for a, b in pairwise(clear) if gap[a] * gap[b] < 0]
    return [int(a) + _best_cut(gap[a : b + 1]) for a, b in ends]


def _best_cut(gap: np.ndarray) -> int:
    """The last point before the place that best divides the gaps by their sign."""
    division = abs(2 * np.cumsum(gap) - gap.sum())[:-1]
    changes = gap[:-1] * gap[1:] <= 0
    return int(np.argmax(division * changes if changes.any() else division))


def _meeting(family: dict[float, Curve], small: float, large: float) -> Estimate:
    """Where two curves cross."""
    first, second = family[small], family[large]
    grid, gap = _gaps(first, second)
    if not gap.any() or not (gap[:-1] * gap[1:] <= 0).any():
        raise InconclusiveError(
            f"range: the curves of sizes {small:g} and {large:g} do not cross where both were "
            "measured: widen the range of x or add runs"
        )
    cut = _best_cut(gap)
    if len(cuts := _clear_cuts(gap)) > 1:
        # Beyond a peak one curve rises where the other falls; at the threshold they go one way.
        rises = [np.diff(np.interp(grid, curve.x, curve.y)) for curve in (first, second)]
        cut = max(cuts, key=lambda k: rises[0][k] * rises[1][k])
    step = grid[cut + 1] - grid[cut]
    centre = grid[cut] + step * gap[cut] / (gap[cut] - gap[cut + 1] or 1)

    cubics = [_local_cubic(curve, centre, step) for curve in (first, second)]
    one, two = (Polynomial(list(map(float, cubic))) for cubic in cubics)
    difference = two - one
    reach = next((r for r in (0.5, 1, 2) if difference(-r) * difference(r) < 0), None)
    root = 0.0 if reach is None else brentq(difference, -reach, reach)
    shift = step / (difference.deriv()(root) or 1e-300)  # of the crossing, if the first curve rises
    terms = [
        (sign * shift * root**power, coefficient)
        for sign, cubic in zip((1, -1), cubics, strict=True)
        for power, coefficient in enumerate(cubic)
    ]
    return propagated(centre + step * root, terms)


def _local_cubic(curve: Curve, centre: float, unit: float) -> list[Estimate]:
    """Its coefficients. Where it misses the nearest points it is fitted to fewer, down to four."""
    order = np.argsort(abs(curve.x - centre))
    for count in range(_NEAREST, 3, -1):
        near = curve._where(order[:count])
        local = polynomial((near.x - centre) / unit, Data.of(near), min(3, len(near) - 1))
        if local.p_value > _GOOD_CUBIC:
            break
    return local.estimates("powers")
