"""Noise-induced transitions: a noisy infection rate, and herding in vaccine hesitancy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import integrate

from epilib.analysis import Curve
from epilib.plot import style
from epilib.plot.sliders import Slider, slider
from epilib.publishing import Claim
from epilib.theory.diffusion.equation import Diffusion
from epilib.theory.diffusion.stationary import Density

from .histograms import count_peaks

PARAMETERS = {"alpha": 0.4, "lam": 0.5, "a": 0.6, "b": 2.4, "R0": 3.0, "sigma": 0.9}
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {"path_runs": 64, "people_runs": 32, "duration": 200, "opinion_duration": 20},
    "standard": {},
    "full": {"path_runs": 256, "people_runs": 128, "duration": 600, "step": 0.005},
}
_SIS, _OPINION = ("alpha", "lam"), ("a", "b")


def _new(id: str, statement: str, depends: tuple[str, ...] | None, **precision: Any) -> Claim:
    return Claim(
        id, "This book", statement, kind="new", depends=depends, self_check=True, **precision
    )


CLAIMS = [
    _new(
        "noise.closed_form",
        "With a noisy infection rate, the closed form of the stationary density equals the "
        "density found by quadrature, under both conventions.",
        _SIS,
        tolerance=1e-8,
    ),
    _new(
        "noise.histograms",
        "Simulated histograms follow that density, at three noise amplitudes and under both "
        "conventions.",
        _SIS,
        cap=0.002,
    ),
    _new(
        "noise.conventions",
        "At the two larger amplitudes, each histogram rejects the other convention's density.",
        _SIS,
    ),
    _new(
        "noise.two_peaks",
        "The density has two peaks between the fold lines of the extremum cubic, and one outside.",
        _SIS,
    ),
    _new(
        "noise.cusp",
        "The cusp found numerically lies on the line of cusps derived in closed form.",
        _SIS,
        tolerance=1e-10,
    ),
    _new(
        "hesitancy.simulation",
        "Exact simulations of the herding model follow its master equation.",
        _OPINION,
        cap=0.005,
    ),
    _new(
        "hesitancy.beta_law",
        r"For $N = 10^4$ the master equation's law of hesitancy is the Beta law of the diffusion.",
        _OPINION,
        tolerance=0.001,
    ),
    _new(
        "hesitancy.outbreak_risk",
        r"Sample paths spend the time above $R = 1$ that the Beta law gives.",
        None,
        cap=0.005,
    ),
]

_NAMES = {"stratonovich": "Stratonovich", "ito": "Itô"}
_COLOURS = {"stratonovich": style.VERMILION, "ito": style.BLUE}
_RHO = r"infected density $\rho$"
_GRID = np.linspace(0, 1, 801)[1:-1]
_AMPLITUDES = np.linspace(0.01, 4, 800)
_POINTS: dict[str, Any] = {"band": False, "markersize": 3}


def closed_form_gap(equation: Diffusion, params: Mapping[str, float]) -> np.ndarray:
    """The closed form, normalised by SciPy, minus the library's own quadrature."""
    formula = _formula(equation)
    arguments = [params[name] for name in equation.parameters]
    law = equation.stationary(params)
    points = law.ppf([1e-14, 0.5, 1 - 1e-14])
    total = integrate.quad(formula, *points[::2], args=tuple(arguments), epsabs=0, epsrel=1e-12)[0]
    grid = np.linspace(points[0], points[2], 50)
    return formula(grid, *arguments) / total - law.pdf(grid)


def _formula(equation: Diffusion) -> Any:
    return sp.lambdify([equation.variable, *equation.parameters], equation.closed_form())


def two_peak_window(equation: Diffusion, lam: float, amplitudes: np.ndarray) -> np.ndarray:
    """The lowest and highest alpha that give two peaks, for each amplitude; NaN if none does."""
    rho, (alpha, s) = equation.variable, sp.symbols("alpha s")
    # Solved for alpha, the extremum condition is a cubic whose turning points are the folds.
    (cubic,) = sp.solve(equation.extremum_condition.subs("lam", lam), alpha)
    coefficients = sp.lambdify(s, sp.Poly(cubic, rho).all_coeffs())
    window = np.full((2, len(amplitudes)), np.nan)
    for k, amplitude in enumerate(amplitudes):
        folds = np.roots(np.polyder(coefficients(amplitude)))
        if len(folds) == 2 and np.isreal(folds).all() and (abs(folds - 0.5) < 0.5).all():
            window[:, k] = np.sort(np.polyval(coefficients(amplitude), folds.real))
    return window


