"""The joint fit: it chooses the points near the threshold and the window, and tests the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from epilib.analysis._corrections import Correction
from epilib.analysis._diagnostics import Diagnostic, InconclusiveError, failures
from epilib.analysis._joint_diagnostics import (
    exponent_diagnostic,
    pins_threshold,
    scaling_diagnostic,
    threshold_diagnostics,
)
from epilib.analysis._phases import Phases
from epilib.analysis._points import Points
from epilib.analysis._scaling_form import ScalingForm
from epilib.analysis._solver import Solution
from epilib.analysis._sweep import Scale, Sweep
from epilib.analysis._windows import (
    FitWindow,
    choose_window,
    fit_diagnostic,
    slopes_diagnostic,
    window_starts,
)
from epilib.analysis.estimate import Estimate, regression

_RECENTRE = 0.1  # in u: a result further than this, and than its error, from the centre moves it
_EARLY_PILOT, _LATE_PILOT = 0.25, 0.75  # the share of the windows that the pilot fit leaves out
_PILOT_ROUNDS = 4  # of choosing the points near the threshold and fitting them
_INVERSE_NU_DRIFT = 0.1  # how far 1/nu may move from the pilot fit's value, in a later window
_LEAST_UNIT = 0.25  # of u, as a change in ln y, so that a plateau does not shrink it to nothing
_LEAST_REJECTION = 0.5  # of a threshold two errors away; the errors then at most double


@dataclass(frozen=True)
class JointResult:
    """`estimates` holds "critical", and each observable's a or, if it is flat, its c."""

    estimates: dict[str, Estimate]
    window: tuple[float, float]
    p_value: float
    diagnostics: list[Diagnostic]
    inverse_nu: Estimate  # 1/nu, from the long window of the pilot fit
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
    `falling` must have a < 0. `phases` says where the search for the threshold starts. With
    `rules_out_plateau`, curves that level off at the fitted threshold are refused.
    """

    parts: list[Points]
    values: Collection[float]
    correction: Correction
    scale: Scale
    flat: Collection[str] = ()
    falling: Collection[str] = ()
    given: Mapping[str, Estimate] = field(default_factory=dict)
    phases: Phases | None = None
    required: Collection[str] = ()  # the observables without which there is no result
    units: Mapping[str, float] = field(default_factory=dict)  # of u, as changes in ln y
    rules_out_plateau: bool = True
    to_parameter: Callable = np.asarray  # if x is a function of the user's parameter

    def __post_init__(self) -> None:
        self.sweep = Sweep(min(self.values), max(self.values), self.to_parameter)
        self.finds_threshold = self.sweep.width > 0 and "critical" not in self.given
        given = self.given.get("critical")
        if given and not (self.sweep.width and self.sweep.within_reach(given.value) == given.value):
            raise ValueError(f"critical = {given} needs runs at values on both sides of it")

    def solve(
        self, *, fixed_window: bool = False, allow_earlier_window: bool = False
    ) -> JointResult:
        """With `fixed_window`, there is no choice of window.

        If the chosen one is too noisy to pin the threshold, an earlier one may be allowed.
        """
        phases = self.phases
        needs_both_phases = self.finds_threshold and self.rules_out_plateau
        if not (needs_both_phases and phases and phases.clear and not phases.both):
            return self._solve(fixed_window, allow_earlier_window)
        # A transient can bend all curves one way, so a sound fit overrules their shapes.
        try:
            result = self._solve(fixed_window, allow_earlier_window)
        except InconclusiveError as refusal:
            reason = refusal.args[0]
        else:
            critical = result.estimates["critical"]
            others = [each for each in result.diagnostics if each.name != "both phases"]
            if not (reason := failures(others)):
                is_inside = self.sweep.within(critical.value) == critical.value
                if is_inside and critical.distance(phases.border[0]) > 1:
                    return result
                advice = f"{phases.one_sided()}: run next on both sides of {critical}"
                return replace(
                    result, diagnostics=[Diagnostic("both phases", False, advice), *others]
                )
        one_sided = f"both phases: {phases.one_sided()} (the fit fails on {reason})"
        raise InconclusiveError(one_sided, phases.further())

    def pilot(self, centre: float | None = None, left_out: float = _EARLY_PILOT) -> ScalingForm:
        """Select the points near the threshold, which takes a rough fit over a long window.

        A `centre` holds the rough threshold fixed. The share `left_out` of the windows is skipped.
        """
        measured = {name for part in self.parts for name in part.name}
        if not measured or not measured >= set(self.required):
            raise self._too_few()
        every = self.points = Points.joined(self.parts)
        # Two values must reach the last scale: a single longer curve cannot part from others.
        ends = sorted(every.scale[every.x == x].max() for x in np.unique(every.x))
        self.names, self.last = sorted(map(str, measured)), ends[-2:][0]
        self.form = ScalingForm(
            self.names,
            self.flat,
            self.correction,
            self.given,
            self.last,
            centre=self._first_guess(every) if centre is None else centre,
            inverse_nu=self.scale.inverse_nu,
        )
        self.inverse_nu = Estimate(*self.scale.inverse_nu)
        if not self.sweep.width:
            return self.form
        if np.unique(every.x).size < 2:
            raise self._too_few()
        bounds = self.sweep.low - 2 * self.sweep.width, self.sweep.high + 2 * self.sweep.width
        self.form = replace(self.form, u_per_x=1 / self.sweep.width, bounds=bounds)
        # The first round only draws straight lines through the nearest values, for the unit of u.
        self.points = every.where(self._nearest(every))
        for turn in range(_PILOT_ROUNDS):
            starts = self._starts()
            late = self._from(starts[int(left_out * len(starts))])
            solution = replace(self.form, inverse_nu=self.scale.inverse_nu).fit(late)
            self.inverse_nu = solution["inverse_nu"]
            prior = self.inverse_nu.value, math.hypot(self.inverse_nu.error, _INVERSE_NU_DRIFT)
            self.form = replace(self.form.rescaled(solution, self._units(late)), inverse_nu=prior)
            if turn and centre is None and self.finds_threshold:
                # A transient can throw this threshold far out, which must not cost the late points.
                self.form = replace(self.form, centre=self.sweep.within(solution["critical"].value))
            reach = np.where(self._nearest(every), 2, 1)  # the nearest values are needed most
            self.points = every.where(abs(self.form.u(every)) <= reach)
        return self.form

    def _solve(self, fixed_window: bool, allow_earlier_window: bool) -> JointResult:
        def after_pilot(centre: float | None, left_out: float) -> tuple[FitWindow, float]:
            self.pilot(centre, left_out)
            window = self._window(fixed_window, allow_earlier_window)
            if window.solution.goodness.acceptable or left_out == _LATE_PILOT:
                return window, left_out
            return after_pilot(centre, _LATE_PILOT)  # a long transient may have misled the pilot

        window, left_out = after_pilot(None, _EARLY_PILOT)
        if self.finds_threshold:
            critical = window.results["critical"]
            centre = self.sweep.within(critical.value)
            if abs(centre - self.form.centre) > max(critical.error, _RECENTRE / self.form.u_per_x):
                window, _ = after_pilot(centre, left_out)
            if self._pins_threshold(window.solution):
                window = replace(window, results=self._with_curvature(window))
        return JointResult(
            window.results,
            (window.start, float(self.points.scale.max())),
            window.solution.p_value,
            self._diagnostics(window),
            self.inverse_nu,
            self.form,
            self._from(window.start),
            window.solution,
        )

    def _window(self, fixed_window: bool, allow_earlier_window: bool) -> FitWindow:
        names = self.names + ["critical"] * bool(self.sweep.width)
        return choose_window(
            lambda start: self.form.fit(self._from(start)),
            lambda solution: {name: solution[self.form.result_name(name)] for name in names},
            self._starts()[: 1 if fixed_window else None],
            self.scale.margin,
            self._pins_threshold if allow_earlier_window else lambda _: True,
        )

    def _with_curvature(self, window: FitWindow) -> dict[str, Estimate]:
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
        units = dict(self.units)
        for name in set(self.falling) & set(self.names):
            own = points.where((points.name == name) & self._nearest(points))
            if len(own) and (own.from_scale < own.scale).all():
                units[name] = float(np.clip(-2 * own.mean_slope(), _LEAST_UNIT, 1))
        return units

    def _nearest(self, points: Points) -> np.ndarray:
        """Which points belong to the three values closest to the threshold, at their scale."""
        distance = abs(points.x - self.form.centre)
        keep = np.zeros(len(points), dtype=bool)
        for own in points.scale == np.unique(points.scale)[:, None]:
            keep |= own & (distance <= np.unique(distance[own])[:3][-1])
        return keep

    def _from(self, start: float) -> Points:
        return self.points.where(self.points.from_scale >= start)

    def _starts(self) -> list[float]:
        corrected = len(self.correction)

        def enough(keep: np.ndarray) -> bool:
            part = self.points.where(keep)
            scales = min(np.unique(part.scale[part.name == name]).size for name in self.names)
            wide = part.scale.max() >= 0.99 * self.scale.span * part.from_scale.min()
            spare = len(part) > len(self.names) * (3 + corrected) or not self.sweep.width
            return wide and scales >= 2 + corrected and spare

        if not (starts := window_starts(self.points.from_scale, enough)):
            raise self._too_few()
        return starts

    def _too_few(self) -> InconclusiveError:
        return InconclusiveError(
            "points: too few points lie near a threshold and stand clear of their noise: add runs "
            f"or closer values, or {self.scale.farther}. They must span a factor {self.scale.span}"
        )

    # The diagnostics

    def _diagnostics(self, window: FitWindow) -> list[Diagnostic]:
        solution, points, found = window.solution, self._from(window.start), []
        falling = sorted(set(self.falling) & set(self.names))
        if falling and self.rules_out_plateau:
            is_pinned = not self.finds_threshold or self._pins_threshold(solution)
            nearest = points.where(self._nearest(points))
            slopes = {
                name: self.form.mean_slope(solution, name, points)
                if is_pinned
                else nearest.where(nearest.name == name).mean_slope()
                for name in falling
            }
            found.append(exponent_diagnostic(slopes, window.results, is_pinned, self.scale))
        if self.finds_threshold:
            found[:0] = threshold_diagnostics(window, self.points, self.form, self.sweep)
        if self.sweep.width:
            found.append(scaling_diagnostic(self.inverse_nu, self.scale))
        # A power law with a correction cannot follow a cubic in ln s.
        bend = points.as_fitted(np.log(points.both_scales() / self.last) ** 3)
        bend *= np.isin(points.name, falling or self.names)
        found.append(slopes_diagnostic(solution, bend, self.scale.farther))
        return [*found, fit_diagnostic(solution.goodness, self.scale.farther)]

    def _pins_threshold(self, solution: Solution) -> bool:
        return pins_threshold(solution, self.form, self.sweep)
