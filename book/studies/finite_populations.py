"""Finite populations: quasi-stationary laws and lifetimes, exact, approximate and simulated."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from epilib.plot import style
from epilib.plot.sliders import Slider, slider
from epilib.publishing import Claim

from .histograms import discrete_cdf

__all__ = ["ThreeWays"]  # shown in the reference

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.5}

# "runs" are for each histogram, and "lifetime_runs" for each of the "simulated" sizes.
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "runs": 1_000, "nodes": 100, "frames": 3, "lifetime_runs": 64,
        "simulated": [25, 50], "exact": [25, 35, 50, 70, 100],
    },
    "standard": {
        "runs": 24_000, "nodes": 200, "frames": 10, "lifetime_runs": 3_200,
        "simulated": [25, 50, 100, 200], "exact": [25, 35, 50, 70, 100, 140, 200, 280, 400],
    },
    "full": {
        "runs": 100_000, "nodes": 200, "frames": 19, "lifetime_runs": 8_000,
        "simulated": [25, 50, 100, 200, 400],
        "exact": [25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800],
    },
}  # fmt: skip

_VACCINE = ("gamma", "eta")

CLAIMS = [
    Claim("finite.histograms", "This book",
          "Surviving runs of SIS and of the vaccine model follow the quasi-stationary laws of "
          "their master equations.", kind="new", cap=0.0085, full_cap=0.006, self_check=True),
    Claim("finite.diffusion", "This book",
          "For SIS and for the vaccine model, the cumulative quasi-stationary law of the "
          "one-variable diffusion is within 0.05 of the exact one.", kind="new", tolerance=0.05,
          self_check=True),
    Claim("finite.linear_noise", "This book",
          r"For SIS at $\lambda = 2\gamma$, $N$ times the variance of $\rho$ tends to that of the "
          "linear-noise approximation.", kind="new", tolerance=1e-3, depends=(),
          self_check=True),
    Claim("finite.two_peaks", "This book",
          "The quasi-stationary law of the vaccine model has two peaks inside the bistable window "
          "and one well outside it, by master equation and by diffusion.", kind="new"),
    Claim("finite.lifetimes", "This book",
          "Simulated lifetimes of the vaccine model equal those of its master equation.",
          kind="new", cap=0.025, self_check=True),
    Claim("finite.barrier", "This book",
          r"The lifetime of SIS at $\lambda = 3\gamma$ grows as $e^{N\Phi}$, with the barrier "
          r"$\Phi$ that follows from the ratio of the jump rates.",
          kind="new", tolerance=1e-4, depends=(), self_check=True),
    Claim("finite.diffusion_barrier", "This book",
          "The diffusion approximation has a lower barrier, so its lifetime is wrong by a factor "
          "that grows exponentially with $N$.", kind="new", depends=(), self_check=True),
    Claim("finite.tricritical.lifetime", "This book",
          r"At the tricritical point the exact lifetime over $N^{2/3}$ tends to the amplitude of "
          "the normal form.", kind="new", cap=0.25, depends=_VACCINE),
    Claim("finite.tricritical.density", "This book",
          r"There the exact quasi-stationary density times $N^{1/3}$ tends to the amplitude of "
          "the normal form.", kind="new", cap=0.005, depends=_VACCINE),
    Claim("finite.tricritical.exponents", "This book",
          "Fitted as free powers of $N$, those exact lifetimes and densities have the derived "
          "exponents 2/3 and −1/3.", kind="new", cap=0.02, depends=_VACCINE),
]  # fmt: skip

_EXACT: dict[str, Any] = {**style.THEORY, "label": "master equation"}
_DIFFUSION: dict[str, Any] = {"color": style.BLUE, "linestyle": "--", "label": "Fokker–Planck"}
_SIMULATED: dict[str, Any] = {"color": style.STATES["I"], "markersize": 3, "label": "simulation"}
_DENSITY_AXES = {"xlabel": r"infected density $\rho$", "ylabel": "probability density"}


class ThreeWays(NamedTuple):
    """One quasi-stationary law of the infected density, found in three ways.

    Parameters
    ----------
    exact : xarray.DataArray
        The probabilities from the master equation.
    diffusion : xarray.DataArray
        The probability density from the diffusion approximation.
    survivors : numpy.ndarray
        The last densities of the simulated runs that survived.
    """

    exact: xr.DataArray
    diffusion: xr.DataArray
    survivors: np.ndarray


def diffusion_comparison(laws: Iterable[ThreeWays]) -> np.ndarray:
    """The cumulative probabilities of the diffusion and the exact ones, at every count."""
    rows = []
    for exact, diffusion, _ in laws:
        edges = exact["I"].values[1:] + 0.5 / (exact.size - 1)
        cumulative = np.interp(edges, diffusion.rho, diffusion.cumulative_integrate("rho"))
        rows.append([cumulative, discrete_cdf(exact)(edges)])
    return np.hstack(rows)


def three_ways_figure(laws: Mapping[str, ThreeWays]) -> Figure:
    figure, axes = style.panels(2)
    for ax, (name, (exact, diffusion, survivors)) in zip(axes, laws.items(), strict=True):
        nodes = exact.size - 1
        width = max(1, nodes // 50)
        edges = np.arange(0.5, nodes + 1, width) / nodes
        counts, scale = np.histogram(survivors, edges)[0], nodes / width / max(survivors.size, 1)
        middles = (edges[1:] + edges[:-1]) / 2
        style.points(ax, middles, scale * counts, scale * np.sqrt(counts), **_SIMULATED)
        ax.plot(exact["I"][1:], nodes * exact[1:], **_EXACT)
        ax.plot(diffusion.rho, diffusion, **_DIFFUSION)
        reach = (1 + np.searchsorted(exact.values.cumsum(), 1 - 1e-4)) / nodes
        ax.set(title=f"{name}, $N$ = {nodes}", xlim=(0, reach), **_DENSITY_AXES)
    axes[0].legend()
    return figure


def peaks_slider(
    laws: Callable[[float], tuple[xr.DataArray, xr.DataArray]],
    steady_states: Callable[[float], Iterable[Any]],
    values: np.ndarray,
    start: float,
) -> Slider:
    figure, (linear, logarithmic) = style.panels(2)

    def draw(lam: float) -> None:
        (exact, diffusion), states = laws(lam), list(steady_states(lam))
        for ax in (linear, logarithmic):
            ax.clear()
            ax.plot(exact["I"][1:], (exact.size - 1) * exact[1:], **_EXACT)
            ax.plot(diffusion.rho, diffusion, **_DIFFUSION)
            for state in states:
                colour = style.GREEN if state.stable else style.GREY
                ax.axvline(state.density, **(style.GUIDE | {"color": colour, "linewidth": 1.5}))
            ax.set(xlim=(-0.02, 1), xlabel=_DENSITY_AXES["xlabel"])
        linear.set(ylim=(0, 12), ylabel=_DENSITY_AXES["ylabel"])
        logarithmic.set(yscale="log", ylim=(1e-24, 1e3), yticks=10.0 ** np.arange(-24, 1, 6))
        opaque: dict[str, Any] = {"frameon": True, "framealpha": 1, "edgecolor": "none"}
        linear.legend(loc="upper center", ncols=2, handlelength=1.4, **opaque)
        style.letter([linear, logarithmic])

    return slider(figure, draw, values, "λ = {:.3f}", start=int(abs(values - start).argmin()))


def lifetimes_figure(
    sis: Mapping[float, Sequence[Callable[[int], float]]],
    vaccine: Sequence[Mapping[int, Any]],
) -> Figure:
    figure, (left, right) = style.panels(2)
    nodes = np.unique(np.r_[np.geomspace(2, 20, 8), np.linspace(20, 120, 11)].astype(int))
    for ratio, methods in sis.items():
        for lifetime, look in zip(methods, (_EXACT, _DIFFUSION), strict=True):
            left.plot(nodes, [lifetime(n) for n in nodes], **look)
        end = nodes[-1], methods[0](nodes[-1])
        left.annotate(f"{ratio:g}", end, (3, 0), textcoords="offset points", va="center")
    left.set(title=r"SIS, by $\lambda/\gamma$", ylabel=r"mean lifetime $\times\,\gamma$")
    left.set(xlabel="nodes $N$", yscale="log", xlim=(0, 133))
    exact, diffusion, simulated = vaccine
    right.plot(list(exact), list(exact.values()), **_EXACT)
    right.plot(list(diffusion), list(diffusion.values()), **_DIFFUSION)
    style.points(right, list(simulated), list(simulated.values()), **_SIMULATED)
    right.set(title="vaccine model", xlabel="nodes $N$", ylabel="mean lifetime", yscale="log")
    right.legend()
    return figure


def tricritical_figure(
    laws: Mapping[int, xr.DataArray],
    universal: xr.DataArray,
    scaled_times: np.ndarray,
    amplitude: float,
) -> Figure:
    figure, (left, right) = style.panels(2)
    shown = list(laws)[::2]
    for nodes, colour in zip(shown, style.shades(len(shown)), strict=True):
        law, look = laws[nodes][1:], {"color": colour, "label": f"$N$ = {nodes}"}
        left.plot(law["I"] * nodes ** (1 / 3), law * nodes ** (2 / 3), **look)
    left.plot(universal.rho, universal, **(_DIFFUSION | {"color": style.BLACK, "label": "limit"}))
    left.set(xlabel=r"$\rho\,N^{1/3}$", ylabel="probability density", xlim=(0, 2.2), ylim=0)
    left.legend()
    small = np.array(list(laws)) ** (-1 / 3)
    right.plot(small, scaled_times, "o", color=style.BLACK, label="master equation")
    along = np.linspace(0, small.max())
    cubic = np.polyval(np.polyfit(small, scaled_times, 3), along)
    right.plot(along, cubic, label="extrapolation", **style.GUIDE)
    right.plot(0, amplitude, "D", color=style.BLUE, label="normal form", clip_on=False, zorder=3)
    right.set(xlabel="$N^{-1/3}$", ylabel="mean lifetime / $N^{2/3}$", xlim=0)
    right.legend(loc="lower right")
    return figure
