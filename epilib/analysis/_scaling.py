"""The least-squares problem behind every collapse: y = s**a F((x - critical) s**b).

F is a cubic spline. Given b and the critical point, the spline, a and the corrections follow from
linear algebra, so the optimiser never has more than two unknowns.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import least_squares

from epilib.analysis._fitting import Correction, Solution, ladder, settle
from epilib.analysis.curves import spread, uncertain
from epilib.analysis.estimate import Estimate

_LARGEST = 6.0  # no exponent b is sought beyond this
_OVERLAP = 0.3  # the least share of points that must lie within the range of another curve


@dataclass(frozen=True)
class Points:
    """The points of all curves in flat arrays; y and its noise are logarithms."""

    curve: np.ndarray
    scale: np.ndarray
    x: np.ndarray
    y: np.ndarray
    noise: np.ndarray
    error: np.ndarray

    def where(self, keep: np.ndarray) -> Points:
        return Points(**{name: values[..., keep] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Outcome:
    used: Points
    estimates: dict[str, Estimate]
    origin: float
    p_value: float
    determined: bool


class Scaling:
    """One scaling form. `critical` is None for a form in x itself, "free", or a given value."""

    def __init__(
        self,
        critical: Any,
        y_exponent: Estimate | float | None,
        correction: Estimate | float | None,
        x_correction: Estimate | float | None,
    ) -> None:
        self.centred, self.free = critical is not None, isinstance(critical, str)
        if self.free and critical != "free":
            raise ValueError(f"critical must be a number or 'free', not {critical!r}")
        given = critical if self.centred and not self.free else 0.0
        self.origin, self.origin_noise = uncertain("critical", given)
        self.fits_a = y_exponent is None
        self.held, self.held_noise = uncertain("y_exponent", y_exponent or 0.0)
        self.correction = Correction("correction", correction)
        self.x_correction = Correction("x_correction", x_correction)
        self._fewest = 8 + self.free + 2 * self.correction.terms + self.x_correction.terms
        self._guess: np.ndarray | None = None

    def solve(self, points: Points, over_time: bool = False, whole: bool = False) -> Outcome:
        """Choose the window along one axis, unless it is `whole`; then vary the other's range."""
        self.whole = whole
        offset = points.x - self.origin
        self.one_sided = not self.free and bool((offset >= 0).all() or (offset <= 0).all())
        self.along_x = self.one_sided and not over_time
        if self.one_sided:
            points = points.where(offset != 0)
        if not self._enough(points):
            raise ValueError(
                "too few points to collapse: it takes two scales or more (three with a "
                f"correction) and {self._fewest} points with an error bar, clearly above zero"
            )
        self.two_sided = not self.one_sided and not over_time
        if self.two_sided:
            points = self._shared_range(points)
        used, best, found = self._windowed(points)
        while not best.acceptable and self._enough(points := self._narrowed(points, best)):
            if self.two_sided and points.x.size < 2 * self._fewest:
                break  # so few points can be fitted with almost any exponents
            used, best, found = self._windowed(points)

        self._guess = (
            None if self.two_sided else best.parameters
        )  # afresh, it shows a false minimum
        # A bias that grows with the range of x is twice the change on halving that range.
        share, factor, noisy = (0.5, 2, 1.5) if self.two_sided else (0.7, 1, 2)
        if self._enough(narrower := self._narrowed(used, best, share)):
            for name, (value, noise) in self._fit(narrower).results.items():
                # This fit can be far noisier, so only a change beyond its noise is systematic.
                shift, by_chance = value - found[name].value, spread(noise - best.results[name][1])
                excess = math.sqrt(max(shift**2 - (noisy * by_chance) ** 2, 0))
                found[name] = found[name].widened(factor * excess)
        determined = best.determined and not self._has_rival(used, best)
        if not determined:
            found = {name: Estimate(found[name].value, math.inf) for name in found}
            if self.along_x:
                found["ratio"] = self._ratio_alone(used) or found["ratio"]
        return Outcome(used, found, best.parameters[1], best.p_value, determined)

    def _shared_range(self, points: Points) -> Points:
        """Without the tails that only large scales reach.

        There F is a pure power, which says nothing about b. But those points are the most precise,
        and their small departures from scaling would steer the whole fit.
        """
        b, origin = self._fit(points).parameters
        away = abs(points.x - origin) * points.scale**b
        reach = 1.2 * min(away[points.curve == curve].max() for curve in set(points.curve))
        while not self._enough(inner := points.where(away <= reach)):
            reach = away[away > reach].min()
        return inner

    def _ratio_alone(self, points: Points) -> Estimate | None:
        """a/b, if it is the same whichever way the curves are slid along each other."""
        shift = np.ptp(np.log(abs(points.x - self.origin))) / np.ptp(np.log(points.scale)) / 3
        fits = [self._fit(points, fixed=b) for b in (shift, -shift)]
        if max(fit.misfit for fit in fits) > 10:
            return None
        (one, one_noise), (two, two_noise) = (fit.results["ratio"] for fit in fits)
        return Estimate((one + two) / 2, spread(one_noise + two_noise) / 2).widened((one - two) / 2)

    def _windowed(self, points: Points) -> tuple[Points, Solution, dict[str, Estimate]]:
        position = self._nearness(points, self.origin) if self.along_x else points.scale
        reach = min(8, math.sqrt(position.max() / position.min()))

        def enough(keep: np.ndarray) -> bool:
            if self.along_x:  # every curve must keep a good part of its range
                wide = min(keep[points.curve == c].mean() for c in set(points.curve)) >= 0.3
            else:
                wide = position.max() >= 0.99 * reach * position[keep].min()
            return wide and self._enough(points.where(keep))

        starts = ladder(position, enough)[: 1 if self.whole else None]
        start, best, found = settle(
            lambda start: self._fit(points.where(position >= start)), starts
        )
        return points.where(position >= start), best, found

    def _nearness(self, points: Points, origin: float) -> np.ndarray:
        """A measure of x that grows towards the limit in which scaling holds."""
        return 1 / (abs(points.x - origin) + 1e-100) if self.centred else points.x

    def _enough(self, points: Points) -> bool:
        return (
            points.x.size >= self._fewest
            and np.unique(points.scale).size >= 2 + self.correction.terms
            and np.unique(points.curve).size >= 2
            and np.unique(points.x).size >= 3
        )

    def _narrowed(self, points: Points, fit: Solution, share: float = 0.7) -> Points:
        """Without the smallest scale, or without the values farthest from the critical point."""
        if self.along_x:
            return points.where(points.scale > points.scale.min())
        distance = abs(points.x - fit.parameters[1])
        return points.where(distance < share * distance.max())

    def _argument(self, points: Points, b: float, origin: float) -> tuple[np.ndarray, ...]:
        """The spline's argument, and its derivatives with respect to b and the critical point."""
        offset, log_scale = points.x - origin, np.log(points.scale / points.scale.max())
        if self.one_sided:
            return np.log(abs(offset)) + b * log_scale, log_scale, -1 / offset
        stretch = np.exp(b * log_scale)
        stretch /= np.mean(abs(offset) * stretch)
        u = offset * stretch
        # Linear through the critical point and logarithmic far from it, as F is.
        return np.arcsinh(u), u * log_scale / np.hypot(1, u), -stretch / np.hypot(1, u)

    def _linear(self, points: Points, b: float, origin: float) -> tuple[Any, ...]:
        """The columns (spline first), coefficients, weighted residuals and knots at one trial."""
        v = self._argument(points, b, origin)[0]
        pieces = int(np.clip(math.sqrt(v.size) - 2, 1, 14))
        inner = np.unique(np.quantile(v, np.linspace(0, 1, pieces + 1)))
        knots = np.pad(inner, 3, mode="edge")
        columns = [BSpline(knots, np.eye(inner.size + 2), 3)(v)]
        for term in self.correction.columns(points.scale):
            columns += [term, term * (v - v.mean())]
        for term in self.x_correction.columns(self._nearness(points, origin)):
            columns += [term * np.sign(points.x - origin)]
        columns += [np.log(points.scale)] * self.fits_a
        design = np.column_stack(columns)
        weighted = design / points.error[:, None]
        y = (points.y - self.held * np.log(points.scale)) / points.error
        coefficients = np.linalg.lstsq(weighted, y, rcond=1e-11)[0]
        return design, coefficients, y - weighted @ coefficients, knots

    def _overlap(self, points: Points, b: float, origin: float) -> bool:
        v = self._argument(points, b, origin)[0]
        own = points.scale == np.unique(points.scale)[:, None]
        low, high = np.where(own, v, np.inf).min(1), np.where(own, v, -np.inf).max(1)
        return ((low[:, None] <= v) & (v <= high[:, None]) & ~own).any(0).mean() >= _OVERLAP

    def _scan(self, points: Points) -> np.ndarray:
        """The best of a coarse grid on which the curves overlap, as a start for the optimiser."""
        exponents = np.linspace(-3, 3, 25) if self.one_sided else np.geomspace(0.2, 2.5, 8)
        origins = np.quantile(points.x, np.linspace(0.1, 0.9, 7)) if self.free else [self.origin]

        def cost(trial: tuple[float, float]) -> tuple[bool, float]:
            return not self._overlap(points, *trial), (self._linear(points, *trial)[2] ** 2).sum()

        return np.array(min(product(exponents, origins), key=cost))

    def _fit(self, points: Points, fixed: float | None = None) -> Solution:
        """Optimise b (unless it is `fixed`) and a free critical point; linearise for errors."""
        trial = self._scan(points) if self._guess is None else self._guess.copy()
        trial[0] = trial[0] if fixed is None else fixed
        varied, span = np.array([fixed is None, self.free]), np.ptp(points.x)
        low = np.array([-_LARGEST, points.x.min() - span])[varied]
        high = np.array([_LARGEST, points.x.max() + span])[varied]
        begin, units = np.clip(trial[varied], low, high), np.array([1, span])[varied]

        def residuals(steps: np.ndarray) -> np.ndarray:
            trial[varied] = begin + (steps - 1) * units
            return self._linear(points, *trial)[2]

        if varied.any():
            bounds = 1 + (low - begin) / units, 1 + (high - begin) / units
            ones = np.ones(varied.sum())
            residuals(least_squares(residuals, ones, bounds=bounds, ftol=1e-5, max_nfev=40).x)
        solution = self._linearised(points, trial[0], trial[1], varied)
        solution.parameters = trial
        margin = np.minimum(trial[varied] - low, high - trial[varied]) / units
        solution.determined = bool((margin > 1e-3).all())
        if fixed is None:
            self._guess = trial if solution.misfit < 30 else None
        return solution

    def _linearised(self, points: Points, b: float, origin: float, varied: np.ndarray) -> Solution:
        design, coefficients, residuals, knots = self._linear(points, b, origin)
        v, by_b, by_origin = self._argument(points, b, origin)
        splines = knots.size - 4
        slope = BSpline(knots, coefficients[:splines], 3)(v, nu=1)
        terms, log_scale = (design * coefficients)[:, splines:], np.log(points.scale)
        corrections = 2 * self.correction.terms
        noise = points.noise - self.origin_noise * slope * by_origin - self.held_noise * log_scale
        noise += self.correction.doubt(points.scale, terms[:, :corrections].sum(1))
        if self.x_correction.terms:
            noise += self.x_correction.doubt(self._nearness(points, origin), terms[:, corrections])
        tilts = [slope * tilt for tilt, on in zip((by_b, by_origin), varied, strict=True) if on]
        solution = Solution(
            [*tilts, design],
            residuals * points.error,
            points.error,
            noise,
            terms[:, : corrections + self.x_correction.terms].sum(1),
        )
        if self.two_sided and abs(origin) > np.ptp(points.x) / 4:
            # The distance could as well be measured in ln x, which differs at second order.
            solution.doubt(slope * by_origin * (points.x - origin) ** 2 / (2 * origin))

        b_noise = solution.noise[:, 0] * varied[0]
        a, a_noise = self.held, self.held_noise[:, 0]
        if self.fits_a:
            a, a_noise = coefficients[-1], solution.noise[:, -1]
        ratio = a / (b or 1e-12)
        solution.results = {
            "x_exponent": (b, b_noise),
            "y_exponent": (a, a_noise),
            "ratio": (ratio, (a_noise - ratio * b_noise) / (b or 1e-12)),
        }
        if self.free:
            solution.results["critical"] = origin, solution.noise[:, int(varied[0])]
        return solution

    def _has_rival(self, points: Points, best: Solution) -> bool:
        """Whether the data cannot tell the best b from a very different one.

        The linearised error is not to be trusted here: a spline that follows the noise on a
        straight line has features by which the curves seem to align.
        """
        b, origin = self._guess = best.parameters
        step = math.copysign(max(0.5, abs(b) / 2), b)
        for other in (b + step, b - step):
            rival = self._fit(points, fixed=other)
            excess = (rival.residuals**2).sum() - (best.residuals**2).sum()
            by_chance = ((rival.residuals + rival.noise_residuals) ** 2).sum(1)
            by_chance -= ((best.residuals + best.noise_residuals) ** 2).sum(1)
            if excess < 1.5 * by_chance.std() or not self._overlap(points, b, origin):
                return True
        return False
