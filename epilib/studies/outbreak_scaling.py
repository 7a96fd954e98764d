"""The observables of Carvalho et al., and thresholds and exponents from their growth with L.

Sizes are compared at equal values of the scale-free ratio W, not at equal density, which keeps the
error of the threshold out of the exponents. Each result is the mean over several equally reasonable
analyses. Its error joins the bootstrap error of that mean with the scatter between them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epilib import analysis
from epilib.analysis import Curve, Estimate
from epilib.studies.outbreak_scans import Scan, log_odds, winding_mass

LEVELS = (0.6, 0.7, 0.8)  # of W: near its value at the threshold, but where it is still steep
_CORRECTIONS = (1, 0.5)  # powers of 1/L; the same for every observable
_BLOCKS = 100

# What each run contributes to an average.
_SAMPLES: dict[str, Callable[[xr.Dataset], xr.DataArray]] = {
    "wraps": lambda runs: runs["wraps"],
    "s": lambda runs: runs["mean_size"],
    "s2": lambda runs: runs["mean_square_size"],
    "finite": lambda runs: runs["mean_finite_size"],
    "r": lambda runs: runs["removed"] / runs["walkers"],
    "r2": lambda runs: (runs["removed"] / runs["walkers"]) ** 2,
    "r3": lambda runs: (runs["removed"] / runs["walkers"]) ** 3,
    "winding": lambda runs: winding_mass(runs) / runs["walkers"],
    "r_duration": lambda runs: runs["removed"] / runs["walkers"] * runs["duration"],
    "wrap_time": lambda runs: runs["wrap_time"].where(runs["wraps"], 0),
}
# Each observable as the averages that it needs and a function of them.
OBSERVABLES: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "P": (("wraps",), lambda wraps: wraps),  # Eq. 5
    "chi": (("finite",), lambda finite: finite),  # Eqs. 6 and 7
    "U": (("wraps", "s2", "s"), lambda wraps, s2, s: wraps * s2 / s**2),  # Eq. 8
    "U'": (("r", "r2", "r3"), lambda r, r2, r3: r2**2 / (r * r3)),  # Eq. 12, as are the next two
    "r": (("r",), lambda r: r),
    "psi": (("r", "r2"), lambda r, r2: r2 / r**2),
    "W": (("winding", "r"), np.divide),
    "duration": (("r_duration", "r"), np.divide),  # as a removed walker sees it
    "wrap_time": (("wrap_time", "wraps"), np.divide),
}
_SCALING = ("P", "psi", "r", "chi", "duration", "wrap_time")


def observable(name: str, runs: xr.Dataset, x: Any = None) -> Curve:
    """One of OBSERVABLES with errors, along a sweep of `ep.outbreaks` or against `x`."""
    averages, combine = OBSERVABLES[name]
    return analysis.average(*(_SAMPLES[key](runs) for key in averages), x=x, combine=combine)


@dataclass(frozen=True)
class Scaling:
    threshold_from_w: Estimate
    threshold_from_u: Estimate  # from U', which needs no clusters
    beta_over_nu: Estimate  # from P
    gamma_over_nu: Estimate  # from r
    one_over_nu: Estimate
    beta_over_nu_from_psi: Estimate
    gamma_over_nu_from_chi: Estimate
    z: Estimate
    # Against L at the middle level of W: the observables that scale, and the `steepness` of W.
    curves: dict[str, Curve]

    @property
    def threshold(self) -> Estimate:
        """That of W, whose fits agree better. The other shows a bias that they may all share."""
        gap = self.threshold_from_w.value - self.threshold_from_u.value
        return self.threshold_from_w.widened(gap / 2)


def finite_size_scaling(scan: Scan) -> Scaling:
    sides = np.array(list(scan), float)
    weights = np.sqrt([runs.sizes["run"] for runs in scan.values()])
    log_densities = [np.log(runs["walkers"].values / side**2) for side, runs in scan.items()]
    blocks = [block_means(_samples(runs)) for runs in scan.values()]
    drawn = (*_SCALING, "steepness")

    def at_levels(*ensembles: np.ndarray) -> dict[str, np.ndarray]:
        rows = [_at_levels(x, b.mean(0)) for x, b in zip(log_densities, ensembles, strict=True)]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def summary(*ensembles: np.ndarray) -> list[Any]:
        logs = at_levels(*ensembles)
        middle = np.exp([logs[name][:, len(LEVELS) // 2] for name in drawn])
        return [*map(np.mean, _analyses(sides, logs, weights).values()), *middle.ravel()]

    found = iter(analysis.bootstrap(summary, *blocks, replicas=200))
    results = {
        name: next(found).widened(np.std(variants))
        for name, variants in _analyses(sides, at_levels(*blocks), weights).items()
    }
    curves = {}
    for name in drawn:
        points = [next(found) for _ in sides]
        curves[name] = Curve(sides, [p.value for p in points], [p.error for p in points])
    from_u = _threshold_from_u(sides, weights, log_densities, blocks)
    return Scaling(**results, threshold_from_u=from_u, curves=curves)


def _threshold_from_u(
    sides: np.ndarray,
    weights: np.ndarray,
    log_densities: list[np.ndarray],
    blocks: list[np.ndarray],
) -> Estimate:
    """The same extrapolations, at the three levels that quarter the range of U' on all lattices."""
    averages, combine = OBSERVABLES["U'"]
    rows = [list(_SAMPLES).index(key) for key in averages]

    def thresholds(*ensembles: np.ndarray) -> np.ndarray:
        odds = np.array([log_odds(combine(*each.mean(0)[rows]), 1) for each in ensembles])
        levels = np.linspace(odds[:, 0].max(), odds[:, -1].min(), 5)[1:-1]
        parabolas = [np.polyfit(x, y, 2) for x, y in zip(odds, log_densities, strict=True)]
        density = np.array([np.polyval(parabola, levels) for parabola in parabolas])
        flatness = np.array([np.polyval(np.polyder(parabola), levels) for parabola in parabolas])
        return np.exp(_limits(sides, density, -np.log(abs(flatness)), weights))

    mean = analysis.bootstrap(lambda *drawn: thresholds(*drawn).mean(), *blocks, replicas=200)
    return mean.widened(np.std(thresholds(*blocks)))


