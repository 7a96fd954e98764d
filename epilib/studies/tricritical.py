"""The tricritical point of the vaccine model on the complete graph: Pires et al., Fig. 6."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
import xarray as xr

from epilib.analysis import Curve, Estimate, bootstrap, time_average
from epilib.publishing import Claim

#: simulate(nodes, runs, times, d_lam=0, d_sigma=0): runs from full infection, near the point.
Simulator = Callable[..., xr.Dataset]

PARAMETERS = {"gamma": 0.07, "eta": 0.1}

# The distances are fractions of lambda_T and of 1 - sigma_T. "lifetimes" maps nodes to runs.
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "decay": {"nodes": 50_000, "runs": 32, "times": np.geomspace(1, 2e3, 133)},
        "d_lam": {"nodes": 60_000, "runs": 16, "distances": 0.16 / 2 ** np.arange(4)},
        "d_sigma": {"nodes": 60_000, "runs": 16, "distances": 0.4 / 2 ** np.arange(0, 2, 0.5)},
        "lifetimes": {125: 64, 500: 32, 2_000: 32, 8_000: 32},
        "fan": {"nodes": 30_000, "runs": 4},
        "crossover": {"nodes": 30_000, "runs": 4, "distances": 0.32 / 2 ** np.arange(4)},
    },
    "standard": {
        "decay": {"nodes": 5_000_000, "runs": 64, "times": np.geomspace(1, 1e4, 161)},
        "d_lam": {"nodes": 2_000_000, "runs": 32, "distances": 0.16 / 2 ** np.r_[0:3:0.5, 3:7]},
        "d_sigma": {"nodes": 1_000_000, "runs": 32, "distances": 0.28 / 2 ** np.arange(0, 3, 0.5)},
        "lifetimes": {125: 4096, 500: 4096, 2_000: 4096, 8_000: 1024, 32_000: 256, 128_000: 64},
        "fan": {"nodes": 500_000, "runs": 7},
        "crossover": {"nodes": 500_000, "runs": 5, "distances": 0.32 / 2 ** np.arange(7)},
    },
    "full": {
        "decay": {"nodes": 75_000_000, "runs": 64, "times": np.geomspace(1, 2e4, 173)},
        "d_lam": {"nodes": 10_000_000, "runs": 32, "distances": 0.16 / 2 ** np.r_[0:3:0.5, 3:8]},
        "d_sigma": {"nodes": 6_000_000, "runs": 32, "distances": 0.28 / 2 ** np.r_[0:3.5:0.5]},
        "lifetimes": dict.fromkeys((125, 250, 500, 2_000), 65_536)
                     | {8_000: 16_384, 32_000: 6_144, 128_000: 1_024},
        "fan": {"nodes": 500_000, "runs": 14},
        "crossover": {"nodes": 500_000, "runs": 10, "distances": 0.32 / 2 ** np.arange(7)},
    },
}  # fmt: skip

_TABLE, _FIGURE = "Pires et al., Table II", "Pires et al., Fig. 6"
_HALF = sp.S.Half
# Against an exact value, three standard errors alone would fail one build in a few hundred.
_ONE_MORE_ERROR = 0.02

CLAIMS = [
    Claim("mve.tricritical.expected", _TABLE,
          r"Mean-field theory gives these $\delta$, $\beta$, $\nu_\parallel$, $\phi$, "
          r"$\nu_\perp$ and $z$.",
          published=[_HALF, _HALF, sp.S.One, _HALF, _HALF, sp.Integer(2)], depends=()),
    Claim("mve.tricritical.correction", "This book",
          r"At the tricritical point $\rho \propto t^{-1/2} (1 + k\,t^{-1/2})$. The normal form "
          r"and the integrated rate equations give the same $k$.", kind="new", tolerance=0.05),
    Claim("mve.tricritical.delta", _TABLE,
          r"At the tricritical point the density decays as $t^{-\delta}$.",
          published=Estimate(0.509, 0.013), cap=0.015, full_cap=0.005),
    Claim("mve.tricritical.beta", _TABLE,
          r"At $\sigma_T$ the density scales as $|\lambda - \lambda_T|^\beta$.",
          published=Estimate(0.50, 0.01), cap=0.02, full_cap=0.008),
    Claim("mve.tricritical.nu_parallel", _TABLE,
          r"At $\sigma_T$ time scales as $|\lambda - \lambda_T|^{-\nu_\parallel}$.",
          published=Estimate(1.01, 0.02), cap=0.04, full_cap=0.015),
    Claim("mve.tricritical.phi", _TABLE,
          r"The crossover lies at $\sigma_T - \sigma \propto (\lambda - \lambda_c)^\phi$.",
          published=Estimate(0.52, 0.02), cap=0.04, full_cap=0.015),
    Claim("mve.tricritical.nu_perp", _TABLE,
          r"The density scales as $L^{-\beta/\nu_\perp}$, where $L = N^{1/3}$.",
          published=Estimate(0.49, 0.03), cap=0.04, full_cap=0.015),
    Claim("mve.tricritical.z", _TABLE,
          r"The lifetime grows as $L^z$, where $L = N^{1/3}$.",
          published=Estimate(1.9, 0.2), cap=0.10, full_cap=0.03),
    Claim("mve.tricritical.relations", _TABLE,
          r"The exponents obey $\delta = \beta/\nu_\parallel$ and $z = \nu_\parallel/\nu_\perp$.",
          cap=0.1),
    Claim("mve.tricritical.lifetime_in_n", f"{_FIGURE}(c)",
          r"The lifetime at the tricritical point grows as $N^{2/3}$, not as $N^z$ with "
          r"$z \approx 2$; that exponent belongs to the length $L = N^{1/3}$.",
          published=Estimate(1.9, 0.2), cap=0.033, kind="corrected",
          tolerance=_ONE_MORE_ERROR),
    Claim("mve.tricritical.density_in_n", f"{_FIGURE}(c)",
          r"The density at the tricritical point falls as $N^{-1/3}$, not as "
          r"$N^{-\beta/\nu_\perp}$ with $\beta/\nu_\perp \approx 1$; that exponent belongs to "
          r"the length $L = N^{1/3}$.",
          published=Estimate(0.50, 0.02) / Estimate(0.49, 0.03), cap=0.025, kind="corrected",
          tolerance=_ONE_MORE_ERROR),
    Claim("mve.tricritical.collapse_sign", f"{_FIGURE}(b)",
          r"The curves collapse as $\rho\,t^{+\beta/\nu_\parallel}$, as the caption says, not as "
          r"$\rho\,t^{-\beta/\nu_\parallel}$, as the text says.",
          published=r"$\rho\,t^{-\beta/\nu_\parallel}$ collapses", kind="corrected"),
    Claim("mve.tricritical.crossover", f"{_FIGURE}(d)",
          r"Below $\sigma_T$ the slope of $\ln\rho$ against $\ln(\lambda - \lambda_c)$ passes "
          r"from near 1 to near 1/2, through the value 2/3 that marks the crossover.",
          published="from 1 to 1/2"),
]  # fmt: skip

COUNTERPARTS = {
    **{f"{_FIGURE}({panel})": "fig-tricritical-scaling" for panel in "abcd"},
    _TABLE: "sec-tricritical-exponents",
}


class Parting(NamedTuple):
    """When the decays at plus and minus each `distance` differ by a factor e, and their density."""

    distance: list[float]
    time: list[Estimate]
    density: list[Estimate]


def exponent(
    x: Iterable[Any], y: Iterable[Any], density: Iterable[Any], width: float = 1
) -> Estimate:
    """The power p in y = A x^p, extrapolated to zero density; x and y may hold estimates.

    Corrections to scaling are fitted as a power series in the density. Each term has a Gaussian
    prior `width` times as wide as that term of ln(1 + 3 density), so the error includes what the
    data leave open about the series.
    """
    (xs, x_error), (ys, y_error), (small, _) = map(_values_and_errors, (x, y, density))
    orders = np.arange(1, 21)
    series = width * (3 * small[:, None]) ** orders / orders
    design = np.column_stack([np.log(xs), np.ones(len(xs))])
    rough_power = np.polyfit(np.log(xs), np.log(ys), 1)[0]
    noise = np.hypot(y_error / ys, rough_power * x_error / xs)
    weighted = np.linalg.solve(np.diag(noise**2) + series @ series.T, design)
    covariance = np.linalg.inv(design.T @ weighted)
    return Estimate((covariance @ weighted.T @ np.log(ys))[0], covariance[0, 0] ** 0.5)


def fall_times(decay: xr.DataArray, steps: int = 10) -> tuple[np.ndarray, list[Estimate]]:
    """Equal steps in ln(density): the middle of each, and the time that the mean takes over it."""
    log_time = np.log(decay.time.values)
    levels = np.geomspace(0.3, 1.05 * float(decay.mean("run").min()), steps + 1)

    def durations(runs: np.ndarray) -> np.ndarray:
        depth = np.maximum.accumulate(-np.log(runs.mean(axis=0)))
        return np.diff(np.exp(np.interp(-np.log(levels), depth, log_time)))

    return np.sqrt(levels[1:] * levels[:-1]), bootstrap(durations, _rows(decay))


def parting(
    simulate: Simulator, name: str, unit: float, nodes: int, runs: int, distances: np.ndarray
) -> Parting:
    """Follow the decay on both sides of the point, at ever smaller distances in `name`.

    The parting times found so far say how long to run; a run that falls short is made longer.
    """
    found = Parting(list(unit * distances), [], [])
    until = 130.0
    for step, distance in enumerate(found.distance):
        if step > 1:
            recent = [time.value for time in found.time[-2:]]
            line = np.polyfit(np.log(found.distance[step - 2 : step]), np.log(recent), 1)
            until = 1.3 * float(np.exp(np.polyval(line, np.log(distance))))
        while True:
            times = np.geomspace(until / 20, until, 60)
            pair = simulate(nodes, runs, times, **{name: [-distance, distance]})["I"]
            sides = [_rows(pair.isel({name: side})) for side in range(2)]
            if _gap(*sides)[-1] > 1.05:
                break
            until *= 2

        def landmark(one: np.ndarray, other: np.ndarray, times: np.ndarray = times) -> list[Any]:
            time = np.interp(1, _gap(one, other), times)
            return [time, np.interp(time, times, np.sqrt(one.mean(axis=0) * other.mean(axis=0)))]

        time, density = bootstrap(landmark, *sides)
        found.time.append(time)
        found.density.append(density)
    return found


def lifetimes(by_size: Mapping[int, xr.Dataset]) -> tuple[list[Estimate], list[Estimate]]:
    """For each size, the mean lifetime, and the mean density over the middle of a run's life."""
    times, densities = [], []
    for runs in by_size.values():
        ends = runs.extinction_time.values
        midlife = [
            np.interp(end * np.linspace(0.2, 0.8, 13), runs.time.values, run).mean()
            for end, run in zip(ends, _rows(runs["I"]), strict=True)
        ]
        times.append(time_average(np.c_[ends]))
        densities.append(time_average(np.c_[midlife]))
    return times, densities


