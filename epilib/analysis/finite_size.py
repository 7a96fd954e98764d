"""Finite-size scaling: the threshold from a scale-free ratio, and powers of the size there."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from epilib._checks import real_number, suggestion
from epilib.analysis._ensembles import Ensemble, Observable, log_odds
from epilib.analysis._fitting import Correction, Solution
from epilib.analysis.curves import Curve, spread, uncertain
from epilib.analysis.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CORRECTION = Estimate(0.7, 0.2)
_ROUNDS = 8  # of moving the threshold; the fit is nearly linear in it
_REACH = 2.5  # how far from a size's middle value it may lie, in half the range of its values


@dataclass(frozen=True, repr=False)
class FiniteSizeScaling:
    """The errors hold the bootstrap, the threshold's error, and that of `correction`."""

    critical: Estimate
    parameter: str
    #: For each size, the ratio against the parameter.
    ratios: dict[float, Curve]
    #: Against size, at the threshold: each observable, and the "steepness" of the ratio and the
    #: "steepness of" each observable: the slope of its logarithm against ln(parameter).
    curves: dict[str, Curve]
    correction: Estimate | float | None

    @property
    def one_over_nu(self) -> Estimate:
        return self.exponent("steepness")

    def exponent(self, name: str, *others: str) -> Estimate:
        """The power of the size with which an observable grows, or that several have in common."""
        for each in name, *others:
            if each not in self.curves:
                raise ValueError(f"unknown observable {each!r}{suggestion(each, self.curves)}")
        term = Correction("correction", self.correction)
        fits = [_power(self.curves[each], term) for each in (name, *others)]
        values = np.array([fit.coefficients[0] for fit in fits])
        noise = np.column_stack([fit.inflation * fit.noise[:, 0] for fit in fits])
        weights = spread(noise) ** -2 / (spread(noise) ** -2).sum()
        value, together = weights @ values, noise @ weights
        # Whatever scatter the noise does not explain is a bias of some of them.
        excess = weights @ ((values - value) ** 2 - spread(noise - together[:, None]) ** 2)
        return Estimate(value, float(spread(together))).widened(math.sqrt(max(excess, 0)))

    def plot(self, ax: Axes | None = None, *, observable: str | None = None, **look: Any) -> Axes:
        """Draw the ratio for each size and the threshold, or an `observable` and its fit."""
        from epilib.plot import curves, style

        ax = style.axes(ax)
        if observable is None:
            value, error = self.critical.value, self.critical.error
            curves(self.ratios, ax=ax, **{"label": "$L = {:g}$", "ls": "-", "lw": 0.8, **look})
            ax.axvspan(value - error, value + error, color=style.GREY, alpha=0.4)
            ax.set(xlabel=self.parameter, ylabel="ratio")
            return ax
        exponent, curve = self.exponent(observable), self.curves[observable]
        look = {"color": style.BLUE, "label": f"exponent {exponent}", **look}
        ax.set(xscale="log", yscale="log", xlabel="size $L$", ylabel=observable)
        fit = _power(curve, Correction("correction", self.correction))
        fitted = curve.y * np.exp(-fit.residuals[: len(curve)] * curve.error / curve.y)
        curve.plot(ax, **look).plot(curve.x, fitted, color=look["color"], linewidth=1)
        style.plain_ticks(ax).set_xticks(curve.x, [f"{size:g}" for size in curve.x])
        ax.set_xticks([], minor=True)
        if look["label"]:
            ax.legend()
        return ax

    def __repr__(self) -> str:
        return f"FiniteSizeScaling(critical={self.critical}, one_over_nu={self.one_over_nu})"


