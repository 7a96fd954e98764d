"""Data collapse: the exponents with which a family of curves falls on one."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from epilib._common.checks import real_number
from epilib.analysis._diagnostics import Diagnostic, check
from epilib.analysis._griffiths import exponential_diagnostic
from epilib.analysis._joint_diagnostics import scaling_diagnostic
from epilib.analysis._phases import PLATEAU, Phases
from epilib.analysis._points import Points
from epilib.analysis._results import Fit
from epilib.analysis._scatter import allowing_for_scatter, with_errors
from epilib.analysis._size import size_diagnostic, sizes_diagnostic
from epilib.analysis._spline_collapse import CollapseResult, SplineCollapse
from epilib.analysis._sweep import SIZES, TIMES
from epilib.analysis._windows import fit_diagnostic
from epilib.analysis.crossings import shape_diagnostics
from epilib.analysis.curves import Curve, as_family, fittable, logarithm
from epilib.analysis.decay import critical_curve
from epilib.analysis.estimate import Estimate


@dataclass(frozen=True, repr=False)
class Collapse(Fit):
    """The result of `collapse`: the fit ``y = s**y_exponent F((x - critical) s**x_exponent)``.

    Its `plot` draws the curves on the scaled axes, with the points that were left out in grey.

    Attributes
    ----------
    x_exponent : Estimate
        The power b of the scale that multiplies x. In finite-size scaling it is 1/nu.
    y_exponent : Estimate
        The power a of the scale in y.
    ratio : Estimate
        a / b, with their correlation allowed for.
    critical : Estimate or None
        The value from which x is measured, whether fitted or given; None if there is none.
    determined : bool
        Whether the data tell b from a very different exponent. If not, all that was fitted has an
        infinite error, except that `ratio` keeps a finite one where a pure power law fixes it.
    curves : dict of float to Curve
        By scale, the fitted points as ``y s**-a`` against ``(x - critical) s**b``.
    left_out : dict of float to Curve
        The other points, on the same axes.
    window : tuple of float
        The range that was fitted: of the scale if x lies on both sides of `critical` or that was
        free, and otherwise of x.
    p_value : float
        How often noise alone fits worse. It is NaN if no point is left over to test the fit.
    diagnostics : tuple of Diagnostic
        The tests of the fit's assumptions, each with a `name`, `passed` and a `message`.

    Examples
    --------
    >>> def ratio(size):
    ...     u = np.linspace(-2, 2, 9)
    ...     return ea.Curve(0.5 + u / size**0.75, 2 + np.tanh(u), error=0.01)
    >>> curves = {size: ratio(size) for size in (8, 16, 32, 64)}
    >>> fit = ea.collapse(curves, critical="free", y_exponent=0)
    >>> fit.y_exponent, fit.determined
    (0, True)
    """

    x_exponent: Estimate
    y_exponent: Estimate
    ratio: Estimate
    critical: Estimate | None
    determined: bool
    curves: dict[float, Curve]
    left_out: dict[float, Curve]
    _picture = "collapse"


@dataclass(frozen=True, repr=False)
class DecayCollapse(Fit):
    """The result of `collapse_decay`.

    It is the fit ``density = t**-delta F((value - critical) t**(1/nu_parallel))``. Its `plot` draws
    the decays on the scaled axes, with the points that were left out in grey.

    Attributes
    ----------
    delta : Estimate
        The exponent of the critical decay.
    nu_parallel : Estimate
        The exponent of the correlation time.
    beta : Estimate
        The exponent of the steady density, ``delta * nu_parallel``.
    critical : Estimate
        The threshold, whether fitted or given.
    determined : bool
        Whether the data tell 1/nu_parallel from a very different exponent. If not, all that was
        fitted has an infinite error.
    curves : dict of float to Curve
        By the parameter's value, the fitted points as ``density * t**delta`` against
        ``t |value - critical|**nu_parallel``.
    left_out : dict of float to Curve
        The other points, on the same axes.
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
    >>> fit = ea.collapse_decay({lam: decay(lam) for lam in (1.498, 1.499, 1.501, 1.502)})
    >>> round(fit.critical.value, 3), round(fit.beta.value, 1)
    (1.5, 0.6)
    """

    delta: Estimate
    nu_parallel: Estimate
    beta: Estimate
    critical: Estimate
    determined: bool
    curves: dict[float, Curve]
    left_out: dict[float, Curve]
    _picture = "decay_collapse"


def collapse(
    curves: Any,
    *,
    critical: Estimate | float | Literal["free"] | None = None,
    y_exponent: Estimate | float | None = None,
    correction: Estimate | float | None = None,
    x_correction: Estimate | float | None = None,
) -> Collapse:
    """Fit ``y = s**a F(x s**b)`` to curves at several scales s, in the limit of large s.

    The scaling function F is not assumed: it is fitted as a spline. If x lies on both sides of
    `critical`, the window drops small s, and the systematic error includes narrowing the range of
    x. Otherwise the window drops small x (or x far from `critical`), and the systematic error
    includes dropping the smallest s.

    Parameters
    ----------
    curves : dict, xarray.DataArray or pandas table
        ``{s: curve}`` with positive y, for two positive scales or more, or three with `correction`.
        Each curve may have its own values of x. For a scale that tends to zero, label the curves
        with its reciprocal.
    critical : Estimate, float or "free", optional
        With it, x is replaced by ``x - critical``. "free" fits that value, and the error of an
        Estimate enters the result. By default x itself is scaled, and must not be negative.
    y_exponent : Estimate or float, optional
        Holds a at this value, as at 0 for a moment ratio. By default it is fitted.
    correction : Estimate or float, optional
        The exponent w of a correction to scaling in ``s**-w``. Give 1 for small lattices.
    x_correction : Estimate or float, optional
        The exponent w of a correction in ``x**-w``, which is a transient if x is time. With
        `critical`, the correction is in ``|x - critical|**w``.

    Returns
    -------
    Collapse
        With a as `y_exponent`, b as `x_exponent`, and the scaled `curves`.

    Raises
    ------
    ValueError
        If a scale is not positive, y is clearly negative, or there are over 50,000 points.
    InconclusiveError
        If too few points stand clear of their noise.

    Warns
    -----
    FitWarning
        If a diagnostic fails. The message names the cause, and what to run next.

    Examples
    --------
    >>> def ratio(size):
    ...     u = np.linspace(-2, 2, 9)
    ...     return ea.Curve(0.5 + u / size**0.75, 2 + np.tanh(u), error=0.01)
    >>> curves = {size: ratio(size) for size in (8, 16, 32, 64)}
    >>> fit = ea.collapse(curves, critical="free", y_exponent=0)
    >>> fit.determined, round(fit.critical.value, 2), round(fit.x_exponent.value, 2)
    (True, 0.5, 0.75)
    """
    form = SplineCollapse(critical, y_exponent, correction, x_correction)
    family = {size: with_errors(curve) for size, curve in as_family(curves).items()}
    if min(family) <= 0:
        raise ValueError(f"the scales that label the curves must be positive, not {min(family):g}")
    if critical is None and any((curve.x < 0).any() for curve in family.values()):
        raise ValueError("x is negative: for x measured from a critical point, give critical=0")
    parts = [Points.at_size(str(size), size, logarithm(curve)) for size, curve in family.items()]
    fit = form.solve(Points.joined(parts))
    used, found = fit.used, fit.estimates
    a, b, origin = (found[name].value for name in ("y_exponent", "x_exponent", "critical"))
    fitted, left_out = {}, {}
    for size, curve in family.items():
        scaled = curve._at(curve.x - origin).scaled(size**b, size**-a)
        is_used = np.isin(curve.x, used.x[used.scale == size])
        fitted[size], left_out[size] = scaled._where(is_used), scaled._where(~is_used)
    diagnostics = _shared_diagnostics(fit, form, "add larger scales, or give a correction")
    if form.two_sided:
        diagnostics[:0] = sizes_diagnostic(family)
    if form.two_sided and fit.determined:
        diagnostics.append(scaling_diagnostic(found["x_exponent"], SIZES))
    if form.two_sided and y_exponent == 0:
        diagnostics += shape_diagnostics({L: fittable(c) for L, c in family.items()})[1:]
    axis = used.x if form.along_x else used.scale
    return Collapse(
        found["x_exponent"],
        found["y_exponent"],
        found["ratio"],
        None if critical is None else found["critical"],
        fit.determined,
        _not_empty(fitted),
        _not_empty(left_out),
        window=(axis.min(), axis.max()),
        p_value=fit.solution.p_value,
        diagnostics=allowing_for_scatter(diagnostics, family.values()),
    )._reported()


def collapse_decay(
    curves: Any,
    *,
    critical: Estimate | float | Literal["free"] = "free",
    correction: Estimate | float | None = None,
    since: float | None = None,
    slow_correction: float = 0.0,
) -> DecayCollapse:
    """Collapse the decays on both sides of a critical point, for delta, nu_parallel and beta.

    The form is ``density = t**-delta F((value - critical) t**(1/nu_parallel))``, with a spline for
    F. The systematic error includes dropping early times, and the farthest curves.

    Parameters
    ----------
    curves : dict, xarray.DataArray or pandas table
        The density against time: ``{value: curve}``, or a DataArray over the parameter, ``run`` and
        ``time``. It takes three values or more, and best some twenty runs at each.
    critical : Estimate, float or "free", default "free"
        The threshold, or "free" to fit it. The error of an Estimate enters the result.
    correction : Estimate or float, optional
        The exponent w of a correction to scaling in ``t**-w``. It brings with it a correction that
        is linear in the distance from the threshold. By default there is neither.
    since : float, optional
        The first time to fit. By default a cautious rule chooses it. With `since` the errors leave
        out that choice, so give it only where it has been tested on a known case.
    slow_correction : float, default 0
        The size to expect of a further correction, in ``t**(-w/2)``, as a share of the density at
        the first time that is fitted. The data can hardly tell such a term from another exponent,
        so it chiefly widens the errors. It needs `correction`.

    Returns
    -------
    DecayCollapse
        With `delta`, `nu_parallel`, `beta`, `critical` and the scaled `curves`.

    Raises
    ------
    ValueError
        If there are fewer than three curves or over 50,000 points, or `slow_correction` is given
        without `correction`.
    InconclusiveError
        If too few points stand clear of their noise.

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
    >>> fit = ea.collapse_decay({lam: decay(lam) for lam in (1.498, 1.499, 1.501, 1.502)})
    >>> round(fit.delta.value, 2), round(fit.nu_parallel.value, 2)
    (0.5, 1.25)
    """
    if critical is None:
        raise TypeError("critical must be a number, an Estimate or 'free', not None")
    slow = real_number("slow_correction", slow_correction, minimum=0)
    if slow and correction is None:
        raise ValueError("slow_correction has half the exponent of correction: give that too")
    form = SplineCollapse(critical, None, correction, None if correction is None else 1.0, slow)
    first = 0.0 if since is None else real_number("since", since, minimum=0)
    family = {x: with_errors(c._where(c.x > 0)) for x, c in as_family(curves, 3).items()}
    parts = [Points.at_value(str(x), x, logarithm(c.between(first))) for x, c in family.items()]
    fit = form.solve(Points.joined(parts), over_time=True, fixed_window=since is not None)
    used, found = fit.used, fit.estimates
    delta, nu, origin = -found["y_exponent"], 1 / found["x_exponent"], found["critical"].value
    fitted, left_out = {}, {}
    for value, curve in family.items():
        stretch = abs(value - origin) ** np.clip(nu.value, 0, 20)
        scaled = curve.scaled(stretch, curve.x ** np.clip(delta.value, -20, 20))
        is_used = np.isin(curve.x, used.scale[used.x == value])
        fitted[value], left_out[value] = scaled._where(is_used), scaled._where(~is_used)
    diagnostics = _shared_diagnostics(fit, form, "run for longer, or give a correction")
    if fit.determined:
        diagnostics += _decay_diagnostics(family, fit, form.free)
    return DecayCollapse(
        delta,
        nu,
        -found["ratio"],
        found["critical"],
        fit.determined,
        _not_empty(fitted),
        _not_empty(left_out),
        window=(used.scale.min(), used.scale.max()),
        p_value=fit.solution.p_value,
        diagnostics=allowing_for_scatter(diagnostics, family.values()),
    )._reported()


def _shared_diagnostics(fit: CollapseResult, form: SplineCollapse, remedy: str) -> list[Diagnostic]:
    found = [
        check(
            "determined",
            fit.determined,
            "a very different exponent fits clearly worse",
            "very different exponents collapse these curves equally well: measure where they "
            "bend, as at a cut-off or on both sides of a threshold",
        )
    ]
    if form.free:
        x, critical = np.unique(fit.used.x), fit.estimates["critical"].value
        beside = 2 if form.two_sided else 1  # values that it takes on each side
        found.append(
            check(
                "range",
                x[beside - 1] < critical < x[-beside],
                "the threshold lies among the fitted values",
                f"the threshold lies at or beyond an end of the fitted values, {x[0]:g} to "
                f"{x[-1]:g}, if there is one: run next on both sides of {critical:.6g}",
            )
        )
    return [*found, fit_diagnostic(fit.solution.goodness, remedy)]


def _decay_diagnostics(
    family: dict[float, Curve], fit: CollapseResult, free: bool
) -> list[Diagnostic]:
    delta, inverse_nu = -fit.estimates["y_exponent"], fit.estimates["x_exponent"]
    critical = fit.estimates["critical"].value
    found = [
        check(
            "exponents",
            delta.value > max(PLATEAU, 2 * delta.error) and inverse_nu.value > 0,
            "they are physically possible",
            f"at the threshold the density should fall as a power, but delta is {delta}. The "
            "transition may be discontinuous, or lie outside these values: widen them, or use "
            "find_standstill",
        ),
        scaling_diagnostic(inverse_nu, TIMES),
    ]
    if free:
        phases = Phases.of(family)
        failure = f"{phases.one_sided()}: add values on the other side of the transition"
        found.append(check("both phases", phases.both, "the curves bend both ways", failure))
    if min(family) < critical < max(family):
        found += size_diagnostic(family, critical)
        found += exponential_diagnostic(
            critical_curve(family, critical), list(family.values()), inverse_nu
        )
    return found


def _not_empty(curves: dict[float, Curve]) -> dict[float, Curve]:
    return {label: curve for label, curve in curves.items() if len(curve)}
