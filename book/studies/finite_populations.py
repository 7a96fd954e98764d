"""Finite populations: quasi-stationary laws and lifetimes, exact, approximate and simulated."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from epilib.plot import style
from epilib.plot.sliders import Slider, slider
from epilib.publishing import Claim

from .histograms import discrete_cdf

__all__ = ["ThreeWays"]  # shown in the reference

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.5}

SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "histogram_runs": 1_000, "lifetime_runs": 64,
        "simulated_sizes": [25, 50], "exact_sizes": [25, 35, 50, 70, 100],
    },
    "standard": {},
    "full": {
        "histogram_runs": 100_000, "lifetime_runs": 8_000,
        "simulated_sizes": [25, 50, 100, 200, 400],
        "exact_sizes": [25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800],
    },
}  # fmt: skip

_VACCINE = ("gamma", "eta")

#: One quasi-stationary law: the master equation's probabilities, and the diffusion's density.
TwoWays = tuple[xr.DataArray, xr.DataArray]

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
          "Among 200 nodes, the quasi-stationary law of the vaccine model has two peaks of similar "
          "height only near the fold. A quarter of the way across the bistable window the peak at "
          "the edge is under a thousandth of the endemic one, and in the last fifth it is gone, by "
          "master equation and by diffusion.", kind="new"),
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


class Peaks(NamedTuple):
    """A law's height at the edge and at its endemic peak, and the density at the valley between.

    Each is NaN if the law has no such extremum.
    """

    edge: float
    valley: float
    endemic: float

    @property
    def ratio(self) -> float:
        return self.edge / self.endemic


def peaks_of(law: xr.DataArray) -> Peaks:
    """The extrema of a quasi-stationary law, discrete or continuous."""
    densities = law[law.dims[0]].values
    heights, densities = law.values[densities > 0], densities[densities > 0]
    rising = np.diff(heights) > 0
    edge = np.nan if rising[0] else heights[0]
    if not rising.any():
        return Peaks(edge, np.nan, np.nan)
    bottom = rising.argmax()
    return Peaks(edge, densities[bottom] if bottom else np.nan, heights[bottom:].max())


def judge_peaks(
    positions: Sequence[float], rates: Sequence[float], scan: Sequence[TwoWays]
) -> tuple[bool, str]:
    """Whether both methods bear out `finite.two_peaks`, and the evidence.

    A position is 0 at the fold and 1 at the threshold. There is a rate and two laws for each.
    """
    position = np.array(positions)
    edge, _, endemic = np.array([[peaks_of(law) for law in laws] for laws in scan]).T
    ratio = edge / endemic  # a row for each method
    near_fold = (position >= 0) & (position <= 0.1)
    middle = (position >= 0.25) & (position <= 0.5)
    last_fifth = position >= 0.8
    holds = (
        np.isnan(endemic[:, position <= -0.1]).all()
        and ((ratio[:, near_fold] > 0.1) & (ratio[:, near_fold] < 10)).all()
        and (ratio[:, middle] < 1e-3).all()
        and np.isnan(edge[:, last_fifth]).all()
    )
    evidence = []
    for part in (near_fold, middle, last_fifth):
        first = int(part.argmax())
        both = " and ".join("none" if np.isnan(x) else f"{x:.2g}" for x in ratio[:, first])
        evidence.append(f"{both} at λ = {rates[first]:.2f}")
    return bool(holds), "relative height at the edge: " + "; ".join(evidence)


def end_of_edge_peak(rates: Sequence[float], scan: Sequence[TwoWays]) -> float:
    """The rate at which two cases become as likely as one, or NaN if that is outside the scan."""
    ratios = [float(exact[2] / exact[1]) for exact, _ in scan]  # rising, and almost linear there
    return float(np.interp(1, ratios, rates, left=np.nan, right=np.nan))


def describe_window(fold: float, threshold: float) -> str:
    """A sentence on where the bistable window is. Without one, `fold` equals `threshold`."""
    if fold < threshold:
        return f"Here the fold is at λ = {fold:.4g}, and the threshold at λ = {threshold:.4g}."
    return (
        f"With these parameters there is no fold: the transition, at λ = {threshold:.4g}, is "
        "continuous. So we scan the rates around it, and what this section says of the window "
        "needs a more effective vaccine."
    )


def describe_edge_peak(quarter: Peaks, end: float, window: tuple[float, float]) -> str:
    """Sentences on the peaks a quarter of the way across the window, and on the edge peak's end."""
    fold, threshold = window
    if fold >= threshold:
        return "These parameters have no fold, and so no bistable window in which to see this."
    if np.isnan(quarter.ratio):
        height = "the law of so few nodes has a single peak"
    else:
        percent = np.format_float_positional(100 * quarter.ratio, 2, fractional=False, trim="-")
        height = f"the peak at the edge has {percent}% of the height of the endemic one"
    text = f"A quarter of the way across the window, {height}."
    if fold < end < threshold:
        text += f" At λ = {end:.2f}, before the window ends, the edge ceases to be a maximum."
    return text


