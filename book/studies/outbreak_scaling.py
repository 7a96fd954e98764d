"""The observables of Carvalho et al., and the recipe by which both chapters measure them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse, special

import epilib as ep
from epilib import analysis
from epilib.analysis import Estimate
from epilib.publishing import require_known

__all__ = ["observable", "percolation_ratio", "pooled", "regimes"]  # shown in the reference

PARAMETERS = {"mu_c": 0.5, "mu_r": 0.5}
REGIMES = {
    "fast_infected": {"d_s": 0.25, "d_i": 0.75},
    "equal": {"d_s": 0.5, "d_i": 0.5},
    "slow_infected": {"d_s": 0.75, "d_i": 0.25},
}
# What each profile changes in the sizes of the runs that both chapters use.
SHARED_SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "torus_runs": {12: 1500, 20: 1200, 32: 900, 52: 600},
        "slow_torus_runs": {12: 1500, 20: 1200, 32: 900, 52: 600},
        "free_runs": dict.fromkeys(REGIMES, 1500),
        "until": 96,
    },
    "standard": {},
    "full": {
        "torus_runs": {48: 24_000, 72: 16_000, 112: 12_000, 176: 6000, 288: 3600},
        "slow_torus_runs": {48: 24_000, 72: 16_000, 112: 12_000, 176: 6000, 288: 3600, 448: 1500},
        "free_runs": {"fast_infected": 12_000, "equal": 16_000, "slow_infected": 14_000},
        "until": 576,
    },
}

#: Susceptibles diffuse as t^(1/2), and an outbreak spreads nearly as t. The ratio of the two
#: lengths sets the slowest correction to a power law, both in L and in t.
CORRECTION = Estimate(0.5, 0.15)
#: W and U' follow the square of that ratio, t / L^2 ~ L^(z - 2). Fitting them with the slower
#: correction puts the threshold too high.
RATIO_CORRECTION = Estimate(0.87, 0.15)
# Systematic errors: about how far these exponents miss those of percolation on walkers with other
# rates. For the moments of an outbreak's size it is 0.03 for each order.
_SYSTEMATIC = {"gamma_on_tori": 0.03, "s": 0.03, "s2": 0.06, "R2": 0.06, "R3": 0.09}
_SYSTEMATIC |= {"one_over_nu": 0.03}
_PILOT_SHARE = 0.1  # of the runs, made again to find where to place them
_WIDTH = 0.8  # a step of this times L^(-3/4) in ln(density) changes the log-odds of U' by about 1
#: U' in percolation, from `percolation_ratio` with 2,400 batches. A quick value would not do, since
#: its noise moves all three thresholds together, by about as much as their own.
UNIVERSAL_RATIO = Estimate(0.9653, 0.0002)
#: The exponent of the number infected, for SIR in the plane. Only the second threshold uses it.
SIR_ETA = 0.5846
_EARLY_STEPS = 10  # steps; how many outbreaks die sooner does not depend on the side

# What each run contributes to an average, beside the variables of `ep.outbreaks`.
_SAMPLES: dict[str, Callable[[xr.Dataset], xr.DataArray]] = {
    "r": lambda runs: runs.removed / runs.walkers,
    "r2": lambda runs: (runs.removed / runs.walkers) ** 2,
    "r3": lambda runs: (runs.removed / runs.walkers) ** 3,
    # r, times the share of the two directions in which the outbreak wraps
    "winding": lambda runs: runs.removed * (runs.wraps / 2 + runs.wraps_both / 2) / runs.walkers,
    "r_duration": lambda runs: runs.removed / runs.walkers * runs.duration,
    "lasts": lambda runs: runs.duration > _EARLY_STEPS,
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
# For exponents, the outbreaks that end early are left out: they add noise, and a constant factor.
_POWERS = {name: OBSERVABLES[name] for name in ("U", "duration", "wrap_time")} | {
    "r": lambda r, lasts: r / lasts,
    "r2": lambda r2, lasts: r2 / lasts,
    "r3": lambda r3, lasts: r3 / lasts,
    "s": lambda mean_size, lasts: mean_size / lasts,
    "s2": lambda mean_square_size, lasts: mean_square_size / lasts,
}
# The odds of W, kept finite where every outbreak wraps. The slopes of ln W and of ln r would give
# 1/nu too, but with large corrections.
_SLOPES = {"W": lambda winding, r: winding / (1.001 * r - winding)}
Scan = dict[int, xr.Dataset]


def observable(name: str, runs: xr.Dataset, x: Any = None) -> analysis.Curve:
    """An observable of Carvalho et al., with errors, along a sweep of `epilib.outbreaks`.

    Parameters
    ----------
    name : str
        With r for the fraction of walkers that an outbreak removes, one of:

        - ``"P"``, the probability that a cluster wraps around the torus;
        - ``"chi"``, the mean size of the finite clusters;
        - ``"U"``, P times the clusters' mean square size over the square of their mean size;
        - ``"r"``, the mean of r;
        - ``"psi"`` and ``"U'"``, the ratios ``<r**2> / <r>**2`` and
          ``<r**2>**2 / (<r> <r**3>)``;
        - ``"W"``, the share of the two directions in which an outbreak wraps, weighted by r;
        - ``"duration"``, the mean duration, weighted by r;
        - ``"wrap_time"``, the mean time of wrapping, among the outbreaks that wrap.
    runs : xarray.Dataset
        The result of `epilib.outbreaks`.
    x : array_like, optional
        The abscissa of each point; by default, the swept values.

    Returns
    -------
    Curve
        The observable against `x`.

    Raises
    ------
    ValueError
        If the name is unknown.

    Examples
    --------
    >>> from epilib.studies.outbreak_scaling import observable
    >>> runs = ep.outbreaks(8, [3, 4], 0.5, 0.5, 0.5, 0.5, runs=20, seed=1)
    >>> observable("r", runs).x.tolist()
    [3.0, 4.0]
    """
    require_known("observable", name, OBSERVABLES)
    keys = inspect.signature(OBSERVABLES[name]).parameters
    samples = (_SAMPLES[key](runs) if key in _SAMPLES else runs[key] for key in keys)
    return analysis.average(*samples, x=x, combine=OBSERVABLES[name])


def _on_torus(
    rules: Mapping[str, float], seed: int, side: int, densities: np.ndarray, count: int
) -> xr.Dataset:
    """Outbreaks, labelled with the densities that their whole numbers of walkers give."""
    found = ep.outbreaks(side, densities, **rules, runs=count, seed=seed).assign(_SAMPLES)
    return found.assign_coords(density=found["walkers"].values / side**2)


def scan(rules: Mapping[str, float], runs: Mapping[int, int], seed: int) -> Scan:
    """Outbreaks about the crossing of W, searched for upward from the mean-field threshold."""
    lowest = rules["mu_r"] / rules["mu_c"]
    experiment = partial(_on_torus, rules, seed)
    return analysis.scan_transition(experiment, (lowest, 16 * lowest), OBSERVABLES["W"], runs=runs)


def _density_at_universal(ratio: analysis.Curve) -> float:
    """Where U' has its universal value, from a line through its log-odds against ln(density)."""
    slope, offset = np.polyfit(np.log(ratio.x), special.logit(ratio.y), 1)
    return float(np.exp((special.logit(UNIVERSAL_RATIO.value) - offset) / slope))


