"""Critical exponents of the MVE model on the square lattice: Pires et al., Fig. 5 and Table I."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from epilib.analysis import Curve, Estimate, average, local_slopes
from epilib.publishing import Claim
from epilib.studies import style

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}

# "distances" and "sides" map a distance from the threshold, or a side, to its number of runs.
# "correction" is the power of 1/L in the lifetimes' correction, where the data can bear one.
SIZES = {
    "smoke": {
        "side": 64,
        "until": 10_000,
        "runs": 12,
        "off_side": 48,
        "distances": {0.006: 12, 0.012: 12, 0.024: 12, 0.048: 12},
        "sides": {6: 50, 8: 50, 12: 50, 17: 30},
        "correction": None,
    },
    "standard": {
        "side": 256,
        "until": 60_000,
        "runs": 32,
        "off_side": 128,
        "distances": {0.002: 40, 0.004: 40, 0.008: 28, 0.016: 20, 0.032: 14},
        "sides": {6: 1000, 8: 1000, 12: 1300, 17: 720, 24: 360, 34: 190, 48: 115},
        "correction": None,
    },
    "full": {
        "side": 512,
        "until": 200_000,
        "runs": 32,
        "off_side": 256,
        "distances": {0.001: 96, 0.002: 160, 0.004: 192, 0.008: 128, 0.016: 64},
        "sides": {8: 4000, 12: 4000, 17: 4000, 24: 3000, 34: 2000, 48: 1200, 68: 500},
        "correction": 1,
    },
}

# Table I of the paper: its own row, and the one that it quotes for directed percolation.
PAPER = {
    "beta": Estimate(0.58, 0.02),
    "z": Estimate(1.73, 0.12),
    "delta": Estimate(0.489, 0.082),
    "nu_parallel": Estimate(1.29, 0.01),
    "nu_perp": Estimate(0.74, 0.04),
}
PAPER_COLLAPSE = {"z_decays": PAPER["z"], "beta_over_nu": Estimate(0.58, 0.05) / PAPER["nu_perp"]}
DIRECTED_PERCOLATION = {
    "beta": Estimate(0.5834, 0.0030),
    "z": Estimate(1.7660, 0.0016),
    "delta": Estimate(0.4505, 0.0010),
    "nu_parallel": Estimate(1.295, 0.006),
    "nu_perp": Estimate(0.7333, 0.0075),
}

_TABLE = "Pires et al., Table I"
_EXPONENTS = {  # the statement, and the caps of the standard and full profiles
    "delta": (r"At the threshold the density decays as $t^{-\delta}$.", 0.03, 0.01),
    "beta": (r"The stationary density rises as $(\lambda - \lambda_c)^\beta$.", 0.04, 0.022),
    "nu_parallel": (
        r"The correlation time is $|\lambda - \lambda_c|^{-\nu_\parallel}$.",
        0.08,
        0.022,
    ),
    "nu_perp": (r"The correlation length is $|\lambda - \lambda_c|^{-\nu_\perp}$.", 0.05, 0.04),
    "z": (r"At the threshold the lifetime of a lattice grows as $L^z$.", 0.10, 0.04),
}
CLAIMS = [
    Claim(
        "mve.lattice.lambda_c",
        "Pires et al., Fig. 5(a)",
        r"The threshold $\lambda_c$ on the square lattice.",
        published=Estimate(0.5898, 0.0005),
        cap=0.0005,
        full_cap=0.0001,
    ),
    *(
        Claim(f"mve.lattice.{name}", _TABLE, statement, PAPER[name], cap, full_cap=full_cap)
        for name, (statement, cap, full_cap) in _EXPONENTS.items()
    ),
    Claim(
        "mve.lattice.size_collapse",
        "Pires et al., Fig. 5(c)",
        r"Critical decays on different lattices collapse with $z = 1.73(12)$ and "
        r"$\beta/\nu_\perp = 0.58(5)/0.74(4)$.",
        cap=0.25,
    ),
    Claim(
        "mve.lattice.relation_delta",
        _TABLE,
        r"$\delta = \beta/\nu_\parallel$, each of the three being measured on different runs.",
        cap=0.1,
    ),
    Claim(
        "mve.lattice.relation_z",
        _TABLE,
        r"$z = \nu_\parallel/\nu_\perp$, with $\nu_\parallel$ from other runs than the rest.",
        cap=0.2,
    ),
    Claim(
        "mve.lattice.universality",
        _TABLE,
        "All five exponents are those of directed percolation in two dimensions.",
        cap=0.11,
    ),
]
COUNTERPARTS = {
    "Pires et al., Fig. 5": "fig-dp-scaling",
    "Pires et al., Table I": "table-dp-exponents",
}


def gaps(ours: Mapping[str, Estimate], theirs: Mapping[str, Estimate]) -> tuple[Any, ...]:
    """The differences, zero and their errors: the arguments of `Chapter.compare`."""
    differences = [ours[name] - theirs[name] for name in ours]
    return [gap.value for gap in differences], 0, [gap.error for gap in differences]


def pooled(*estimates: Estimate) -> Estimate:
    """The weighted mean of estimates, with the error that it has if they are fully correlated."""
    values, errors = np.transpose([(each.value, each.error) for each in estimates])
    weights = errors**-2
    return Estimate(np.average(values, weights=weights), (1 / errors).sum() / weights.sum())


def clusters_figure(runs: xr.Dataset, states: tuple[str, ...]) -> Figure:
    figure, axes = style.panels(3, height=2.7)
    for ax, frame in zip(axes, runs["configuration"].isel(run=0), strict=True):
        style.snapshot(ax, frame.values.reshape(round(frame.size**0.5), -1), states)
        ax.set_title(f"$t$ = {float(frame.time):,.0f}")
    return figure


def threshold_figure(threshold: Any) -> Figure:
    figure, (scaled, slopes) = style.panels(2)
    delta = threshold.delta
    colours = style.shades(len(threshold.curves))
    for colour, (lam, curve) in zip(colours, threshold.curves.items(), strict=True):
        _band(scaled, curve.scaled(y=curve.x**delta.value), color=colour, label=f"{lam:.4f}")
    scaled.set(xscale="log", xlabel="time $t$", ylabel=r"$\rho\, t^{\delta}$")
    scaled.legend(title=r"$\lambda$", loc="upper left")

    local = local_slopes(threshold.curve, span=4)
    style.points(slopes, local.x, -local.y, local.error, color=style.STATES["I"])
    low, high = delta.value - delta.error, delta.value + delta.error
    slopes.fill_between(threshold.window, low, high, color=style.GREY, alpha=0.3, linewidth=0)
    slopes.plot(threshold.window, [delta.value] * 2, **style.THEORY)
    slopes.set(xscale="log", xlabel="time $t$", ylabel=r"local exponent at $\lambda_c$")
    return figure


def scaling_figure(threshold: Any, decays: Mapping[float, Any], off: Any, finite: Any) -> Figure:
    """The three panels of the paper's Fig. 5."""
    figure, (raw, by_distance, by_size) = style.panels(3, height=3.0)
    lam_c = threshold.critical.value
    distances = sorted({round(abs(lam - lam_c), 8) for lam in decays})
    colours = dict(zip(distances, style.shades(len(distances))[::-1], strict=True))
    for lam, runs in sorted(decays.items()):
        distance = round(abs(lam - lam_c), 8)
        curve, label = average(runs), f"{distance:g}" if lam > lam_c else None
        _band(raw, _visible(curve), color=colours[distance])
        if lam in off.curves:
            _band(by_distance, off.curves[lam], color=colours[distance], label=label)
    critical = threshold.curve.between(100)
    _band(raw, critical, color=style.STATES["I"])
    t = np.geomspace(*threshold.window)
    anchor = np.median((critical.y * critical.x**threshold.delta.value)[-15:])
    raw.plot(t, anchor * t**-threshold.delta.value, **style.UNSTABLE)
    raw.set(xlabel="time $t$", ylabel=r"infected density $\rho$", ylim=(3e-3, 1))
    by_distance.set(xlabel=r"$t\,|\Delta|^{\nu_\parallel}$", ylabel=r"$\rho\, t^{\delta}$")
    by_distance.legend(title=r"$|\Delta|$", loc="lower left")

    for colour, (side, curve) in zip(
        style.shades(len(finite.curves)), finite.curves.items(), strict=True
    ):
        _band(by_size, curve, color=colour, label=f"{side:g}")
    by_size.set(xlabel="$t\\,L^{-z}$", ylabel=r"$\rho\, L^{\beta/\nu_\perp}$")
    by_size.legend(title="$L$", loc="lower left")
    for ax in (raw, by_distance, by_size):
        ax.set(xscale="log", yscale="log")
    _plain_ticks(by_size.yaxis)
    return figure


