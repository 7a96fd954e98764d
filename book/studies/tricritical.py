"""The tricritical point of the vaccine model on the complete graph: Pires et al., Fig. 6."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epilib import plot
from epilib.analysis import (
    Curve,
    Estimate,
    asymptotic_exponent,
    average,
    bootstrap,
    local_slopes,
    time_average,
)
from epilib.analysis.estimate import values_and_errors
from epilib.plot import style
from epilib.publishing import Claim

from .slopes import mean_slope

__all__ = ["lifetimes"]  # shown in the reference

#: simulate(nodes, runs, times, d_lam=0, d_sigma=0): runs from full infection, near the point.
Simulator = Callable[..., xr.Dataset]

PARAMETERS = {"gamma": 0.07, "eta": 0.1}

SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "decay_nodes": 50_000, "decay_runs": 32, "decay_time": 2_000,
        "lam_nodes": 60_000, "sigma_nodes": 60_000, "step_runs": 16,
        "lam_steps": [0.16, 0.08, 0.04, 0.02],
        "sigma_steps": [0.4, 0.28, 0.2, 0.14],
        "lifetime_runs": {125: 64, 500: 32, 2_000: 32, 8_000: 32},
        "collapse_nodes": 30_000,
        "steady_nodes": 30_000, "steady_steps": [0.32, 0.16, 0.08, 0.04],
        "curve_nodes": 30_000, "curve_steps": [0.08, 0.04, 0.02, 0.01, 0.005],
    },
    "standard": {},
    "full": {
        "decay_nodes": 36_000_000, "decay_time": 20_000,
        "lam_nodes": 8_000_000, "sigma_nodes": 4_500_000,
        "lam_steps": [0.16, 0.11, 0.08, 0.057, 0.04, 0.028, 0.02, 0.01, 0.005, 0.0025, 0.00125],
        "sigma_steps": [0.28, 0.2, 0.14, 0.1, 0.07, 0.05, 0.035],
        "lifetime_runs": dict.fromkeys((125, 250, 500, 2_000), 32_768)
                         | {8_000: 8_192, 32_000: 3_072, 128_000: 512},
        "collapse_runs": 14,
        "steady_nodes": 500_000,
        "curve_nodes": 400_000,
    },
}  # fmt: skip

_TABLE, _FIGURE = "Pires et al., Table II", "Pires et al., Fig. 6"
_HALF = sp.S.Half
#: The values that Table II expects for z and for beta / nu_perp.
POWERS_OF_L = [2, 1]
_LOG_LOG: dict[str, Any] = {"xscale": "log", "yscale": "log"}

CLAIMS = [
    Claim("mve.tricritical.expected", _TABLE,
          r"Mean-field theory gives these $\delta$, $\beta$, $\nu_\parallel$ and $\phi$.",
          published=[_HALF, _HALF, sp.S.One, _HALF], depends=()),
    Claim("mve.tricritical.correction", "This book",
          r"At the tricritical point $\rho \propto t^{-1/2} (1 + k\,t^{-1/2})$. The normal form "
          r"and the integrated rate equations give the same $k$.", kind="new", tolerance=0.05),
    Claim("mve.tricritical.delta", _TABLE,
          r"At the tricritical point the density decays as $t^{-\delta}$.",
          published=Estimate(0.509, 0.013), cap=0.017, full_cap=0.009, universal=0.5),
    Claim("mve.tricritical.beta", _TABLE,
          r"At $\sigma_T$ the density scales as $|\lambda - \lambda_T|^\beta$.",
          published=Estimate(0.50, 0.01), cap=0.02, full_cap=0.012, universal=0.5),
    Claim("mve.tricritical.nu_parallel", _TABLE,
          r"At $\sigma_T$ time scales as $|\lambda - \lambda_T|^{-\nu_\parallel}$.",
          published=Estimate(1.01, 0.02), cap=0.04, full_cap=0.022, universal=1),
    Claim("mve.tricritical.phi", _TABLE,
          r"The crossover lies at $\sigma_T - \sigma \propto (\lambda - \lambda_c)^\phi$.",
          published=Estimate(0.52, 0.02), cap=0.04, full_cap=0.023, universal=0.5),
    Claim("mve.tricritical.nu_perp", _TABLE,
          r"The density scales as $L^{-\beta/\nu_\perp}$, "
          r"where $L = N^{1/d_c}$ and $d_c = 3$ is given.",
          published=Estimate(0.49, 0.03), cap=0.04, full_cap=0.02, universal=0.5),
    Claim("mve.tricritical.z", _TABLE,
          r"The lifetime grows as $L^z$, where $L = N^{1/d_c}$ and $d_c = 3$ is given.",
          published=Estimate(1.9, 0.2), cap=0.10, full_cap=0.045, universal=2),
    # Decided by the derivation. The measured powers of N are scored above, as z and nu_perp.
    Claim("mve.tricritical.lifetime_in_n", f"{_FIGURE}(c)",
          r"A slip of notation: this collapse is written with the number of nodes $N$ where it "
          r"needs the length $L = N^{1/3}$, as in Eq. 14. The caption does have $L$ for the "
          r"density. With $L$ throughout, the exponents of Table II are right.",
          published=r"$\rho\,N^{\beta/\nu_\perp}$ against $t/N^z$", kind="corrected", depends=()),
    Claim("mve.tricritical.beta_crossover", f"{_FIGURE}(d)",
          r"At a fixed argument of $\mathcal{H}$ in Eq. 15, the steady density grows as "
          r"$(\lambda - \lambda_c)^\beta$.",
          published=Estimate(0.49, 0.01), cap=0.035, universal=0.5),
    Claim("mve.tricritical.collapse_sign", f"{_FIGURE}(b)",
          r"The curves collapse as $\rho\,t^{+\beta/\nu_\parallel}$, as the caption says, not as "
          r"$\rho\,t^{-\beta/\nu_\parallel}$, as the text says.",
          published=r"$\rho\,t^{-\beta/\nu_\parallel}$ collapses", kind="corrected"),
    Claim("mve.tricritical.crossover", f"{_FIGURE}(d)",
          r"Below $\sigma_T$ the slope of $\ln\rho$ against $\ln(\lambda - \lambda_c)$ passes "
          r"from near 1 to near 1/2, through the value 2/3 that marks the crossover.",
          published="from 1 to 1/2"),
]  # fmt: skip

COUNTERPARTS = {
    **{f"{_FIGURE}({panel})": "fig-tricritical-scaling" for panel in "abcd"},
    _TABLE: "sec-tricritical-exponents",
}


def lifetimes(by_size: Mapping[int, xr.Dataset]) -> tuple[list[Estimate], list[Estimate]]:
    """For each size, the mean lifetime, and the mean density over the middle of a run's life.

    Parameters
    ----------
    by_size : dict of int to xarray.Dataset
        For each number of nodes, a result of `simulate` whose runs have all died out.

    Returns
    -------
    times : list of Estimate
        The mean extinction times.
    densities : list of Estimate
        The mean densities of I, from 20% to 80% of each run's own lifetime.
    """
    times, densities = [], []
    for runs in by_size.values():
        ends = runs.extinction_time.values
        midlife = [
            np.interp(end * np.linspace(0.2, 0.8, 13), runs.time.values, run).mean()
            for end, run in zip(ends, runs["I"].transpose("run", "time").values, strict=True)
        ]
        times.append(time_average(np.c_[ends]))
        densities.append(time_average(np.c_[midlife]))
    return times, densities


def _steady(
    simulate: Simulator, sigma: float, nodes: int, runs: int, d_lam: float, d_sigma: np.ndarray
) -> list[Estimate]:
    """The steady density at each d_sigma. One sweep fills the engine's vectors best."""
    times = np.linspace(3, 6, 50) / ((1 - sigma) * d_lam)  # in units of the time to grow
    swept = simulate(nodes, runs, times, d_lam=d_lam, d_sigma=d_sigma)["I"]
    return [time_average(swept.sel(d_sigma=shift)) for shift in d_sigma]


