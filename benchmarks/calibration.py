"""Do the error bars hold? Each method runs with its defaults on models whose answers are known.

``python -m benchmarks.calibration [SEEDS [FIRST [WORD ...]]]`` prints, for each result, the mean
and the root mean square of its distances from the truth, in its own errors. WORDs choose cases.
"""

import sys
import warnings
from collections.abc import Iterable
from functools import partial
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

import epilib as ep
from benchmarks import outside
from benchmarks.systems import (
    IMMUNE,
    LATENT,
    LATENT_PLANE,
    LINE,
    MIXED,
    RING,
    SIS,
    SQUARE,
    TOWN,
    TRIANGULAR,
    System,
)
from epilib import analysis as ea

# Only their names and answers are used: the data come from other simulators.
DIRECTED = System(
    "directed sites, NumPy", SIS, int, LINE | {"critical": outside.DIRECTED_THRESHOLD}
)
SITES = System("site percolation, SciPy", SIS, int, outside.PERCOLATION)
REBOP = System("SIS, rebop", SIS, int, MIXED | {"critical": 1.0})


def spreading(
    system: System, size: int, step: float, until: float, runs: int, seed: int, count: int = 3
) -> list:
    values = system.about_the_threshold(step, seed, count)
    return [partial(ea.spreading_exponents, system.spreading(size, values, until, runs, seed))]


def wide_spreading(system: System, *sizes: Any) -> list:
    return spreading(system, *sizes, count=7)


def quasi_stationary(
    system: System, sizes: list[int], step: float, time: float, seed: int, count: int = 3
) -> list:
    runs = system.quasi_stationary(sizes, system.about_the_threshold(step, seed, count), time, seed)
    return [partial(fit, runs) for fit in (ea.quasi_stationary_exponents, ea.moment_ratio_crossing)]


def wide_quasi_stationary(system: System, *sizes: Any) -> list:
    return quasi_stationary(system, *sizes, count=7)


def decay(system: System, size: int, until: float, runs: int, seed: int) -> list:
    def experiment(lam: float, times: np.ndarray) -> Any:
        return system.decay(size, lam, times, runs, seed)

    middle = system.truth.get("critical", 2)
    bracket = middle * np.random.default_rng(seed).uniform([0.5, 1.3], [0.8, 2])
    return [partial(ea.find_critical_point, experiment, tuple(bracket), until=until)]


def wide_decay(system: System, size: int, step: float, until: float, runs: int, seed: int) -> list:
    """Nine values, of which the outer ones die out or level off early."""
    values = system.about_the_threshold(step, seed)[1] + step * np.sinh(np.arange(-4, 5) * 0.9)
    if system is DIRECTED:
        found = outside.directed_percolation(size, values, int(until), runs, seed)
    elif system is REBOP:
        found = outside.rebop_decay(size, values, int(until), runs, seed)
    else:
        found = system.decay(size, values, np.geomspace(1, until, 31), runs, seed)
    return [partial(ea.critical_point, found)]


def decay_collapse(system: System, size: int, until: float, runs: int, seed: int) -> list:
    """Three close values, and four pairs further out."""
    distances = np.array([0.01, 0.02, 0.04, 0.08])
    values = system.about_the_threshold(0.002, seed)
    values = np.r_[values[1] - distances, values, values[1] + distances]
    found = system.decay(size, values, np.geomspace(4, until, 25), runs, seed)
    return [partial(ea.collapse_decay, found, correction=1)]


def open_squares(system: System, sides: list[int], runs: int, seed: int) -> list:
    """A wide sweep of site percolation, for the static fits."""
    steps = np.linspace(-0.6, 0.6, 11) + np.random.default_rng(seed).uniform(-0.06, 0.06)
    found = {
        side: outside.percolation(side, system.truth["critical"] + steps * side**-0.75, runs, seed)
        for side in sides
    }
    spans = {side: ea.average(each["spans"]) for side, each in found.items()}

    def finite_size_scaling() -> Any:
        fit = ea.finite_size_scaling(found, "spans", ["largest"])
        return SimpleNamespace(**vars(fit), fractal_dimension=fit.exponent("largest"))

    def collapse() -> Any:
        fit = ea.collapse(spans, critical="free", y_exponent=0)
        return SimpleNamespace(**vars(fit), one_over_nu=fit.x_exponent)

    return [partial(finite_size_scaling), partial(collapse), partial(ea.crossing, spans)]


