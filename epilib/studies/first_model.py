"""From reactions to equations and simulations, on plain SIS."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
import xarray as xr
from matplotlib.figure import Figure

from epilib.model import Model
from epilib.publishing import Claim
from epilib.studies import style

_lam, _gamma, _rho = sympy.symbols("lam gamma rho")

PARAMETERS = {"lam": 2.0, "gamma": 1.0}
SIZES = {
    "smoke": {"small runs": 2_000, "large runs": 16, "side": 40, "sweep runs": 4},
    "standard": {"small runs": 40_000, "large runs": 64, "side": 70, "sweep runs": 8},
    "full": {"small runs": 200_000, "large runs": 256, "side": 140, "sweep runs": 16},
}
CLAIMS = [
    Claim(
        "sis.equation",
        "Tomé and de Oliveira, Eq. 4",
        "In a well-mixed population the infected density of SIS obeys the logistic equation.",
        published=_lam * _rho * (1 - _rho) - _gamma * _rho,
        depends=(),
    ),
    Claim(
        "sis.threshold",
        "Tomé and de Oliveira, Eq. 25",
        "With nobody vaccinated, the disease persists when infection outpaces recovery.",
        published=_gamma,
        depends=(),
    ),
    Claim(
        "sis.small_population",
        "This book",
        "Among 50 individuals, the simulated mean density is that of the master equation.",
        kind="new",
        cap=0.002,
    ),
    Claim(
        "sis.large_population",
        "This book",
        "Among 100,000, it is that of the mean-field equation, up to terms of order one over the "
        "initial number of cases.",
        kind="new",
        cap=0.002,
        tolerance=1 / 4000,
    ),
]


def diagram_figure(model: Model) -> Figure:
    figure, ax = style.panels(height=1.5)
    model.diagram(ax, style.state_colours(model.states))
    return figure


def courses_figure(
    small: xr.DataArray, large: xr.DataArray, exact: xr.DataArray, equation: xr.DataArray
) -> Figure:
    figure, axes = style.panels(2, sharey=True)
    for ax, runs, title in zip(axes, (small, large), ("$N = 50$", "$N = 100{,}000$"), strict=True):
        ax.plot(runs.time, runs[:8].T, color=style.GREY, linewidth=0.6, alpha=0.6)
        few = runs[:, ::4]
        error = few.std("run", ddof=1) / np.sqrt(few.sizes["run"])
        look = {"color": style.STATES["I"], "label": "mean of all runs", "zorder": 3}
        style.points(ax, few.time, few.mean("run"), error, **look)
        ax.plot(equation.time, equation, **style.THEORY, label="mean field")
        ax.set(xlabel="time $t$", title=title)
    axes[0].plot(exact.time, exact, color=style.BLUE, label="master equation")
    axes[0].set_ylabel(r"infected density $\rho$")
    axes[1].legend(*axes[0].get_legend_handles_labels(), loc="lower right")
    return figure


def graphs_figure(
    sweeps: Mapping[str, xr.DataArray], theory: Any, gamma: float, snapshot: xr.DataArray
) -> Figure:
    figure, (left, right) = style.panels(2, width_ratios=(3, 2))
    for (name, runs), colour, marker in zip(
        sweeps.items(), style.PALETTE, style.MARKERS, strict=False
    ):
        means = runs.mean("time")
        error = means.std("run", ddof=1) / np.sqrt(means.sizes["run"])
        look = {"color": colour, "marker": marker, "label": name}
        style.points(left, means.lam / gamma, means.mean("run"), error, **look)
    low, high = left.get_xlim()
    ratios = np.linspace(low, high, 200)
    branch = theory.branch("lam", at={"gamma": gamma})
    density = np.interp(ratios, branch["lam"] / gamma, branch["density"])
    left.plot(ratios, density, **style.THEORY, label="mean field")
    left.set(xlabel=r"$\lambda/\gamma$", ylabel=r"stationary density $\rho$")
    left.legend()
    side = round(snapshot.size**0.5)
    style.snapshot(right, snapshot.values.reshape(side, side), snapshot.states.split())
    return figure
