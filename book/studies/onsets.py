"""Where an active phase sets in, and how steeply, when corrections to scaling are slow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epilib.analysis._diagnostics import InconclusiveError
from epilib.analysis._solver import Data, Problem
from epilib.analysis.curves import Curve, as_curve, logarithm
from epilib.analysis.decay import CriticalPoint, critical_point
from epilib.analysis.estimate import Estimate

__all__ = ["Onset", "late_threshold", "onset"]  # shown in the reference


def late_threshold(search: CriticalPoint, settled: float) -> Estimate:
    """The critical point of a search, fitted again to late times only.

    A slow transient biases a fit that includes earlier times.

    Parameters
    ----------
    search : CriticalPoint
        The result of `critical_point` or `find_critical_point`.
    settled : float
        The time by which the transient is over.

    Returns
    -------
    Estimate
        The new critical point, with its shift as a systematic error. It is the search's own if that
        began after `settled`, or if the curves end before 20 times `settled`.
    """
    last = search.curve.x[-1]
    if not search.window[0] < settled <= last / 20:  # no need, or too little is left to fit
        return search.critical
    late = {value: curve.between(settled) for value, curve in search.curves.items()}
    try:
        critical = critical_point(late).critical
    except InconclusiveError:  # the late curves do not enclose it, so it may lie at the nearer edge
        found = search.critical.value
        return search.critical.widened(min(found - min(late), max(late) - found))
    return critical.widened(critical.value - search.critical.value)


class Onset(NamedTuple):
    """Steady densities against the distance from a threshold, and their exponent.

    Attributes
    ----------
    curve : Curve
        The densities against the distance.
    beta : Estimate
        The exponent of the order parameter.
    noise : float
        The part of the exponent's error that other runs would not share.
    """

    curve: Curve
    beta: Estimate
    noise: float


def onset(steady: Mapping[float, Estimate], critical: Estimate, systematic: float = 0.0) -> Onset:
    """The exponent beta with which the steady density rises from a threshold.

    It fits ``rho = A distance**beta exp(B distance**w)``, for w = 1 and 1/2, and takes the mean.
    The densities may move the threshold within its error. The exponent's error holds that, the
    noise, scaled up if the points scatter by more, and half the difference between the two fits.

    Parameters
    ----------
    steady : dict of float to Estimate
        The steady density at each distance from the threshold.
    critical : Estimate
        The threshold. Only its error is used.
    systematic : float, default 0
        A further error of the exponent, such as the fit's miss on models where it is known.

    Returns
    -------
    Onset
        The exponent and its data. The error is infinite if the runs died out at any distance.
    """
    curve = as_curve(steady)
    logs = logarithm(curve)
    if len(logs) < len(curve) or not curve.error.all():  # the runs died out, as on a small lattice
        return Onset(curve, Estimate(0, np.inf), 0.0)
    x = curve.x

    def exponent(w: float) -> Estimate:
        # Moving the threshold by its error changes ln(rho) by beta error / distance.
        moved = np.polyfit(np.log(x), logs.y, 1)[0] * critical.error / x
        terms = {"beta": np.log(x), "c": x**0, "b": x**w, "moved": moved}
        return Problem(terms, Data.of(logs), priors={"moved": (0, 1.0)}).solve()["beta"]

    slow, fast = exponent(0.5), exponent(1)
    beta = (slow + fast) / 2
    return Onset(curve, beta.widened((slow.value - fast.value) / 2, systematic), beta.error)