def on_tori(rules: Mapping[str, float], runs: Mapping[int, int], seed: int) -> Scan:
    """Outbreaks at three densities, about the one at which a large lattice has the universal U'.

    Every side covers the same stretch of the scaling function, so its curvature changes their
    slopes alike.
    """
    pilot_sides = list(runs)[:-1]
    pilot = scan(rules, {x: max(round(_PILOT_SHARE * runs[x]), 200) for x in pilot_sides}, seed)
    centre = _density_at_universal(observable("U'", pilot[pilot_sides[-1]]))
    tori = {}
    for side, count in runs.items():
        densities = centre * np.exp(_WIDTH * side**-0.75 * np.arange(-1, 2))
        tori[side] = _on_torus(rules, seed + 1, side, densities.round(4), count)
    return tori


def percolation_ratio(batches: int, seed: int, side: int = 32) -> Estimate:
    """U' for the cluster of a random node in bond percolation, whose threshold is exactly 1/2.

    Parameters
    ----------
    batches : int
        How many hundreds of lattices to draw.
    seed : int
        The seed.
    side : int, default 32
        The side of each torus.

    Returns
    -------
    Estimate
        The ratio ``<r**2>**2 / (<r> <r**3>)`` of the moments of the cluster's size r.
    """
    rng, nodes = np.random.default_rng(seed), np.arange(100 * side**2).reshape(-1, side, side)
    edges = np.hstack([[nodes.ravel(), np.roll(nodes, 1, axis).ravel()] for axis in (1, 2)])
    moments = []
    for _ in range(batches):  # of a hundred lattices each
        kept = edges[:, rng.random(edges.shape[1]) < 1 / 2]
        bonds = sparse.coo_array((np.ones(kept.shape[1]), tuple(kept)), (nodes.size,) * 2)
        sizes = np.bincount(sparse.csgraph.connected_components(bonds, directed=False)[1]) / side**2
        moments.append([np.sum(sizes**power) for power in (2, 3, 4)])
    return analysis.bootstrap(lambda m: OBSERVABLES["U'"](*m.mean(axis=0)), np.array(moments))


