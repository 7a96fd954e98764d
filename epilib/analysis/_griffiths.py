"""The test for a Griffiths phase, in which decays below the threshold are powers of time too."""

import math

import numpy as np

from epilib.analysis._diagnostics import Diagnostic, check
from epilib.analysis.curves import Curve, logarithm
from epilib.analysis.estimate import Estimate, log

# The gap is ln(critical curve / lower curve). It grows as t**(1/nu) at first, which is t**0.58 or
# faster, and then as t. In a Griffiths phase it grows as ln t, which looks like t**0.4 or slower.
_LEAST_POWER = 0.6
_GAPS = 0.8, 3.0  # a smaller gap tells too little, and at a larger one too few cases are left
_MOST_NOISE = 0.25  # in the gap
_SPAN = 5  # the ratio of the two times that are compared


def exponential_diagnostic(critical: Curve, lower: list[Curve]) -> list[Diagnostic]:
    """From whichever of the `lower` curves tell enough; none if they are all too close."""
    powers = [power for curve in lower if (power := _power_of_gap(critical, curve))]
    if not powers:
        return []
    power = max(powers, key=lambda each: -each.error)
    return [
        check(
            "exponential decay",
            power.value + power.error > _LEAST_POWER,
            f"below the threshold, ln y leaves the critical curve as t**{power}",
            "below the threshold the decay should turn exponential, but it stays close to a power "
            f"law (ln y leaves the critical curve only as t**{power}). That is the mark of a "
            "Griffiths phase, from quenched disorder: the true threshold lies further into the "
            "active phase, if there is one, and has no power law. Run for much longer, and see "
            "whether the result drifts",
        )
    ]


def _power_of_gap(critical: Curve, lower: Curve) -> Estimate | None:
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
    return log(gaps[late] / gaps[early]) / math.log(times[late] / times[early])
