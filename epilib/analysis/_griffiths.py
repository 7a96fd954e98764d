"""The test for a Griffiths phase, in which decays below the threshold are powers of time too."""

import math

import numpy as np

from epilib.analysis._diagnostics import Diagnostic, check
from epilib.analysis.curves import Curve, logarithm
from epilib.analysis.estimate import Estimate, log

# The gap is ln(critical curve / lower curve). It grows as t**(1/nu) at first, and nearly as t once
# it is large. In a Griffiths phase it tends to ln t, and both powers come out near 0.5. Their mean
# is 0.7 for directed percolation on a line (delta = 0.16), and 0.86 in the plane (delta = 0.45).
_LEAST_MEAN_POWER = [0.0, 0.5], [0.5, 0.7]  # against delta
_MOST_POWER = 1.55  # beyond a fold, the lower curve falls off a plateau and the gap grows as t**2
_GAPS = 0.8, 3.0  # a smaller gap tells too little, and at a larger one too few cases are left
_MOST_NOISE = 0.25  # in the gap
_SPAN = 5  # the ratio of the two times that are compared


def exponential_diagnostic(
    critical: Curve, lower: list[Curve], inverse_nu: Estimate
) -> list[Diagnostic]:
    """From whichever of the `lower` curves tell enough; none if they are all too close.

    `inverse_nu` is the 1/nu of the curves near the threshold.
    """
    found = [each for curve in lower if (each := _power_of_gap(critical, curve))]
    if not found:
        return []
    # The curves that tell at the latest times are the least disturbed by the start.
    latest = max(time for time, _ in found)
    power = min((power for time, power in found if time > latest / 2), key=lambda x: x.error)
    late = logarithm(critical.between(critical.x[-1] / 10))
    delta = -np.polyfit(np.log(late.x), late.y, 1)[0] if len(late) > 1 else 0.0
    is_slow = (power.value + inverse_nu.value) / 2 < np.interp(delta, *_LEAST_MEAN_POWER)
    is_sudden = power.value - power.error > _MOST_POWER
    finding = f"below the threshold, ln y leaves the critical curve as t^{power}"
    cause = (
        "It stays close to a power law, which is the mark of a Griffiths phase, from quenched "
        "disorder. The true threshold then lies further into the active phase, if there is one, "
        "and has no power law: run for much longer, and see whether the result drifts"
        if is_slow
        else "It falls off a plateau, as at a discontinuous transition: use find_standstill"
    )
    failure = f"{finding}, where an exponential decay would give about t^1. {cause}"
    return [check("exponential decay", not (is_slow or is_sudden), finding, failure)]


def _power_of_gap(critical: Curve, lower: Curve) -> tuple[float, Estimate] | None:
    """The last time at which the gap is well measured, and the power of t with which it grows."""
    upper, below = (logarithm(curve._where(curve.x > 0)) for curve in (critical, lower))
    times, in_upper, in_below = np.intersect1d(upper.x, below.x, return_indices=True)
    gaps = [upper[i] - below[j] for i, j in zip(in_upper, in_below, strict=True)]
    usable = np.logical_and.accumulate([x.value < _GAPS[1] and x.error < _MOST_NOISE for x in gaps])
    if not usable.any():
        return None
    late = int(usable.sum()) - 1
    early = int(np.searchsorted(times, 1.001 * times[late] / _SPAN)) - 1
    if early < 0 or gaps[late].value < _GAPS[0] or gaps[early].value <= 0:
        return None
    return times[late], log(gaps[late] / gaps[early]) / math.log(times[late] / times[early])