def count_peaks_on_grid(equation: Diffusion, lam: float) -> tuple[np.ndarray, np.ndarray]:
    """On a grid of (alpha, s): the peaks seen in the density, and those the fold lines predict."""
    alphas, amplitudes = np.linspace(0.05, 0.95, 19)[:, None], np.linspace(1, 4, 16)
    low, high = two_peak_window(equation, lam, amplitudes)
    values = {"alpha": alphas[..., None], "lam": lam, "s": amplitudes[:, None]}
    rho = (1 - np.cos(np.linspace(0, np.pi, 1500)[1:-1])) / 2
    height = _formula(equation)(rho, *(values[name] for name in equation.parameters))
    return np.apply_along_axis(count_peaks, -1, height), 1 + ((low < alphas) & (alphas < high))


def peak_positions(law: Density) -> list[float]:
    return [position for position, kind in law.extrema() if kind == "maximum"]


def first_separation(equation: Diffusion, params: Mapping[str, float]) -> float:
    """The distance between the peaks at the lowest amplitude that gives two; NaN if none does."""
    low, high = two_peak_window(equation, params["lam"], _AMPLITUDES)
    inside = _AMPLITUDES[(low < params["alpha"]) & (params["alpha"] < high)]
    if not inside.size:
        return np.nan
    return float(np.ptp(peak_positions(equation.stationary({**params, "s": inside[0]}))))


def through_cusp(
    equation: Diffusion, lam: float, cusp: Mapping[str, float], s: float
) -> dict[str, float]:
    """The parameters at the amplitude `s` that keep an extremum at the density of the cusp.

    This path enters the two-peak region at its tip. One at a constant alpha would not, because the
    tip is infinitely sharp and is not parallel to the axis of s.
    """
    condition = equation.extremum_condition.subs({"lam": lam, "s": s, "rho": cusp["rho"]})
    slope, constant = sp.Poly(condition, sp.Symbol("alpha")).all_coeffs()
    return {"alpha": float(np.clip(float(-constant / slope), 0.01, 0.99)), "lam": lam, "s": s}


def splitting(equation: Diffusion, lam: float, cusp: Mapping[str, float], excess: float) -> float:
    """The distance between the peaks on that path, a relative `excess` of noise past the cusp."""
    params = through_cusp(equation, lam, cusp, cusp["s"] * (1 + excess))
    return float(np.ptp(peak_positions(equation.stationary(params))))


def paths_figure(paths: xr.DataArray, equation: Diffusion, params: Mapping[str, float]) -> Figure:
    figure, axes = style.panels(2, height=2.6, sharey=True)
    for ax, s in zip(axes, paths.s.values, strict=True):
        ax.plot(paths.time, paths.sel(s=s, run=0), color=style.STATES["I"], linewidth=0.6)
        for position in peak_positions(equation.stationary({**params, "s": s})):
            ax.axhline(position, **style.THEORY)
        ax.set(title=f"$s = {s:g}$", xlabel="time $t$", ylim=(-0.03, 1.03))
    axes[0].set(ylabel=_RHO)
    return figure


def densities_figure(histograms: Mapping[Any, Curve], laws: Mapping[Any, Any]) -> Figure:
    """Both mappings have the keys (convention, amplitude)."""
    amplitudes = list(dict.fromkeys(s for _, s in laws))
    figure, axes = style.panels(len(amplitudes))
    for (convention, s), law in laws.items():
        ax, colour = axes[amplitudes.index(s)], _COLOURS[convention]
        ax.plot(_GRID, law.pdf(_GRID), color=colour, linewidth=1.1, label=_NAMES[convention])
        marker = "s" if convention == "ito" else "o"
        histograms[convention, s].plot(ax, color=colour, marker=marker, **_POINTS)
        ax.set(title=f"$s = {s:g}$", xlabel=_RHO, xlim=(0, 1))
    for ax in axes:
        ax.set_ylim(bottom=0)
    axes[0].set(ylabel=r"probability density $P(\rho)$")
    axes[-1].legend(loc="upper center")
    return figure


def _draw_regions(ax: Axes, equation: Diffusion, lam: float) -> None:
    low, high = two_peak_window(equation, lam, _AMPLITUDES)
    ax.fill_between(_AMPLITUDES, low, high, color=style.PHASES["bistable"])
    ax.plot(_AMPLITUDES, low, _AMPLITUDES, high, **style.THEORY)
    ax.text(0.85, 0.26, "two peaks", ha="center", transform=ax.transAxes)
    ax.text(0.25, 0.85, "one peak", ha="center", transform=ax.transAxes)
    ax.set(
        xlabel="noise amplitude $s$", ylabel=r"imported share $\alpha$", xlim=(0, 4), ylim=(0, 1)
    )


