"""Several observables near one threshold, fitted together over the parameter and a scale s.

Each is ``ln y = a ln s + F(u) + (b + c u) s**-w`` with ``u = (x - critical) s**(1/nu)`` and F a
polynomial. The threshold and nu are shared, so the threshold's error enters each exponent once.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from epilib.analysis._fitting import Correction, Solution, ladder, settle
from epilib.analysis.curves import spread
from epilib.analysis.estimate import Estimate

ORDER = 2
_REACH = 1.0  # the largest departure of ln y from its critical value that F is trusted with
_BOUNDS = np.array([(-4, 4), (0.2, 2.5)])  # of the threshold, the values spanning ±1, and of 1/nu
_HOPELESS = 4.0  # the misfit beyond which the data are not taken to scale


@dataclass(frozen=True)
class Points:
    """ln y at `scale`, less ln y at the scale `since` where that is not zero."""

    name: np.ndarray
    x: np.ndarray
    scale: np.ndarray
    since: np.ndarray
    y: np.ndarray
    noise: np.ndarray

    def where(self, keep: np.ndarray) -> Points:
        return Points(**{name: values[..., keep] for name, values in vars(self).items()})

    @staticmethod
    def joined(parts: list[Points]) -> Points:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Points(*(np.concatenate(column, axis=-1) for column in columns))

    @property
    def first(self) -> np.ndarray:
        return np.where(self.since > 0, self.since, self.scale)

    def weighing_errors(self) -> np.ndarray:
        """No error below the median of its like: few runs make some small by luck."""
        own = spread(self.noise)
        like = (self.name[:, None] == self.name) & (self.scale[:, None] == self.scale)
        return np.maximum(own, np.nanmedian(np.where(like, own, np.nan), axis=1))


@dataclass(frozen=True)
class Outcome:
    estimates: dict[str, Estimate]  # "critical", and the power a of each observable
    used: Points
    p_value: float


class JointFit:
    """`flat` names the observables with a = 0. With one value of x, that is the threshold."""

    def __init__(
        self, points: Points, correction: Correction, span: float, flat: Collection[str] = ()
    ) -> None:
        self.points = points.where(spread(points.noise) > 1e-13)
        self.correction, self.span, self.flat = correction, span, flat
        values = np.unique(points.x)
        self.swept = values.size > 1
        self.centre, self.unit = (values[0] + values[-1]) / 2, np.ptp(values) / 2 or 1.0

    def solve(self, more: str) -> Outcome:
        points = self.points
        names = set(points.name)

        def enough(keep: np.ndarray) -> bool:
            part = points.where(keep)
            fewest = min(np.unique(part.scale[part.name == name]).size for name in names)
            return fewest >= 2 + self.correction.terms and (
                part.scale.max() >= 0.99 * self.span * part.first.min()
            )

        starts = ladder(points.first, enough)
        if self.swept:
            self._fit(points.where(points.first >= starts[-1]))
        start, best, found = settle(
            lambda start: self._fit(points.where(points.first >= start)), starts
        )
        return Outcome(found, points.where(points.first >= start), best.p_value)

    def _columns(self, points: Points, place: float, growth: float, w: float) -> np.ndarray:
        """By point and term: the power, the corrections, then the powers of u."""

        def at(scale: np.ndarray) -> np.ndarray:
            ratio = scale / self.points.scale.max()
            u = ((points.x - self.centre) / self.unit - place) * ratio**growth
            fading = [(scale / points.first.min()) ** -w * u**k for k in range(1 + self.swept)]
            powers = [u**k for k in range(1 + ORDER * self.swept)]
            return np.column_stack([np.log(ratio), *fading * self.correction.terms, *powers])

        return at(points.scale) - (points.since > 0)[:, None] * at(points.first)

    def _fit(self, points: Points) -> Solution:
        error, names, w = points.weighing_errors(), np.unique(points.name), self.correction.exponent
        own = points.name[:, None] == names

        def design(*trial: float) -> np.ndarray:
            columns = self._columns(points, *trial)
            blocks = own[:, :, None] * columns[:, None, :]
            blocks[:, np.isin(names, list(self.flat)), 0] = 0
            return blocks.reshape(len(columns), -1)

        def linear(trial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weighted = design(*trial, w) / error[:, None]
            coefficients = np.linalg.lstsq(weighted, points.y / error)[0]
            return coefficients, points.y / error - weighted @ coefficients

        best = np.array([0.0, 1.0])
        if self.swept:
            trials = [np.array([place, 0.9]) for place in np.linspace(-2, 2, 9)]
            first = min(trials, key=lambda trial: (linear(trial)[1] ** 2).sum())
            best = least_squares(lambda t: linear(t)[1], first, bounds=_BOUNDS.T, ftol=1e-5).x
        coefficients, residuals = linear(best)
        fitted, at = design(*best, w), np.append(best, w)
        *tilts, by_w = (
            (design(*(at + h)) - fitted) @ coefficients / 1e-6 for h in 1e-6 * np.eye(3)
        )
        noise = points.noise + self.correction.noise * by_w
        solution = Solution([fitted, *tilts * self.swept], residuals * error, error, noise)
        terms = fitted.shape[1] // len(names)
        for k, name in enumerate(names):
            solution.report(name, k * terms, coefficients[k * terms])
        if self.swept:
            solution.results["critical"] = (
                self.centre + self.unit * best[0],
                self.unit * solution.noise[:, -2],
            )
            solution.results["nu"] = best[1], solution.noise[:, -1]
        return solution
