"""How many neighbours bistability needs: the MVE model on random regular graphs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from matplotlib.figure import Figure
from scipy import optimize

import epilib as ep
from epilib.analysis import Estimate, InconclusiveError, average
from epilib.plot import style
from epilib.publishing import Claim

__all__ = ["pair_branch", "probe", "tricritical_sigma"]  # shown in the reference

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}

SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "nodes": 4_000,
        "probe_runs": {3: 50, 4: 70, 20: 230},
        "onset_runs": {4: 70, 20: 230},
        "trial_runs": 400,
        "large_nodes": 10_000,
        "single_runs": 5_000,
    },
    "standard": {},
    "full": {
        "nodes": 60_000,
        "probe_runs": {3: 160, 4: 300, 5: 150, 7: 160, 10: 200, 20: 300},
        "onset_runs": {4: 300, 20: 400},
        # The same effort as in `standard`: the wrong guide, and not noise, limits this test.
        "trial_runs": 200,
        "long_runs": 3,
        "rare_runs": 72,
    },
}

CLAIMS = [
    Claim(
        "mve.neighbours.method",
        "This book",
        "Guided by a theory that is wrong there, drift measurements on the complete graph find "
        "the fold and the threshold of the mean field.",
        kind="new",
        self_check=True,
        cap=0.004,
        tolerance=0.001,  # the systematic error of the method
    ),
    Claim(
        "mve.neighbours.twenty",
        "This book",
        "With twenty neighbours, simulation and the pair approximation agree on both ends of the "
        "bistable window.",
        kind="new",
        cap=0.003,
        tolerance=0.001,  # the approximation is not exact at any degree
    ),
    Claim(
        "mve.neighbours.tricritical",
        "This book",
        "With twenty neighbours they also agree on the tricritical $\\sigma_T$.",
        kind="new",
        cap=0.03,
        depends=("gamma", "eta"),
    ),
    Claim(
        "mve.neighbours.narrowing",
        "This book",
        "In simulation and in the pair approximation alike, the window narrows with every fall in "
        "degree, and $\\sigma_T$ is higher with four neighbours than with twenty.",
        kind="new",
    ),
    Claim(
        "mve.neighbours.four",
        "This book",
        "Four neighbours suffice for bistability on a random graph, unlike on the lattice: the "
        "measured window is open, and inside it a large start persists and a small one fades, "
        "while the lattice is losing even the large one.",
        kind="new",
    ),
    Claim(
        "mve.neighbours.plane",
        "This book",
        "With the twenty nearest neighbours in the plane, the window is under a quarter of the "
        "random graph's. At its upper bound single cases multiply, and a rare disease takes over.",
        kind="new",
    ),
    Claim(
        "mve.neighbours.pairs_miss_threshold",
        "This book",
        "With four neighbours the pair approximation puts $\\lambda_c$ too high: the measured "
        "threshold is lower, and between the two a rare disease grows.",
        kind="new",
    ),
    Claim(
        "mve.neighbours.pairs_invent_jump",
        "This book",
        "With three neighbours the pair approximation predicts a jump that does not happen: that "
        "density needs a larger $\\lambda$, and long runs sink far below it.",
        kind="new",
    ),
]
COUNTERPARTS: dict[str, str] = {}

#: Where the drift is probed: along the whole branch, or only where it leaves the axis.
WHOLE_BRANCH = (0.003, 0.007, 0.03, 0.07, 0.13, 0.2, 0.3, 0.4)
ONSET = (0.003, 0.007, 0.05, 0.12, 0.22)
#: The densities at which a measured branch is shown.
SHOWN = np.linspace(0, 0.44, 23)


def pair_branch(pairs: Any, params: Mapping[str, float]) -> xr.Dataset:
    """The pair approximation's branch of steady states, up to a density of one half.

    This is the first part of ``pairs.branch("lam", at=params)``. That call takes far longer, since
    it follows the branch to very large lambda and tests the stability of every state.

    Parameters
    ----------
    pairs : Theory
        The result of `pair_approximation` for `epilib.models.mve`.
    params : dict
        The values of its parameters. Any `lam` among them is ignored.

    Returns
    -------
    xarray.Dataset
        `lam` and `V` along a rising `density`: a guide for `probe` and for `steady_branch`.

    Raises
    ------
    InconclusiveError
        If no steady state is found at one of the densities.
    """
    unknowns = ["lam", "S", "P_SV", "P_SI", "P_VI"]
    fixed = {name: value for name, value in params.items() if name != "lam"}
    # The equation for V follows from those for S and I.
    equations = [rate for name, rate in pairs.equations.items() if name != "V"]
    rates = sp.lambdify([*unknowns, "I", "V", "P_SS", "P_VV", "P_II", *fixed], equations)

    def imbalance(logarithms: np.ndarray, rho: float) -> np.ndarray:
        lam, s, sv, si, vi = np.exp(logarithms)
        v = 1 - rho - s
        like_pairs = s - sv - si, v - sv - vi, rho - si - vi
        return np.array(rates(lam, s, sv, si, vi, rho, v, *like_pairs, *fixed.values())) / rho

    densities = np.r_[np.geomspace(1e-3, 0.016, 5), np.linspace(0.025, 0.5, 39)]
    threshold = pairs.threshold("lam", at=fixed)
    guess = np.log([threshold, *densities[0] * np.array([0.5, 0.4, 0.1, 0.7])])
    rows = [(0.0, threshold, 1.0)]
    for rho in densities:
        solution = optimize.root(imbalance, guess, args=(rho,))
        if not solution.success:
            raise InconclusiveError(f"found no steady state with the density {rho:g}")
        guess = solution.x
        lam, susceptible = np.exp(guess[:2])
        rows.append((rho, lam, 1 - rho - susceptible))
    columns = zip(("density", "lam", "V"), np.transpose(rows), strict=True)
    return xr.Dataset({name: ("point", column) for name, column in columns})


def probe(
    graph: Any,
    params: Mapping[str, float],
    guide: xr.Dataset,
    density: float,
    *,
    settle: float,
    effort: float,
    seed: int,
    distance: float = 0.02,
) -> xr.DataArray:
    """Short runs of the vaccine model, which tell whether a density grows or shrinks.

    They are made to either side of the lambda at which a theory has that density steady.

    Parameters
    ----------
    graph : Graph
        The population.
    params : dict
        The parameters of `epilib.models.mve`. Any `lam` among them is replaced.
    guide : xarray.Dataset
        The theory's branch of steady states, with `lam` and `V` along a rising `density`.
    density : float
        The infected fraction at the start.
    settle : float
        The time by which neighbours have become correlated. The runs are observed from then until
        four times as late.
    effort : float
        The observed time, summed over the infected nodes of all runs at one lambda. It sets the
        number of runs, which is at least 4.
    seed : int
        The seed of the runs.
    distance : float, default 0.02
        How far to either side the runs are made, as a fraction of that lambda.

    Returns
    -------
    xarray.DataArray
        The infected density over `run`, `lam` and `time`: one probe for `steady_branch`.
    """
    lam, vaccinated = (np.interp(density, guide["density"], guide[name]) for name in ("lam", "V"))
    return ep.simulate(
        ep.models.mve,
        graph,
        {**params, "lam": lam * np.array([1 - distance, 1 + distance])},
        initial={"I": density, "V": vaccinated},
        times=settle * np.linspace(1, 4, 7),
        runs=max(4, round(effort / (3 * settle * density * len(graph)))),
        seed=seed,
    )["I"]


def tricritical_sigma(slopes: Mapping[float, Estimate]) -> Estimate:
    """The sigma at which the branch's slope vanishes, taking it to be linear in ln(1 - sigma).

    Parameters
    ----------
    slopes : dict of float to Estimate
        The slope of the steady branch at its onset, at exactly two values of sigma.

    Returns
    -------
    Estimate
        The tricritical sigma. Its error is infinite if the two slopes are too much alike.
    """
    (first, at_first), (second, at_second) = slopes.items()
    span, drop = math.log((1 - second) / (1 - first)), at_first.value - at_second.value
    share = at_first.value / drop
    error = math.hypot((1 - share) * at_first.error, share * at_second.error) / abs(drop)
    if abs(share) > 5:  # the two slopes are too much alike to extrapolate
        return Estimate(first, math.inf)
    return 1 - (1 - first) * math.e ** (span * Estimate(share, error))


def largest_gap(measured: Any, theory: xr.Dataset) -> float:
    """The largest distance in lambda between a `measured` branch and a theory's."""
    predicted = np.interp(measured.curve.x, theory["density"], theory["lam"])
    return float(abs(measured.curve.y - predicted).max())


