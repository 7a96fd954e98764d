"""Data collapse: the exponents with which a family of curves falls on one."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from epilib._checks import real_number
from epilib.analysis._fitting import Fit
from epilib.analysis._scaling import Points, Scaling
from epilib.analysis.curves import Curve, as_family, fittable, logarithm
from epilib.analysis.estimate import Estimate


@dataclass(frozen=True, repr=False)
class Collapse(Fit):
    """The fit ``y = s**y_exponent F((x - critical) s**x_exponent)``.

    `ratio` is y_exponent / x_exponent, with their correlation allowed for. `curves` holds the
    fitted points on the scaled axes. If the data leave x_exponent open, `determined` is False and
    the errors are infinite; `ratio` keeps a finite one if a pure power law fixes it.
    """

    x_exponent: Estimate
    y_exponent: Estimate
    ratio: Estimate
    critical: Estimate | None
    determined: bool
    curves: dict[float, Curve]
    _picture = "collapse"


@dataclass(frozen=True, repr=False)
class DecayCollapse(Fit):
    """The fit ``density = t**-delta F((value - critical) t**(1/nu_parallel))``.

    `beta` is delta * nu_parallel. `curves` holds the fitted points as ``density * t**delta``
    against ``t |value - critical|**nu_parallel``. `determined` is as in `Collapse`.
    """

    delta: Estimate
    nu_parallel: Estimate
    beta: Estimate
    critical: Estimate
    determined: bool
    curves: dict[float, Curve]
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
    form = Scaling(critical, y_exponent, correction, x_correction)
    family = as_family(curves)
    if min(family) <= 0:
        raise ValueError(f"the scales that label the curves must be positive, not {min(family):g}")
    if critical is None and any((curve.x < 0).any() for curve in family.values()):
        raise ValueError("x is negative: for x measured from a critical point, give critical=0")
    fit = form.solve(_points(family, over_time=False))
    used, found = fit.used, fit.estimates
    a, b, origin = found["y_exponent"].value, found["x_exponent"].value, fit.origin
    scaled = {}
    for size in map(float, np.unique(used.scale)):
        part = family[size]._where(np.isin(family[size].x, used.x[used.scale == size]))
        scaled[size] = Curve._of(part.x - origin, part.y, part._noise).scaled(size**b, size**-a)
    axis = used.x if form.along_x else used.scale
    return Collapse(
        found["x_exponent"],
        found["y_exponent"],
        found["ratio"],
        None if critical is None else found.get("critical", _estimate(critical)),
        fit.determined,
        scaled,
        window=(axis.min(), axis.max()),
        p_value=fit.p_value,
    )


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
    form = Scaling(critical, None, correction, None if correction is None else 1.0)
    first = 0.0 if since is None else real_number("since", since, minimum=0)
    family = {x: c._where(c.x > 0).between(first) for x, c in as_family(curves, 3).items()}
    fit = form.solve(_points(family, over_time=True), over_time=True, whole=since is not None)
    used, found = fit.used, fit.estimates
    delta, nu, origin = -found["y_exponent"], 1 / found["x_exponent"], fit.origin
    scaled = {}
    for value in map(float, np.unique(used.x)):
        part = family[value]._where(np.isin(family[value].x, used.scale[used.x == value]))
        stretch = abs(value - origin) ** np.clip(nu.value, 0, 20)
        scaled[value] = part.scaled(stretch, part.x**delta.value)
    return DecayCollapse(
        delta,
        nu,
        -found["ratio"],
        found["critical"] if form.free else _estimate(critical),
        fit.determined,
        scaled,
        window=(used.scale.min(), used.scale.max()),
        p_value=fit.p_value,
    )


def _estimate(given: Any) -> Any:
    return given if isinstance(given, Estimate | str) else Estimate(given)


def _points(family: dict[float, Curve], over_time: bool) -> Points:
    """The usable points; `over_time` makes each curve's own axis the scale, and its label x."""
    logs = {label: fittable(logarithm(curve)) for label, curve in family.items()}
    labels = np.concatenate([np.full(len(curve), label) for label, curve in logs.items()])
    along, y, noise, error = (
        np.concatenate([getattr(curve, name) for curve in logs.values()], axis=-1)
        for name in ("x", "y", "_noise", "error")
    )
    scale, x = (along, labels) if over_time else (labels, along)
    return Points(labels, scale, x, y, noise, error)