def _weighted_mean(first: Any, second: Any) -> Estimate:
    """Its error allows for whatever runs and assumptions the two share."""
    share = first.error**2 / (first.error**2 + second.error**2)
    return first + share * (second - first)


def steepening(tori: Scan) -> Any:
    """The slopes against ln(density), each lattice's taken where its own U' is the universal one.

    At the threshold a small lattice has a larger U' than a large one, and other slopes with it. At
    equal U' most of that correction is gone, and the threshold's error does not enter.
    """
    aligned = {}
    for side, runs in tori.items():
        own = _density_at_universal(observable("U'", runs))
        aligned[side] = runs.assign_coords(density=runs["density"] / own)
    fit = analysis.finite_size_scaling(
        aligned, OBSERVABLES["U'"], _SLOPES, critical=1, correction=RATIO_CORRECTION
    )
    return replace(fit, correction=None)


class Regime:
    """One set of rules, with its threshold from tori and, on other runs, from free space.

    Attributes
    ----------
    tori : dict of int to xarray.Dataset
        For each side, the outbreaks at three concentrations about the threshold.
    free : xarray.Dataset
        The time courses in free space, at the threshold from the tori and on either side of it.
    by_w, by_u : FiniteSizeScaling
        The fits of the crossing of W, and of where U' has its value in percolation.
    on_tori, in_free_space : Estimate
        The threshold from each of the two experiments.
    threshold : Estimate
        Their weighted mean.
    static, slopes : FiniteSizeScaling
        The observables at the threshold, and their slopes at equal U', against the side.
    exponents : dict of str to Estimate
        The exponents, by the names that `pooled` lists.
    """

    def __init__(self, tori: Scan, spread: Callable[[float], xr.Dataset]) -> None:
        self.tori = tori
        over_sides = partial(analysis.finite_size_scaling, tori, correction=RATIO_CORRECTION)
        self.by_w = over_sides(OBSERVABLES["W"])
        self.by_u = over_sides(OBSERVABLES["U'"], universal=UNIVERSAL_RATIO)
        self.on_tori = _weighted_mean(self.by_w.critical, self.by_u.critical)

        self.free = spread(self.on_tori.value)
        last_three_doublings = float(self.free["time"][-1]) / 8.1
        self._growth = partial(analysis.spreading_exponents, self.free, since=last_three_doublings)
        self.in_free_space: Any = self._growth(eta=SIR_ETA, correction=CORRECTION).critical
        self.threshold = _weighted_mean(self.on_tori, self.in_free_space)

        # The threshold from free space assumed eta, so it must not help to measure an exponent.
        static = over_sides(OBSERVABLES["U'"], _POWERS, critical=self.on_tori)
        self.static = replace(static, correction=CORRECTION)
        self.slopes = steepening(tori)
        fitted = self._exponents(CORRECTION)
        self.exponents = {name: x.widened(_SYSTEMATIC.get(name, 0)) for name, x in fitted.items()}
        # With an exact correction, what is left of an error is independent of the other regimes.
        exact = self._exponents(Estimate(CORRECTION.value))
        self._noise = {name: min(x.error, fitted[name].error) for name, x in exact.items()}

    def _exponents(self, correction: Estimate) -> dict[str, Estimate]:
        power = replace(self.static, correction=correction).exponent
        growth: Any = self._growth(critical=self.on_tori, correction=correction)
        return {
            "beta_over_nu": growth.delta * growth.z,  # survival against the distance reached
            "gamma_on_tori": power("r") + 2,
            "gamma_in_free_space": (growth.eta + 1) * growth.z,
            "one_over_nu": self.slopes.exponent("steepness", "steepness of W"),
            "z_on_tori": power("duration", "wrap_time"),
            "U": power("U"),
            "R2": power("r2") + 4,
            "R3": power("r3") + 6,
            "s": power("s"),
            "s2": power("s2"),
            "delta": growth.delta,
            "eta": growth.eta + 1,  # the removed are the infected, summed over time
            "z": growth.z,
        }


