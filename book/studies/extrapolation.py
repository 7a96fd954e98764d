"""Limits of values that carry no noise, such as exact results for growing sizes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from epilib._common.checks import whole_number
from epilib.analysis._reading import finite
from epilib.analysis._solver import best_coefficients
from epilib.analysis.curves import Curve
from epilib.analysis.estimate import Estimate

__all__ = ["exponential_rate", "extrapolate", "limiting_slope"]  # shown in the reference


def extrapolate(
    small: ArrayLike, values: ArrayLike, *, degree: int = 3, leading: ArrayLike | None = None
) -> Estimate:
    """The limit of exact values as a small quantity tends to zero, by a polynomial in it.

    Parameters
    ----------
    small : array_like
        The small quantity at each point, such as 1/N.
    values : array_like
        The value at each point.
    degree : int, default 3
        The degree of the polynomial.
    leading : array_like, optional
        A further term, with one value for each point. Its coefficient is then returned instead.

    Returns
    -------
    Estimate
        The limit. Its error is the change from a polynomial of one degree less.

    Raises
    ------
    ValueError
        If the lists differ in length, or there are fewer distinct points than terms.

    Examples
    --------
    >>> from epilib.studies.extrapolation import extrapolate
    >>> n = np.array([10, 20, 40, 80])
    >>> round(extrapolate(1 / n, (1 + 1 / n) ** n).value, 4)
    2.7183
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
    """The limit of local slopes as x tends to zero, when the form of the correction is unknown.

    Parameters
    ----------
    slopes : Curve
        The result of `local_slopes` on exact values.
    rounding : float, default 1e-6
        The error that rounding gives a slope.

    Returns
    -------
    Estimate
        The slope at the smallest x. Its last change bounds the rest, if changes at least halve, and
        is the error together with `rounding`.

    Raises
    ------
    ValueError
        If there are fewer than two slopes.
    """
    if len(slopes) < 2:
        raise ValueError(f"a limit needs two slopes or more, not {len(slopes)}")
    return Estimate(slopes.y[0], abs(slopes.y[0] - slopes.y[1])).widened(rounding)


def exponential_rate(quantity: Callable[[int], float], size: int) -> float:
    """The rate at which a quantity grows exponentially with the size, whatever power precedes it.

    Parameters
    ----------
    quantity : callable
        ``quantity(N)``, taken to have the form ``C N**p exp(rate N)``.
    size : int
        The quantity is computed at 1, 2 and 4 times this size.

    Returns
    -------
    float
        The rate.

    Raises
    ------
    ValueError
        If the quantity is not positive and finite.

    Examples
    --------
    >>> from epilib.studies.extrapolation import exponential_rate
    >>> round(exponential_rate(lambda n: 3 * n**2 * np.exp(0.1 * n), 10), 6)
    0.1
    """
    size = whole_number("size", size, 1)
    values = finite("the quantity", [quantity(factor * size) for factor in (1, 2, 4)])
    if values.min() <= 0:
        raise ValueError(f"the quantity must be positive, not {values.min():g}")
    return float(np.diff(np.log(values), 2)[0]) / size