def crossover_beta(
    simulate: Simulator,
    lam: float,
    sigma: float,
    phi: Estimate,
    nodes: int,
    runs: int,
    steps: Sequence[float],
) -> Estimate:
    """Beta from steady densities along a curve on which d_sigma goes as d_lam^phi."""
    d_lam = lam * np.array(steps)
    d_sigma = 0.1 * (1 - sigma) * np.array(steps) ** np.clip(phi.value, 0.1, 1)
    points = zip(d_lam, d_sigma, strict=True)
    rho = [_steady(simulate, sigma, nodes, runs, x, np.array([y]))[0] for x, y in points]
    # In the rate equations a steady state has smaller corrections than a decay, hence the larger
    # radius. The slope moves by under a fifth of any error in phi.
    return asymptotic_exponent(d_lam, rho, rho, radius=1 / 2).exponent.widened(phi.error / 5)


def steady_densities(
    simulate: Simulator, lam: float, sigma: float, nodes: int, runs: int, steps: Sequence[float]
) -> dict[float, Curve]:
    """The steady density against d_lam, for three values of d_sigma."""
    d_sigma, d_lam = (1 - sigma) * np.array([0.05, 0.1, 0.2]), lam * np.array(steps)
    steady = [_steady(simulate, sigma, nodes, runs, x, d_sigma) for x in d_lam]
    columns = zip(d_sigma, zip(*steady, strict=True), strict=True)
    return {shift: Curve(d_lam, *values_and_errors(column)) for shift, column in columns}