def times(last: int, per_doubling: int = 2) -> np.ndarray:
    """Whole steps up to `last`, evenly spaced in ln t."""
    halvings = np.arange(per_doubling * np.log2(last)) / per_doubling
    return np.unique(np.round(last / 2**halvings))


def in_free_space(
    rules: Mapping[str, float], runs: int, until: int, seed: int, centre: float
) -> xr.Dataset:
    """Time courses at the density `centre` and on either side, on a lattice that is not filled."""
    # Slow infected walkers settle later, but fast ones no sooner: their reactions set the pace.
    last = round(until * max(1, 0.5 / rules["d_i"]))
    step = 0.4 * last ** (-2 / 3)  # changes the last number infected by about half
    densities = (centre * (1 + step * np.arange(-1, 2))).round(4)
    options: dict[str, Any] = {"runs": runs, "seed": seed, "times": times(last), "until": last}
    return ep.outbreaks(until + 64, densities, **rules, **options)


def regimes(
    mu_c: float,
    mu_r: float,
    torus_runs: Mapping[int, int],
    slow_torus_runs: Mapping[int, int],
    free_runs: Mapping[str, int],
    until: int,
    seed: int,
) -> dict[str, Regime]:
    """The threshold and the exponents of outbreaks, in the three regimes of diffusion.

    The regimes are "fast_infected", "equal" and "slow_infected". The infected hop in them with
    probability 0.75, 0.5 and 0.25, and the susceptibles with 0.25, 0.5 and 0.75.

    Parameters
    ----------
    mu_c, mu_r : float
        The probabilities of contagion and of removal in a step.
    torus_runs : dict of int to int
        ``{side: runs}``, at each of three concentrations. Give four sides or more, each 1.5 to 2.5
        times the last, with 100 runs or more.
    slow_torus_runs : dict of int to int
        The same, for slow infected walkers.
    free_runs : dict of str to int
        For each regime, the runs in free space at each of three concentrations.
    until : int
        The last step in free space. Slow infected walkers get twice as long.
    seed : int
        The experiments use this seed and the next two.

    Returns
    -------
    dict of str to Regime
        The runs and the results of each regime.

    Raises
    ------
    InconclusiveError
        If the runs are too few, or no threshold lies below 16 times that of the mean field.
    """
    found = {}
    for name, hopping in REGIMES.items():
        rules = hopping | {"mu_c": mu_c, "mu_r": mu_r}
        runs = slow_torus_runs if name == "slow_infected" else torus_runs
        spread = partial(in_free_space, rules, free_runs[name], until, seed + 2)
        found[name] = Regime(on_tori(rules, runs, seed), spread)
    return found


def pooled(found: Mapping[str, Regime]) -> dict[str, Estimate]:
    """The weighted mean of each exponent over the regimes, which share their systematic errors.

    Parameters
    ----------
    found : dict of str to Regime
        The result of `regimes`.

    Returns
    -------
    dict of str to Estimate
        From free space: "delta", "eta" (of the number removed), "z", "beta_over_nu" and
        "gamma_in_free_space". From the tori: "one_over_nu", "gamma_on_tori", "z_on_tori", and the
        powers of the side in the ratio "U" and in the moments "s", "s2", "R2" and "R3". From both:
        "gamma_over_nu".
    """

    def mean(name: str) -> Estimate:
        estimates = [each.exponents[name] for each in found.values()]
        noise = [min(each._noise[name], each.exponents[name].error) for each in found.values()]
        return analysis.common_value(estimates, noise)

    means = {name: mean(name) for name in next(iter(found.values())).exponents}
    both = means["gamma_on_tori"], means["gamma_in_free_space"]  # they share their thresholds
    unshared = _SYSTEMATIC["gamma_on_tori"], 0
    return means | {"gamma_over_nu": analysis.common_value(both, unshared)}
