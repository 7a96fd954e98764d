"""A number that carries its standard error, and remembers where that error came from."""

from __future__ import annotations

import math
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from epilib._common.checks import real_number
from epilib.analysis._diagnostics import InconclusiveError
from epilib.analysis._replicas import REPLICAS, Sources, spread, unit_noise


class _Part(NamedTuple):
    """A share of an error. Parts with no source in common are independent."""

    sources: Sources
    size: float  # signed
    pattern: np.ndarray  # over the replicas, with spread one


class _WithParts:
    """Holds the parts out of sight, so that ``vars(estimate)`` is just its value and error."""

    __slots__ = ("_parts",)
    _parts: list[_Part]

    def __setstate__(self, state: Any) -> None:
        fields, slots = state if isinstance(state, tuple) else (state, None)
        Estimate.__init__(self, **fields)  # type: ignore[arg-type]
        if slots:
            self._parts[:] = slots["_parts"]


@dataclass(frozen=True, repr=False)
class Estimate(_WithParts):
    """A value and its standard error, which prints as ``0.5898(5)``.

    The operators ``+ - * / **`` and `abs` propagate errors to first order and keep correlations:
    ``a - a`` is exact, and two results of one fit combine as their bootstrap replicas do. Each
    ``Estimate(value, error)`` that you make is independent of all others. ``float(estimate)`` is
    its value.

    Parameters
    ----------
    value : float
        The best estimate. It must be finite.
    error : float, default 0
        Its standard error. An infinite one says that the data do not determine the value.

    Attributes
    ----------
    value : float
        The best estimate.
    error : float
        Its standard error.

    Raises
    ------
    TypeError
        If the value or the error is not one real number.
    ValueError
        If the value is not finite, or the error is negative or NaN.

    Examples
    --------
    >>> nu = ea.Estimate(1.29, 0.01)
    >>> nu / ea.Estimate(0.74, 0.04)
    1.74(10)
    >>> nu - nu
    0
    >>> f"{nu:.3f}"
    '1.290 ± 0.010'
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
        object.__setattr__(self, "_parts", [])
        if 0 < self.error < math.inf:
            pattern = unit_noise(1, [self.value, self.error])[:, 0]
            self._parts.append(_Part(frozenset([uuid.uuid4()]), self.error, pattern))

    @property
    def _sources(self) -> Sources:
        return frozenset().union(*(part.sources for part in self._parts))

    def distance(self, other: Estimate | float) -> float:
        """How many standard errors of their difference lie between this estimate and another.

        Parameters
        ----------
        other : Estimate or float
            What to compare with. A plain number is exact.

        Returns
        -------
        float
            Zero or more. It is infinite for two exact values that differ. It is NaN if either is
            undetermined, so that it passes neither for near nor for far.

        Examples
        --------
        >>> round(ea.Estimate(1.0, 0.3).distance(ea.Estimate(2.0, 0.4)), 6)
        2.0
        """
        gap = self - other
        if math.isinf(gap.error):
            return math.nan
        if gap.error == 0:
            return 0.0 if gap.value == 0 else math.inf
        return abs(gap.value) / gap.error

    def widened(self, *errors: float) -> Estimate:
        """The same value, with further independent errors added in quadrature.

        Parameters
        ----------
        *errors : float
            The further standard errors, such as systematic ones. Their signs do not matter.

        Returns
        -------
        Estimate
            A new estimate, which keeps the correlations of this one.

        Examples
        --------
        >>> ea.Estimate(1.0, 0.03).widened(0.04)
        1.00(5)
        """
        further = Estimate(self.value, math.hypot(*errors))
        return propagated(self.value, [(1, self), (1, further)])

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
        return propagated(-self.value, [(-1, self)])

    def __abs__(self) -> Estimate:
        return -self if self.value < 0 else self

    def __add__(self, other: Estimate | float) -> Estimate:
        other = _operand(other)
        return propagated(self.value + other.value, [(1, self), (1, other)])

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
        return propagated(self.value * other.value, [(other.value, self), (self.value, other)])

    def __truediv__(self, other: Estimate | float) -> Estimate:
        other = _operand(other)
        ratio = self.value / other.value
        return propagated(ratio, [(1 / other.value, self), (-ratio / other.value, other)])

    def __rtruediv__(self, other: float) -> Estimate:
        return _operand(other) / self

    def __pow__(self, other: Estimate | float) -> Estimate:
        other = _operand(other)
        power = math.pow(self.value, other.value)
        if self.value == 0 and self.error and other.value > 0:  # the first order says nothing
            return Estimate(0, self.error**other.value)
        by_base = other.value * math.pow(self.value, other.value - 1) if self.error else 0.0
        by_exponent = power * math.log(self.value) if other.error else 0.0
        return propagated(power, [(by_base, self), (by_exponent, other)])

    def __rpow__(self, other: float) -> Estimate:
        return _operand(other) ** self

    __radd__ = __add__
    __rmul__ = __mul__


_ZERO = Estimate(0)


def propagated(value: float, terms: Iterable[tuple[float, Estimate]]) -> Estimate:
    """A result, given its derivative with respect to each estimate that it depends on."""
    parts: list[_Part] = []
    for derivative, operand in terms:
        if math.isinf(operand.error):
            return Estimate(value, math.inf)
        for part in operand._parts if derivative else ():
            parts = _with_part(parts, part._replace(size=derivative * part.size))
    return _made_of(value, parts)


def resampled(value: float, noise: np.ndarray, sources: Sources) -> Estimate:
    """An estimate from its deviation in each bootstrap replica."""
    error = float(spread(noise))
    if not math.isfinite(error):
        return Estimate(value, math.inf)
    return _made_of(value, [_Part(sources, error, noise / error)] if error else [])


def with_systematic(estimates: Sequence[Estimate], shifts: Iterable[float]) -> list[Estimate]:
    """The estimates with one more source of error, which would move each by its signed shift."""
    cause = Estimate(math.fsum(map(float, estimates)), 1.0)
    pairs = zip(estimates, shifts, strict=True)
    return [propagated(each.value, [(1, each), (shift, cause)]) for each, shift in pairs]


def with_error(estimate: Estimate, error: float) -> Estimate:
    """The same value and correlations, with the error scaled to `error`."""
    if not 0 < estimate.error < math.inf:
        return Estimate(estimate.value, error)
    scaled = propagated(estimate.value, [(error / estimate.error, estimate)])
    object.__setattr__(scaled, "error", float(error))  # free of rounding
    return scaled


def beyond_noise(estimate: Estimate, errors: float = 1.0) -> float:
    """The value, less so many `errors` in quadrature; zero if they are all of it."""
    excess = max(estimate.value**2 - (errors * estimate.error) ** 2, 0)
    return math.copysign(math.sqrt(excess), estimate.value)


def regression(estimate: Estimate, on: Estimate) -> float:
    """How far `estimate` moves, on average, when `on` moves by one."""
    unit = on * (estimate.error / on.error)  # of like size, so that the difference is precise
    covariance = ((estimate + unit).error ** 2 - (estimate - unit).error ** 2) / 4
    return covariance / (estimate.error * on.error) if estimate.error else 0.0


def log(estimate: Estimate) -> Estimate:
    return propagated(math.log(estimate.value), [(1 / estimate.value, estimate)])


def as_estimate(name: str, given: Estimate | float) -> Estimate:
    """An input to a fit; a plain number is exact."""
    if not isinstance(given, Estimate):
        return Estimate(real_number(name, given))
    if math.isinf(given.error):
        raise InconclusiveError(f"{name} is undetermined, so nothing can be fitted with it")
    return given


def replicas_of(estimates: Sequence[Estimate]) -> np.ndarray:
    """The deviations of several estimates, over replica and estimate."""
    noise = np.zeros((REPLICAS, len(estimates)))
    users_of_pattern: dict[float, list[Sources]] = {}
    for column, estimate in enumerate(estimates):
        for sources, size, pattern in estimate._parts:
            # Independent estimates of equal value and error were seeded alike: shift them apart.
            users = users_of_pattern.setdefault(pattern[0], [])
            if sources not in users:
                users.append(sources)
            noise[:, column] += size * np.roll(pattern, users.index(sources))
    errors = [estimate.error for estimate in estimates]
    return noise * np.divide(errors, spread(noise), out=np.zeros(len(errors)), where=noise.any(0))


def sources_of(*items: Any) -> Sources:
    """The sources of error behind curves and estimates. Other items have none."""
    return frozenset().union(*(getattr(item, "_sources", ()) for item in items))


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


def _with_part(parts: list[_Part], new: _Part) -> list[_Part]:
    """Parts that share a source are added replica by replica. The others stay apart."""
    separate = [part for part in parts if part.sources.isdisjoint(new.sources)]
    if len(separate) == len(parts):
        return [*parts, new]
    related = [part for part in parts if not part.sources.isdisjoint(new.sources)] + [new]
    noise = np.sum([part.size * part.pattern for part in related], axis=0)
    if not (size := float(spread(noise))):
        return separate
    sources = frozenset().union(*(part.sources for part in related))
    return [*separate, _Part(sources, size, noise / size)]


def _made_of(value: float, parts: list[_Part]) -> Estimate:
    if not math.isfinite(error := math.hypot(*(part.size for part in parts))):
        return Estimate(value, math.inf)
    estimate = Estimate(value)
    object.__setattr__(estimate, "error", error)
    estimate._parts.extend(parts)
    return estimate
