"""How steeply an active phase sets in, when corrections to scaling are slow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epilib.analysis.curves import Curve
from epilib.analysis.estimate import Estimate, values_and_errors


class Onset(NamedTuple):
    """Steady densities against the distance from a threshold, and their exponent.

    `noise` is the part of the exponent's error that other runs would not share.
    """

    curve: Curve
    beta: Estimate
    noise: float


def onset(steady: Mapping[float, Estimate], critical: Estimate) -> Onset:
    """Fit ``rho = A distance**beta exp(B distance**w)``, for w = 1 and 1/2.

    The exponent is the mean of the two. Its error holds half their difference, the noise, and the
    effect of the threshold's error.
    """
    curve = Curve(list(steady), *values_and_errors(list(steady.values())))
    if not curve.error.all():  # the runs died out, as on a small lattice
        return Onset(curve, Estimate(0, np.inf), 0.0)
    x, weight = curve.x, curve.y / curve.error
    # Each row turns the weighted logarithms of the densities into one fit's exponent.
    rows = np.array(
        [
            np.linalg.pinv(np.transpose([np.log(x), x**0, x**w]) * weight[:, None])[0]
            for w in (1, 0.5)
        ]
    )
    values = rows @ (weight * np.log(curve.y))
    # Moving the threshold by d changes ln(rho) by beta d / distance.
    shift = (rows @ (weight * values.mean() / x)).mean() * critical.error
    noise = float(np.hypot(np.linalg.norm(rows.mean(axis=0)), shift))
    return Onset(curve, Estimate(values.mean(), noise).widened(values.std()), noise)