def degree_figure(
    measured: Mapping[int, Any],
    tricritical: Mapping[int, Estimate],
    predicted: Mapping[int, Mapping[str, float]],
    limit: Mapping[str, float],
    sigma: float,
) -> Figure:
    """The window and the tricritical point against degree; `limit` is the mean field's."""
    figure, (left, right) = style.panels(2, height=3.3)
    degrees = list(predicted)
    pairs = {name: [each[name] for each in predicted.values()] for name in limit}
    left.fill_between(degrees, pairs["fold"], pairs["threshold"], color=style.PHASES["bistable"])
    for name, symbol, colour in (
        ("threshold", r"threshold $\lambda_c$", style.VERMILION),
        ("fold", r"fold $\lambda^*$", style.BLUE),
    ):
        left.plot(degrees, pairs[name], color=colour, linewidth=1.2)
        left.axhline(limit[name], **style.GUIDE)
        ends = [getattr(branch, name) for branch in measured.values()]
        style.points(left, list(measured), ends, c=colour, label=symbol)
    left.set_ylabel(r"transmissibility $\lambda$")
    left.legend(loc="upper left", bbox_to_anchor=(0, 0.94))

    right.fill_between(degrees, pairs["sigma"], 1, color=style.PHASES["bistable"])
    right.plot(degrees, pairs["sigma"], **style.THEORY, label="pair approximation")
    right.axhline(limit["sigma"], **style.GUIDE, label="mean field")
    right.axhline(sigma, color=style.GREY, linewidth=0.8, label=r"$\sigma$ of panel (a)")
    style.points(right, list(tricritical), list(tricritical.values()), c=style.GREEN)
    right.set(ylabel=r"tricritical effectiveness $\sigma_T$", ylim=(limit["sigma"] - 0.04, 1))
    right.legend(loc="center right")
    for ax in (left, right):
        ticks = [3, 4, 5, 7, 10, 14, 20]
        ax.set(xscale="log", xlabel="degree $k$")
        ax.set_xticks(ticks, map(str, ticks))
        ax.minorticks_off()
    return figure


