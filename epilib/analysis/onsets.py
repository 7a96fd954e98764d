"""Where an active phase sets in, and how steeply, when corrections to scaling are slow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epilib.analysis.curves import Curve
from epilib.analysis.decay import CriticalPoint, critical_point
from epilib.analysis.estimate import Estimate, values_and_errors


def late_threshold(search: CriticalPoint, settled: float) -> Estimate:
    """The critical point of a search, fitted again to the times after `settled` only.

    A slow transient biases a fit that includes earlier times. The shift is a systematic error.
    """
    last = search.curve.x[-1]
    if not search.window[0] < settled <= last / 20:  # no need, or too little is left to fit
        return search.critical
    late = {value: curve.between(settled) for value, curve in search.curves.items()}
    try:
        critical = critical_point(late).critical
    except ValueError:  # the late curves do not enclose it, so it may lie at the nearer edge
        found = search.critical.value
        return search.critical.widened(min(found - min(late), max(late) - found))
    return critical.widened(critical.value - search.critical.value)


class Onset(NamedTuple):
    """Steady densities against the distance from a threshold, and their exponent.

    `noise` is the part of the exponent's error that other runs would not share.
    """

    curve: Curve
    beta: Estimate
    noise: float


def onset(steady: Mapping[float, Estimate], critical: Estimate) -> Onset:
    """Fit ``rho = A distance**beta exp(B distance**w)``, with the slow correction w = 1/2.

    The error holds the noise, the effect of the threshold's error, and the change for w = 1.
    """
    curve = Curve(list(steady), *values_and_errors(list(steady.values())))
    if not curve.error.all():  # the runs died out, as on a small lattice
        return Onset(curve, Estimate(0, np.inf), 0.0)
    x, weight = curve.x, curve.y / curve.error
    # Each row turns the weighted logarithms of the densities into one fit's exponent.
    rows = np.array(
        [
            np.linalg.pinv(np.transpose([np.log(x), x**0, x**w]) * weight[:, None])[0]
            for w in (0.5, 1)
        ]
    )
    beta, faster = rows @ (weight * np.log(curve.y))
    # Moving the threshold by d changes ln(rho) by beta d / distance.
    shift = rows[0] @ (weight * beta / x) * critical.error
    noise = float(np.hypot(np.linalg.norm(rows[0]), shift))
    return Onset(curve, Estimate(beta, noise).widened(beta - faster), noise)
