"""Finite-size scaling at equal values of a scale-free ratio, and the scan that feeds it.

A ratio such as a wrapping probability depends on (x - x_c) L^(1/nu) alone. Sizes that are compared
at one level of it are therefore equally far from the threshold, whatever x_c may be, and the error
of x_c stays out of the exponents.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit

from epilib._checks import real_number, suggestion, whole_number
from epilib.analysis._tables import finite
from epilib.analysis.curves import Curve
from epilib.analysis.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A variable's name, for its mean; or a function of means, whose arguments are named after them.
Observable = str | Callable[..., Any]
Means = Mapping[str, np.ndarray]

_BLOCKS, _REPLICAS = 100, 200
_CORRECTIONS = (1, 0.5)  # powers of 1/L; the same for every observable
_SPAN = (0.38, 0.88)  # the values of the ratio that a scan should span
_VALUES, _PILOT_VALUES, _PILOT_RUNS = 5, 12, 200


@dataclass(frozen=True, repr=False)
class FiniteSizeScaling:
    """Each estimate is the mean of several equally reasonable fits.

    Its error joins the bootstrap error of that mean with the scatter between the fits.
    """

    critical: Estimate
    one_over_nu: Estimate
    parameter: str
    #: For each size, the ratio against the parameter.
    ratios: dict[float, Curve]
    #: Against size at the middle level: each observable, and the "steepness" of the ratio.
    curves: dict[str, Curve]
    _fits: dict[str, np.ndarray]  # the exponents of each curve, over replica and fit

    def exponent(self, name: str, *others: str) -> Estimate:
        """The power of the size with which an observable grows, or that several have in common."""
        for each in name, *others:
            if each not in self._fits:
                raise ValueError(f"unknown observable {each!r}{suggestion(each, self._fits)}")
        return _mean_of_fits(np.hstack([self._fits[each] for each in (name, *others)]))

    def plot(self, ax: Axes | None = None, *, observable: str | None = None, **look: Any) -> Axes:
        """Draw the ratio for each size and the threshold, or an `observable` and its power law."""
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
        power = curve.x**exponent.value
        amplitude = np.exp(np.log(curve.y / power)[1:].mean())
        curve.plot(ax, **look).plot(curve.x, amplitude * power, color=look["color"], linewidth=1)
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
    levels: ArrayLike | None = None,
) -> FiniteSizeScaling:
    """The threshold, 1/nu, and the power of the size in each of the `observables`.

    `runs` is ``{size: Dataset}`` for four sizes or more. Each Dataset is over ``run``, with 100 or
    more, and a positive parameter, with three values or more across the steep part of the `ratio`.
    That lies between 0 and 1, and is scale-free at the threshold. The ratio and each observable are
    the name of a variable, for its mean, or a function of means: ``lambda m2, m4: m2**2 / m4``.

    Sizes are compared at the `levels` of the ratio, by default those that quarter the range that
    all sizes share. Levels near the ratio's value at the threshold extrapolate least.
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
    if levels is not None:
        levels = np.sort(finite("levels", levels), axis=None)
        if not levels.size or levels[0] <= 0 or levels[-1] >= 1:
            raise ValueError(f"levels must be values of the ratio between 0 and 1, not {levels}")
        levels = _log_odds(levels)
    ensembles = [_Ensemble(size, runs[size], ratio, observables) for size in runs]
    sizes = np.array(list(runs), float)
    weights = np.sqrt([each.sizes["run"] for each in runs.values()])

    # Replica 0 is the data themselves.
    rng = np.random.default_rng(0)
    replicas = [[each.means() for each in ensembles]]
    replicas += [[each.means(rng) for each in ensembles] for _ in range(_REPLICAS)]
    fits, middles, ratios = [], [], []
    for means in replicas:
        ratios.append([each.ratio(m) for each, m in zip(ensembles, means, strict=True)])
        odds = [_log_odds(each) for each in ratios[-1]]
        at = _shared_levels(odds) if levels is None else levels
        if means is replicas[0]:
            _require_reach(sizes, odds, at)
        rows = [each.at_levels(m, at) for each, m in zip(ensembles, means, strict=True)]
        place, *logs = np.swapaxes(rows, 0, 1)
        fits.append(_fits(sizes, weights, place, *logs))
        middles.append(np.exp(logs)[..., len(at) // 2])

    critical, *exponents = map(np.array, zip(*fits, strict=True))
    names = ["steepness", *observables]
    return FiniteSizeScaling(
        _mean_of_fits(critical),
        _mean_of_fits(exponents[0]),
        ensembles[0].parameter,
        {
            size: _curve(each.values, [replica[k] for replica in ratios])
            for k, (size, each) in enumerate(zip(runs, ensembles, strict=True))
        },
        {name: _curve(sizes, np.array(middles)[:, k]) for k, name in enumerate(names)},
        dict(zip(names, exponents, strict=True)),
    )


def scan_transition(
    experiment: Callable[[Any, np.ndarray, int], xr.Dataset],
    bracket: tuple[float, float],
    ratio: Observable,
    *,
    runs: Mapping[Any, int],
) -> dict[Any, xr.Dataset]:
    """For each size, `runs[size]` runs at five values over which `ratio` rises from 0.4 to 0.9.

    ``experiment(size, values, runs)`` returns a Dataset over the parameter and ``run``, as
    `finite_size_scaling` takes it. Each size is about twice the last. The two smallest are searched
    within the positive `bracket`, and each later range is extrapolated from the two before.
    """
    if not callable(experiment):
        raise TypeError("experiment must be a function of (size, values, runs) that returns runs")
    ends = finite("bracket", bracket)
    if ends.shape != (2,) or not 0 < ends[0] < ends[1]:
        raise ValueError(f"bracket must be (low, high) with 0 < low < high, not {bracket!r}")
    if not isinstance(runs, Mapping) or not runs:
        raise TypeError(f"runs must be a dict {{size: number of runs}}, not {runs!r:.60}")
    sizes = [real_number("a size", size) for size in runs]
    if min(sizes) <= 0 or not all(1.5 * a <= b <= 2.5 * a for a, b in pairwise(sizes)):
        raise ValueError(f"sizes must be positive, each about twice the last, not {list(runs)}")
    counts = {size: whole_number("runs", count, _BLOCKS) for size, count in runs.items()}
    wanted = _log_odds(_SPAN)

    def measure(size: Any, values: np.ndarray, count: int) -> tuple[xr.Dataset, np.ndarray]:
        result = experiment(size, values, count)
        ensemble = _Ensemble(size, result, ratio, {}, values)
        return result, _log_odds(ensemble.ratio(ensemble.means()))

    def search(size: Any) -> np.ndarray:
        span = np.log(ends)
        for margin in (1, 0):  # in log-odds
            logs = np.linspace(span[0], span[1], _PILOT_VALUES)
            _, odds = measure(size, np.exp(logs), _PILOT_RUNS)
            if odds[0] >= odds[-1] or not odds.min() <= wanted.mean() <= odds.max():
                raise ValueError(
                    f"at size {size} the ratio does not rise through {expit(wanted.mean()):.2f} "
                    f"between {np.exp(logs[0]):.3g} and {np.exp(logs[-1]):.3g}: the bracket must "
                    "hold the transition, and a ratio that falls must be given as 1 - ratio"
                )
            span = np.interp(wanted + [-margin, margin], np.sort(odds), logs)
        return span

    found = {}
    spans: list[np.ndarray] = []  # of ln(parameter)
    for size, count in counts.items():
        if len(spans) < 2:
            span = search(size)
        else:
            shrinkage = np.clip(np.ptp(spans[-1]) / np.ptp(spans[-2]), 0.4, 0.8)
            span = spans[-1] + shrinkage * (spans[-1] - spans[-2])
        # Six digits, so that a value can be typed in again.
        values = np.array(
            [float(f"{x:.6g}") for x in np.exp(np.linspace(span[0], span[1], _VALUES))]
        )
        found[size], odds = measure(size, values, count)
        slope, offset = np.polyfit(np.log(values), odds, 1)
        if slope <= 0 or not np.ptp(odds):
            raise ValueError(
                f"at size {size} the ratio does not rise between {values[0]:g} and {values[-1]:g}: "
                "add runs, or start from larger sizes"
            )
        spans.append((wanted - offset) / slope)
    return found


def block_means(runs: np.ndarray) -> np.ndarray:
    """Means over blocks of the first axis, which are quicker to resample than single runs."""
    return np.array([block.mean(0) for block in np.array_split(runs, min(_BLOCKS, len(runs)))])


class _Ensemble:
    """The runs of one size, checked, with what is to be made of their means."""

    def __init__(
        self,
        size: float,
        runs: xr.Dataset,
        ratio: Observable,
        observables: Mapping[str, Observable],
        values: np.ndarray | None = None,
    ) -> None:
        self.where, self._ratio, self._observables = f"at size {size}", ratio, observables
        if not isinstance(runs, xr.Dataset):
            raise TypeError(f"the runs {self.where} must be a Dataset, not a {type(runs).__name__}")
        self._needs = {each: _variables(each) for each in (ratio, *observables.values())}
        self._names = list(dict.fromkeys(name for names in self._needs.values() for name in names))
        for name in self._names:
            if name not in runs:
                known = suggestion(name, map(str, runs))
                raise ValueError(f"the runs {self.where} have no variable {name!r}{known}")
            dims = runs[name].dims
            if len(dims) != 2 or "run" not in dims or set(dims) != set(runs[self._names[0]].dims):
                raise ValueError(f"{name!r} must be over 'run' and the parameter, not {dims}")
        self.parameter = next(str(dim) for dim in dims if dim != "run")
        if values is None and self.parameter not in runs.coords:
            raise ValueError(f"the runs {self.where} need {self.parameter!r} as a coordinate")
        self.values = finite(self.parameter, runs[self.parameter] if values is None else values)
        if len(self.values) != runs.sizes[self.parameter]:
            raise ValueError(
                f"the experiment must return runs for each of {len(self.values)} values"
            )
        if len(set(self.values)) < 3 or self.values.min() <= 0:
            raise ValueError(
                f"{self.parameter!r} {self.where} needs three values or more, all positive, "
                f"not {self.values}"
            )
        if runs.sizes["run"] < _BLOCKS:
            raise ValueError(f"there must be {_BLOCKS} runs or more {self.where}")
        order = np.argsort(self.values, kind="stable")
        tables = [
            finite(f"{name!r} {self.where}", runs[name].transpose("run", ...))[:, order]
            for name in self._names
        ]
        self.values, self._runs = self.values[order], np.stack(tables, axis=1)
        self._blocks = block_means(self._runs)

    def means(self, rng: np.random.Generator | None = None) -> Means:
        """Of all the runs or, given `rng`, of one bootstrap replica."""
        if rng is None:
            return dict(zip(self._names, self._runs.mean(0), strict=True))
        count = len(self._blocks)
        table = self._blocks[rng.integers(count, size=count)].mean(0)
        return dict(zip(self._names, table, strict=True))

    def _evaluate(self, observable: Observable, means: Means) -> np.ndarray:
        if isinstance(observable, str):
            return means[observable]
        with np.errstate(all="ignore"):
            result = np.asarray(observable(*(means[name] for name in self._needs[observable])))
        if result.shape != self.values.shape:
            raise ValueError("a function of means must act on its arguments element by element")
        return result

    def ratio(self, means: Means) -> np.ndarray:
        ratio = self._evaluate(self._ratio, means)
        if (outside := ~(abs(ratio - 0.5) <= 0.5 + 1e-9)).any():
            raise ValueError(
                f"the ratio must lie between 0 and 1, but is {ratio[outside][0]:g} {self.where} "
                f"and {self.parameter} = {self.values[outside][0]:g}"
            )
        return ratio

    def at_levels(self, means: Means, levels: np.ndarray) -> list[np.ndarray]:
        """ln of the parameter, the steepness and each observable, from parabolas in log-odds."""
        parabola = np.linalg.pinv(np.vander(_log_odds(self.ratio(means)), 3))
        interpolation = np.vander(levels, 3) @ parabola
        bend, slope, _ = parabola @ np.log(self.values)
        logs = [interpolation @ np.log(self.values), -np.log(abs(2 * bend * levels + slope))]
        for name, observable in self._observables.items():
            y = self._evaluate(observable, means)
            if not (np.isfinite(y) & (y > 0)).all():
                raise ValueError(
                    f"{name!r} must be clearly above zero {self.where}: add runs, or keep to the "
                    "steep part of the ratio"
                )
            logs.append(interpolation @ np.log(y))
        return logs


def _variables(observable: Observable) -> list[str]:
    if isinstance(observable, str):
        return [observable]
    if not callable(observable) or not (arguments := inspect.signature(observable).parameters):
        raise TypeError(
            "a ratio or an observable is the name of a variable, or a function whose arguments are "
            f"named after variables, not {observable!r:.60}"
        )
    return list(arguments)


def _log_odds(ratio: ArrayLike) -> np.ndarray:
    """ln[ratio / (1 - ratio)], which is nearly linear in the parameter."""
    ratio = np.clip(ratio, 1e-3, 1 - 1e-3)
    return np.log(ratio / (1 - ratio))


def _shared_levels(odds: list[np.ndarray]) -> np.ndarray:
    low, high = np.sort([each[[0, -1]] for each in odds]).T
    return np.linspace(low.max(), high.min(), 5)[1:-1]


def _require_reach(sizes: np.ndarray, odds: list[np.ndarray], levels: np.ndarray) -> None:
    """A parabola is not trusted further outside its points than their range is long."""
    for size, each in zip(sizes, odds, strict=True):
        if len(set(each)) < 3 or abs(levels - (each.min() + each.max()) / 2).max() > 1.5 * np.ptp(
            each
        ):
            raise ValueError(
                f"at size {size:g} the ratio is {expit(each).round(3)}, but needs three different "
                f"values near the levels {expit(levels).round(3)}: measure across its steep part"
            )


def _fits(
    sizes: np.ndarray, weights: np.ndarray, place: np.ndarray, *logs: np.ndarray
) -> list[np.ndarray]:
    """What each fit finds for the threshold, and for the exponent of each of `logs`.

    `place` is ln(parameter), and `logs` begin with the steepness. All are over size and level.
    """

    def leading(columns: list[np.ndarray], y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.linalg.pinv(np.column_stack(columns) * weights[:, None])[0] * weights @ y

    def plain(y: np.ndarray) -> np.ndarray:
        return leading([np.log(sizes), sizes**0], y, weights * (sizes > sizes[0]))

    def powers(y: np.ndarray) -> np.ndarray:
        corrected = [
            leading([np.log(sizes), sizes**0, sizes**-w], y, weights) for w in _CORRECTIONS
        ]
        return np.append(plain(y), corrected)

    # Each level closes in on the threshold as fast as the ratio steepens. The floor only keeps the
    # fits finite when there are very few runs.
    width = sizes ** -max(plain(logs[0]).mean(), 0.25)
    forms: list[tuple[list[np.ndarray], np.ndarray]] = [([], sizes > size) for size in sizes[:2]]
    forms += [([width * sizes**-w], sizes > 0) for w in _CORRECTIONS]
    limits = np.array(
        [leading([sizes**0, width, *more], place, weights / width * kept) for more, kept in forms]
    )
    # How fast the lowest level closes in on each of those limits gives 1/nu a second time.
    approach = -plain(np.log(abs(limits.mean(axis=1) - place[:, :1])))
    return [np.exp(limits).ravel(), np.append(powers(logs[0]), approach), *map(powers, logs[1:])]


def _mean_of_fits(fits: np.ndarray) -> Estimate:
    return Estimate(fits[0].mean(), _error(fits.mean(axis=1))).widened(fits[0].std())


def _curve(x: np.ndarray, replicas: ArrayLike) -> Curve:
    replicas = np.asarray(replicas)
    return Curve(x, replicas[0], _error(replicas))


def _error(replicas: np.ndarray) -> Any:
    # Resampling n blocks misses the share 1/n of their variance.
    return replicas[1:].std(axis=0, ddof=1) * np.sqrt(_BLOCKS / (_BLOCKS - 1))
