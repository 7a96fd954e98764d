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
    """The fit ``y = s**y_exponent F((x - critical) s**x_exponent)``.

    `ratio` is y_exponent / x_exponent, with their correlation allowed for. `curves` holds the
    fitted points on the scaled axes, and `left_out` the others. If the data leave x_exponent open,
    `determined` is False and the errors are infinite; `ratio` keeps a finite one if a pure power
    law fixes it.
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
    """The fit ``density = t**-delta F((value - critical) t**(1/nu_parallel))``.

    `beta` is delta * nu_parallel. `curves` holds the fitted points as ``density * t**delta``
    against ``t |value - critical|**nu_parallel``. `left_out` and `determined` are as in
    `Collapse`.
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
    """Fit ``y = s**a F(x s**b)`` to `curves`, a dict ``{s: curve}``, in the limit of large s.

    Each curve may have its own grid. With `critical` (a value, or "free") x is replaced by
    ``x - critical``. For a scale that tends to zero, label the curves with its reciprocal.
    `y_exponent` holds a fixed, as at 0 for a moment ratio. `correction` is the exponent w of a
    correction in ``s**-w``, and `x_correction` that of one in ``x**-w`` (a transient, if x is
    time) or in ``|x - critical|**w``.

    If x lies on both sides of `critical`, the window drops small s, and the systematic error
    includes narrowing the range of x. Otherwise the window drops small x (or x far from
    `critical`), and the systematic error includes dropping the smallest s.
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
) -> DecayCollapse:
    """Collapse decay curves ``{parameter value: curve}`` from either side of a critical point.

    `correction` is the exponent w of a correction in ``t**-w``. It brings with it one that is
    linear in the distance from the critical point. The window drops early times by a cautious
    rule, unless a recipe gives the first time as `since`. The systematic error includes dropping
    the farthest curves.
    """
    if critical is None:
        raise TypeError("critical must be a number, an Estimate or 'free', not None")
    form = SplineCollapse(critical, None, correction, None if correction is None else 1.0)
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