def end_slopes(steady: Mapping[float, Curve]) -> tuple[Estimate, Estimate]:
    """The slope of ln(density) deepest in the critical region, and deepest in the tricritical."""
    critical, tricritical = steady[max(steady)], steady[min(steady)]
    first = mean_slope(critical, critical.x[0], critical.x[2])
    return first, mean_slope(tricritical, tricritical.x[-3], tricritical.x[-1])


def collapse_spread(fan: xr.DataArray, power: float, nu: float) -> float:
    """The largest over the smallest of density * t^`power`, among the curves above threshold.

    They are compared at the last value of t d_lam^`nu` that all of them reach.
    """
    above = fan.mean("run").sel(d_lam=fan.d_lam > 0)
    times = above.time.max() * (above.d_lam.min() / above.d_lam) ** nu
    heights = above.interp(time=times) * times**power
    return float(heights.max() / heights.min())


def last_decade_exponent(decay: xr.DataArray) -> Estimate:
    """Delta from a straight line through the last decade, with no correction to scaling."""
    late = decay.sel(time=decay.time >= decay.time[-1] / 10.01).transpose("run", "time")
    log_time = np.log(late.time.values)

    def exponent(runs: np.ndarray) -> float:
        return -np.polyfit(log_time, np.log(runs.mean(axis=0)), 1)[0]

    return bootstrap(exponent, late.values)


def local_exponents(decay: xr.DataArray) -> Curve:
    """The local exponent of the mean decay, against time."""
    slopes = local_slopes(average(decay[..., ::8]).between(40), span=3)
    return Curve(slopes.x, -slopes.y, slopes.error)


def draw_local_exponent(ax: Axes, local: Curve, correction: float) -> None:
    """The local exponent of the decay, beside the line that its first correction predicts."""
    style.points(ax, local.x**-0.5, local.y, local.error, color=style.STATES["I"])
    shrinking = np.linspace(0, 0.03)
    ax.plot(shrinking, (1 + correction * shrinking) / 2, label="first correction", **style.THEORY)
    ax.axhline(0.5, **style.GUIDE)
    ax.set(xlabel="$t^{-1/2}$", ylabel=r"local exponent $-d\ln\rho\,/\,d\ln t$", xlim=0)
    ax.legend(loc="upper right")


def cut_off_spread(sizes: Sequence[int], lifetime: Sequence[Estimate], power: float) -> float:
    """The largest over the smallest of lifetime / N^`power`."""
    rescaled = values_and_errors(lifetime)[0] / np.array(sizes, float) ** power
    return float(rescaled.max() / rescaled.min())


def sizes_figure(by_size: Mapping[int, xr.Dataset], lifetime: Any, density: Any) -> Figure:
    """The two fits against N, and the decays rescaled with N in place of L, and as measured."""
    figure, (a, b, c, d) = style.panels(2, 2, height=2.8)
    lifetime.plot(a).set(xlabel="nodes $N$", ylabel="mean lifetime")
    density.plot(b).set(xlabel="nodes $N$", ylabel="density at mid-life")
    ours = np.clip([lifetime.exponent.value, -density.exponent.value], 0, 2)
    panels = (c, POWERS_OF_L, "powers of $L$, applied to $N$"), (d, ours, "measured powers of $N$")
    for ax, (z, fall), title in panels:
        _draw_scaled_decays(ax, by_size, z, fall)
        ax.set(xlabel=f"$t/N^{{{z:.2g}}}$", ylabel=rf"$\rho\,N^{{{fall:.2g}}}$", title=title)
    d.legend(title="$N$", loc="lower left", ncols=2)
    return figure