def finite_size_scaling(
    runs: Mapping[Any, xr.Dataset],
    ratio: Observable,
    observables: Mapping[str, Observable] | Iterable[str] = (),
    *,
    universal: Estimate | float | None = None,
    critical: Estimate | float | None = None,
    correction: Estimate | float | None = _CORRECTION,
) -> FiniteSizeScaling:
    """The threshold, 1/nu, and the power of the size in each of the `observables`.

    `runs` is ``{size: Dataset}`` for four sizes or more. Each Dataset is over ``run``, with 100 or
    more, and a positive parameter, with three values or more about the threshold. The `ratio` lies
    between 0 and 1, and is scale-free at the threshold. It and each observable are the name of a
    variable, for its mean, or a function of means: ``lambda m2, m4: m2**2 / m4``.

    Every size is fitted, with a correction in ``size**-correction``. If the ratio's `universal`
    value at the threshold is known, giving it makes the threshold sharper. A `critical` value
    from elsewhere takes the place of the fitted one.
    """
    if not isinstance(runs, Mapping):
        raise TypeError(f"runs must be a dict {{size: Dataset}}, not a {type(runs).__name__}")
    runs = dict(sorted(runs.items(), key=lambda item: real_number("a size", item[0])))
    if len(runs) < 4 or min(runs) <= 0:
        raise ValueError(f"the fits need four positive sizes or more, not {list(runs)}")
    if not isinstance(observables, Mapping):
        names = [observables] if isinstance(observables, str) else observables
        observables = {name: name for name in names}
    if "steepness" in observables:
        raise ValueError("'steepness' is the slope of the ratio: give the observable another name")
    term = Correction("correction", correction)
    if universal is not None and not 0 < uncertain("universal", universal)[0] < 1:
        raise ValueError(f"universal must be a value of the ratio, between 0 and 1: {universal}")
    ensembles = [Ensemble(size, runs[size], ratio, observables) for size in runs]
    sizes, logs = np.array(list(runs), float), [each.logarithms() for each in ensembles]

    place = np.log(ensembles[-1].values).mean()  # ln of the threshold
    if critical is None:
        for _ in range(_ROUNDS):
            levels, slopes = _lines(ensembles, sizes, logs, place)
            fit = _crossing(sizes, levels[0], slopes[0, 0], term, universal)
            place += fit.coefficients[0]
        shifts = fit.inflation * fit.noise[:, :1]
    else:
        value, deviation = uncertain("critical", critical)
        place, shifts = math.log(max(value, 1e-300)), deviation / (value or 1)
    _require_reach(ensembles, place)

    def at(place: float) -> np.ndarray:
        levels, slopes = _lines(ensembles, sizes, logs, place)
        return np.array([*levels[1:], *np.log(abs(slopes) + 1e-300)])

    step = 1e-3 * np.ptp(np.log(ensembles[-1].values))
    curves, names = {}, [*observables, "steepness", *(f"steepness of {x}" for x in observables)]
    for name, y, beside in zip(names, at(place), at(place + step), strict=True):
        noise = y[1:] - y[0] + shifts * (beside[0] - y[0]) / step
        curves[name] = Curve._of(sizes, np.exp(y[0]), np.exp(y[0]) * noise)
    ratios = {
        size: Curve._of(each.values, (y := each.ratio())[0], y[1:] - y[0])
        for size, each in zip(runs, ensembles, strict=True)
    }
    found = math.e ** Estimate(place, float(spread(shifts)[0]))
    return FiniteSizeScaling(found, ensembles[0].parameter, ratios, curves, correction)


def _lines(
    ensembles: list[Ensemble], sizes: np.ndarray, logs: list[np.ndarray], place: float
) -> np.ndarray:
    """The level and the slope at `place` of each of `logs`, over quantity, replica and size.

    All sizes bend alike, by scaling. Sharing the bend lets every value count towards the level.
    """
    offsets = [np.log(each.values) - place for each in ensembles]
    parabolas = [y @ np.linalg.pinv(np.vander(x, 3)).T for x, y in zip(offsets, logs, strict=True)]
    rough = [np.polyfit(x, y[0, 0], 1)[0] for x, y in zip(offsets, logs, strict=True)]
    units = sizes ** np.polyfit(np.log(sizes), np.log(np.abs(rough)), 1)[0]
    spans = np.array([np.ptp(x) for x in offsets]) * units
    weights = spans**4 * [each.runs for each in ensembles]
    bend = np.average(
        [p[..., :1] / u**2 for p, u in zip(parabolas, units, strict=True)], 0, weights
    )
    lines = [
        (y - bend * (unit * x) ** 2) @ np.linalg.pinv(np.vander(x, 2, increasing=True)).T
        for x, y, unit in zip(offsets, logs, units, strict=True)
    ]
    return np.transpose(lines, (3, 1, 2, 0))


def _crossing(
    sizes: np.ndarray,
    odds: np.ndarray,
    slopes: np.ndarray,
    term: Correction,
    universal: Estimate | float | None,
) -> Solution:
    """Its first coefficient is the step to where the log-odds tend to a constant."""
    y, noise, columns = odds[0], odds[1:] - odds[0], [-slopes, sizes**0]
    error = spread(noise) + 1e-12
    if universal is not None:
        value, deviation = uncertain("universal", universal)
        y, noise, columns = y - log_odds(value), noise - deviation / value / (1 - value), [-slopes]
    return _corrected(columns, sizes, y, error, noise, term)


def _power(curve: Curve, term: Correction) -> Solution:
    noise, columns = curve._noise / curve.y, [np.log(curve.x), curve.x**0]
    return _corrected(columns, curve.x, np.log(curve.y), spread(noise) + 1e-12, noise, term)


def _corrected(
    columns: list[np.ndarray],
    sizes: np.ndarray,
    y: np.ndarray,
    error: np.ndarray,
    noise: np.ndarray,
    term: Correction,
) -> Solution:
    """With a correction whose exponent is fitted too: its given value is one more measurement."""
    columns = [*columns, *term.columns(sizes)]
    fit = Solution(columns, y, error, noise)
    if not term.noise.any():
        return fit
    by_exponent = -fit.coefficients[-1] * columns[-1] * np.log(sizes / sizes.min())
    columns = [*(np.append(column, 0) for column in columns), np.append(by_exponent, 1)]
    error, noise = np.append(error, spread(term.noise)), np.hstack([noise, term.noise])
    return Solution(columns, np.append(y, 0), error, noise)


def _require_reach(ensembles: list[Ensemble], place: float) -> None:
    for each in ensembles:
        low, high = np.log(each.values[[0, -1]])
        if not abs(2 * place - low - high) <= _REACH * (high - low):
            raise ValueError(
                f"the threshold seems to lie far outside the values {each.values} {each.where}: "
                "measure where the ratios of successive sizes cross, or add runs"
            )