def plane_figure(dense: xr.DataArray, growth: Mapping[float, Estimate], random: Any) -> Figure:
    """Both bounds in the plane, over the window of the `random` graph of the same degree."""
    figure, (left, right) = style.panels(2)
    left.axvspan(random.fold.value, random.threshold.value, color=style.PHASES["bistable"])
    random.plot(left, color=style.GREY, label="random graph")
    average(dense).plot(left, band=False, color=style.VERMILION, label="plane")
    left.axvline(max(growth), **style.GUIDE)
    left.legend(loc="upper right")
    style.points(right, list(growth), list(growth.values()), color=style.VERMILION)
    right.axhline(1, **style.GUIDE)
    right.set(xlabel=r"$\lambda$", ylabel="growth of cases as time doubles")
    right.locator_params("x", nbins=4)
    return figure


def direct_figure(
    inside: Mapping[str, xr.DataArray],
    rare: tuple[xr.DataArray, xr.DataArray],
    sinking: tuple[xr.DataArray, xr.DataArray],
) -> Figure:
    """Plain long runs. `rare` and `sinking` each hold the runs and the pair approximation."""
    figure, axes = style.panels(3, height=2.9)
    for ax, scale in zip(axes, ("log", "log", "linear"), strict=True):
        ax.set(xlabel="time $t$", yscale=scale)
    for label, runs in inside.items():
        average(runs).plot(axes[0], label=label)
    axes[0].set(title="$k$ = 4, in window", ylabel=r"infected density $\rho$", ylim=(2e-5, 1))
    axes[0].legend(loc="lower left", handlelength=1)
    for ax, (runs, theory), title in zip(
        axes[1:], (rare, sinking), ("$k$ = 4, rare disease", "$k$ = 3, the jump"), strict=True
    ):
        average(runs).plot(ax, color=style.VERMILION, label="simulation")
        ax.plot(theory.time, theory, **style.THEORY, label="pairs")
        ax.set_title(title)
        ax.legend(handlelength=1)
    axes[2].set_ylim(0, 0.5)
    return figure
