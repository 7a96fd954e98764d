"""How many neighbours bistability needs: the MVE model on random regular graphs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import epilib as ep
from epilib.analysis import Estimate, average
from epilib.plot import style
from epilib.publishing import Claim

__all__ = ["probe", "tricritical_sigma"]  # shown in the reference

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}

# `effort`, by degree, is the number of infected nodes times the time for which they are watched,
# at each probed density. `large` is the number of nodes in the direct tests.
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "nodes": 4_000,
        "effort": {3: 5e5, 4: 5e5, 20: 5e5},
        "large": 10_000,
        "runs": 2,
        "decisive": False,
    },
    "standard": {
        "nodes": 30_000,
        "effort": {3: 6e6, 4: 8e6, 5: 2.5e6, 7: 2e6, 10: 2e6, 20: 3e6},
        "large": 100_000,
        "runs": 2,
        "decisive": True,
    },
    "full": {
        "nodes": 60_000,
        "effort": {3: 3e7, 4: 3e7} | dict.fromkeys((5, 7, 10, 20), 1.5e7),
        "large": 100_000,
        "runs": 3,
        "decisive": True,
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
        tolerance=0.001,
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
        "measured window is open, and inside it long runs remember their start, while the lattice "
        "is losing even a large one.",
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


def probe(
    graph: Any,
    params: Mapping[str, float],
    guide: xr.Dataset,
    density: float,
    *,
    settle: float,
    effort: float,
    seed: int,
) -> xr.DataArray:
    """Short runs of the vaccine model, which tell whether a density grows or shrinks.

    They are made 2% to either side of the lambda at which a theory has that density steady.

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

    Returns
    -------
    xarray.DataArray
        The infected density over `run`, `lam` and `time`: one probe for `steady_branch`.
    """
    lam, vaccinated = (np.interp(density, guide["density"], guide[name]) for name in ("lam", "V"))
    return ep.simulate(
        ep.models.mve,
        graph,
        {**params, "lam": lam * np.array([0.98, 1.02])},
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
