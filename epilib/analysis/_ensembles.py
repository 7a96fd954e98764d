"""The runs of one size, and functions of their means in every bootstrap replica."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epilib._checks import suggestion
from epilib.analysis._tables import finite
from epilib.analysis.curves import REPLICAS, generator

#: A variable's name, for its mean; or a function of means, whose arguments are named after them.
Observable = str | Callable[..., Any]

BLOCKS = 100


class Ensemble:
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
        if runs.sizes["run"] < BLOCKS:
            raise ValueError(f"there must be {BLOCKS} runs or more {self.where}")
        order = np.argsort(self.values, kind="stable")
        tables = [
            finite(f"{name!r} {self.where}", runs[name].transpose("run", ...))[:, order]
            for name in self._names
        ]
        self.values, self.runs = self.values[order], runs.sizes["run"]
        # Replica 0 is the data themselves. Resampling n blocks misses 1/n of their variance.
        blocks = np.array([b.mean(0) for b in np.array_split(np.stack(tables, axis=1), BLOCKS)])
        weights = generator(self.values).multinomial(BLOCKS, [1 / BLOCKS] * BLOCKS, REPLICAS)
        weights = np.pad((weights - 1) / np.sqrt(BLOCKS * (BLOCKS - 1)), [(1, 0), (0, 0)])
        means = np.mean(tables, axis=1) + np.tensordot(weights, blocks, 1)
        self._means = dict(zip(self._names, means.swapaxes(0, 1), strict=True))

    def _evaluate(self, observable: Observable) -> np.ndarray:
        if isinstance(observable, str):
            return self._means[observable]
        with np.errstate(all="ignore"):
            result = np.asarray(
                observable(*(self._means[name] for name in self._needs[observable]))
            )
        if result.shape != (REPLICAS + 1, len(self.values)):
            raise ValueError("a function of means must act on its arguments element by element")
        return result

    def ratio(self) -> np.ndarray:
        """Over replica and value."""
        ratio = self._evaluate(self._ratio)
        if (outside := ~(abs(ratio[0] - 0.5) <= 0.5 + 1e-9)).any():
            raise ValueError(
                f"the ratio must lie between 0 and 1, but is {ratio[0, outside][0]:g} {self.where} "
                f"and {self.parameter} = {self.values[outside][0]:g}"
            )
        return ratio

    def logarithms(self) -> np.ndarray:
        """The log-odds of the ratio, then ln of each observable, over replica and value."""
        logs = [log_odds(self.ratio())]
        if not np.ptp(logs[0][0]) or not np.isfinite(logs[0]).all():
            raise ValueError(f"the ratio has no slope {self.where}: measure across its steep part")
        for name, observable in self._observables.items():
            y = self._evaluate(observable)
            if not (np.isfinite(y) & (y > 0)).all():
                raise ValueError(
                    f"{name!r} must be clearly above zero {self.where}: add runs, or keep to the "
                    "steep part of the ratio"
                )
            logs.append(np.log(y))
        return np.array(logs)


def _variables(observable: Observable) -> list[str]:
    if isinstance(observable, str):
        return [observable]
    if not callable(observable) or not (arguments := inspect.signature(observable).parameters):
        raise TypeError(
            "a ratio or an observable is the name of a variable, or a function whose arguments are "
            f"named after variables, not {observable!r:.60}"
        )
    return list(arguments)


def log_odds(ratio: ArrayLike) -> np.ndarray:
    """ln[ratio / (1 - ratio)], which is nearly linear in the parameter."""
    ratio = np.clip(ratio, 1e-3, 1 - 1e-3)
    return np.log(ratio / (1 - ratio))