def plateau_figure(plateaus: Mapping[float, Estimate], lam_c: Estimate, rise: Any) -> Figure:
    figure, ax = style.panels()
    distances = np.array(list(plateaus)) - lam_c.value
    densities = list(plateaus.values())
    style.points(ax, distances, densities, xerr=lam_c.error, color=style.STATES["I"])
    ax.plot(distances, rise(distances), **style.THEORY, label=rf"$\beta$ = {rise.exponent}")
    ax.set(xscale="log", yscale="log", xlabel=r"$\Delta = \lambda - \lambda_c$")
    ax.set_ylabel(r"stationary density $\rho$")
    _plain_ticks(ax.xaxis, ax.yaxis)
    ax.legend()
    return figure


def lifetime_figure(lifetimes: Mapping[int, Curve], fit: Any) -> Figure:
    figure, (raw, scaled) = style.panels(2)
    looks = zip(style.shades(len(lifetimes)), style.MARKERS, strict=False)
    for (colour, marker), (side, curve) in zip(looks, lifetimes.items(), strict=True):
        look = {"color": colour, "marker": marker}
        style.points(raw, curve.x, curve.y, curve.error, label=side, linestyle="-", **look)
        if (fitted := fit.curves.get(side)) is not None:
            style.points(scaled, fitted.x, fitted.y, fitted.error, **look)
    raw.axvline(fit.critical.value, **style.GUIDE)
    raw.set(yscale="log", xlabel=r"$\lambda$", ylabel=r"mean lifetime $\tau$")
    raw.legend(title="$L$", loc="upper left")
    scaled.set_yscale("log")
    _plain_ticks(scaled.yaxis)
    scaled.set(xlabel=r"$\Delta\, L^{1/\nu_\perp}$", ylabel=r"$\tau\, L^{-z}$")
    return figure


def _plain_ticks(*axes: Axis) -> None:
    """Label short logarithmic axes at 1, 2, 5, ..., without powers of ten."""
    for axis in axes:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def _visible(curve: Curve) -> Curve:
    """Up to the last time at which the curve stands clear of its noise."""
    return curve.between(high=curve.x[curve.y > 3 * curve.error].max(initial=0))


def _band(ax: Axes, curve: Curve, **look: Any) -> None:
    style.band(ax, curve.x, curve.y, curve.error, **look)
