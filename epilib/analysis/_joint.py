"""The joint fit: it chooses the points near the threshold and the window, and tests the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from epilib.analysis._corrections import Correction
from epilib.analysis._diagnostics import (
    SIGNIFICANT,
    Diagnostic,
    InconclusiveError,
    check,
    failures,
)
from epilib.analysis._phases import PLATEAU, Phases
from epilib.analysis._points import Points
from epilib.analysis._scaling_form import ScalingForm
from epilib.analysis._solver import Solution
from epilib.analysis._windows import (
    NO_MARGIN,
    WIDE_MARGIN,
    Window,
    choose_window,
    fit_diagnostic,
    slopes_diagnostic,
    window_starts,
)
from epilib.analysis.estimate import Estimate, regression

_BEST_STEP = 0.4  # in u, between values that are advised: far apart, yet nearly on a line
_PILOT_ROUNDS = 4  # of choosing the points near the threshold and fitting them
_GROWTH_DRIFT = 0.1  # how far 1/nu may move from the pilot fit's value, in a later window
_LEAST_UNIT = 0.25  # of u, as a change in ln y, so that a plateau does not shrink it to nothing
_LEAST_REJECTION = 0.5  # of a threshold two errors away; the errors then at most double


class Scale(NamedTuple):
    """What differs between a fit over times and one over sizes."""

    span: float  # the least ratio between the ends of a window
    margin: float  # of the rule for the window
    growth: tuple[float, float]  # the mean and the width of the prior on 1/nu
    least_growth: float  # a smaller 1/nu belongs to no ordinary critical point
    farther: str  # how a user gets larger scales


TIMES = Scale(6, WIDE_MARGIN, (0.8, 0.25), 0.45, "run for longer, on a large enough graph")
SIZES = Scale(3, NO_MARGIN, (1.0, 0.5), 0.3, "add larger sizes")


@dataclass(frozen=True)
class JointResult:
    """`estimates` holds "critical", and each observable's a or, if it is flat, its c."""

    estimates: dict[str, Estimate]
    window: tuple[float, float]
    p_value: float
    diagnostics: list[Diagnostic]
    growth: Estimate  # 1/nu, from the long window of the pilot fit
    form: ScalingForm
    points: Points  # those of the window
    solution: Solution

    def shifts(self, change: np.ndarray) -> dict[str, float]:
        """How far each estimate would move with this `change` of the points."""
        return {n: self.solution.shift(self.form.result_name(n), change) for n in self.estimates}


