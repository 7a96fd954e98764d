"""A number that carries its standard error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False)
class Estimate:
    """A value and its standard error, which prints as ``0.5898(5)``.

    Arithmetic propagates errors to first order and takes its operands to be independent, so
    ``a - a`` is not exact. For a function of correlated quantities use `bootstrap`. An infinite
    error says that the data do not determine the value.
    """

    value: float
    error: float = 0.0

    # Makes a NumPy scalar on the left of an operator defer to the reflected methods below.
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        for name in ("value", "error"):
            given = getattr(self, name)
            try:
                if isinstance(given, str | bytes):
                    raise TypeError
                object.__setattr__(self, name, float(given))
            except TypeError:
                raise TypeError(
                    f"the {name} of an Estimate must be one real number, not {given!r}"
                ) from None
        if not math.isfinite(self.value):
            raise ValueError(f"the value of an Estimate must be finite, not {self.value}")
        if not self.error >= 0:
            raise ValueError(f"the error of an Estimate must be zero or more, not {self.error}")

    def distance(self, other: Estimate | float) -> float:
        """How many combined standard errors lie between this estimate and an independent one.

        It is NaN if either is undetermined, so that it passes neither for near nor for far.
        """
        gap = self - other
        if math.isinf(gap.error):
            return math.nan
        if gap.error == 0:
            return 0.0 if gap.value == 0 else math.inf
        return abs(gap.value) / gap.error

    def widened(self, *errors: float) -> Estimate:
        """The same value, with further independent errors added in quadrature."""
        return Estimate(self.value, math.hypot(self.error, *errors))

    def __repr__(self) -> str:
        if self.error == 0:
            return f"{self.value:.10g}"
        if math.isinf(self.error):
            return f"{self.value:.3g}(undetermined)"
        # An error that starts with 1 keeps two digits: rounding it could change it by a third.
        mantissa, power = f"{self.error:.1e}".split("e")
        last = int(power) - mantissa.startswith("1")
        digits = round(self.error / 10.0**last)
        leading = math.floor(math.log10(max(abs(self.value), self.error)))
        if not -5 < leading < 6:
            return f"{self.value / 10.0**leading:.{leading - last}f}({digits})e{leading}"
        if last >= 0:
            return f"{round(self.value, -last) + 0:.0f}({digits * 10**last})"
        shown = f"{digits / 10:.1f}" if last == -1 and digits >= 10 else digits
        return f"{round(self.value, -last) + 0:.{-last}f}({shown})"

    def __format__(self, spec: str) -> str:
        """With a format such as ``.3f``, value and error are both written out in it."""
        return f"{self.value:{spec}} ± {self.error:{spec}}" if spec else repr(self)

    def __float__(self) -> float:
        return self.value

    def __neg__(self) -> Estimate:
        return Estimate(-self.value, self.error)

    def __abs__(self) -> Estimate:
        return Estimate(abs(self.value), self.error)

    def __add__(self, other: Estimate | float) -> Estimate:
        other = _operand(other)
        return _combined(self.value + other.value, (1, self), (1, other))

    def __sub__(self, other: Estimate | float) -> Estimate:
        return self + -_operand(other)

    def __rsub__(self, other: float) -> Estimate:
        return -self + other

    def __mul__(self, other: Estimate | float) -> Estimate:
        other = _operand(other)
        if _ZERO in (self, other):
            return _ZERO
        if self.value == other.value == 0:  # the first order vanishes
            return Estimate(0, self.error * other.error)
        return _combined(self.value * other.value, (other.value, self), (self.value, other))

    def __truediv__(self, other: Estimate | float) -> Estimate:
        other = _operand(other)
        ratio = self.value / other.value
        return _combined(ratio, (1 / other.value, self), (ratio / other.value, other))

    def __rtruediv__(self, other: float) -> Estimate:
        return _operand(other) / self

    def __pow__(self, other: Estimate | float) -> Estimate:
        other = _operand(other)
        power = math.pow(self.value, other.value)
        if self.value == 0 and self.error and other.value > 0:  # the first order says nothing
            return Estimate(0, self.error**other.value)
        by_base = other.value * math.pow(self.value, other.value - 1) if self.error else 0.0
        by_exponent = power * math.log(self.value) if other.error else 0.0
        return _combined(power, (by_base, self), (by_exponent, other))

    def __rpow__(self, other: float) -> Estimate:
        return _operand(other) ** self

    __radd__ = __add__
    __rmul__ = __mul__


_ZERO = Estimate(0)


def values_and_errors(numbers: Any) -> tuple[np.ndarray, np.ndarray]:
    """Two arrays, from a curve, or from an array or list of estimates and exact numbers."""
    if hasattr(numbers, "y") and hasattr(numbers, "_noise"):
        return numbers.y, numbers.error
    array = np.asarray(numbers)
    errors = [getattr(x, "error", 0.0) for x in array.flat] if array.dtype == object else 0.0
    return array.astype(float), np.resize(errors, array.shape)


def _operand(other: Estimate | float) -> Estimate:
    if isinstance(other, Estimate):
        return other
    if not isinstance(other, Real):
        raise TypeError(f"an Estimate combines with a real number or an Estimate, not {other!r}")
    return Estimate(other)


def _combined(value: float, *terms: tuple[float, Estimate]) -> Estimate:
    """A result whose derivative with respect to each operand is given beside that operand."""
    if any(math.isinf(of.error) for _, of in terms):
        return Estimate(value, math.inf)
    return Estimate(value, math.hypot(*(slope * of.error for slope, of in terms if slope)))
