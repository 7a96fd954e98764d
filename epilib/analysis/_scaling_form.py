"""The least-squares problem of the joint fit: several observables near one threshold.

Over the parameter x and a scale s (a time or a size), each observable is

    ln y = a ln s + c + b s**-w + b2 s**-2w + F(u),    u = u_per_x (x - critical) (s / last)**g,

where g is 1/nu, and F is a power series that vanishes at u = 0. The threshold and g are shared, so
the threshold's error enters each exponent once.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from epilib.analysis._corrections import NEXT_TERM, Correction
from epilib.analysis._points import Points
from epilib.analysis._solver import Free, Problem, Solution, Terms
from epilib.analysis.estimate import Estimate, beyond_noise

_ORDERS = np.arange(2, 5)  # the powers of u in F, after the first
_SERIES_WIDTH = 0.5  # the prior on each of their coefficients, relative to the first
_INVERSE_NU_RANGE = 0.05, 3.0
_LEAST_SLOPE = 0.1  # relative to the largest: an observable can bend even where it has no slope


@dataclass(frozen=True)
class ScalingForm:
    """The form, with the rough values about which it is expanded.

    The higher powers of u are taken about `centre`, which the fit does not move. Otherwise a
    threshold in the active phase, with an exponent near zero, would describe noisy curves as well.
    With no `bounds` for the threshold there is no sweep, and no F.
    """

    names: list[str]
    flat: Collection[str]  # the observables for which a = 0
    correction: Correction
    given: Mapping[str, Estimate]  # the threshold or coefficients that are not to be fitted
    last: float
    centre: float
    inverse_nu: tuple[float, float]  # the mean and the width of the prior on g
    u_per_x: float = 0.0
    bounds: tuple[float, float] | None = None
    slopes: dict[str, float] = field(default_factory=dict)  # of F, for each observable

    def u(self, points: Points) -> np.ndarray:
        return (
            self.u_per_x
            * (points.x - self.centre)
            * (points.scale / self.last) ** self.inverse_nu[0]
        )

    def fit(self, points: Points) -> Solution:
        """It has the parameters "critical" and "inverse_nu", and coefficients like "a density"."""
        solution = self._solve(points, {})
        over_sizes = (points.from_scale == points.scale).all()  # too few to leave a margin
        if not (self.correction.leads_a_series or (self.correction and over_sizes)):
            return solution
        widths = {name: NEXT_TERM * abs(beyond_noise(solution[f"b {name}"])) for name in self.names}
        return self._solve(points, {f"b2 {name}": (0, w + 1e-12) for name, w in widths.items()})

    def result_name(self, name: str) -> str:
        """What a solution calls the threshold, or an observable's a or, if it is flat, its c."""
        return name if name == "critical" else f"{'c' if name in self.flat else 'a'} {name}"

    def rescaled(self, solution: Solution, unit: dict[str, float]) -> ScalingForm:
        """The form in which u = 1 changes no ln y by more than its `unit`, or by more than one."""
        slopes = {name: abs(solution[f"slope {name}"].value) + 1e-9 for name in self.names}
        factor = max(slope / unit.get(name, 1) for name, slope in slopes.items())
        factor = max(factor, 1e-3)  # curves that do not differ at all would leave u no unit
        least = _LEAST_SLOPE * max(slopes.values())
        slopes = {name: max(slope, least) / factor for name, slope in slopes.items()}
        return replace(self, u_per_x=self.u_per_x * factor, slopes=slopes)

    def mean_slope(self, solution: Solution, name: str, points: Points) -> float:
        """Of an observable's ln y against ln s at the threshold, from end to end of the points."""
        span = points.scale.max() / points.from_scale.min()
        slope = solution[f"a {name}"].value
        for exponent in self.correction.assumed.values():
            fading = span**-exponent.value
            slope += solution[f"b {name}"].value * (fading - 1) / np.log(span)
            slope += solution.values(f"b2 {name}").sum() * (fading**2 - 1) / np.log(span)
        return slope

    def _solve(self, points: Points, priors: dict) -> Solution:
        free = {}
        if self.bounds:
            free["inverse_nu"] = Free(self.inverse_nu[0], *_INVERSE_NU_RANGE)
            priors = priors | {"inverse_nu": self.inverse_nu}
            priors |= {f"series {n}": (0, _SERIES_WIDTH * s) for n, s in self.slopes.items()}
            if "critical" not in self.given:
                free["critical"] = Free(self.centre, *self.bounds)
        masks = {name: points.name == name for name in self.names}
        left_out = {f"a {name}" for name in self.flat}
        left_out |= {f"{kind} {n}" for kind in ("b2", "series") for n in self.names} - priors.keys()

        def terms(**values: float) -> Terms:
            shared = self._terms_in_scale(points, values.get("correction"))
            if self.bounds:
                shared |= self._terms_in_u(points, values["critical"], values["inverse_nu"])
            return {
                f"{kind} {name}": (column * own).T
                for name, own in masks.items()
                for kind, column in shared.items()
                if f"{kind} {name}" not in left_out
            }

        data = points.smoothly_weighted()
        return Problem(
            terms, data, free=free, given=self.given, assumed=self.correction.assumed, priors=priors
        ).solve()

    def _terms_in_scale(self, points: Points, correction: float | None) -> Terms:
        scales = points.both_scales() / self.last
        terms = {"a": np.log(scales), "c": np.ones_like(scales)}
        if correction is not None:
            fading = (scales / scales.min()) ** -correction
            terms |= {"b": fading, "b2": fading**2}
        return {kind: points.as_fitted(term) for kind, term in terms.items()}

    def _terms_in_u(self, points: Points, critical: float, inverse_nu: float) -> Terms:
        stretch = self.u_per_x * (points.both_scales() / self.last) ** inverse_nu
        higher = ((points.x - self.centre) * stretch) ** _ORDERS[:, None, None]
        terms = {"slope": (points.x - critical) * stretch, "series": higher}
        return {kind: points.as_fitted(term) for kind, term in terms.items()}
