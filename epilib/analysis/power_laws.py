"""Power laws, with a correction to scaling."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epilib.analysis._fitting import Correction, Fit, Solution, ladder, settle
from epilib.analysis._tables import finite
from epilib.analysis.curves import Curve, as_curve, fittable, logarithm, uncertain
from epilib.analysis.estimate import Estimate


@dataclass(frozen=True, repr=False)
class PowerLaw(Fit):
    """The leading term of a fit, ``amplitude * x**exponent``; call it to draw it."""

    exponent: Estimate
    amplitude: Estimate
    curve: Curve = field(compare=False)
    critical: float | None
    #: The points of the window, and the fit with its correction there; None if it has none.
    fitted: tuple[np.ndarray, np.ndarray] | None = field(compare=False)
    _picture = "power_law"

    def __call__(self, x: ArrayLike) -> np.ndarray:
        return self.amplitude.value * np.asarray(x, dtype=float) ** self.exponent.value


def power_law(
    curve: Any,
    *,
    correction: Estimate | float | ArrayLike | None = None,
    critical: Estimate | float | None = None,
) -> PowerLaw:
    """Fit ``y = A x**p`` for large x or, given `critical`, ``y = A |x - critical|**p`` near it.

    `correction` is the exponent w of a further factor ``exp(B x**-w)``, or
    ``exp(B |x - critical|**w)``, with B fitted. It may instead be an array u, one value for each
    point in order of x, for a factor ``exp(B u)``. The error of an Estimate given for `correction`
    or `critical` enters the result. The window is chosen at the non-asymptotic end only: remove a
    finite-size cut-off with `Curve.between`.
    """
    curve = as_curve(curve)
    shape = finite("correction", correction) if np.ndim(correction) else None  # type: ignore[arg-type]
    if shape is not None and shape.shape != curve.x.shape:
        raise ValueError(f"correction needs a value for each of the {len(curve)} points")
    term = Correction("correction", correction if shape is None else None)  # type: ignore[arg-type]
    origin, origin_noise = uncertain("critical", 0.0 if critical is None else critical)
    logs = fittable(logarithm(curve))
    logs = logs._where(logs.x > 0 if critical is None else logs.x != origin)
    offset = logs.x - origin
    if (offset > 0).any() and (offset < 0).any():
        raise ValueError(f"x lies on both sides of critical = {origin:g}: fit one side at a time")
    position = offset if critical is None else 1 / abs(offset)  # grows towards the limit
    parameters = 2 + (correction is not None)
    if (usable := np.unique(logs.x).size) < parameters:
        raise ValueError(
            f"this fit needs {parameters} points with an error bar, clearly above zero, "
            f"and has {usable}"
        )

    def fit(start: float) -> Solution:
        keep = position >= start
        part, x = logs._where(keep), position[keep]
        columns = [np.log(abs(offset[keep])), np.ones(len(part)), *term.columns(x)]
        if shape is not None:
            columns.append(shape[np.searchsorted(curve.x, part.x)])
        exponent, *_, last = Solution(columns, part.y, part.error, part._noise).coefficients
        noise = part._noise + origin_noise * exponent / offset[keep]
        noise = noise + term.doubt(x, last * columns[-1])
        solution = Solution(columns, part.y, part.error, noise, last * columns[-1] * term.terms)
        solution.report("exponent", 0)
        solution.report("log amplitude", 1)
        return solution

    def enough(keep: np.ndarray) -> bool:
        # A short series may shrink to no spare point; a long one keeps a range to fit over.
        wide = (
            position.max()
            >= min(4, np.sqrt(position.max() / position.min())) * position[keep].min()
        )
        return wide and np.unique(logs.x[keep]).size >= parameters + (usable > parameters + 1)

    start, solution, found = settle(fit, ladder(position, enough))
    used = logs._where(position >= start)
    return PowerLaw(
        found["exponent"],
        math.e ** found["log amplitude"],
        curve,
        None if critical is None else origin,
        None if correction is None else (used.x, np.exp(used.y - solution.residuals * used.error)),
        window=(used.x[0], used.x[-1]),
        p_value=solution.p_value,
    )