def crossover(
    simulate: Simulator, lam: float, sigma: float, nodes: int, runs: int, distances: np.ndarray
) -> dict[float, Curve]:
    """The steady density against d_lam, for three values of d_sigma."""
    d_sigma, d_lam = (1 - sigma) * np.array([0.05, 0.1, 0.2]), lam * distances
    steady = []
    for distance in d_lam:
        growth_time = 1 / ((1 - sigma) * distance)
        times = growth_time * np.linspace(3, 6, 50)
        late = simulate(nodes, runs, times, d_lam=distance, d_sigma=d_sigma)["I"]
        steady.append([time_average(late.sel(d_sigma=shift)) for shift in d_sigma])
    columns = zip(d_sigma, zip(*steady, strict=True), strict=True)
    return {shift: Curve(d_lam, *_values_and_errors(column)) for shift, column in columns}


def end_slopes(steady: Mapping[float, Curve]) -> tuple[Estimate, Estimate]:
    """The slope of ln(density) deepest in the critical region, and deepest in the tricritical."""

    def slope(curve: Curve, first: int, last: int) -> Estimate:
        ratio = curve[last] / curve[first]
        rise = Estimate(np.log(ratio.value), ratio.error / ratio.value)
        return rise / np.log(curve.x[last] / curve.x[first])

    return slope(steady[max(steady)], 0, 2), slope(steady[min(steady)], -3, -1)


def collapse_spread(fan: xr.DataArray, power: float, nu: float) -> float:
    """The largest over the smallest of density * t^`power`, among the curves above threshold.

    They are compared at the last value of t d_lam^`nu` that all of them reach.
    """
    above = fan.mean("run").sel(d_lam=fan.d_lam > 0)
    times = above.time.max() * (above.d_lam.min() / above.d_lam) ** nu
    heights = above.interp(time=times) * times**power
    return float(heights.max() / heights.min())


def _gap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.abs(np.log(one.mean(axis=0) / other.mean(axis=0))))


def _rows(runs: xr.DataArray) -> np.ndarray:
    return runs.transpose("run", "time").values


def _values_and_errors(numbers: Iterable[Any]) -> Any:
    return np.array([(float(x), getattr(x, "error", 0.0)) for x in numbers]).T
