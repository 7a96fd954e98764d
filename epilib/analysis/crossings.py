"""Where curves cross: the moment ratios of different sizes each other, or one curve zero."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import brentq

from epilib.analysis._fitting import Correction, Fit, Solution, ladder, settle
from epilib.analysis.curves import Curve, as_curve, as_family, fittable, spread
from epilib.analysis.estimate import Estimate

_NEAREST = 6  # points of each curve through which a cubic is fitted


@dataclass(frozen=True, repr=False)
class Crossing(Fit):
    """`pairs` holds the crossing of each size with the next, against their geometric mean."""

    critical: Estimate
    pairs: Curve
    _picture = "crossing"


def crossing(curves: Any, *, drift: Estimate | float | None = None) -> Crossing:
    """Where the curves ``{size: curve}`` of a scale-free ratio cross, as the size grows.

    Each size may have its own grid. With `drift`, the crossings of successive sizes are
    extrapolated as ``critical + B size**-drift``; scaling theory gives drift = 1/nu + omega.
    Without it they are averaged. Small sizes are dropped by the rule for the window.
    """
    term = Correction("drift", drift)
    family = {size: fittable(curve) for size, curve in as_family(curves, 2 + term.terms).items()}
    if min(family) <= 0:
        raise ValueError(f"sizes must be positive, not {min(family):g}")
    places, noises = zip(*(_meeting(family, *sizes) for sizes in pairwise(family)), strict=True)
    sizes = np.sqrt([small * large for small, large in pairwise(family)])
    pairs = Curve._of(sizes, np.array(places), np.column_stack(noises))

    def fit(start: float) -> Solution:
        part = pairs.between(start)
        columns = [np.ones(len(part)), *term.columns(part.x)]
        last = Solution(columns, part.y, part.error, part._noise).coefficients[-1]
        noise = part._noise + term.doubt(part.x, last * columns[-1])
        solution = Solution(columns, part.y, part.error, noise)
        solution.report("critical", 0)
        return solution

    start, solution, found = settle(fit, ladder(sizes, lambda keep: keep.sum() > term.terms))
    window = max(size for size in family if size < start), max(family)
    return Crossing(found["critical"], pairs, window=window, p_value=solution.p_value)


def zero_crossing(curve: Any) -> Estimate:
    """The x at which a straight line through the curve passes through zero.

    It is undetermined if the slope is within three errors of zero, or if it lies further outside
    the measured range than three times that range is long.
    """
    curve = as_curve(curve)
    if len(curve) < 2 or not np.ptp(curve.x):
        raise ValueError("a zero crossing needs points at two values of x or more")
    middle, width = curve.x.mean(), np.ptp(curve.x)
    weights = curve.error if curve.error.all() else np.ones(len(curve))
    line = Solution([curve.x**0, curve.x - middle], curve.y, weights, curve._noise)
    height, slope = line.coefficients
    if abs(slope) <= 3 * spread(line.noise[:, 1]) or abs(height) >= 3.5 * width * abs(slope):
        return Estimate(middle, math.inf)
    error = float(spread(line.noise @ [1, -height / slope])) / abs(slope)
    return Estimate(middle - height / slope, error * math.sqrt(max(line.misfit, 1)))


def _meeting(family: dict[float, Curve], small: float, large: float) -> tuple[float, np.ndarray]:
    """Where two curves cross, and how far that point moves in each replica."""
    first, second = family[small], family[large]
    apart = ValueError(
        f"the curves of sizes {small:g} and {large:g} do not cross where both were measured: "
        "widen the range of x or add runs"
    )
    if min(len(first), len(second)) < 2:
        raise apart
    grid = np.union1d(first.x, second.x)
    grid = grid[(grid >= max(first.x[0], second.x[0])) & (grid <= min(first.x[-1], second.x[-1]))]
    gap = np.interp(grid, second.x, second.y) - np.interp(grid, first.x, first.y)
    gap /= np.hypot(np.interp(grid, first.x, first.error), np.interp(grid, second.x, second.error))
    changes = np.flatnonzero(gap[:-1] * gap[1:] <= 0)
    if not changes.size:
        raise apart
    # Noise makes saturated curves cross too: take the change that best divides the gaps by sign.
    best = changes[abs(2 * np.cumsum(gap) - gap.sum())[changes].argmax()]
    step = grid[best + 1] - grid[best]
    centre = grid[best] + step * gap[best] / (gap[best] - gap[best + 1])

    (one, one_noise), (two, two_noise) = (_cubic(c, centre, step) for c in (first, second))
    difference = polynomial.Polynomial(two - one)
    reach = next((r for r in (0.5, 1, 2) if difference(-r) * difference(r) < 0), None)
    root = 0.0 if reach is None else brentq(difference, -reach, reach)
    shift = polynomial.polyval(root, (two_noise - one_noise).T) / difference.deriv()(root)
    return centre + step * root, -step * shift


def _cubic(curve: Curve, centre: float, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of a local cubic, for the data and for each replica.

    Where a cubic misses the nearest points it is fitted to fewer, down to interpolation.
    """
    order = np.argsort(abs(curve.x - centre))
    for count in range(_NEAREST, 3, -1):
        near = curve._where(order[:count])
        columns = [((near.x - centre) / unit) ** power for power in range(min(4, len(near)))]
        local = Solution(columns, near.y, near.error, near._noise)
        if local.p_value > 0.2:
            break
    missing = (0, 4 - len(columns))
    return np.pad(local.coefficients, missing), np.pad(local.noise, ((0, 0), missing))
