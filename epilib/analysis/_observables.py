"""Observables that a user names or writes as functions of means, measured along a sweep."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from epilib.analysis._diagnostics import InconclusiveError
from epilib.analysis._reading import finite, read_sweep
from epilib.analysis.curves import Curve, average

#: A variable's name, for its mean; or a function of means, whose arguments are named after them.
Observable = str | Callable[..., Any]

FEWEST_RUNS = 100  # a ratio is often a share of runs, whose logarithm needs many
_SATURATED = 1e-3  # a ratio this close to 0 or 1 says no more about the threshold


def measure(
    size: float, runs: xr.Dataset, ratio: Observable, observables: Mapping[str, Observable]
) -> tuple[str, Curve, dict[str, Curve]]:
    """The swept parameter, and against it the ratio and each observable, resampled together."""
    where = f"at size {size:g}"
    needs = [_variables(each) for each in (ratio, *observables.values())]
    names = list(dict.fromkeys(name for need in needs for name in need))
    parameter, by_value = read_sweep(runs, {"run"}, f"the runs {where}", names)
    if parameter is None:
        raise ValueError(f"the runs {where} must be over 'run' and the parameter")
    if len(by_value) < 3 or min(by_value) <= 0:
        raise ValueError(
            f"{parameter!r} {where} needs three values or more, all positive, not {list(by_value)}"
        )
    if runs.sizes["run"] < FEWEST_RUNS:
        raise ValueError(f"there must be {FEWEST_RUNS} runs or more {where}")
    tables = {
        name: finite(f"{name!r} {where}", np.transpose([x[name] for x in by_value.values()]))
        for name in names
    }

    def curve(observable: Observable) -> Curve:
        function = np.asarray if isinstance(observable, str) else observable
        need = _variables(observable)
        # The first table seeds the bootstrap, so every observable gets the same replicas.
        columns = [tables[name] for name in (names[0], *need)]
        return average(*columns, x=list(by_value), combine=lambda _, *means: function(*means))

    ratios = curve(ratio)
    if (outside := abs(ratios.y - 0.5) > 0.5 + 1e-9).any():
        raise ValueError(
            f"the ratio must lie between 0 and 1, but is {ratios.y[outside][0]:g} {where} "
            f"and {parameter} = {ratios.x[outside][0]:g}"
        )
    curves = {name: curve(observable) for name, observable in observables.items()}
    for name, each in curves.items():
        if (each.y + each._noise.min(axis=0) <= 0).any():
            raise InconclusiveError(
                f"{name!r} must be clearly above zero {where}: add runs, or keep to the steep part "
                "of the ratio"
            )
    return parameter, ratios, curves


def log_odds(ratio: Curve) -> Curve:
    """ln[ratio / (1 - ratio)], which is nearly linear in the parameter."""
    y = np.clip(ratio.y, _SATURATED, 1 - _SATURATED)
    return ratio._with(ratio.x, np.log(y / (1 - y)), (y == ratio.y) * ratio._noise / (y * (1 - y)))


def _variables(observable: Observable) -> list[str]:
    if isinstance(observable, str):
        return [observable]
    if not callable(observable) or not (arguments := inspect.signature(observable).parameters):
        raise TypeError(
            "a ratio or an observable is the name of a variable, or a function whose arguments are "
            f"named after variables, not {observable!r:.60}"
        )
    return list(arguments)
