"""The extent of the data that a joint fit is given: over the parameter, and over the scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epilib.analysis._windows import NO_MARGIN, WIDE_MARGIN


class Scale(NamedTuple):
    """What differs between a fit over times and one over sizes."""

    span: float  # the least ratio between the ends of a window
    margin: float  # of the rule for the window
    inverse_nu: tuple[float, float]  # the mean and the width of the prior on 1/nu
    least_inverse_nu: float  # a smaller 1/nu belongs to no ordinary critical point
    errors_above_zero: float  # by so many errors, 1/nu must also exceed zero
    farther: str  # how a user gets larger scales


# Over times a transient can swell the error of 1/nu, so there it need only be positive.
TIMES = Scale(6, WIDE_MARGIN, (0.8, 0.25), 0.45, 0, "run for longer, on a large enough graph")
SIZES = Scale(3, NO_MARGIN, (1.0, 0.5), 0.3, 2, "add larger sizes")


class Sweep(NamedTuple):
    """The range of x. `to_parameter` turns x into the user's parameter, for messages."""

    low: float
    high: float
    to_parameter: Callable

    @property
    def width(self) -> float:
        return self.high - self.low

    def within(self, value: float) -> float:
        return float(np.clip(value, self.low, self.high))

    def within_reach(self, value: float) -> float:
        """The nearest value to which a threshold may be extrapolated."""
        return float(np.clip(value, self.low - self.width / 2, self.high + self.width / 2))

    def __str__(self) -> str:
        return "{:g} to {:g}".format(*self.to_parameter([self.low, self.high]))
