"""A critical point from decay curves: the parameter value at which the decay is a power law."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epilib.analysis._corrections import Correction
from epilib.analysis._diagnostics import InconclusiveError, failures
from epilib.analysis._griffiths import exponential_diagnostic
from epilib.analysis._joint import JointFit
from epilib.analysis._phases import Phases, logarithm_if_alive
from epilib.analysis._points import Points
from epilib.analysis._results import Fit
from epilib.analysis._scatter import allowing_for_scatter, with_errors
from epilib.analysis._size import size_diagnostic
from epilib.analysis._sweep import TIMES
from epilib.analysis.curves import Curve, as_family, logarithm, through
from epilib.analysis.estimate import Estimate


@dataclass(frozen=True, repr=False)
class CriticalPoint(Fit):
    """The result of `critical_point` and `find_critical_point`.

    Its `plot` draws each decay times ``t**delta``, so that only the critical one ends level.

    Attributes
    ----------
    critical : Estimate
        The parameter's value at the transition.
    delta : Estimate
        There the density decays as ``t**-delta``. Its error includes that of the threshold.
    curve : Curve
        The critical decay, interpolated between the nearest measured ones. Its errors leave out
        that of the threshold.
    curves : dict of float to Curve
        The measured decays, by the parameter's value. After a search, those of its last stage.
    window : tuple of float
        The first and the last time that were fitted.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> t = np.geomspace(1, 1000, 31)
    >>> def decay(lam):
    ...     density = t**-0.5 * np.exp((lam - 1.5) * t**0.8)
    ...     return ea.Curve(t, density, error=0.003 * density)
    >>> fit = ea.critical_point({lam: decay(lam) for lam in (1.498, 1.499, 1.501, 1.502)})
    >>> list(fit.curves)
    [1.498, 1.499, 1.501, 1.502]
    >>> fit.curve
    Curve(31 points, x from 1 to 1000)
    """

    critical: Estimate
    delta: Estimate
    curve: Curve
    curves: dict[float, Curve]
    _picture = "critical_point"


def critical_point(curves: Any, *, correction: Estimate | float | None = 1.0) -> CriticalPoint:
    """The parameter value whose decay curve is straightest on logarithmic axes.

    The curves are fitted together, as ``A t**-delta exp(B t**-w)`` times a smooth departure that
    vanishes at the critical value. Early times and curves far from the threshold are dropped.

    Parameters
    ----------
    curves : dict, xarray.DataArray or pandas table
        The density against time from a fully active start: ``{value: curve}``, or a DataArray over
        the parameter, ``run`` and ``time``. It takes three values or more, on both sides of the
        transition, and six positive times or more, best evenly spaced in ln t.
    correction : Estimate, float or None, default 1
        The exponent w of a correction to scaling in ``t**-w``, or None for no correction. A plain
        number is the exponent that leads a series: the fit allows for the next term, and for a
        somewhat slower decline. An Estimate is an effective exponent, used with its own error.

    Returns
    -------
    CriticalPoint
        With the threshold `critical`, the exponent `delta` and the critical `curve`.

    Raises
    ------
    ValueError
        If there are too few curves or times.
    InconclusiveError
        If the curves do not pin a threshold, or the decay there is no power law. Its `values` may
        say where to run next.

    Warns
    -----
    FitWarning
        If a diagnostic fails. The message names the cause, and what to run next.

    Examples
    --------
    >>> t = np.geomspace(1, 1000, 31)
    >>> def decay(lam):
    ...     density = t**-0.5 * np.exp((lam - 1.5) * t**0.8)
    ...     return ea.Curve(t, density, error=0.003 * density)
    >>> fit = ea.critical_point({lam: decay(lam) for lam in (1.498, 1.499, 1.501, 1.502)})
    >>> round(fit.critical.value, 4), round(fit.delta.value, 2)
    (1.5, 0.5)
    """
    term = Correction.in_time(correction)
    family = {value: with_errors(curve) for value, curve in as_family(curves, 3).items()}
    if min((curve.x > 0).sum() for curve in family.values()) < 6:
        raise ValueError("a decay curve needs at least six positive times")
    return fit_decays(family, term)._reported()


def fit_decays(
    family: dict[float, Curve],
    correction: Correction,
    allow_earlier_window: bool = True,
    lower: Callable[[float], Curve] | None = None,
) -> CriticalPoint:
    """``lower(critical)`` measures one more decay, well below the threshold, for a test."""
    try:
        fit = joint_fit(family, correction).solve(allow_earlier_window=allow_earlier_window)
    except InconclusiveError as refusal:
        raise with_size_as_cause(refusal, family) from None
    critical, delta = fit.estimates["critical"], -fit.estimates["density"]
    curve = critical_curve(family, critical.value)
    more = [lower(critical.value)] if lower else []
    diagnostics = [
        *size_diagnostic(family, critical.value),
        *fit.diagnostics,
        *exponential_diagnostic(curve, [*family.values(), *more], fit.inverse_nu),
    ]
    return CriticalPoint(
        critical,
        delta,
        curve,
        dict(sorted(family.items())),
        window=fit.window,
        p_value=fit.p_value,
        diagnostics=allowing_for_scatter(diagnostics, family.values()),
    )


def joint_fit(family: dict[float, Curve], correction: Correction) -> JointFit:
    parts = [
        Points.changes("density", value, logarithm(curve._where(curve.x > 0)))
        for value, curve in family.items()
    ]
    return JointFit(parts, family, correction, TIMES, falling=["density"], phases=Phases.of(family))


def with_size_as_cause(refusal: InconclusiveError, family: dict[float, Curve]) -> InconclusiveError:
    """The refusal, with a failed test of the size in front: that explains many other failures."""
    phases = Phases.of(family)
    if phases.both and (cause := failures(size_diagnostic(family, np.mean(phases.border).item()))):
        return InconclusiveError(f"{cause}; {refusal.args[0]}", refusal.values)
    return refusal


def critical_curve(family: dict[float, Curve], critical: float) -> Curve:
    """Interpolated between the nearest curves, on the times of the very nearest."""
    alive = {value: logs for value, curve in family.items() if (logs := logarithm_if_alive(curve))}
    if len(alive) < 2:
        alive = {value: logarithm(c._where(c.x > 0)) for value, c in family.items()}
    nearest = sorted(alive, key=lambda value: abs(value - critical))[:3]
    times = alive[nearest[0]].x
    on_one_grid = {}
    for value in nearest:
        logs = alive[value]
        shared = times[(logs.x[0] <= times) & (times <= logs.x[-1])]
        at_shared = partial(np.interp, np.log(shared), np.log(logs.x))
        y, noise = np.exp(at_shared(logs.y)), np.apply_along_axis(at_shared, 1, logs._noise)
        on_one_grid[value] = logs._with(shared, y, y * noise)
    return through(on_one_grid, Estimate(critical))