@dataclass
class JointFit:
    """Fits a `ScalingForm` to the `parts`, which were measured at `values` of the parameter.

    With one value, that is taken to be critical. `given` may hold the "critical" value, or any
    coefficient of the form. The observables that are `flat` have a = 0, and those that are
    `falling` must have a < 0. `phases` says where the search for the threshold starts.
    """

    parts: list[Points]
    values: Collection[float]
    correction: Correction
    scale: Scale
    flat: Collection[str] = ()
    falling: Collection[str] = ()
    given: Mapping[str, Estimate] = field(default_factory=dict)
    phases: Phases | None = None
    to_parameter: Callable = np.asarray  # if x is a function of the user's parameter

    def __post_init__(self) -> None:
        self.low, self.high = min(self.values), max(self.values)
        self.width = self.high - self.low
        self.finds_threshold = self.width > 0 and "critical" not in self.given
        given = self.given.get("critical")
        if given and not (self.width and self._near_range(given.value) == given.value):
            raise ValueError(f"critical = {given} needs runs at values on both sides of it")

    def solve(self, *, whole: bool = False, allow_earlier_window: bool = False) -> JointResult:
        """With `whole`, there is no choice of window.

        If the chosen one is too noisy to pin the threshold, an earlier one may be allowed.
        """
        phases = self.phases
        if not self.finds_threshold or not phases or phases.both or not phases.clear:
            return self._solve(whole, allow_earlier_window)
        # A transient can bend all curves one way, so a sound fit overrules their shapes.
        try:
            result = self._solve(whole, allow_earlier_window)
        except InconclusiveError as refusal:
            reason = refusal.args[0]
        else:
            critical, reason = result.estimates["critical"], failures(result.diagnostics)
            is_inside = self.low <= critical.value <= self.high
            if is_inside and not reason and critical.distance(phases.border[0]) > 1:
                return result
            reason = reason or f"range: it puts the threshold at {critical}"
        one_sided = f"both phases: {phases.one_sided()} (the fit fails on {reason})"
        raise InconclusiveError(one_sided, phases.further())

    def pilot(self, centre: float | None = None) -> ScalingForm:
        """Select the points near the threshold, which takes a rough fit over a long window.

        A `centre` holds the rough threshold fixed.
        """
        if not sum(map(len, self.parts)):
            raise self._too_few()
        every = self.points = Points.joined(self.parts)
        self.names, self.last = np.unique(every.name).tolist(), every.scale.max()
        self.form = ScalingForm(
            self.names,
            self.flat,
            self.correction,
            self.given,
            self.last,
            centre=self._first_guess(every) if centre is None else centre,
            growth=self.scale.growth,
        )
        self.growth = Estimate(*self.scale.growth)
        if not self.width:
            return self.form
        if np.unique(every.x).size < 2:
            raise self._too_few()
        bounds = self.low - 2 * self.width, self.high + 2 * self.width
        self.form = replace(self.form, response=1 / self.width, bounds=bounds)
        # The first round only draws straight lines through the nearest values, for the unit of u.
        self.points = every.where(self._nearest(every))
        for turn in range(_PILOT_ROUNDS):
            starts = self._starts()
            late = self._from(starts[len(starts) // 4])
            solution = replace(self.form, growth=self.scale.growth).fit(late)
            self.growth = solution["growth"]
            prior = self.growth.value, math.hypot(self.growth.error, _GROWTH_DRIFT)
            self.form = replace(self.form.rescaled(solution, self._units(late)), growth=prior)
            if turn and centre is None and self.finds_threshold:
                # A transient can throw this threshold far out, which must not cost the late points.
                self.form = replace(self.form, centre=self._in_range(solution["critical"].value))
            reach = np.where(self._nearest(every), 2, 1)  # the nearest values are needed most
            self.points = every.where(abs(self.form.u(every)) <= reach)
        return self.form

    def _solve(self, whole: bool, allow_earlier_window: bool) -> JointResult:
        self.pilot()
        window = self._window(whole, allow_earlier_window)
        if self.finds_threshold:
            critical = window.results["critical"]
            centre = self._in_range(critical.value)
            if abs(centre - self.form.centre) > max(critical.error, 0.1 / self.form.response):
                self.pilot(centre)
                window = self._window(whole, allow_earlier_window)
            if self._pins_threshold(window.solution):
                window = replace(window, results=self._with_curvature(window))
        return JointResult(
            window.results,
            (window.start, float(self.points.scale.max())),
            window.solution.p_value,
            self._diagnostics(window),
            self.growth,
            self.form,
            self._from(window.start),
            window.solution,
        )

    def _window(self, whole: bool, allow_earlier_window: bool) -> Window:
        names = self.names + ["critical"] * bool(self.width)
        return choose_window(
            lambda start: self.form.fit(self._from(start)),
            lambda solution: {name: solution[self.form.result_name(name)] for name in names},
            self._starts()[: 1 if whole else None],
            self.scale.margin,
            self._pins_threshold if allow_earlier_window else lambda _: True,
        )

    def _with_curvature(self, window: Window) -> dict[str, Estimate]:
        """Widen the errors where a threshold two errors away is rejected by less than two.

        The linearised error belongs to the point about which the form is expanded. Seen from a
        trial threshold it is larger, and the geometric mean of the two holds for the way between.
        """
        critical, rejections = window.solution["critical"], []
        for side in (-1, 1):
            trial = critical.value + 2 * side * critical.error
            refitted = replace(self.form, centre=trial).fit(self._from(window.start))["critical"]
            rejections.append(side * (trial - refitted.value) / refitted.error)
        factor = math.sqrt(2 / np.clip(np.mean(rejections), _LEAST_REJECTION, 2))
        more = (factor - 1) * (critical - critical.value)
        return {name: x + regression(x, critical) * more for name, x in window.results.items()}

    # The choice of points

    def _first_guess(self, points: Points) -> float:
        if "critical" in self.given:
            return self.given["critical"].value
        if self.phases:
            return float(np.mean(self.phases.border))
        return float(np.median(points.x[points.scale == self.last]))

    def _units(self, points: Points) -> dict[str, float]:
        """A decay with a small exponent has levelled off once ln y has moved by twice that."""
        units = {}
        for name in set(self.falling) & set(self.names):
            own = points.where((points.name == name) & self._nearest(points))
            if len(own) and (own.since < own.scale).all():
                units[name] = float(np.clip(-2 * _mean_slope(own), _LEAST_UNIT, 1))
        return units

    def _nearest(self, points: Points) -> np.ndarray:
        """Which points belong to the three values closest to the threshold, at their scale."""
        distance = abs(points.x - self.form.centre)
        keep = np.zeros(len(points), dtype=bool)
        for own in points.scale == np.unique(points.scale)[:, None]:
            keep |= own & (distance <= np.unique(distance[own])[:3][-1])
        return keep

    def _from(self, start: float) -> Points:
        return self.points.where(self.points.since >= start)

    def _starts(self) -> list[float]:
        corrected = len(self.correction)

        def enough(keep: np.ndarray) -> bool:
            part = self.points.where(keep)
            scales = min(np.unique(part.scale[part.name == name]).size for name in self.names)
            wide = part.scale.max() >= 0.99 * self.scale.span * part.since.min()
            spare = len(part) > len(self.names) * (3 + corrected) or not self.width
            return wide and scales >= 2 + corrected and spare

        if not (starts := window_starts(self.points.since, enough)):
            raise self._too_few()
        return starts

    def _too_few(self) -> InconclusiveError:
        return InconclusiveError(
            "points: too few points lie near a threshold and stand clear of their noise: add runs "
            f"or closer values, or {self.scale.farther}"
        )

    def _in_range(self, value: float) -> float:
        return float(np.clip(value, self.low, self.high))

    def _near_range(self, value: float) -> float:
        return float(np.clip(value, self.low - self.width / 2, self.high + self.width / 2))

    # The diagnostics

    def _diagnostics(self, window: Window) -> list[Diagnostic]:
        solution, points, found = window.solution, self._from(window.start), []
        falling = sorted(set(self.falling) & set(self.names))
        for name in falling:
            self._require_a_power(name, window)
        if self.finds_threshold:
            found += self._threshold_diagnostics(solution, window.results["critical"])
        if falling:
            rising = [name.replace("_", " ") for name in falling if window.results[name].value > 0]
            failure = (
                f"the {' and the '.join(rising)} cannot rise: add runs, or {self.scale.farther}"
            )
            found.append(check("exponents", not rising, "they are physically possible", failure))
        if self.width:
            found.append(scaling_diagnostic(self.growth, self.scale))
        # A power law with a correction cannot follow a cubic in ln s.
        bend = points.as_fitted(np.log(points.both_scales() / self.last) ** 3)
        bend *= np.isin(points.name, falling or self.names)
        found.append(slopes_diagnostic(solution, bend, self.scale.farther))
        return [*found, fit_diagnostic(solution.goodness, self.scale.farther)]

    def _threshold_diagnostics(self, solution: Solution, critical: Estimate) -> list[Diagnostic]:
        swept = "{:g} to {:g}".format(*self.to_parameter([self.low, self.high]))
        step = float(np.clip(_BEST_STEP / self.form.response, self.width / 6, self.width))

        def refusal(reason: str, step: float) -> InconclusiveError:
            # The pilot fit is biased and the last one noisy, so the advice lies between them.
            centre = (self.form.centre + self._near_range(critical.value)) / 2
            if self.low > 0:  # a rate must stay positive
                centre = max(centre, self.low / 2)
                step = min(step, centre / 2)
            values = self.to_parameter(centre + step * np.arange(-1, 2))
            return InconclusiveError(f"range: {reason}", values)

        if not self._responds(solution):
            reason = f"from {swept} the curves differ too little for their noise"
            raise refusal(reason, 1.5 * self.width)
        if not self._pins_threshold(solution):
            raise refusal(f"{swept} does not pin the threshold", max(step, self.width / 2))
        late = self.points.where(self.points.scale > self.last / 2.1)
        if np.unique(late.x).size < 2 or self.form.response * critical.error > 2:
            raise refusal("too few values are close to the threshold", step)
        return [
            Diagnostic("range", True, f"the threshold lies in or next to the values {swept}"),
            check(
                "both phases",
                critical.distance(self._in_range(critical.value)) < SIGNIFICANT,
                "the values reach the threshold from both sides",
                f"all values from {swept} lie on one side of the threshold, which is therefore "
                f"extrapolated: run next on both sides of {self.to_parameter(critical.value):.6g}",
            ),
        ]

    def _require_a_power(self, name: str, window: Window) -> None:
        """A plateau fits the form too, with an exponent of zero."""
        limit = window.results[name]
        # The mean slope over the window is far less noisy than its limit.
        slope = self.form.mean_slope(window.solution, name, self._from(window.start))
        pinned = not self.finds_threshold or self._pins_threshold(window.solution)
        if not pinned:  # the fit says nothing of the curves that were measured
            nearest = self._from(window.start)
            slope = _mean_slope(nearest.where((nearest.name == name) & self._nearest(nearest)))
        if slope > -PLATEAU or (pinned and limit.value > SIGNIFICANT * limit.error):
            raise InconclusiveError(
                f"exponents: at the threshold the {name.replace('_', ' ')} should fall as a power, "
                f"but its exponent is {limit}. The transition may be discontinuous, or lie "
                "outside these values: widen them, or use find_standstill"
            )

    def _responds(self, solution: Solution) -> bool:
        return any(solution[f"slope {name}"].distance(0) > SIGNIFICANT for name in self.names)

    def _pins_threshold(self, solution: Solution) -> bool:
        critical = solution["critical"].value
        return self._responds(solution) and self._near_range(critical) == critical


def _mean_slope(points: Points) -> float:
    """Of ln y against ln s, with no regard to the parameter."""
    if (points.since < points.scale).all():
        return points.y.sum() / np.log(points.scale / points.since).sum()
    return np.polyfit(np.log(points.scale), points.y, 1)[0]


def scaling_diagnostic(growth: Estimate, scale: Scale) -> Diagnostic:
    """Whether curves near the threshold part as a power of the scale, which is `growth`."""
    return check(
        "scaling",
        growth.value > max(scale.least_growth - 2 * growth.error, 2 * growth.error),
        f"the curves part as a power, with 1/nu = {growth}",
        f"the curves part too slowly for an ordinary critical point (1/nu = {growth}). There may "
        f"be no transition here, or a Griffiths phase of quenched disorder: {scale.farther}, and "
        "see whether the threshold drifts",
    )
