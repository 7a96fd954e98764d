"""The order of a transition in the plane, from how a dimensionless shape changes with the scale.

The shapes are measured in `tuning`, with no threshold and no exponent assumed. A shape tends to one
constant at a continuous transition and falls at an abrupt one; at a tricritical point it has a
value of its own. This module fits that point, and reads exponents and thresholds off the shapes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epilib.analysis import Estimate, InconclusiveError
from epilib.analysis._diagnostics import warn
from epilib.analysis._solver import Data, Free, Problem, Solution, Terms
from epilib.analysis.curves import curve_of
from epilib.analysis.estimate import beyond_noise, log

from .tuning import Shape, decay_shapes, torus_shapes

# shown in the reference
__all__ = [
    "Shape",
    "Tricritical",
    "between",
    "decay_shapes",
    "density_exponent",
    "threshold",
    "torus_shapes",
    "tricritical_point",
]

# The exponents of the length in the two terms that take a shape from its tricritical value. The
# fits leave both free within these priors, each a mean and a width. The first spans what larger
# runs of the model with two partners give; the second, a correction in 1/L to one in 1/t.
_PRIORS = {"growth": (0.7, 0.2), "correction": (1.3, 0.5)}
# The systematic error for the form of the fit, as a share of the range of the values: on larger
# runs, other forms move the point by this much.
_FORM_OF_THE_FIT = 0.1
_RANGES = {"growth": Free(0.7, 0.1, 2.0), "correction": Free(1.3, 0.3, 3.0)}


class Tricritical(NamedTuple):
    """The result of `tricritical_point`.

    Attributes
    ----------
    critical : Estimate
        The second parameter at the tricritical point.
    shape : Estimate
        The shape there, at large scales.
    p_value : float
        How often noise alone fits worse.
    """

    critical: Estimate
    shape: Estimate
    p_value: float


def tricritical_point(
    shapes: Mapping[float, Mapping[float, Shape]], shape: Estimate | None = None
) -> Tricritical:
    """Where the shape ceases to change with the scale s.

    It fits ``shape + a u + b u**2 + (c + d x) s**-w``, where ``u = (x - critical) s**y`` and x is
    the second parameter. The exponents y and w are free, within priors. The errors include
    the change from leaving out the smallest scale, as far as that is more than noise. That of the
    point also includes a tenth of the range of x, for the choice of this form.

    Parameters
    ----------
    shapes : dict
        For three values of the second parameter or more, what `torus_shapes` or `decay_shapes`
        returned at the same five scales or more.
    shape : Estimate, optional
        The tricritical shape, which is universal, if another model has given it.

    Returns
    -------
    Tricritical
        The point, and the shape there.

    Raises
    ------
    InconclusiveError
        If the point lies well outside the values that were measured.

    Warns
    -----
    FitWarning
        If the form does not describe the data.
    """
    fit = _fit(shapes, shape)
    later = _fit({x: dict(list(each.items())[1:]) for x, each in shapes.items()}, shape)
    critical, shape = (
        fit[name].widened(beyond_noise(fit[name] - later[name])) for name in ("critical", "shape")
    )
    span = max(shapes) - min(shapes)
    critical = critical.widened(_FORM_OF_THE_FIT * span)
    if not min(shapes) - span / 4 < critical.value < max(shapes) + span / 4:
        raise InconclusiveError(f"the tricritical point, near {critical}, is not among {[*shapes]}")
    if not fit.goodness.acceptable:
        warn(f"the shapes fit poorly (p = {fit.p_value:.2g}), and the errors are scaled up for it")
    return Tricritical(critical, shape, fit.p_value)


def _fit(shapes: Mapping[float, Mapping[float, Shape]], shape: Estimate | None) -> Solution:
    pairs = [(x, scale) for x, by_scale in shapes.items() for scale in by_scale]
    data = Data.of(curve_of(range(len(pairs)), [shapes[x][scale].shape for x, scale in pairs]))
    x, scale = np.transpose(pairs)
    span, middle, scale = np.ptp(x), x.mean(), scale / scale.max()

    def terms(critical: float, growth: float, correction: float, **_: float) -> Terms:
        u, transient = (x - critical) / span * scale**growth, (scale / scale.min()) ** -correction
        transients = np.column_stack([transient, transient * (x - middle) / span])
        return {"shape": x**0, "powers": np.column_stack([u, u**2]), "transients": transients}

    free = {"critical": Free(middle, x.min() - span, x.max() + span), **_RANGES}
    if shape is not None:
        return Problem(terms, data, free=free, given={"shape": shape}, priors=_PRIORS).solve()
    # Otherwise a huge correction could cancel a huge flow: expect no more than the curves show.
    typical = np.sqrt(np.mean([_change(each).value ** 2 for each in shapes.values()]))
    return Problem(terms, data, free=free, priors=_PRIORS | {"transients": (0, typical)}).solve()


def _last_doubling(by_scale: Mapping[float, Shape]) -> tuple[float, float]:
    last = max(by_scale)
    return max((scale for scale in by_scale if scale < last / 1.99), default=min(by_scale)), last


def density_exponent(by_scale: Mapping[float, Shape]) -> Estimate:
    """The power of the scale with which the density falls, over the last factor of two or more.

    Parameters
    ----------
    by_scale : dict of float to Shape
        From `torus_shapes` or `decay_shapes`.

    Returns
    -------
    Estimate
        An effective beta / nu_perp, or for decays twice an effective delta.
    """
    small, large = _last_doubling(by_scale)
    return log(by_scale[small].density / by_scale[large].density) / np.log(large / small)


def _change(by_scale: Mapping[float, Shape]) -> Estimate:
    """Of the shape, from the smallest scale to the largest."""
    return by_scale[max(by_scale)].shape - by_scale[min(by_scale)].shape


def trend(by_scale: Mapping[float, Shape]) -> Estimate:
    """The slope of the shape against the logarithm of the scale, by weighted least squares."""
    shapes = [each.shape for each in by_scale.values()]
    weights = np.array([each.error**-2 for each in shapes])
    x = np.log(list(by_scale))
    x -= np.average(x, weights=weights)
    factors = weights * x / (weights @ x**2)
    return sum((each * factor for each, factor in zip(shapes, factors, strict=True)), Estimate(0))


def threshold(by_scale: Mapping[float, Shape]) -> Estimate:
    """The limit of the tuned transmissibility at large scales.

    Its distance from that limit is taken to fall as a power of the scale between 1 and 2, and the
    error spans both. That holds near a tricritical point. Elsewhere small scales give only a guess.

    Parameters
    ----------
    by_scale : dict of float to Shape
        From `torus_shapes` or `decay_shapes`.

    Returns
    -------
    Estimate
        The threshold.
    """
    small, large = _last_doubling(by_scale)
    step = by_scale[large].value - by_scale[small].value
    slow, fast = (step / ((large / small) ** power - 1) for power in (1, 2))
    return (by_scale[large].value + (slow + fast) / 2).widened((slow.value - fast.value) / 2)


def between(found: Mapping[float, Estimate], at: Estimate) -> Estimate:
    """Interpolate by the polynomial through all the points.

    `epilib.analysis.interpolate` does this for the logarithms of whole curves. This function takes
    single numbers of either sign, such as exponents, and also extrapolates.

    Parameters
    ----------
    found : dict of float to Estimate
        A few measured values.
    at : Estimate
        Where to interpolate.

    Returns
    -------
    Estimate
        Its error includes those of the points, and that of `at`.
    """
    total = Estimate(0)
    for x, term in found.items():
        for other in found.keys() - {x}:
            term = term * (at - other) / (x - other)
        total += term
    return total
