"""Error bars for curves that have none, such as exact ones or those read off a figure."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epilib.analysis._diagnostics import Diagnostic
from epilib.analysis._replicas import SCATTER, unit_noise
from epilib.analysis.curves import Curve, fittable

_NEIGHBOURS = 5  # a cubic through so many points leaves one residual, and follows any smooth curve
_POOLED = 5  # residuals to either side that are pooled, since a single one is too noisy
_BLOCK = 500  # points that are weighted at once; a residual further away has no weight
_ROUNDING = 1e-10  # the least relative error, so that exact points can still be weighted


def with_errors(curve: Curve) -> Curve:
    """The curve itself, or with errors from the scatter of its points if it has none.

    The scatter is measured on whichever axes, linear or logarithmic, make the curve smoothest.
    """
    if len(fittable(curve)) or len(curve) < 3 or np.ptp(curve.y) == 0:
        return curve
    # A start at x = 0 and an end in y = 0 would rule out the logarithmic axes.
    kept = ((curve.y > 0) | (curve.y.min() < 0)) & ((curve.x > 0) | (curve.x.min() < 0))
    if kept.sum() < 3:  # as when all runs have died out at once
        return curve
    x, y = curve.x[kept], curve.y[kept]
    candidates = []
    for axis in (x, np.log(x)) if x.min() > 0 else (x,):
        candidates.append(_scatter(axis, y))
        if y.min() > 0:
            candidates.append(y * _scatter(axis, np.log(y)))
    floor = _ROUNDING * np.where(y, abs(y), abs(y).max())
    error = floor + min(candidates, key=lambda each: np.log(each + floor).mean())
    error = np.interp(curve.x, x, error)
    measured = curve._with(curve.x, curve.y, error * unit_noise(len(curve), curve.x, curve.y))
    measured._sources = frozenset([SCATTER])
    return measured


def allowing_for_scatter(
    diagnostics: Iterable[Diagnostic], curves: Iterable[Curve]
) -> tuple[Diagnostic, ...]:
    """With a failed one in front, if errors had to be estimated."""
    if not any(SCATTER in curve._sources for curve in curves):
        return tuple(diagnostics)
    message = (
        "the curves have no error bars, so errors were estimated from the scatter of their points. "
        "That cannot see noise that neighbouring points share: give the runs, if there are any"
    )
    return Diagnostic("error bars", False, message), *diagnostics


def _scatter(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """At each point, the root mean square of the nearby residuals from local polynomials."""
    width = min(_NEIGHBOURS, len(x))
    local = sliding_window_view(x, width)
    local = (local - local[:, :1]) / (np.ptp(x) or 1.0) * len(x)
    # The direction orthogonal to all polynomials of lower degree: a divided difference.
    powers = local[..., None] ** np.arange(width - 1)
    difference = np.linalg.qr(powers, mode="complete").Q[..., -1]
    residuals = (difference * sliding_window_view(y, width)).sum(axis=1)
    scatter = np.empty(len(x))
    for first in range(0, len(x), _BLOCK):
        points = np.arange(first, min(first + _BLOCK, len(x)))
        near = np.arange(max(first - _BLOCK, 0), min(first + 2 * _BLOCK, len(residuals)))
        offsets = points[:, None] - (near + (width - 1) / 2)
        weights = np.exp(-0.5 * (offsets / _POOLED) ** 2)
        scatter[points] = np.sqrt(weights @ residuals[near] ** 2 / weights.sum(axis=1))
    return scatter
