"""From reactions to equations and simulations, on plain SIS."""

import numpy as np
import sympy
import xarray as xr
from matplotlib.figure import Figure

from epilib.analysis import average
from epilib.plot import style
from epilib.publishing import Claim

_lam, _gamma, _rho = sympy.symbols("lam gamma rho")

PARAMETERS = {"lam": 2.0, "gamma": 1.0}
SIZES: dict[str, dict[str, int]] = {
    "smoke": {"small_runs": 2_000, "large_runs": 16, "side": 40},
    "standard": {},
    "full": {"small_runs": 200_000, "large_runs": 256, "side": 140},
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
        self_check=True,
        cap=0.002,
    ),
    Claim(
        "sis.large_population",
        "This book",
        "Among 100,000, it is that of the mean-field equation, up to terms of order one over the "
        "initial number of cases.",
        kind="new",
        self_check=True,
        cap=0.002,
        tolerance=1 / 4000,
    ),
]


def clustering(snapshot: xr.Dataset) -> float:
    """On a square lattice, how many times as often a case's neighbour is ill as any node is."""
    nodes = snapshot["configuration"].values
    ill = nodes.reshape(round(nodes.size**0.5), -1)
    return float(np.mean(ill * np.roll(ill, 1, axis=0)) / ill.mean() ** 2) if ill.any() else 0.0


def courses_figure(
    small: xr.DataArray, large: xr.DataArray, exact: xr.DataArray, equation: xr.DataArray
) -> Figure:
    figure, axes = style.panels(2, sharey=True)
    for ax, runs, title in zip(axes, (small, large), ("$N = 50$", "$N = 100{,}000$"), strict=True):
        ax.plot(runs.time, runs[:8].T, color=style.GREY, linewidth=0.6, alpha=0.6)
        look = {"color": style.STATES["I"], "label": "mean of all runs", "zorder": 3}
        average(runs[:, ::4]).plot(ax, **look)
        ax.plot(equation.time, equation, **style.THEORY, label="mean field")
        ax.set(xlabel="time $t$", title=title)
    axes[0].plot(exact.time, exact, color=style.BLUE, label="master equation")
    axes[0].set_ylabel(r"infected density $\rho$")
    axes[1].legend(*axes[0].get_legend_handles_labels(), loc="lower right")
    return figure
