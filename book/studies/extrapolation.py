"""Limits of values that carry no noise, such as exact results for growing sizes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from epilib._common.checks import whole_number
from epilib.analysis._reading import finite
from epilib.analysis._solver import best_coefficients
from epilib.analysis.curves import Curve
from epilib.analysis.estimate import Estimate


def extrapolate(
    small: ArrayLike, values: ArrayLike, *, degree: int = 3, leading: ArrayLike | None = None
) -> Estimate:
    """The limit of `values` as `small` tends to zero, by a polynomial of the given `degree`.

    Given a further term `leading`, one value for each point, its coefficient is returned instead.
    The error is the change from a polynomial of one degree less.
    """
    small, values = finite("small", small), finite("values", values)
    terms = [] if leading is None else [finite("leading", leading)]
    if small.ndim != 1 or any(each.shape != small.shape for each in (values, *terms)):
        raise ValueError("small, values and leading must be flat lists of one length")
    terms += [small**power for power in range(whole_number("degree", degree, 1) + 1)]
    if (points := np.unique(small).size) < len(terms):
        raise ValueError(f"this fit needs {len(terms)} distinct points, and has {points}")
    best, rough = (best_coefficients(np.transpose(t), values)[0] for t in (terms, terms[:-1]))
    return Estimate(best, abs(best - rough))


def limiting_slope(slopes: Curve, rounding: float = 1e-6) -> Estimate:
    """The limit of `local_slopes` as x tends to zero, when the form of the correction is unknown.

    It is the slope at the smallest x. Its last change bounds the rest, if changes at least halve,
    and is the error together with `rounding`.
    """
    if len(slopes) < 2:
        raise ValueError(f"a limit needs two slopes or more, not {len(slopes)}")
    return Estimate(slopes.y[0], abs(slopes.y[0] - slopes.y[1])).widened(rounding)


def exponential_rate(quantity: Callable[[int], float], size: int) -> float:
    """The rate in ``quantity(N) = C N**p exp(rate N)``, from N = 1, 2 and 4 times `size`."""
    size = whole_number("size", size, 1)
    values = finite("the quantity", [quantity(factor * size) for factor in (1, 2, 4)])
    if values.min() <= 0:
        raise ValueError(f"the quantity must be positive, not {values.min():g}")
    return float(np.diff(np.log(values), 2)[0]) / size
