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
    """Fit ``rho = A distance**beta exp(B distance**w)``, for w = 1 and 1/2, and take the mean.

    The densities may move the threshold within its error. The exponent's error holds that, the
    noise, scaled up if the points scatter by more, and half the difference between the two fits.
    """
    curve = Curve(list(steady), *values_and_errors(list(steady.values())))
    if not curve.error.all():  # the runs died out, as on a small lattice
        return Onset(curve, Estimate(0, np.inf), 0.0)
    x, weight = curve.x, curve.y / curve.error
    y = np.append(weight * np.log(curve.y), 0)

    def exponent(w: float) -> Estimate:
        # Moving the threshold by d changes ln(rho) by beta d / distance. The last row bounds d.
        moved = np.polyfit(np.log(x), np.log(curve.y), 1)[0] * critical.error / x
        design = np.transpose([np.log(x), x**0, x**w, moved]) * weight[:, None]
        inverse = np.linalg.pinv(design := np.vstack([design, [0, 0, 0, 1]]))
        misfit = np.sum((y - design @ inverse @ y) ** 2) / max(len(y) - len(inverse), 1)
        return Estimate(inverse[0] @ y, float(np.linalg.norm(inverse[0]) * max(misfit, 1) ** 0.5))

    slow, fast = exponent(0.5), exponent(1)
    beta = Estimate((slow.value + fast.value) / 2, (slow.error + fast.error) / 2)
    return Onset(curve, beta.widened((slow.value - fast.value) / 2), beta.error)
