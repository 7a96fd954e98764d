"""The effective exponent of a curve across a range."""

import numpy as np

from epilib.analysis import Curve, Estimate


def mean_slope(curve: Curve, first: float, last: float) -> Estimate:
    """The slope on logarithmic axes across a range; its error is infinite if it has no data."""
    part = curve.between(0.99 * first, 1.01 * last)
    if len(part) < 2 or min(part.y[0], part.y[-1]) <= 0:
        return Estimate(0, np.inf)
    ratio = part[-1] / part[0]
    width = np.log(part.x[-1] / part.x[0])
    return Estimate(np.log(ratio.value) / width, ratio.error / ratio.value / width)