def regions_figure(
    equations: Mapping[str, Diffusion], params: Mapping[str, float], cusp: Mapping[str, float]
) -> Figure:
    figure, (plane, branches) = style.panels(2)
    equation, lam = equations["stratonovich"], params["lam"]
    _draw_regions(plane, equation, lam)
    window = two_peak_window(equations["ito"], lam, _AMPLITUDES)
    lines = plane.plot(_AMPLITUDES, window.T, color=_COLOURS["ito"], linewidth=1, linestyle="--")
    plane.plot(cusp["s"], cusp["alpha"], "o", color=style.BLACK)
    plane.legend([plane.lines[0], lines[0]], _NAMES.values(), loc="lower left")

    rho, s = equation.variable, sp.Symbol("s")
    condition = equation.extremum_condition.subs(params)
    grid = np.meshgrid(_AMPLITUDES, _GRID)
    slope, curvature = (sp.lambdify([s, rho], f)(*grid) for f in (condition, condition.diff(rho)))
    for hidden, label, look in ((curvature > 0, "peak", "-"), (curvature < 0, "valley", "--")):
        shown = np.ma.array(slope, mask=hidden)
        branches.contour(*grid, shown, [0], colors=style.BLACK, linestyles=look, linewidths=1.3)
        branches.plot([], [], **style.THEORY, linestyle=look, label=label)
    branches.set(xlabel="noise amplitude $s$", ylabel=_RHO, xlim=(0, 4), ylim=(0, 1))
    branches.legend(loc="lower left")
    return figure


def cusp_slider(
    equation: Diffusion, lam: float, cusp: Mapping[str, float], frames: int = 11
) -> Slider:
    figure, (plane, ax) = style.panels(2)
    _draw_regions(plane, equation, lam)
    (marker,) = plane.plot([], [], "o", color=style.STATES["I"], markersize=7)
    (curve,) = ax.plot(_GRID, 0 * _GRID, color=style.STATES["I"])
    (peaks,) = ax.plot([], [], "v", color=style.BLACK)
    ax.set(xlabel=_RHO, ylabel=r"probability density $P(\rho)$", xlim=(0, 1), ylim=(0, 4.2))

    def draw(s: float) -> None:
        params = through_cusp(equation, lam, cusp, s)
        density = equation.stationary(params)
        positions = peak_positions(density)
        marker.set_data([s], [params["alpha"]])
        curve.set_ydata(density.pdf(_GRID))
        peaks.set_data(positions, density.pdf(positions) + 0.15)

    amplitudes = cusp["s"] * np.linspace(0.3, 1.8, frames)
    return slider(figure, draw, amplitudes, "s = {:.2f}")


def hesitancy_figure(histograms: Mapping[float, Curve], laws: Mapping[float, Any]) -> Figure:
    figure, ax = style.panels()
    for (k, law), colour, marker in zip(laws.items(), style.PALETTE, style.MARKERS, strict=False):
        ax.plot(_GRID, law.pdf(_GRID), color=colour, linewidth=1.1)
        histograms[k].plot(ax, color=colour, marker=marker, label=f"$k = {k:g}$", **_POINTS)
    ax.set(xlabel="hesitant fraction $x$", ylabel="probability density $P(x)$", yscale="log")
    ax.set(xlim=(0, 1), ylim=(0.02, 20))
    ax.legend()
    return figure


def reproduction_figure(
    laws: Mapping[float, Any],
    extremes: Sequence[float],
    risk: Mapping[float, float],
    measured: Curve,
) -> Figure:
    """`extremes` are R with nobody and with everybody hesitant; `measured` is the risk by k."""
    figure, (ax, curve) = style.panels(2)
    lowest, span = extremes[0], extremes[1] - extremes[0]
    ax.axvspan(1, max(1, extremes[1]), color=style.PHASES["active"], linewidth=0)
    for (k, law), colour, marker in zip(laws.items(), style.PALETTE, style.MARKERS, strict=False):
        ax.plot(lowest + span * _GRID, law.pdf(_GRID) / span, color=colour, label=f"$k = {k:g}$")
        measured.between(k, k).plot(curve, color=colour, marker=marker, markersize=5, zorder=3)
        mean_number = lowest + span * law.mean()
    ax.axvline(mean_number, **style.GUIDE)
    ax.set(xlabel="reproduction number $R$", ylabel="probability density $P(R)$", ylim=(0, 2.5))
    ax.set(xlim=(0, extremes[1]))
    ax.legend()
    curve.semilogx(list(risk), list(risk.values()), **style.THEORY)
    curve.set(xlabel="herding rate $k$", ylabel="probability that $R > 1$")
    curve.set_ylim(bottom=0)
    return figure
