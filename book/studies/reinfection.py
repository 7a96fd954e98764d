"""Walkers with partial immunity: the question with which Carvalho et al. end."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from epilib.analysis import Estimate
from epilib.analysis.experiments import SpreadingExponents
from epilib.plot import style
from epilib.plot.sliders import Slider, slider
from epilib.publishing import Claim

PARAMETERS = {"mu_c": 0.5, "mu_r": 0.5}
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "spread_until": 200,
        "spread_runs": {1: 3000, 0.5: 3000},
        "response_runs": {"one case": 3000, "full lattice": 20},
        "decay_side": 64,
        "decay_until": 300,
        "torus_runs": {16: 600, 24: 400, 36: 300, 54: 200},
        "small_torus_runs": {12: 600, 18: 400, 27: 300, 40: 200},
        "outbreak_until": 150,
    },
    "standard": {},
    "full": {
        "spread_until": 2000,
        "spread_runs": {1: 12_000, 0.5: 7000},
        "response_runs": {"one case": 12_000, "full lattice": 80},
        "decay_side": 200,
        "decay_until": 3000,
        "decay_runs": {1: 48, 0.75: 16, 0.5: 20, 0.25: 16},
        "torus_runs": {48: 3000, 72: 1500, 108: 800, 160: 400, 240: 200},
        "small_torus_runs": {36: 800, 54: 500, 80: 300, 120: 200},
        "outbreak_until": 1000,
        "outbreak_runs": 1600,
    },
}

# The exponents of dynamical and of directed percolation, in the plane.
_DYNAMICAL = {"delta": 0.0921, "z": 1.13}
_DIRECTED = {"delta": 0.45, "z": 1.77}


def _claim(name: str, statement: str, **options: Any) -> Claim:
    return Claim(f"reinfection.{name}", "This book", statement, kind="new", **options)


CLAIMS = [
    _claim(
        "endemic.full",
        r"With no immunity ($\sigma = 1$) the two lines meet: one case can spread, and a full "
        "lattice stays ill, above the same density.",
        cap=0.008,
        full_cap=0.006,
    ),
    _claim(
        "endemic.half",
        r"At $\sigma = 1/2$ the disease stays above this density: from one case among the "
        "recovered, and from a full lattice.",
        cap=0.025,
        full_cap=0.015,
    ),
    _claim(
        "endemic.class",
        r"The endemic transition departs from directed percolation. From one case and from a full "
        r"lattice, its effective $1/\nu_\parallel$ is lower than that of the contact process.",
    ),
    _claim(
        "outbreak.half",
        r"At $\sigma = 1/2$ a first outbreak spreads above this density: on tori, and in free "
        "space. Each method takes one number from the class of percolation.",
        cap=0.02,
        full_cap=0.015,
    ),
    _claim(
        "outbreak.class",
        r"At the threshold from the tori, $\delta$ and $z$ in free space are nearer to dynamical "
        "percolation than to directed percolation.",
    ),
    _claim(
        "ring",
        r"At $\sigma = 1/2$ the outbreak line lies below the endemic line, by either pair of "
        "methods.",
    ),
]


def like_percolation(growth: SpreadingExponents) -> tuple[bool, dict[str, Any]]:
    """Whether the exponents of outbreaks are as the claim on their class says, and the evidence."""
    found: dict[str, Any] = {"delta": growth.delta, "z": growth.z}
    nearer = [
        found[name].value + 3 * found[name].error < (_DYNAMICAL[name] + _DIRECTED[name]) / 2
        for name in _DIRECTED
    ]
    return all(nearer), {r"$\delta$": growth.delta, "$z$": growth.z}


def _largest(runs: xr.Dataset) -> xr.Dataset:
    return runs.isel(run=int(np.argmax(runs["activated"].values)))


def outbreak_shape(runs: xr.Dataset) -> dict[str, float]:
    """The last frame of the largest outbreak. "Inside" is the middle quarter of each axis."""
    run = _largest(runs).isel(time=-1)
    cases = run["infected_map"].values
    middle = slice(3 * len(cases) // 8, 5 * len(cases) // 8)
    return {
        "area": float(run["activated"]),
        "cases": float(cases.sum()),
        "infected inside": float(np.mean(cases[middle, middle] > 0)),
    }


def film(films: Mapping[float, xr.Dataset]) -> Slider:
    figure, axes = style.panels(len(films), height=2.9)
    largest = [_largest(runs) for runs in films.values()]
    colours = ListedColormap(["#F4F4F4", style.node_colours(["R"])["R"], style.STATES["I"]])

    def draw(time: float) -> None:
        for ax, density, run in zip(axes, films, largest, strict=True):
            ill = run["infected_map"].sel(time=time) > 0
            ax.clear()
            ax.imshow(np.where(ill, 2, run["activation_time"] <= time), colours, vmin=0, vmax=2)
            ax.set(xticks=[], yticks=[], title=rf"$\rho$ = {density:g}")
        style.letter(axes)

    times = largest[0]["time"].values
    return slider(figure, draw, times, "t = {:g}", start=len(times) - 1)


def response_figure(response: Mapping[str, Mapping[str, Mapping[int, Estimate]]]) -> Figure:
    """`response` holds the estimates by the model, the experiment and the time."""
    figure, axes = style.panels(2, sharey=True)
    looks = zip((style.VERMILION, style.BLUE), style.MARKERS, strict=False)
    for (name, by_way), (colour, marker) in zip(response.items(), looks, strict=True):
        for ax, (way, by_time) in zip(axes, by_way.items(), strict=True):
            first = min(by_time)
            scaled = [y / by_time[first].value * (first / t) ** 0.77 for t, y in by_time.items()]
            style.points(ax, list(by_time), scaled, c=colour, marker=marker, ls="-", label=name)
            ax.set(xscale="log", xlabel="time $t$, in the walkers' steps", title=way)
            style.plain_ticks(ax)
    axes[0].set_ylabel("response over $t^{0.77}$")
    axes[1].legend(loc="lower left")
    return figure


def phase_figure(outbreak: Mapping[float, Estimate], endemic: Mapping[float, Estimate]) -> Figure:
    figure, ax = style.panels(height=3.8)
    sigmas = sorted(endemic)
    lines = {
        "endemic line": ([endemic[sigma] for sigma in sigmas], style.VERMILION, "o"),
        "outbreak line": ([outbreak.get(s, endemic[s]) for s in sigmas], style.BLUE, "s"),
    }
    upper, lower = ([each.value for each in line] for line, _, _ in lines.values())
    top = 1.1 * max(upper)
    ax.set_facecolor(style.PHASES["absorbing"])
    ax.fill_between(sigmas, lower, upper, color=style.PHASES["bistable"])
    ax.fill_between(sigmas, upper, top, color=style.PHASES["active"])
    for label, (line, colour, marker) in lines.items():
        style.points(ax, sigmas, line, c=colour, marker=marker, ls="-", label=label, clip_on=False)
    places = {"no outbreak": (0.2, 0.12), "ring": (0.1, 0.48), "endemic": (0.6, 0.55)}
    for phase, place in places.items():
        ax.text(*place, phase, transform=ax.transAxes, ha="center")
    ax.set(xlim=(sigmas[0], 1), ylim=(1, top))
    ax.set(xlabel=r"reinfection $\sigma$", ylabel=r"walkers per node $\rho$")
    ax.legend(loc="upper right")
    return figure
