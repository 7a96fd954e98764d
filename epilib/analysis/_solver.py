"""The one solver: weighted least squares, with errors from refitting every bootstrap replica.

The weights ignore correlations, since a covariance matrix from a few runs cannot be inverted.
The errors and the p-value do not: both come from the replicas.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from epilib.analysis._diagnostics import InconclusiveError
from epilib.analysis._replicas import REPLICAS, SCATTER, Sources, spread, unit_noise
from epilib.analysis.curves import Curve
from epilib.analysis.estimate import (
    Estimate,
    propagated,
    replicas_of,
    resampled,
    sources_of,
    with_error,
)

_LIKELY = 0.02  # the p-value from which a fit counts as describing its data
# Among hundreds of points, slightly wrong error bars alone make the p-value small. So a chi-square
# up to this many times its expected value is accepted too, and the errors are scaled up.
_MAX_REDUCED_CHI_SQUARE = 2.0
_MANY_RESIDUALS = 10  # so many measure the scatter of data without errors better than a first guess
_ROUNDING = 1e-7  # the relative error left to exact data, for that of the search and the algebra
_DIFFERENCE = 1e-5  # the step of a numerical derivative, in units of the parameter's range

#: By the name of its coefficient, each term of a model: a column, or a block of columns.
Terms = dict[str, np.ndarray]


@dataclass(frozen=True)
class Data:
    """What is fitted. `error` sets the weights; `noise` is over replica and point."""

    y: np.ndarray
    error: np.ndarray
    noise: np.ndarray
    sources: Sources

    @staticmethod
    def of(curve: Curve) -> Data:
        return Data(curve.y, curve.error, curve._noise, curve._sources)


class Free(NamedTuple):
    """A parameter that enters nonlinearly: where its search starts, and its bounds."""

    start: float
    low: float
    high: float


class Goodness(NamedTuple):
    """`p_value` is the share of replicas in which noise alone fits worse; NaN if untested."""

    p_value: float = math.nan
    reduced_chi_square: float = 0.0  # over its mean in the replicas

    @property
    def acceptable(self) -> bool:
        return self.p_value >= _LIKELY or self.reduced_chi_square <= _MAX_REDUCED_CHI_SQUARE

    @property
    def inflation(self) -> float:
        """Where a fit is poor, its errors grow until its chi-square would be ordinary."""
        return max(self.reduced_chi_square, 1) ** 0.5 if self.p_value < _LIKELY else 1.0


def goodness_of_fit(residuals: np.ndarray, noise: np.ndarray) -> Goodness:
    """From weighted residuals, and those that noise alone leaves in each replica."""
    chi_square, by_chance = np.sum(residuals**2), np.sum(noise**2, axis=1)
    return Goodness(float(np.mean(by_chance >= chi_square)), float(chi_square / by_chance.mean()))


class Problem:
    """The model ``y = sum of coefficient * term``, where ``terms(**parameters)`` gives the terms.

    A parameter is `free` or `given`, and a coefficient may be `given` too. `priors` holds, by name,
    the mean and width of a normal prior on a coefficient or a free parameter. `assumed` is like
    `given`, for assumptions of the method: their errors count, but tie no two fits together.
    """

    def __init__(
        self,
        terms: Terms | Callable[..., Terms],
        data: Data,
        *,
        free: Mapping[str, Free] | None = None,
        given: Mapping[str, Estimate] | None = None,
        assumed: Mapping[str, Estimate] | None = None,
        priors: Mapping[str, tuple[float, float | np.ndarray]] | None = None,
    ) -> None:
        self.terms = terms if callable(terms) else lambda **_: terms
        self.data, self.free, self.priors = data, dict(free or {}), dict(priors or {})
        self.given, self.assumed = {**(given or {}), **(assumed or {})}, set(assumed or {})
        self.sources = data.sources | sources_of(*(given or {}).values())
        self.fixed = {name: each.value for name, each in self.given.items()}

    def chi_square(self, **parameters: float) -> float:
        """With the coefficients at their best, for these values of the free parameters."""
        return float(np.sum(self._best_coefficients(parameters)[1] ** 2))

    def solve(self) -> Solution:
        """Search for the free parameters; at each trial the coefficients follow by algebra."""
        if not self.free:
            return Solution(self, {})
        start, low, high = np.transpose(list(self.free.values()))

        def parameters(shares: np.ndarray) -> dict[str, float]:
            return dict(zip(self.free, low + (shares - 1) * (high - low), strict=True))

        # Each range is mapped onto 1 to 2, since the optimiser takes steps relative to the value.
        with np.errstate(all="ignore"):  # where the data do not depend on a parameter at all
            search = least_squares(
                lambda shares: self._best_coefficients(parameters(shares))[1],
                1 + np.clip((start - low) / (high - low), 1e-6, 1 - 1e-6),
                bounds=(1, 2),
                x_scale=0.05,
                ftol=1e-5,
                xtol=1e-12,
                gtol=None,
                max_nfev=30,
            )
        return Solution(self, parameters(search.x))

    def _system(self, parameters: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The weighted design matrix and target, with a row for each prior; each column's name."""
        values, data = {**self.fixed, **parameters}, self.data
        target, blocks, names = data.y, [], []
        for name, term in self.terms(**values).items():
            if name in self.given:
                target = target - values[name] * term
            else:
                blocks.append(term.reshape(len(term), -1))
                names += [name] * blocks[-1].shape[1]
        rows, targets = [np.hstack(blocks) / data.error[:, None]], [target / data.error]
        for name, (mean, width) in self.priors.items():
            if name in self.free:
                rows.append(np.zeros((1, len(names))))
                targets.append(np.array([(mean - values[name]) / width]))
            elif name in names:
                chosen = np.eye(len(names))[np.equal(names, name)]
                rows.append(chosen / np.reshape(width, (-1, 1)))
                targets.append(np.full(len(chosen), mean) / width)
        return np.vstack(rows), np.concatenate(targets), names

    def _best_coefficients(self, parameters: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        design, target, _ = self._system(parameters)
        coefficients = best_coefficients(design, target)
        return coefficients, target - design @ coefficients


class Solution:
    """A solved `Problem`. ``solution[name]`` is a parameter or a coefficient, as an Estimate."""

    def __init__(self, problem: Problem, parameters: dict[str, float]) -> None:
        self._problem, self.parameters, data = problem, parameters, problem.data
        design, target, names = problem._system(parameters)
        coefficients, residuals = problem._best_coefficients(parameters)

        def derivative(name: str, step: float) -> np.ndarray:
            """Of the weighted model with respect to a parameter, at these coefficients."""
            value = {**problem.fixed, **parameters}[name]
            moved_design, moved_target, _ = problem._system({**parameters, name: value + step})
            return (residuals - (moved_target - moved_design @ coefficients)) / step

        # A replica differs little from the data, so it is refitted by one linear step.
        derivatives = [
            derivative(n, _DIFFERENCE * (f.high - f.low)) for n, f in problem.free.items()
        ]
        self._jacobian = np.column_stack([design, *derivatives])
        self._inverse = _inverse(self._jacobian)
        self._names = np.array([*names, *parameters])
        self._values = np.array([*coefficients, *parameters.values()])

        count = len(data.y)
        noise = np.hstack([data.noise / data.error, unit_noise(len(target) - count, data.y)])
        deviations = replicas_of(list(problem.given.values())).T
        from_assumptions = []
        for (name, given), deviation in zip(problem.given.items(), deviations, strict=True):
            if given.error:
                change = np.outer(deviation, derivative(name, 1e-3 * given.error))
                noise -= change
                if name in problem.assumed:
                    from_assumptions.append(change)
        self._noise = noise @ self._inverse.T
        self._residuals = residuals
        self._noise_residuals = noise - self._noise @ self._jacobian.T
        # The same with the assumptions held fixed. Most fits have none, and share one array.
        self._data_residuals = self._noise_residuals
        for change in from_assumptions:
            absorbed = change @ self._inverse.T @ self._jacobian.T
            self._data_residuals = self._data_residuals + (change - absorbed)

        self.fitted = data.y - residuals[:count] * data.error
        self.chi_square = float(residuals @ residuals)
        is_tested = len(target) > len(self._values) and spread(self._noise_residuals).max() > 1e-6
        self.goodness = (
            goodness_of_fit(residuals, self._noise_residuals) if is_tested else Goodness()
        )
        self.p_value, self.reduced_chi_square = self.goodness
        self.inflation = self.goodness.inflation
        if SCATTER in data.sources and len(target) - len(self._values) >= _MANY_RESIDUALS:
            least = _ROUNDING * abs(data.y).max() / np.median(data.error)
            self.inflation = max(self.reduced_chi_square**0.5, least)

    @property
    def on_a_bound(self) -> bool:
        """Whether the search for some parameter ended on the edge of its range."""
        ranges = self._problem.free.items()
        shares = [(self.parameters[name] - low) / (high - low) for name, (_, low, high) in ranges]
        return any(not 1e-3 < share < 1 - 1e-3 for share in shares)

    def values(self, name: str) -> np.ndarray:
        """The coefficients of a block of terms."""
        return self._values[self._names == name]

    def estimates(self, name: str) -> list[Estimate]:
        """The coefficients of a block of terms, with their errors."""
        return [
            resampled(self._values[k], self.inflation * self._noise[:, k], self._problem.sources)
            for k in np.flatnonzero(self._names == name)
        ]

    def __getitem__(self, name: str) -> Estimate:
        return self._problem.given.get(name) or self.estimates(name)[0]

    def part(self, *names: str) -> np.ndarray:
        """What these terms add to the model at each point."""
        chosen, error = np.isin(self._names, names), self._problem.data.error
        return self._jacobian[: len(error), chosen] @ self._values[chosen] * error

    def through(self, name: str, points: list[Estimate]) -> Estimate:
        """A coefficient whose error is propagated exactly from the `points` that were fitted."""
        row, error = np.flatnonzero(self._names == name)[0], self._problem.data.error
        from_data, from_priors = np.split(self._inverse[row], [len(points)])
        estimate = propagated(self._values[row], zip(from_data / error, points, strict=True))
        estimate = estimate.widened(*from_priors)
        return with_error(estimate, self.inflation * estimate.error)

    def shift(self, name: str, change: np.ndarray) -> float:
        """How far a result would move with this `change` of the data; 0 if it is given."""
        return float(self._shifts(change)[self._names == name].sum())

    def allow_for(self, term: np.ndarray) -> None:
        """Count the effect of a `term` that the model leaves out as a systematic error."""
        self._noise = self._noise + unit_noise(1, term) * self._shifts(term)

    def _shifts(self, change: np.ndarray) -> np.ndarray:
        return self._inverse[:, : len(change)] @ (change / self._problem.data.error)

    def significance(self, term: np.ndarray) -> float:
        """How many standard errors from zero the coefficient of one more `term` would lie."""
        weights = term / self._problem.data.error
        by_chance = float(spread(self._noise_residuals[:, : len(term)] @ weights))
        if by_chance < 1e-7 * np.linalg.norm(weights):  # the model holds this term already
            return 0.0
        return float(self._residuals[: len(term)] @ weights) / by_chance

    def is_clearly_better_than(self, other: Solution, errors: float) -> bool:
        """Whether `other`, on the same data, has a chi-square that is larger by so many errors.

        The assumptions are held fixed. A bad fit leans on them so heavily that redrawing them would
        make its chi-square scatter by more than it is bad.
        """
        changes = np.zeros(REPLICAS)
        for sign, each in (1, other), (-1, self):
            changes += sign * np.sum((each._residuals + each._data_residuals) ** 2, axis=1)
        return bool(other.chi_square - self.chi_square > errors * changes.std())


def polynomial(x: np.ndarray, data: Data, degree: int) -> Solution:
    """The coefficients, from the constant upwards, are the block ``"powers"``."""
    return Problem({"powers": np.vander(x, degree + 1, increasing=True)}, data).solve()


def best_coefficients(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Plain least squares, for a caller that finds its errors in another way."""
    return _inverse(design) @ target


def _inverse(design: np.ndarray) -> np.ndarray:
    """The pseudo-inverse. Columns of very different sizes are evened out first."""
    if not np.isfinite(design).all():
        raise InconclusiveError("fit: these data leave it degenerate, as curves that coincide do")
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    return np.linalg.pinv(design / norms, 1e-13) / norms[:, None]
