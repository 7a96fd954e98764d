"""The least-squares problem behind every collapse: y = s**a F((x - critical) s**b).

ln F is a spline. Given b and the critical point, the spline, a and the corrections follow from
linear algebra, so the search never has more than three unknowns.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.special import expit

from epilib.analysis._corrections import Correction
from epilib.analysis._diagnostics import InconclusiveError
from epilib.analysis._points import Points
from epilib.analysis._replicas import SCATTER
from epilib.analysis._solver import Free, Problem, Solution, Terms
from epilib.analysis._windows import (
    MARGIN,
    NO_MARGIN,
    TWICE,
    choose_window,
    window_starts,
)
from epilib.analysis.estimate import Estimate, as_estimate, with_systematic

_LARGEST = 6.0  # no exponent b is sought beyond this
_DEGREE = 5  # of the spline; a cubic would need too many pieces for precise data
_MOST_PIECES = 40
_MOST_POINTS = 50_000  # they take minutes, and the time grows faster than their number
_OVERLAP = 0.3  # the least share of points that must lie within the range of another curve
_TAIL = 1.2  # how far beyond the range of the narrowest curve the others are fitted
_SPAN = 8  # the least ratio between the ends of a window, where the data are long enough
_FEWEST_DECAYS = 6  # to which their range may be narrowed
_LEAST_SHARE = 0.7  # of the decays, with which a narrower collapse can test a wider one
# Corrections are at most of order one at the edge of the window. Left free, two of them can cancel
# each other, and mimic another b with a tiny error.
_PRIORS = {"curvature": (0, 1.0), "amplitude": (0, 2.0), "fading": (0, 0.5), "x_fading": (0, 0.5)}
# A saturated tail can be a thousand times as precise as the middle, and would take up the spline.
_MOST_PRECISION = 10  # so no point counts as more precise than this many times the median
_SHARP = 0.15  # the largest relative error of b with which its linearised error can be trusted
_MAX_CHI_SQUARE_OF_START = 30  # reduced; a worse fit is no start for the next search
_RIVAL = 1.5  # standard errors by which chi-square must prefer the best b to a very different one


@dataclass(frozen=True)
class CollapseResult:
    used: Points
    estimates: dict[str, Estimate]  # "x_exponent", "y_exponent", "ratio" and "critical"
    solution: Solution
    determined: bool


class SplineCollapse:
    """One scaling form. `critical` is None for a form in x itself, "free", or a given value.

    A point's `name` tells its curve from the others. `slow_correction` is the width of the prior
    on a correction with half the exponent of `correction`, or 0 for none.
    """

    def __init__(
        self,
        critical: Any,
        y_exponent: Estimate | float | None,
        correction: Estimate | float | None,
        x_correction: Estimate | float | None,
        slow_correction: float = 0.0,
    ) -> None:
        self.priors = _PRIORS | ({"slow_fading": (0, slow_correction)} if slow_correction else {})
        self.centred, self.free = critical is not None, isinstance(critical, str)
        if self.free and critical != "free":
            raise ValueError(f"critical must be a number or 'free', not {critical!r}")
        self.given = {} if self.free else {"critical": as_estimate("critical", critical or 0.0)}
        if y_exponent is not None:
            self.given["y_exponent"] = as_estimate("y_exponent", y_exponent)
        self.origin = 0.0 if self.free else self.given["critical"].value
        self.corrections = Correction.of("correction", correction).assumed
        self.fewest_scales = 2 + len(self.corrections)
        self.fewest = 8 + self.free + 2 * len(self.corrections) + (x_correction is not None)
        self.corrections |= Correction.of("x_correction", x_correction).assumed
        self._start: dict[str, float] | None = None  # the last good fit's parameters

    def solve(
        self, points: Points, over_time: bool = False, fixed_window: bool = False
    ) -> CollapseResult:
        """Choose the range of one axis and, within it, the window on the other.

        With `fixed_window`, all of that other axis is fitted.
        """
        if len(points) > _MOST_POINTS:
            raise ValueError(
                f"a collapse takes up to {_MOST_POINTS:,} points, not {len(points):,}: keep fewer, "
                "evenly spaced in ln x"
            )
        self.fixed_window = fixed_window
        offset = points.x - self.origin
        self.one_sided = not self.free and bool((offset >= 0).all() or (offset <= 0).all())
        self.along_x = self.one_sided and not over_time
        self.two_sided = not self.one_sided and not over_time
        if self.one_sided:
            points = points.where(offset != 0)
        if not self._enough(points):
            raise InconclusiveError(
                "too few points to collapse: it takes two scales or more (three with a "
                f"correction) and {self.fewest} points with an error bar, clearly above zero"
            )
        self.natural_distance = max(abs(np.median(points.x)), np.ptp(points.x))
        rough = None if self.along_x else self._fit(points)
        if rough and self.two_sided:
            points = points.where(self._is_shared(points, self._distance(points, rough)))
            rough = self._fit(points)
        other_axis = points.scale if rough is None else 1 / self._distance(points, rough)
        windows: dict[Solution, tuple[Points, dict[str, Estimate]]] = {}

        def fit(start: float) -> Solution:
            used, solution, found = self._windowed(points.where(other_axis >= start))
            windows[solution] = used, found
            return solution

        def curves(of: Points) -> int:
            return np.unique(of.name).size

        def enough(keep: np.ndarray) -> bool:
            """A few points or curves would be fitted by almost any exponents."""
            part = points.where(keep)
            if over_time:
                return self._enough(part) and curves(part) >= _FEWEST_DECAYS
            return self._enough(part) and len(part) >= 3 * self.fewest * self.two_sided

        def is_usable(solution: Solution) -> bool:
            """A few decays align by their noise, and then seem more precise than they are."""
            kept = curves(windows[solution][0]) / curves(points)
            return _is_sharp(solution) and (kept >= _LEAST_SHARE or not over_time)

        starts = window_starts(other_axis, enough, TWICE) or [0.0]
        margin = MARGIN if self.two_sided else NO_MARGIN
        # A narrower range is far noisier, so only a shift of over two errors is systematic.
        window = choose_window(
            fit, lambda x: windows[x][1], starts, margin, is_usable, bias_power=2, noise_errors=2
        )
        best, found, used = window.solution, window.results, windows[window.solution][0]
        if self.two_sided and "correction" not in self.corrections:
            found = self._allowing_for_a_correction(used, best, found)
        is_vague = best.on_a_bound or best["x_exponent"].distance(0) < 2
        determined = not is_vague and not self._has_rival(used, best)
        if not determined:
            undetermined = found.keys() - self.given.keys()
            found |= {name: Estimate(found[name].value, math.inf) for name in undetermined}
            if self.along_x:
                found["ratio"] = self._ratio_alone(used) or found["ratio"]
        return CollapseResult(used, found, best, determined)

    def _allowing_for_a_correction(
        self, points: Points, plain: Solution, found: dict[str, Estimate]
    ) -> dict[str, Estimate]:
        """Average with a fit that has a correction in 1/s, by Akaike's weights for the two."""
        if np.unique(points.scale).size < 3:
            return found
        other = copy.copy(self)
        other.corrections = self.corrections | {"correction": Estimate(1)}
        other._start = plain.parameters
        corrected = other._fit(points, pieces=len(plain.values("spline")) - _DEGREE)
        gain = (plain.chi_square - corrected.chi_square) / corrected.inflation**2
        weight = float(expit(gain / 2 - len(corrected.values("fading"))))
        before, after = self._results(plain), self._results(corrected)
        shifts = [after[name] - before[name] for name in found]
        means = [x + weight * shift for x, shift in zip(found.values(), shifts, strict=True)]
        between = [math.sqrt(weight * (1 - weight)) * shift.value for shift in shifts]
        return dict(zip(found, with_systematic(means, between), strict=True))

    # The choice of points

    def _distance(self, points: Points, rough: Solution) -> np.ndarray:
        """From the critical point: in x or, on both sides of a threshold, in the scaled x."""
        distance = abs(points.x - rough["critical"].value) + 1e-100
        return distance * points.scale ** (rough["x_exponent"].value * self.two_sided)

    def _is_shared(self, points: Points, distance: np.ndarray) -> np.ndarray:
        """False in the tails that only large scales reach.

        There F is a pure power, which says nothing about b. But those points are the most precise,
        and their small departures from scaling would steer the whole fit.
        """
        reach = _TAIL * min(distance[points.name == name].max() for name in set(points.name))
        while not self._enough(points.where(distance <= reach)):
            reach = distance[distance > reach].min()
        return distance <= reach

    def _windowed(self, points: Points) -> tuple[Points, Solution, dict[str, Estimate]]:
        position = self._nearness(points, self.origin) if self.along_x else points.scale
        span = min(_SPAN, math.sqrt(position.max() / position.min()))

        def enough(keep: np.ndarray) -> bool:
            if self.along_x:  # every curve must keep a good part of its range
                wide = min(keep[points.name == name].mean() for name in set(points.name)) >= 0.3
            else:
                wide = position.max() >= 0.99 * span * position[keep].min()
            spare = keep.sum() >= min(2 * self.fewest * self.two_sided, len(points))
            return wide and spare and self._enough(points.where(keep))

        window = choose_window(
            lambda start: self._fit(points.where(position >= start)),
            self._results,
            window_starts(position, enough)[: 1 if self.fixed_window else None],
            MARGIN,
            _is_sharp,
        )
        return points.where(position >= window.start), window.solution, window.results

    def _nearness(self, points: Points, critical: float) -> np.ndarray:
        """A measure of x that grows towards the limit in which scaling holds."""
        return 1 / (abs(points.x - critical) + 1e-100) if self.centred else points.x

    def _enough(self, points: Points) -> bool:
        return (
            len(points) >= self.fewest
            and np.unique(points.scale).size >= self.fewest_scales
            and np.unique(points.name).size >= 2
            and np.unique(points.x).size >= 3
        )

    # The least-squares problem

    def _argument(
        self, points: Points, x_exponent: float, critical: float, curvature: float = 0.0
    ) -> np.ndarray:
        """The spline's argument. `curvature` is that of the distance that scales."""
        offset = points.x - critical
        stretch = (points.scale / points.scale.max()) ** x_exponent
        if self.one_sided:
            return np.log(abs(offset) * stretch)
        u = offset * (1 + curvature * offset / self.natural_distance) * stretch
        # Linear through the critical point and logarithmic far from it, as ln F is.
        return np.arcsinh(u / np.mean(abs(u)))

    def _terms(self, points: Points, pieces: int, **values: float) -> Terms:
        critical = values["critical"]
        v = self._argument(points, values["x_exponent"], critical, values.get("curvature", 0.0))
        knots = np.pad(np.linspace(v.min(), v.max() + 1e-12, pieces + 1), _DEGREE, mode="edge")
        terms = {
            "spline": BSpline(knots, np.eye(pieces + _DEGREE), _DEGREE)(v),
            "y_exponent": np.log(points.scale),
        }
        if self._has_amplitude:
            terms["amplitude"] = (points.x - critical) / self.natural_distance
        if "correction" in values:
            fading = (points.scale / points.scale.min()) ** -values["correction"]
            terms["fading"] = np.column_stack([fading, fading * (v - v.mean())])
            if "slow_fading" in self.priors:
                # It outlasts the parting of the curves, so it may differ between the two branches.
                terms["slow_fading"] = np.sqrt(fading)[:, None] * np.vander(v, 3)
        if "x_correction" in values:
            nearness = self._nearness(points, critical)
            fading = (nearness / nearness.min()) ** -values["x_correction"]
            terms["x_fading"] = (fading * np.sign(points.x - critical))[:, None]
        return terms

    @property
    def _has_amplitude(self) -> bool:
        """Whether y has a factor that is smooth in x. In a ratio, whose a is 0, it cancels."""
        return self.two_sided and self.given.get("y_exponent") != Estimate(0)

    def _problem(
        self, points: Points, pieces: int, start: dict[str, float], fixed: float | None = None
    ) -> Problem:
        given, free, span = dict(self.given), {}, np.ptp(points.x)
        if fixed is None:
            free["x_exponent"] = Free(start["x_exponent"], -_LARGEST, _LARGEST)
        else:
            given["x_exponent"] = Estimate(fixed)
        if self.free:
            free["critical"] = Free(start["critical"], points.x.min() - span, points.x.max() + span)
        if self.two_sided:
            free["curvature"] = Free(start.get("curvature", 0.0), -20, 20)
        return Problem(
            lambda **values: self._terms(points, pieces, **values),
            points.data(_MOST_PRECISION if self.two_sided else math.inf),
            free=free,
            given=given,
            assumed=self.corrections,
            priors=self.priors,
        )

    def _fit(self, points: Points, fixed: float | None = None, pieces: int = 0) -> Solution:
        """Search for b, unless it is `fixed`, and refine the spline for as long as that pays."""
        refine, pieces = not pieces, pieces or self._fewest_pieces(points)
        start = self._start or self._scan(points, pieces)
        while True:
            solution = self._problem(points, pieces, start, fixed).solve()
            start = {**start, **solution.parameters}
            # Along a decay the noise is smooth, and a spline that is refined freely follows it.
            is_rough = solution.inflation > 1 or SCATTER in points._sources or self.two_sided
            if (
                not (refine and is_rough)
                or (finer := self._best_pieces(points, pieces, start)) == pieces
            ):
                break
            pieces = finer
        if fixed is None:
            self._start = start if solution.reduced_chi_square < _MAX_CHI_SQUARE_OF_START else None
        # A fitted correction c could as well be ln(1 + c).
        solution.allow_for(solution.part("fading", "x_fading") ** 2 / 2)
        return solution

    def _fewest_pieces(self, points: Points) -> int:
        return max(round(math.sqrt(len(points)) / 2) - 1, 1)

    def _best_pieces(self, points: Points, fewest: int, at: dict[str, float]) -> int:
        """By the Bayesian information criterion, with the size of the errors left open."""
        count = len(points)
        most = min(_MOST_PIECES, int(0.6 * count) - _DEGREE, 2 * fewest + 2)

        floor = 1e-300 if SCATTER in points._sources else count / 4  # below it only noise is fitted

        def criterion(pieces: int) -> float:
            chi_square = self._problem(points, pieces, at).chi_square(**at)
            return count * math.log(max(chi_square, floor)) + pieces * math.log(count)

        return min(range(fewest, max(most, fewest) + 1), key=criterion)

    def _scan(self, points: Points, pieces: int) -> dict[str, float]:
        """The best of a coarse grid on which the curves overlap, as a start for the search."""
        exponents = np.linspace(-3, 3, 25) if self.one_sided else np.geomspace(0.2, 2.5, 8)
        origins = np.quantile(points.x, np.linspace(0.1, 0.9, 7)) if self.free else [self.origin]
        trials = [{"x_exponent": b, "critical": x} for b, x in product(exponents, origins)]
        trials = [trial | {"curvature": 0.0} for trial in trials] if self.two_sided else trials
        problem = self._problem(points, pieces, trials[0])
        return min(trials, key=lambda at: (not self._overlap(points, at), problem.chi_square(**at)))

    def _results(self, solution: Solution) -> dict[str, Estimate]:
        found = {name: solution[name] for name in ("x_exponent", "y_exponent", "critical")}
        b = found["x_exponent"]
        return found | {"ratio": found["y_exponent"] / (b if b.value else b + 1e-12)}

    # Whether the data determine b

    def _overlap(self, points: Points, at: dict[str, float]) -> bool:
        v = self._argument(points, at["x_exponent"], at.get("critical", self.origin))
        by_scale = pd.Series(v).groupby(points.scale)
        lows, highs = np.sort(by_scale.min()), np.sort(by_scale.max())
        # The number of scales whose range holds each point. Its own scale is one of them.
        ranges = np.searchsorted(lows, v, side="right") - np.searchsorted(highs, v, side="left")
        return (ranges > 1).mean() >= _OVERLAP

    def _has_rival(self, points: Points, best: Solution) -> bool:
        """Whether the data cannot tell the best b from a very different one.

        The linearised error is not to be trusted here: a spline that follows the noise on a
        straight line has features by which the curves seem to align.
        """
        self._start, b = best.parameters, best.parameters["x_exponent"]
        if not self._overlap(points, best.parameters):
            return True
        pieces, step = len(best.values("spline")) - _DEGREE, max(0.5, abs(b) / 2)
        rivals = (self._fit(points, other, pieces) for other in (b + step, b - step))
        return not all(best.is_clearly_better_than(rival, _RIVAL) for rival in rivals)

    def _ratio_alone(self, points: Points) -> Estimate | None:
        """a/b, if it is the same whichever way the curves are slid along each other."""
        shift = np.ptp(np.log(abs(points.x - self.origin))) / np.ptp(np.log(points.scale)) / 3
        fits = [self._fit(points, b, self._fewest_pieces(points)) for b in (shift, -shift)]
        if max(fit.reduced_chi_square for fit in fits) > 10:
            return None
        one, two = (self._results(fit)["ratio"] for fit in fits)
        return ((one + two) / 2).widened((one.value - two.value) / 2)


def _is_sharp(solution: Solution) -> bool:
    return solution["x_exponent"].error < _SHARP * abs(solution["x_exponent"].value)