def block_means(runs: np.ndarray) -> np.ndarray:
    """Means over blocks of the first axis, which are quicker to resample than single runs."""
    return np.array([block.mean(0) for block in np.array_split(runs, _BLOCKS)])


def _samples(runs: xr.Dataset) -> np.ndarray:
    """Over run, sample and density."""
    return np.stack([sample(runs).transpose("run", ...) for sample in _SAMPLES.values()], axis=1)


def _at_levels(log_density: np.ndarray, table: np.ndarray) -> dict[str, np.ndarray]:
    """Logarithms at each of LEVELS, from parabolas in the log-odds of W."""
    means = dict(zip(_SAMPLES, table, strict=True))
    odds, levels = log_odds(means["winding"], means["r"]), log_odds(np.array(LEVELS), 1)
    parabola = np.linalg.pinv(np.vander(odds, 3))
    interpolation = np.vander(levels, 3) @ parabola
    logs = {"density": interpolation @ log_density}
    for name in _SCALING:
        averages, combine = OBSERVABLES[name]
        logs[name] = interpolation @ np.log(combine(*(means[key] for key in averages)))
    bend, slope, _ = parabola @ log_density
    logs["steepness"] = -np.log(abs(2 * bend * levels + slope))
    return logs


def _first_coefficient(columns: list[np.ndarray], y: np.ndarray, weights: np.ndarray) -> Any:
    return np.linalg.pinv(np.column_stack(columns) * weights[:, None])[0] * weights @ y


def _plain_power(sides: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return _first_coefficient([np.log(sides), sides**0], y, weights * (sides > sides[0]))


def _limits(
    sides: np.ndarray, density: np.ndarray, steepness: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Four extrapolations of ln(density) at each level of a ratio, over fit and level.

    The density closes in on the threshold as fast as the ratio's curves steepen.
    """
    # The floor only keeps the fits finite when there are very few runs.
    width = sides ** -max(_plain_power(sides, steepness, weights).mean(), 0.25)
    return np.array(
        [
            _first_coefficient([sides**0, width, *more], density, weights / width * kept)
            for more, kept in [
                ([], sides > sides[0]),
                ([], sides > sides[1]),
                ([width / sides], True),
                ([width / np.sqrt(sides)], True),
            ]
        ]
    )


def _analyses(
    sides: np.ndarray, logs: Mapping[str, np.ndarray], weights: np.ndarray
) -> dict[str, np.ndarray]:
    """What each analysis finds for each result. `logs` are over side and level."""

    def powers(name: str) -> np.ndarray:
        corrected = [
            _first_coefficient([np.log(sides), sides**0, sides**-omega], logs[name], weights)
            for omega in _CORRECTIONS
        ]
        return np.append(_plain_power(sides, logs[name], weights), corrected)

    limits = _limits(sides, logs["density"], logs["steepness"], weights)
    # How fast it closes in on each of those limits gives 1/nu a second time.
    distances = np.log(abs(limits.mean(axis=1) - logs["density"][:, :1]))
    approach = -_plain_power(sides, distances, weights)
    return {
        "threshold_from_w": np.exp(limits),
        "beta_over_nu": -powers("P"),
        "gamma_over_nu": powers("r") + 2,
        "one_over_nu": np.append(powers("steepness"), approach),
        "beta_over_nu_from_psi": powers("psi"),
        "gamma_over_nu_from_chi": powers("chi"),
        "z": np.append(powers("duration"), powers("wrap_time")),
    }