def valley_shifts(scan: Sequence[TwoWays], states: Sequence[Iterable[Any]]) -> list[float]:
    """The exact valley's density minus the unstable state's, wherever there are both."""
    shifts = [
        peaks_of(exact).valley - state.density
        for (exact, _), steady in zip(scan, states, strict=True)
        for state in steady
        if not state.stable and state.density > 0
    ]
    return [float(shift) for shift in shifts if np.isfinite(shift)]


def distance_from_limit(law: xr.DataArray, limit: xr.DataArray) -> float:
    """The area between a rescaled tricritical law and that of the normal form."""
    nodes = law.size - 1
    expected = np.interp(law["I"][1:] * nodes ** (1 / 3), limit.rho, limit)
    return float(abs(law[1:] - expected / nodes ** (2 / 3)).sum())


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
        highest = (1 + np.searchsorted(exact.values.cumsum(), 1 - 1e-4)) / nodes
        ax.set(title=f"{name}, $N$ = {nodes}", xlim=(0, highest), **_DENSITY_AXES)
    axes[0].legend()
    return figure


def peaks_slider(
    rates: Sequence[float],
    scan: Sequence[TwoWays],
    states: Sequence[Iterable[Any]],
    window: tuple[float, float],
    end: float,
    start: float,
) -> Slider:
    """A frame for each rate, from that nearest to `start`. The peak at the edge ends at `end`."""
    figure, (ax, heights) = style.panels(2)
    heights.axvspan(*window, color=style.PHASES["bistable"], linewidth=0)
    for laws, look in zip(zip(*scan, strict=True), (_EXACT, _DIFFUSION), strict=True):
        heights.plot(rates, [peaks_of(law).ratio for law in laws], marker=".", **look)
    if end < window[1]:
        heights.axvline(end, **style.GUIDE)
        middle, along_x = (end + window[1]) / 2, heights.get_xaxis_transform()
        place: dict[str, Any] = {"ha": "center", "va": "center", "transform": along_x}
        heights.text(middle, 0.5, "no peak at the edge", rotation=90, **place)
    heights.set(xlabel=r"infection rate $\lambda$", ylabel="edge peak / endemic peak")
    heights.set(ylim=(1e-18, 1e2), yscale="log", yticks=10.0 ** np.arange(-18, 1, 3))
    heights.update_datalim([(rates[0], 1), (rates[-1], 1)])  # the cursor visits every rate
    heights.autoscale(axis="x")
    cursor = heights.axvline(rates[0], color=style.STATES["I"], linewidth=1)

    (exact_line,), (diffusion_line,) = ax.plot([], [], **_EXACT), ax.plot([], [], **_DIFFUSION)
    ax.set(xlim=(-0.02, 1), ylim=(0, 14), **_DENSITY_AXES)
    opaque: dict[str, Any] = {"frameon": True, "framealpha": 1, "edgecolor": "none"}
    ax.legend(loc="upper right", **opaque)
    guides: list[Line2D] = []

    def draw(rate: float) -> None:
        frame = rates.index(rate)
        exact, diffusion = scan[frame]
        exact_line.set_data(exact["I"][1:], (exact.size - 1) * exact[1:])
        diffusion_line.set_data(diffusion.rho, diffusion)
        cursor.set_xdata([rate, rate])
        while guides:
            guides.pop().remove()
        for state in states[frame]:
            look = style.GUIDE | {"color": style.GREEN if state.stable else style.GREY}
            guides.append(ax.axvline(state.density, **(look | {"linewidth": 1.5})))

    first = int(abs(np.array(rates) - start).argmin())
    return slider(figure, draw, rates, "λ = {:.3f}", start=first)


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