def scaling_figure(
    fan: xr.DataArray,
    by_size: Mapping[int, xr.Dataset],
    steady: Mapping[float, Curve],
    found: Mapping[str, Estimate],
) -> Figure:
    """The four panels of the paper's Fig. 6."""
    figure, (a, b, c, d) = style.panels(2, 2)
    for ax in a, b, d:
        ax.set(**_LOG_LOG)
    # The few runs of a smoke test can give exponents wild enough to overflow an axis.
    names = ("delta", "beta", "nu_parallel", "phi", "nu_perp", "z")
    delta, beta, nu, phi, nu_perp, z = np.clip([found[name].value for name in names], 0.1, 4)
    distances = np.unique(abs(fan.d_lam))
    colours = dict(zip(distances, [style.BLACK, *style.shades(len(distances) - 1)], strict=True))
    for d_lam in fan.d_lam.values:
        curve, colour = average(fan.sel(d_lam=d_lam)), colours[abs(d_lam)]
        curve.plot(a, color=colour, label=None if d_lam < 0 else f"±{d_lam:.4f}" if d_lam else "0")
        if d_lam:
            late = curve.between(100)
            late.scaled(abs(d_lam) ** nu, late.x ** (beta / nu)).plot(b, color=colour)
    critical = average(fan.sel(d_lam=0)).between(300)
    height = np.median(critical.y * critical.x**delta)
    a.plot(critical.x, height * critical.x**-delta, **(style.UNSTABLE | {"color": style.VERMILION}))
    a.set(xlabel="time $t$", ylabel=r"infected density $\rho$", xlim=10, ylim=(2e-3, 1))
    a.legend(title=r"$\Delta_\lambda$", loc="lower left")
    b.set(xlabel=r"$t\,|\Delta_\lambda|^{\nu_\parallel}$", ylim=(0.1, 20))
    b.set(ylabel=r"$\rho\,t^{\beta/\nu_\parallel}$")

    _draw_scaled_decays(c, by_size, z / 3, beta / nu_perp / 3)
    c.set(xlabel="$t/L^z$, with $L = N^{1/3}$", ylabel=r"$\rho\,L^{\beta/\nu_\perp}$")
    c.legend(title="$N$", loc="lower left")

    scaled = {s: rho.scaled(s ** (-1 / phi), s ** (-beta / phi)) for s, rho in steady.items()}
    plot.curves(scaled, ax=d, label="{:.3f}")
    for curve, end, reach, slope in (
        (scaled[max(scaled)], 0, 8, 1),
        (scaled[min(scaled)], -1, 1 / 8, 0.5),
    ):
        stretch = np.geomspace(1, reach, 3)
        x, y = curve.x[end] * stretch, 0.55 * curve.y[end] * stretch**slope
        d.plot(x, y, **style.GUIDE)
        d.annotate(f"slope {slope:g}", (x[1], y[1]), (0, -12), textcoords="offset points")
    d.set(xlabel=r"$\Delta_\lambda\,\Delta_\sigma^{-1/\phi}$")
    d.set(ylabel=r"$\rho\,\Delta_\sigma^{-\beta/\phi}$")
    d.legend(title=r"$\Delta_\sigma$", loc="upper left")
    return figure


def _draw_scaled_decays(ax: Axes, by_size: Mapping[int, xr.Dataset], z: float, fall: float) -> None:
    ax.set(**_LOG_LOG)
    for (nodes, runs), colour in zip(by_size.items(), style.shades(len(by_size)), strict=True):
        curve = average(runs["I"]).between(100)
        curve = curve.between(high=curve.x[curve.y > 0.02 * nodes ** (-1 / 3)].max())
        curve.scaled(nodes**-z, nodes**fall).plot(ax, band=True, color=colour, label=f"{nodes:,}")