def final_sizes(system: System, runs: dict[int, int], seed: int) -> list:
    """Outbreaks on tori, for the recipe of the chapters on walkers and the other static fits."""
    found, steps = {}, np.array([-6, -4.5, -3.2, -2, -0.7, 0, 1.1, 2.2, 4])
    for side, count in runs.items():
        values = system.truth["critical"] * np.exp(steps * side**-0.75)
        options = {"initial": {"I": [0]}, "times": [1e6], "runs": count, "seed": 1000 * seed + side}
        end = ep.simulate(system.model, system.graph(side), {"lam": values}, **options)
        size = end["R"].isel(time=0) * side**2
        found[side] = xr.Dataset({"m1": size, "m2": size**2, "m3": size**3})

    def ratio(m1: Any, m2: Any, m3: Any) -> Any:
        return m2**2 / (m1 * m3)

    def finite_size_scaling() -> Any:
        fit = ea.finite_size_scaling(near, ratio, ["m1"])
        exponents = {"one_over_nu": fit.one_over_nu, "gamma_over_nu": fit.exponent("m1")}
        return SimpleNamespace(critical=fit.critical, **exponents)

    def collapse() -> Any:
        fit = ea.collapse(means, critical="free", correction=1)
        exponents = {"one_over_nu": fit.x_exponent, "gamma_over_nu": fit.y_exponent}
        return SimpleNamespace(critical=fit.critical, **exponents)

    def crossing() -> Any:
        ratios = {side: ea.average(*each.values(), combine=ratio) for side, each in found.items()}
        return ea.crossing(ratios)

    def power_law() -> Any:
        at = {side: mean[5] for side, mean in means.items()}
        return SimpleNamespace(gamma_over_nu=ea.power_law(at).exponent)

    near = {side: each.isel(lam=[3, 4, 6, 7]) for side, each in found.items()}
    means = {side: ea.average(each["m1"]) for side, each in found.items()}
    return [*map(partial, (finite_size_scaling, collapse, crossing, power_law))]


CASES = [
    partial(decay, RING, 2000, 500, 16),
    partial(decay, SQUARE, 160, 500, 16),
    partial(decay, LATENT_PLANE, 160, 500, 16),
    partial(decay, LATENT, 10**6, 100, 16),
    partial(wide_decay, SQUARE, 96, 0.01, 400, 16),
    partial(wide_decay, DIRECTED, 1500, 0.003, 1000, 20),
    *[partial(wide_decay, REBOP, 100_000, 0.015, 60, 16)] * bool(find_spec("rebop")),
    partial(decay_collapse, SQUARE, 96, 500, 20),
    partial(spreading, RING, 4000, 0.06, 300, 2000),
    partial(spreading, SQUARE, 1000, 0.008, 300, 8000),
    partial(spreading, IMMUNE, 1000, 0.08, 100, 1000),
    partial(spreading, LATENT, 10**7, 0.01, 100, 20_000),
    partial(spreading, TOWN, 50_000, 0.034, 70, 60_000),
    partial(wide_spreading, SQUARE, 1000, 0.02, 150, 3000),
    partial(quasi_stationary, RING, [8, 16, 32, 64], 0.06, 5000),
    partial(quasi_stationary, TRIANGULAR, [6, 9, 14, 21, 32], 0.02, 3000),
    partial(quasi_stationary, LATENT, [100, 200, 400, 800, 1600], 0.03, 3000),
    partial(wide_quasi_stationary, RING, [8, 16, 32, 64], 0.15, 3000),
    partial(final_sizes, IMMUNE, {12: 4000, 18: 3000, 27: 2000, 40: 1000, 60: 500}),
    partial(open_squares, SITES, [8, 16, 32, 64], 1000),
]


def distances(case: partial, seeds: Iterable[int]) -> dict[str, list[dict[str, float] | str]]:
    """By method and seed: each result's signed distance from the truth, or why there is none.

    A fit that warns has its distances too, and the key "warned".
    """
    found: dict[str, list[dict[str, float] | str]] = {}
    truth = case.args[0].truth
    for seed in seeds:
        with warnings.catch_warnings(action="ignore"):  # a rare false alarm of a short run
            analyses = case(seed)
        for analysis in analyses:
            trials = found.setdefault(analysis.func.__name__, [])
            try:
                with warnings.catch_warnings(record=True, action="always") as caught:
                    fit = analysis()
            except ea.InconclusiveError as refusal:
                trials.append(str(refusal))
                continue
            estimates = {name: getattr(fit, name, None) for name in truth}
            trial = {n: (x.value - truth[n]) / x.error for n, x in estimates.items() if x}
            warned = any(each.category is ea.FitWarning for each in caught)
            trials.append(trial | {"warned": 1.0} if warned else trial)
    return found


def summary(trials: list[dict[str, float] | str]) -> tuple[dict[str, tuple[float, float]], int]:
    """Each result's mean and root mean square distance; how many fits were refused or warned."""
    fits = [trial for trial in trials if isinstance(trial, dict)]
    names = dict.fromkeys(name for fit in fits for name in fit if name != "warned")
    z = {name: np.array([fit[name] for fit in fits]) for name in names}
    alarms = len(trials) - sum("warned" not in fit for fit in fits)
    return {name: (x.mean(), np.sqrt(np.mean(x**2))) for name, x in z.items()}, alarms


def main(seeds: str = "40", first: str = "1", *words: str) -> int:
    print("| method | data | mean, root mean square | refused or warned |")
    print("| --- | --- | --- | --- |")
    held = []
    for case in CASES:
        data = case.args[0].name + ", wide sweep" * case.func.__name__.startswith(("wide", "open"))
        if not all(word in f"{case.func.__name__} {data}" for word in words):
            continue
        for method, trials in distances(case, range(int(first), int(first) + int(seeds))).items():
            results, alarms = summary(trials)
            cells = []
            for name, (mean, rms) in results.items():
                held.append(abs(mean) < 0.7 and 0.7 < rms < 1.25)
                cells.append(f"`{name}` {mean:+.1f}, {rms:.2f}{'' if held[-1] else ' ★'}")
            print(f"| `{method}` | {data} | {'; '.join(cells)} | {alarms} |", flush=True)
    print(f"\n{sum(held)} of {len(held)} hold.")
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
