"""What all fits share: least squares on every replica at once, and the rule for the window."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from epilib.analysis.curves import spread, uncertain, unit_noise
from epilib.analysis.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIKELY = 0.02  # the p-value from which a fit counts as describing its window
_TOLERABLE = 2.0  # the misfit up to which scaling the errors is better than dropping data
_STEP = 1.3  # the least ratio between the starts of successive windows
_MARGIN = 1.9  # how much later than the first acceptable window the reported one starts


@dataclass(frozen=True)
class Fit:
    """`window` is the range that was fitted. `p_value` is how often noise alone fits worse.

    It is NaN if the fit has as many unknowns as points, so that nothing tests it.
    """

    window: tuple[float, float] = field(kw_only=True)
    p_value: float = field(kw_only=True)
    _picture: ClassVar[str]  # its function in epilib.plot.measurements

    def plot(self, ax: Axes | None = None, **look: Any) -> Axes:
        """Draw the data in the way that shows whether this fit is right."""
        from epilib.plot import measurements

        return getattr(measurements, self._picture)(self, ax, **look)

    def _summary(self) -> tuple[dict[str, Estimate], list[str]]:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        estimates = {k: v for k, v in values.items() if isinstance(v, Estimate)}
        return estimates, [f"{float(f'{end:.3g}'):g}" for end in self.window]

    def _repr_markdown_(self) -> str:
        estimates, ends = self._summary()
        header = [*(f"`{name}`" for name in estimates), "fitted over", "p-value"]
        row = [*map(repr, estimates.values()), " to ".join(ends), f"{self.p_value:.2f}"]
        return "\n".join(f"| {' | '.join(x)} |" for x in (header, ["---"] * len(row), row))

    def __repr__(self) -> str:
        estimates, ends = self._summary()
        shown, window = ", ".join(f"{k}={v}" for k, v in estimates.items()), ", ".join(ends)
        text = f"{type(self).__name__}({shown}, window=({window}), p_value={self.p_value:.2f})"
        return text if len(text) <= 80 else text.replace(" window=", "\n    window=")


class Solution:
    """Weighted least squares of `y` on `columns`, for the data and for each replica's `noise`.

    The weights ignore correlations, since a covariance matrix from a few runs cannot be inverted.
    The errors and the p-value do not: both come from the replicas. A fitted `correction` c could
    as well be ln(1 + c), so the effect of a term c**2 / 2 is counted as a further error.
    """

    def __init__(
        self,
        columns: Sequence[np.ndarray],
        y: np.ndarray,
        error: np.ndarray,
        noise: np.ndarray,
        correction: np.ndarray | float = 0.0,
    ) -> None:
        design = np.column_stack(columns) / error[:, None]
        norms = np.linalg.norm(design, axis=0)
        norms[norms == 0] = 1
        inverse = np.linalg.pinv(design / norms, 1e-13) / norms[:, None]
        self.coefficients = inverse @ (y / error)
        self.noise = (noise / error) @ inverse.T
        self.residuals = y / error - design @ self.coefficients
        self.noise_residuals = noise / error - self.noise @ design.T
        self._response = inverse / error
        self.noise += unit_noise(1, y) * (inverse @ (correction**2 / 2 / error))
        self.p_value, self.misfit = math.nan, 0.0
        if len(y) > design.shape[1]:
            self.judge(np.asarray)
        # What the fit reports, by name: the value, and its deviation in each replica.
        self.results: dict[str, tuple[float, np.ndarray]] = {}
        self.determined = True  # false if the search ended on the edge of its range
        self.parameters = np.empty(0)  # what a nonlinear fit wants to keep

    def doubt(self, term: np.ndarray) -> None:
        """Count as an error the effect of a `term` that the fit leaves out."""
        self.noise += unit_noise(1, term) * (self._response @ term)

    def judge(self, view: Callable[[np.ndarray], np.ndarray]) -> None:
        """Set the p-value and the misfit (chi-square over its mean) by a `view` of residuals."""
        chi_square = (view(self.residuals) ** 2).sum()
        by_chance = (view(self.noise_residuals) ** 2).sum(axis=1)
        self.p_value = float(np.mean(by_chance >= chi_square))
        self.misfit = float(chi_square / by_chance.mean()) if by_chance.any() else 0.0

    @property
    def acceptable(self) -> bool:
        """Among hundreds of points, slightly wrong error bars alone make the p-value small."""
        return self.p_value >= _LIKELY or self.misfit <= _TOLERABLE

    @property
    def inflation(self) -> float:
        """Where the fit is poor, the errors grow until the misfit would be ordinary."""
        return math.sqrt(max(self.misfit, 1)) if self.p_value < _LIKELY else 1.0

    def report(self, name: str, column: int, offset: float = 0.0) -> None:
        self.results[name] = offset + self.coefficients[column], self.noise[:, column]


def ladder(positions: np.ndarray, enough: Callable[[np.ndarray], bool]) -> list[float]:
    """Where windows may start, each well past the last, while `enough` points remain."""
    starts: list[float] = []
    candidates = np.unique(positions)
    while candidates.size and enough(positions >= candidates[0]):
        starts.append(float(candidates[0]))
        candidates = candidates[candidates >= _STEP * candidates[0]]
    return starts


def settle(
    fit: Callable[[float], Solution], starts: Sequence[float]
) -> tuple[float, Solution, dict[str, Estimate]]:
    """Apply the rule for the window; return its start, its fit and the final estimates.

    The window shrinks towards the asymptotic end until the fit is acceptable. A bias as large as
    the error can hide in an acceptable fit, so the window that starts twice as late is reported,
    and the change between the two is the systematic error.
    """
    fit = cache(fit)
    passing = next((s for s in starts if fit(s).acceptable), starts[-1])
    start = next((s for s in starts if s >= _MARGIN * passing), starts[-1])
    before = max((s for s in starts if s <= start / _MARGIN), default=starts[0])
    chosen, earlier = fit(start), fit(min(before, passing))
    estimates = {
        name: Estimate(value, chosen.inflation * float(spread(noise))).widened(
            value - earlier.results[name][0], 0 if chosen.determined else math.inf
        )
        for name, (value, noise) in chosen.results.items()
    }
    return start, chosen, estimates


class Correction:
    """A term in ``x**-exponent``, where the exponent may be uncertain; None is no term."""

    def __init__(self, name: str, exponent: Estimate | float | None) -> None:
        self.terms = int(exponent is not None)
        self.exponent, self.noise = uncertain(name, 1.0 if exponent is None else exponent)
        if self.exponent <= 0:
            raise ValueError(f"{name} must be a positive exponent or None, not {exponent}")

    def columns(self, x: np.ndarray) -> list[np.ndarray]:
        return [(x / x.min()) ** -self.exponent] * self.terms

    def doubt(self, x: np.ndarray, term: np.ndarray | float) -> np.ndarray:
        """The noise that the exponent's error adds to a fitted `term`.

        A slower correction does more harm than a faster one, so that side sets the size.
        """
        error = float(spread(self.noise)[0]) or 1e-12
        return self.noise / error * term * ((x / x.min()) ** error - 1)
