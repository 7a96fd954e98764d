"""A critical point from decay curves: the parameter value at which the decay is a power law."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epilib.analysis._fitting import Correction, Fit
from epilib.analysis._joint import JointFit, Points, time_correction
from epilib.analysis.curves import Curve, as_family, logarithm, spread, through_nearest
from epilib.analysis.estimate import Estimate

NEAR = 1.2  # curves that end within this distance in ln(density) are interpolated
_FLAT = 0.04  # a decay exponent below this is a plateau


@dataclass(frozen=True, repr=False)
class CriticalPoint(Fit):
    """At `critical` the density decays as ``t**-delta``.

    `curve` is that decay, interpolated between the measured `curves` ``{value: Curve}``.
    """

    critical: Estimate
    delta: Estimate
    curve: Curve
    curves: dict[float, Curve]
    _picture = "critical_point"


def critical_point(curves: Any, *, correction: Estimate | float | None = 1.0) -> CriticalPoint:
    """The parameter value whose decay curve is straightest on logarithmic axes.

    `curves` is ``{value: curve}`` or a DataArray over the parameter, ``run`` and ``time``, with
    common times and values on both sides of the transition. The nearest curves are fitted
    together, as ``A t**-delta exp(B t**-correction)`` times a smooth departure that vanishes at the
    critical value; None leaves the plain power law. The error of delta includes the threshold's.
    The system must be large enough for its size not to matter by the last time.
    """
    term = time_correction(correction)
    family = as_family(curves, 3)
    times = next(iter(family.values())).x
    if not all(np.array_equal(curve.x, times) for curve in family.values()):
        raise ValueError("the decay curves must be measured at the same times")
    dying, active = divide(family)
    if dying is None or active is None:
        raise ValueError(
            f"every curve from {min(family):g} to {max(family):g} "
            f"{'levels off' if dying is None else 'bends down'}: "
            "add values on the other side of the transition, or use find_critical_point"
        )
    if len(near := neighbours(family)) < 3:
        raise ValueError(
            f"the transition lies between {dying:g} and {active:g}, but the curves there are too "
            "far apart or too noisy to interpolate: add values between them, or runs"
        )
    return straightest(near, family, term)


def _logs(curve: Curve) -> Curve | None:
    """ln(density) at positive times, or None if the curve sinks into its noise."""
    logs = logarithm(curve._where(curve.x > 0))
    return logs if len(logs) and len(logs) == (curve.x > 0).sum() else None


def _survives(curve: Curve) -> bool:
    """Whether, over its last decade, the curve bends upwards or does not clearly fall."""
    if (logs := _logs(curve)) is None:
        return False
    late = logs.between(min(logs.x[-1] / 10, logs.x[-4]))
    log_time = np.log(late.x / late.x[-1])
    bend, last_slope, _ = np.polyfit(log_time, late.y, 2)
    slope, by_chance = (np.polyfit(log_time, y, 1)[0] for y in (late.y, late._noise.T))
    return bend > 0 or max(last_slope, slope + 3 * spread(by_chance)) > -_FLAT


def by_activity(family: dict[float, Curve]) -> list[float]:
    """The parameter values, starting from the end at which the disease is weaker."""
    values = sorted(family)
    return values if family[values[0]].y.sum() <= family[values[-1]].y.sum() else values[::-1]


def divide(family: dict[float, Curve]) -> tuple[Any, Any]:
    """The last value whose curve bends down and the first whose curve does not; None if none."""
    values = by_activity(family)
    if (family[values[0]].x > 0).sum() < 6:
        raise ValueError("a decay curve needs at least six positive times")
    survives = np.array([_survives(family[value]) for value in values])
    # Noise can misjudge a curve, so cut where the fewest verdicts are contradicted.
    cut = int(
        np.argmin([survives[:i].sum() + (~survives[i:]).sum() for i in range(len(values) + 1)])
    )
    return values[cut - 1] if cut else None, values[cut] if cut < len(values) else None


def neighbours(family: dict[float, Curve]) -> dict[float, Curve]:
    """The logarithms of the curves that end close to the critical one."""
    dying, active = divide(family)
    alive = {value: logs for value in sorted(family) if (logs := _logs(family[value])) is not None}
    if dying not in alive or active not in alive:
        return {}
    gap = alive[active][-1] - alive[dying][-1]
    level, centre = alive[dying].y[-1] + gap.value / 2, (dying + active) / 2
    # Far above the threshold the density saturates, so its value alone understates the distance.
    rate = max(gap.value - gap.error, 0) / abs(active - dying)
    away = {v: max(abs(logs.y[-1] - level), rate * abs(v - centre)) for v, logs in alive.items()}
    third = min(sorted(away.values())[:3][-1], 1.5 * NEAR)
    reach = max(NEAR, away[dying], away[active], third)
    return {value: logs for value, logs in alive.items() if away[value] <= reach}


def joint_fit(near: dict[float, Curve], family: dict[float, Curve], term: Correction) -> JointFit:
    """Of the `near` curves, and of the others until they leave them."""
    middle, parts = np.mean([logs.y for logs in near.values()], axis=0), []
    for value, curve in family.items():
        curve = curve._where(curve.x > 0)
        density = np.maximum(curve.y, 1e-300)
        close = (curve.y > 3 * curve.error) & (abs(np.log(density) - middle) < NEAR)
        kept = curve._where(np.logical_and.accumulate(close) | (value in near))
        if len(kept) and kept.x[-1] >= curve.x[-1] / 3:
            parts.append(Points.steps("density", value, logarithm(kept)))
    return JointFit(parts, len(family), term, farther="run for longer, on a large enough graph")


def straightest(
    near: dict[float, Curve], family: dict[float, Curve], term: Correction, insist: bool = True
) -> CriticalPoint:
    fit = joint_fit(near, family, term).solve(insist)
    critical, delta = fit.estimates["critical"], -fit.estimates["density"]
    nearest = {value: family[value]._where(family[value].x > 0) for value in near}
    curve, curves = through_nearest(nearest, critical.value), dict(sorted(family.items()))
    return CriticalPoint(critical, delta, curve, curves, window=fit.window, p_value=fit.p_value)
