"""How many neighbours bistability needs: the MVE model on random regular graphs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import CubicSpline

import epilib as ep
from epilib.analysis import Curve, Estimate, bootstrap
from epilib.publishing import Claim
from epilib.studies import style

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
        "effort": {3: 2e7, 4: 2e7, 5: 1e7, 7: 8e6, 10: 8e6, 20: 8e6},
        "large": 100_000,
        "runs": 2,
        "decisive": True,
    },
    "full": {
        "nodes": 60_000,
        "effort": {3: 6e7, 4: 6e7} | dict.fromkeys((5, 6, 8, 10, 14, 20), 2e7),
        "large": 200_000,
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
        "degree, and $\\sigma_T$ is higher with three neighbours than with twenty.",
        kind="new",
    ),
    Claim(
        "mve.neighbours.four",
        "This book",
        "Four neighbours suffice for bistability on a random graph, unlike on the lattice: the "
        "measured window is open, and inside it long runs remember their start.",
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

_BEND = 0.3  # the density on whose scale the alternative form of the fit bends
_GRID = np.linspace(0, 0.44, 221)
_SHOWN = 10  # every so many points of the grid get an error bar


class Branch(NamedTuple):
    """A measured curve of steady states, lambda against rho, stable or not."""

    threshold: Estimate
    fold: Estimate  # the least lambda on the curve
    window: Estimate
    lean: Estimate  # d ln(lambda) / d rho at rho = 0: negative if the transition is a jump
    curve: Curve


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
    """Short runs from `density`, 2% to either side of the lambda at which `guide` has it steady.

    They are observed from the time `settle`, by which neighbours have become correlated.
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


def _drift(runs: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The density and the growth rate at each lambda, from an array over run, lambda and time."""
    mean = runs.mean(axis=0) + 1e-12  # a small ensemble can die out altogether
    # A run adds to the growth in proportion to its density, so it is weighted by that.
    felt = (runs**2).mean(axis=0) / mean
    return felt.mean(axis=1), np.log(mean[:, -1] / mean[:, 0]) / np.ptp(times)


def balance(probes: Sequence[xr.DataArray], guide: xr.Dataset) -> Branch:
    """The curve on which the drift vanishes.

    The growth rate is fitted as ``(a0 + a1 rho) x - (q0 + q1 rho + q2 rho**2)``, where x is the
    relative distance of lambda from `guide`. The systematic error is the change on using
    ``rho / (1 + rho / _BEND)`` for rho, which lets the curve bend more sharply near zero.
    """
    # At a tricritical point the fold and the threshold are the same knot.
    knots, kept = np.unique(guide["density"].values.round(6), return_index=True)
    guess = CubicSpline(knots[knots < 0.7], guide.lam.values[kept][knots < 0.7])
    guessed, times = guess(_GRID), probes[0].time.values
    lams = np.concatenate([each.lam for each in probes])
    tables = [each.transpose("run", "lam", "time").values for each in probes]
    weights = np.concatenate([np.sqrt(table.sum(axis=(0, 2))) for table in tables])

    def fit(*tables: np.ndarray, bend: float = np.inf) -> np.ndarray:
        rho, growth = np.concatenate([_drift(table, times) for table in tables], axis=1)
        x = lams / guess(rho) - 1
        u, grid = (each / (1 + each / bend) for each in (rho, _GRID))
        design = np.column_stack([x, x * u, -(u**0), -u, -(u**2)]) * weights[:, None]
        a, q = np.split(np.linalg.lstsq(design, growth * weights)[0], [2])
        lam = guessed * (1 + polyval(grid, q) / polyval(grid, a))
        fold = lam[rho.max() >= _GRID].min()
        lean = (lam[1] / lam[0] - 1) / _GRID[1]
        return np.array([lam[0], fold, lam[0] - fold, lean, *lam[::_SHOWN]])

    found = bootstrap(fit, *tables, replicas=150)
    others = fit(*tables, bend=_BEND)
    threshold, fold, window, lean, *lam = (
        each.widened(each.value - other) for each, other in zip(found, others, strict=True)
    )
    curve = Curve(_GRID[::_SHOWN], [each.value for each in lam], [each.error for each in lam])
    return Branch(threshold, fold, window, lean, curve)


def upright(leans: Mapping[float, Estimate]) -> Estimate:
    """The sigma at which the lean vanishes, taking it to be linear in ln(1 - sigma) between two."""
    (first, at_first), (second, at_second) = leans.items()
    span, drop = math.log((1 - second) / (1 - first)), at_first.value - at_second.value
    share = at_first.value / drop
    error = math.hypot((1 - share) * at_first.error, share * at_second.error) / abs(drop)
    if abs(share) > 5:  # the two leans are too much alike to extrapolate
        return Estimate(first, math.inf)
    return 1 - (1 - first) * math.e ** (span * Estimate(share, error))


def branches_figure(measured: Mapping[int, Branch], guides: Mapping[int, xr.Dataset]) -> Figure:
    """The measured steady states over the pair approximation's."""
    figure, axes = style.panels(3, height=2.9, sharey=True)
    for ax, degree in zip(axes, (3, 4, 20), strict=True):
        guide = guides[degree].where(guides[degree]["density"] < 0.47, drop=True)
        stable = guide["stable"].astype(bool)
        ax.plot(guide.lam, guide["density"].where(stable), **style.THEORY, label="pairs, stable")
        ax.plot(guide.lam, guide["density"].where(~stable), **style.UNSTABLE, label="unstable")
        curve = measured[degree].curve
        lams = [curve[i] for i in range(len(curve))]
        style.points(ax, lams, curve.x, c=style.VERMILION, ms=3, label="simulation")
        ax.set(title=f"$k$ = {degree}", xlabel=r"transmissibility $\lambda$")
    axes[0].set(ylabel=r"steady density $\rho$", ylim=(-0.01, 0.45))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def degree_figure(
    measured: Mapping[int, Branch],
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


def direct_figure(
    inside: Mapping[str, xr.DataArray],
    rare: tuple[xr.DataArray, xr.DataArray],
    sinking: tuple[xr.DataArray, xr.DataArray],
) -> Figure:
    """Plain long runs. `rare` and `sinking` each hold the runs and the pair approximation."""
    figure, axes = style.panels(3, height=2.9)
    for label, runs in inside.items():
        _course(axes[0], runs, label=label)
    axes[0].set(title="$k$ = 4, in window", ylabel=r"infected density $\rho$", ylim=(2e-5, 1))
    axes[0].legend(loc="lower left", handlelength=1)
    for ax, (runs, theory), title in zip(
        axes[1:], (rare, sinking), ("$k$ = 4, rare disease", "$k$ = 3, the jump"), strict=True
    ):
        _course(ax, runs, color=style.VERMILION, label="simulation")
        ax.plot(theory.time, theory, **style.THEORY, label="pairs")
        ax.set_title(title)
        ax.legend(handlelength=1)
    axes[2].set(yscale="linear", ylim=(0, 0.5))
    return figure


def _course(ax: Axes, runs: xr.DataArray, **options: Any) -> None:
    mean = runs.mean("run")
    error = runs.std("run", ddof=1) / runs.sizes["run"] ** 0.5
    style.band(ax, runs.time, mean.where(mean > 0), error, **options)
    ax.set(xlabel="time $t$", yscale="log")
