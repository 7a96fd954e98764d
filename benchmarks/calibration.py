"""Do the error bars hold? Each method runs with its defaults on models whose answers are known.

``python -m benchmarks.calibration [SEEDS [FIRST [WORD ...]]]`` prints, for each result, the mean
and the root mean square of its distances from the truth, in its own errors. WORDs choose cases.
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

import epilib as ep
from epilib import analysis as ea

SIS = ep.Model({"S + I -> I + I": "lam", "I -> S": 1})
SIR = ep.Model({"S + I -> I + I": "lam", "I -> R": 1})
SEIS = ep.Model({"S + I -> E + I": "lam", "E -> I": 2, "I -> S": 1})

# Directed percolation in one and two dimensions, dynamical percolation, and the mean field.
LINE = {"delta": 0.159464, "eta": 0.313686, "z": 1.580745, "beta_over_nu": 0.252072}
PLANE = {"delta": 0.4505, "eta": 0.2295, "z": 1.766, "beta_over_nu": 0.7955}
PLANE |= {"beta": 0.5834, "nu_parallel": 1.295}
OUTBREAKS = {"delta": 0.0921, "eta": 0.5844, "z": 1.13077}
OUTBREAKS |= {"gamma_over_nu": 43 / 24, "one_over_nu": 3 / 4}
MIXED = {"delta": 1.0, "eta": 0.0, "z": 0.5, "beta_over_nu": 0.5}  # sizes are numbers of nodes


@dataclass(frozen=True)
class System:
    name: str
    model: ep.Model
    graph: Callable[[int], Any]
    truth: dict[str, float]

    def about_the_threshold(self, step: float, seed: int) -> dict[str, np.ndarray]:
        """Three values as a rough search would leave them: the truth is not in the middle."""
        offset = np.random.default_rng(seed).uniform(-0.7, 0.7)
        return {"lam": self.truth["critical"] + step * (offset + np.array([-1, 0, 1]))}


RING = System("SIS, ring", SIS, partial(ep.lattice, dimension=1), LINE | {"critical": 3.29785})
SQUARE = System("SIS, square", SIS, ep.lattice, PLANE | {"critical": 1.64877})
TRIANGULAR = System(
    "SIS, triangular", SIS, partial(ep.lattice, neighbours=6), PLANE | {"critical": 1.54780}
)
IMMUNE = System("SIR, square", SIR, ep.lattice, OUTBREAKS | {"critical": 4.66571})
LATENT = System("SEIS, complete", SEIS, ep.complete_graph, MIXED | {"critical": 1.0})


def spreading(system: System, size: int, step: float, until: float, runs: int, seed: int) -> list:
    values, times = system.about_the_threshold(step, seed), np.geomspace(1, until, 31)
    found = ep.spreading(
        system.model, system.graph(size), values, times=times, runs=runs, seed=seed
    )
    return [partial(ea.spreading_exponents, found)]


def quasi_stationary(system: System, sizes: list[int], step: float, time: float, seed: int) -> list:
    values = system.about_the_threshold(step, seed)
    run = partial(ep.quasi_stationary, system.model, params=values, time=time, runs=8)
    found = {size: run(system.graph(size), seed=seed * 10**6 + size) for size in sizes}
    return [
        partial(fit, found) for fit in (ea.quasi_stationary_exponents, ea.moment_ratio_crossing)
    ]


def decay(system: System, size: int, until: float, runs: int, seed: int) -> list:
    def experiment(lam: float, times: np.ndarray) -> Any:
        setting = system.model, system.graph(size), {"lam": lam}
        return ep.simulate(*setting, initial={"I": 1.0}, times=times, runs=runs, seed=seed)["I"]

    bracket = system.truth["critical"] * np.random.default_rng(seed).uniform([0.5, 1.3], [0.8, 2])
    return [partial(ea.find_critical_point, experiment, tuple(bracket), until=until)]


def decay_collapse(system: System, size: int, until: float, runs: int, seed: int) -> list:
    """The recipe of the chapter on directed percolation."""
    distances = np.array([0.01, 0.02, 0.04, 0.08])
    values = system.about_the_threshold(0.002, seed)["lam"]
    values = np.r_[values[1] - distances, values, values[1] + distances]
    setting, times = (system.model, system.graph(size), {"lam": values}), np.geomspace(4, until, 25)
    found = ep.simulate(*setting, initial={"I": 1.0}, times=times, runs=runs, seed=seed)["I"]
    return [partial(ea.collapse_decay, found, correction=1)]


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
    partial(spreading, RING, 4000, 0.06, 300, 2000),
    partial(spreading, SQUARE, 1000, 0.008, 300, 8000),
    partial(spreading, IMMUNE, 1000, 0.08, 100, 1000),
    partial(spreading, LATENT, 10**7, 0.01, 100, 20_000),
    partial(quasi_stationary, RING, [8, 16, 32, 64], 0.06, 5000),
    partial(quasi_stationary, TRIANGULAR, [6, 9, 14, 21, 32], 0.02, 3000),
    partial(quasi_stationary, LATENT, [100, 200, 400, 800, 1600], 0.03, 3000),
    partial(decay, RING, 2000, 500, 16),
    partial(decay, SQUARE, 96, 400, 16),
    partial(decay, LATENT, 10**6, 100, 16),
    partial(decay_collapse, SQUARE, 96, 500, 20),
    partial(final_sizes, IMMUNE, {12: 4000, 18: 3000, 27: 2000, 40: 1000, 60: 500}),
]


def distances(case: partial, seeds: Iterable[int]) -> dict[tuple[str, str], list[float]]:
    """By method and result, the signed distance from the truth for each seed; NaN if refused."""
    found: dict[tuple[str, str], list[float]] = {}
    truth = case.args[0].truth
    for seed in seeds:
        with warnings.catch_warnings(action="ignore"):  # a rare false alarm of a short run
            analyses = case(seed)
        for analysis in analyses:
            method = analysis.func.__name__
            try:
                fit = analysis()
            except ValueError:
                found.setdefault((method, "critical"), []).append(np.nan)
                continue
            for name in truth:
                if (estimate := getattr(fit, name, None)) is not None:
                    distance = (estimate.value - truth[name]) / estimate.error
                    decided = np.isfinite(estimate.error)
                    found.setdefault((method, name), []).append(distance if decided else np.nan)
    return found


def main(seeds: str = "40", first: str = "1", *words: str) -> int:
    print("| method | model | result | mean | root mean square | refused | holds |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    all_hold = True
    for case in CASES:
        system = case.args[0].name
        if not all(word in f"{case.func.__name__} {system}" for word in words):
            continue
        for (method, name), z in distances(
            case, range(int(first), int(first) + int(seeds))
        ).items():
            mean, rms = np.nanmean(z), np.sqrt(np.nanmean(np.square(z)))
            all_hold &= (holds := bool(abs(mean) < 0.7 and 0.7 < rms < 1.25))
            cells = method, system, name, f"{mean:+.2f}", f"{rms:.2f}", np.isnan(z).sum()
            print("|", " | ".join(map(str, cells)), "| yes |" if holds else "| NO |", flush=True)
    return int(not all_hold)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
