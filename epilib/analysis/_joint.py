"""Several observables near one threshold, fitted together over the parameter x and a scale s.

Each is ``ln y = a ln s + b s**-w + F(u)``, with ``u = (x - critical) s**(1/nu)`` and F a parabola.
The threshold and nu are shared, so the threshold's error enters each exponent once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from epilib.analysis._fitting import Correction, Solution, ladder
from epilib.analysis.curves import Curve, spread, uncertain
from epilib.analysis.estimate import Estimate

_REACH = 0.8  # the largest departure of ln y from its critical value that F is trusted with
_GROWTH = 0.3, 1.8  # the range of 1/nu
_LEAST_STEP = 1.35  # between the times that are fitted
_STEADY = 2.5  # standard errors by which a later window may move a result
_EFFECTIVE = Estimate(0.8, 0.2)  # a correction's apparent exponent over its leading one
_HOPELESS = 4.0  # the misfit beyond which the data are not taken to scale


def time_correction(exponent: Estimate | float | None) -> Correction:
    """Slower powers and logarithms ride on a leading correction, so a bare exponent is too high."""
    term = Correction("correction", exponent)
    if exponent is None or isinstance(exponent, Estimate):
        return term
    return Correction("correction", term.exponent * _EFFECTIVE)


class RunElsewhere(ValueError):
    """The data cannot place the threshold, but runs at `values` probably could."""

    def __init__(self, reason: str, centre: float, step: float) -> None:
        super().__init__(reason, centre, step)
        self.values = centre + step * np.array([-1, 0, 1])

    def __str__(self) -> str:
        return f"{self.args[0]}: run next at {', '.join(f'{x:.6g}' for x in self.values)}"


@dataclass(frozen=True)
class Points:
    """ln y at `scale`, less ln y at the scale `since` where that is a smaller one."""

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

    @staticmethod
    def steps(name: str, value: float, logs: Curve) -> Points:
        """The changes of ln y between times. Unlike ln y itself, they are nearly independent."""
        kept: list[int] = []
        for k in reversed(range(len(logs))):
            if not kept or logs.x[kept[0]] >= _LEAST_STEP * logs.x[k]:
                kept.insert(0, k)
        t, y, noise = logs.x[kept], np.diff(logs.y[kept]), np.diff(logs._noise[:, kept])
        return Points(np.full(len(y), name), np.full(len(y), value), t[1:], t[:-1], y, noise)

    def weighing_errors(self) -> np.ndarray:
        """The errors, smoothed: as measured, they would favour points that strayed to one side."""
        own, log_scale = spread(self.noise), np.log(self.scale / self.scale.max())
        x = (self.x - self.x.mean()) / (np.ptp(self.x) or 1)
        trends = np.column_stack([x**0, log_scale, log_scale**2, x, x * np.exp(log_scale)])
        smooth = np.empty_like(own)
        for like in self.name == np.unique(self.name)[:, None]:
            smooth[like] = trends[like] @ np.linalg.lstsq(trends[like], np.log(own[like]))[0]
        return np.maximum(np.exp(smooth), own / 1.5)


@dataclass(frozen=True)
class Outcome:
    estimates: dict[str, Estimate]  # "critical", and each observable's a; if it is flat, its F(0)
    window: tuple[float, float]
    p_value: float


class JointFit:
    """The observables that are `flat` have a = 0. If x has only one of `values`, it is critical.

    A window spans at least the factor `span` in s, and starts `margin` times later than it must.
    `farther` says how a user gets larger s. A threshold that is `given` is not fitted.
    """

    def __init__(
        self,
        parts: list[Points],
        values: int,
        correction: Correction,
        *,
        span: float = 6,
        margin: float = 5,
        farther: str,
        flat: Collection[str] = (),
        given: Estimate | float | None = None,
    ) -> None:
        self.correction, self.span, self.margin = correction, span, margin
        self.farther, self.flat, self.swept = farther, list(flat), values > 1
        self.too_few = ValueError(
            f"too few points stand clear of their noise: add runs, or {farther}"
        )
        if not parts:
            raise self.too_few
        points = Points.joined(parts)
        self.points = points.where(spread(points.noise) > 1e-13)
        self.names, self.values = np.unique(points.name), np.unique(self.points.x)
        if self.values.size < 1 + self.swept:
            raise self.too_few
        self.last = points.scale.max()
        self.given = None if given is None else uncertain("critical", given)
        low, high = self.values[[0, -1]]
        if self.given and not (
            self.swept and abs(2 * self.given[0] - low - high) <= 2 * (high - low)
        ):
            raise ValueError(f"critical = {given} needs runs at values on both sides of it")

    def solve(self, insist: bool = False, *, whole: bool = False) -> Outcome:
        """If the window is too noisy to pin the threshold, `insist` tries earlier ones.

        With `whole`, there is no choice of window.
        """
        points = self._near(self.points) if self.swept else self.points
        starts = self._starts(points)[: 1 if whole else None]
        fit = cache(lambda start: self._fit(points.where(points.since >= start)))

        def steady(start: float) -> bool:
            later = [other for other in starts if other >= 1.9 * start]
            drifts = (drift for other in later for drift in _drifts(fit(start), fit(other)))
            return fit(start).acceptable and all(abs(d) <= _STEADY * noise for d, noise in drifts)

        # A good fit can hide a bias of several errors, which shows as a drift with the window.
        passing = next((start for start in starts if steady(start)), starts[-1])
        start = next((s for s in starts if s >= self.margin * passing), starts[-1])
        if insist:
            earlier = [s for s in reversed(starts) if passing <= s <= start]
            start = next((s for s in earlier if self._pins(fit(s))), start)
        best = fit(start)
        if best.misfit > _HOPELESS and not best.acceptable:
            raise ValueError(f"the data do not follow a scaling law yet: {self.farther}")
        if self.swept and not self.given:
            self._require_inside(best, points)
        # Where the data end too soon for the margin, what is left of the drift is an error.
        before = max((s for s in starts if s <= start / 1.9), default=starts[0])
        unsettled = start < self.margin * passing or (start == starts[-1] != starts[0])
        estimates = {
            name: Estimate(value, best.inflation * float(spread(noise))).widened(
                unsettled * math.sqrt(max(drift**2 - by_chance**2, 0))
            )
            for (name, (value, noise)), (drift, by_chance) in zip(
                best.results.items(), _drifts(fit(before), best), strict=True
            )
        }
        return Outcome(estimates, (start, points.scale.max()), best.p_value)

    def rough_threshold(self, start: float) -> float:
        return self._fit(self.points.where(self.points.since >= start)).parameters[0]

    def _starts(self, points: Points) -> list[float]:
        def enough(keep: np.ndarray) -> bool:
            part = points.where(keep)
            scales = min(np.unique(part.scale[part.name == name]).size for name in self.names)
            wide = part.scale.max() >= 0.99 * self.span * part.since.min()
            spare = len(part.y) > len(self.names) * (2 + self.correction.terms + self.swept)
            return wide and scales >= 2 + self.correction.terms and (spare or not self.swept)

        if not (starts := ladder(points.since, enough)):
            raise self.too_few
        return starts

    def _near(self, points: Points) -> Points:
        """Without the points that are too far from the threshold, the farthest leaving first."""
        while True:
            fitted, growth, response = self._middling(points).parameters
            # A transient can throw that threshold far out, which must not cost the late points.
            critical = self._within_reach(fitted)
            away = abs(response * (points.x - critical)) * (points.scale / self.last) ** growth
            keep = away <= max(_REACH, 0.7 * away.max())
            if keep.all() or np.unique(points.x[keep]).size < 2:
                return points
            points = points.where(keep)

    def _require_inside(self, fit: Solution, points: Points) -> None:
        low, high = self.values[[0, -1]]
        width = high - low
        # The advice comes from a longer window, which is biased but less noisy, and stays close.
        critical, _, response = self._middling(points).parameters
        centre = self._within_reach(critical)
        step = np.clip(_REACH / 2 / abs(response), width / 6, width)
        if not fit.determined and low <= critical <= high:
            reason = f"from {low:g} to {high:g} the curves differ too little for their noise"
            raise RunElsewhere(reason, centre, 1.5 * width)
        if not self._pins(fit):
            reason = f"{low:g} to {high:g} does not pin the threshold"
            raise RunElsewhere(reason, centre, max(step, width / 2))
        error = spread(fit.results["critical"][1])
        if points.scale.max() < self.last / 2.1 or abs(response) * error > 2 * _REACH:
            raise RunElsewhere("too few values are close to the threshold", centre, step)

    def _pins(self, fit: Solution) -> bool:
        return fit.determined and self._within_reach(fit.parameters[0]) == fit.parameters[0]

    def _within_reach(self, critical: float) -> float:
        low, high = self.values[[0, -1]]
        return np.clip(critical, low - (high - low) / 2, high + (high - low) / 2)

    def _middling(self, points: Points) -> Solution:
        starts = self._starts(points)
        return self._fit(points.where(points.since >= starts[len(starts) // 3]))

    def _fit(self, points: Points) -> Solution:
        error, own = points.weighing_errors(), points.name[:, None] == self.names
        scales = np.array([points.scale, points.since]) / self.last
        free = ~np.isin(self.names, self.flat)

        def term(at_both: np.ndarray) -> np.ndarray:
            """A column for each observable, from a function of the two scales of each point."""
            return own * (at_both[0] - (points.since < points.scale) * at_both[1])[:, None]

        fading = (scales / scales.min()) ** -self.correction.exponent
        basis = [term(np.log(scales)) * free, term(scales**0), term(fading) * self.correction.terms]
        critical, growth, bend = self.values[0], 1.0, 0 * basis[0]
        # The bend of F is held where the last round put it. Left to move with the threshold, its
        # noise would pass for information, and halve the error.
        for turn in range(3 * self.swept):
            if turn and self.values.size > 2:
                bend = term(((points.x - critical) * scales**growth) ** 2)
            held = np.column_stack([*basis, bend])
            critical, growth = _locate(points, error, held, lambda g: term(scales**g), self.given)

        def linearised(growth: float) -> tuple[Solution, Solution]:
            u = (points.x - critical) * scales**growth
            columns = [*basis, bend, term(u)]
            linear = Solution(columns, points.y, error, points.noise)
            *_, fades, _, response = linear.coefficients.reshape(len(columns), -1)
            doubt = self.correction.noise * (term(fading * np.log(scales / scales.min())) @ fades)
            tilts = [term(u * np.log(scales)) @ response, -term(scales**growth) @ response]
            noise = points.noise + doubt
            if self.given:
                noise, tilts[1] = noise + self.given[1] * tilts[1], 0 * tilts[1]
            return linear, Solution([*columns, *tilts], linear.residuals * error, error, noise)

        linear, solution = linearised(growth)
        # The threshold is less sharp if 1/nu is smaller, so its error takes the unlucky side.
        unlucky = max(growth - float(spread(solution.noise[:, -2])), growth / 2)
        noise, count = linearised(unlucky)[1].noise, len(self.names)
        for k, name in enumerate(self.names):
            column = k if free[k] else count + k
            solution.results[name] = linear.coefficients[column], noise[:, column]
        if self.swept:
            response = linear.coefficients[-count:]
            clarity = abs(response) / (spread(linear.noise)[-count:] + 1e-300)
            solution.results["critical"] = critical, noise[:, -1]
            solution.parameters = np.array([critical, growth, response[clarity.argmax()]])
            solution.determined = clarity.max() > 3
        return solution


def _locate(
    points: Points,
    error: np.ndarray,
    held: np.ndarray,
    growing: Callable[[float], np.ndarray],
    given: tuple[float, np.ndarray] | None,
) -> tuple[float, float]:
    """The threshold and 1/nu that fit best, beside the columns that are `held`."""
    held = held / error[:, None]
    rest = np.eye(len(error)) - held @ np.linalg.pinv(held, 1e-12)
    y, centre, unit = rest @ (points.y / error), points.x.mean(), np.ptp(points.x) or 1.0
    places = np.sinh(np.linspace(-2.5, 2.5, 2001))[:, None]
    if given:
        places = np.array([[(given[0] - centre) / unit]])

    def best_place(growth: float) -> tuple[float, float]:
        """Each observable has its own points, so the gains in chi-square simply add."""
        columns = growing(growth) / error[:, None]
        flat, tilted = rest @ columns, rest @ (columns * ((points.x - centre) / unit)[:, None])
        sizes = (
            (tilted**2).sum(0) - 2 * places * (tilted * flat).sum(0) + places**2 * (flat**2).sum(0)
        )
        gains = ((y @ tilted - places * (y @ flat)) ** 2 / (sizes + 1e-300)).sum(axis=1)
        return -gains.max(), centre + unit * places[gains.argmax(), 0]

    growth = minimize_scalar(lambda g: best_place(g)[0], bounds=_GROWTH, options={"xatol": 0.01}).x
    return best_place(growth)[1], growth


def _drifts(early: Solution, late: Solution) -> list[tuple[float, float]]:
    """How far each result moves between two windows, and how far noise alone would move it."""
    pairs = zip(early.results.values(), late.results.values(), strict=True)
    return [(b - a, float(spread(b_noise - a_noise))) for (a, a_noise), (b, b_noise) in pairs]
