"""The observables of Carvalho et al., and the scans that both chapters on walkers analyse."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

import epilib as ep
from epilib import analysis

PARAMETERS = {"mu_c": 0.5, "mu_r": 0.5}
REGIMES = {
    "fast_infected": {"d_s": 0.25, "d_i": 0.75},
    "equal": {"d_s": 0.5, "d_i": 0.5},
    "slow_infected": {"d_s": 0.75, "d_i": 0.25},
}
# For each regime, the runs per density at each side.
SCANS = {
    "smoke": dict.fromkeys(REGIMES, {8: 600, 16: 500, 32: 400, 64: 200}),
    "standard": {
        "fast_infected": {16: 4000, 32: 4000, 64: 3000, 128: 1500, 256: 400},
        "equal": {16: 20_000, 32: 20_000, 64: 12_000, 128: 5500, 256: 1900},
        "slow_infected": {16: 4000, 32: 4000, 64: 3000, 128: 1400, 256: 400},
    },
    "full": {
        "fast_infected": {32: 30_000, 64: 20_000, 128: 10_000, 256: 4000, 512: 700},
        "equal": {32: 60_000, 64: 40_000, 128: 20_000, 256: 6000, 512: 1200},
        "slow_infected": {32: 20_000, 64: 15_000, 128: 8000, 256: 3000, 512: 600},
    },
}
LEVELS = (0.6, 0.7, 0.8)  # of W: near its value at the threshold, but where it is still steep

# What each run contributes to an average, beside the variables of `ep.outbreaks`.
_SAMPLES: dict[str, Callable[[xr.Dataset], xr.DataArray]] = {
    "r": lambda runs: runs.removed / runs.walkers,
    "r2": lambda runs: (runs.removed / runs.walkers) ** 2,
    "r3": lambda runs: (runs.removed / runs.walkers) ** 3,
    # r, times the share of the two directions in which the outbreak wraps
    "winding": lambda runs: runs.removed * (runs.wraps / 2 + runs.wraps_both / 2) / runs.walkers,
    "r_duration": lambda runs: runs.removed / runs.walkers * runs.duration,
    "time_if_wraps": lambda runs: runs.wrap_time.where(runs.wraps, 0),
}
# Each observable as a function of the means that its arguments name.
OBSERVABLES: dict[str, Callable[..., Any]] = {
    "P": lambda wraps: wraps,  # Eq. 5
    "chi": lambda mean_finite_size: mean_finite_size,  # Eqs. 6 and 7
    "U": lambda wraps, mean_square_size, mean_size: wraps * mean_square_size / mean_size**2,
    "U'": lambda r, r2, r3: r2**2 / (r * r3),  # Eq. 12, as are the next two; U is Eq. 8
    "r": lambda r: r,
    "psi": lambda r, r2: r2 / r**2,
    "W": lambda winding, r: winding / r,
    "duration": lambda r_duration, r: r_duration / r,  # as a removed walker sees it
    "wrap_time": lambda time_if_wraps, wraps: time_if_wraps / wraps,
}
Scan = dict[int, xr.Dataset]


def observable(name: str, runs: xr.Dataset, x: Any = None) -> analysis.Curve:
    """One of OBSERVABLES with errors, along a sweep of `ep.outbreaks` or against `x`."""
    keys = inspect.signature(OBSERVABLES[name]).parameters
    samples = (_SAMPLES[key](runs) if key in _SAMPLES else runs[key] for key in keys)
    return analysis.average(*samples, x=x, combine=OBSERVABLES[name])


def scan(rules: Mapping[str, float], runs: Mapping[int, int], seed: int) -> Scan:
    """Outbreaks across the rise of W, searched for upward from the mean-field threshold."""

    def experiment(side: int, densities: np.ndarray, count: int) -> xr.Dataset:
        found = ep.outbreaks(side, densities, **rules, runs=count, seed=seed).assign(_SAMPLES)
        return found.assign_coords(density=found["walkers"].values / side**2)

    lowest = rules["mu_r"] / rules["mu_c"]
    return analysis.scan_transition(experiment, (lowest, 16 * lowest), OBSERVABLES["W"], runs=runs)


class Scaling:
    """The finite-size scaling of a scan, by W and by U', and its results in the paper's terms."""

    def __init__(self, scan: Scan) -> None:
        self.by_w = analysis.finite_size_scaling(scan, OBSERVABLES["W"], OBSERVABLES, levels=LEVELS)
        self.by_u = analysis.finite_size_scaling(scan, OBSERVABLES["U'"])
        self.gap = self.by_w.critical - self.by_u.critical
        # The fits of W agree better. Those of U' show a bias that they may all share.
        self.threshold = self.by_w.critical.widened(self.gap.value / 2)
        self.beta_over_nu = -self.by_w.exponent("P")
        self.gamma_over_nu = self.by_w.exponent("r") + 2
        self.one_over_nu = self.by_w.one_over_nu
        self.z = self.by_w.exponent("duration", "wrap_time")
