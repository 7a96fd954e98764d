"""Growth of an outbreak at the threshold: Fig. 4 of Carvalho et al., and delta, eta and z."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import epilib as ep
from epilib import analysis
from epilib.analysis import Estimate
from epilib.plot import style
from epilib.publishing import Claim

from . import outbreak_scaling
from .outbreak_scaling import SHARED_SIZES, Regime

PARAMETERS = outbreak_scaling.PARAMETERS
SIZES = {
    "smoke": SHARED_SIZES["smoke"] | {"collapse_sizes": {16: 600, 32: 300, 64: 150}},
    "standard": {},
    "full": SHARED_SIZES["full"] | {"collapse_sizes": {64: 6000, 128: 3000, 256: 1200}},
}
_FIGURE = "Carvalho et al., Fig. 4"
CLAIMS = [
    Claim(
        "gdep.delta",
        _FIGURE,
        r"At the threshold the survival probability falls as $t^{-\delta}$.",
        published=Estimate(0.0921, 0.0003),
        cap=0.014,
        full_cap=0.01,
    ),
    Claim(
        "gdep.eta",
        _FIGURE,
        r"At the threshold the number removed grows as $t^{\eta}$.",
        published=Estimate(1.5846, 0.0002),
        cap=0.045,
        full_cap=0.025,
    ),
    Claim(
        "gdep.z",
        _FIGURE,
        r"It covers a distance $L$ in a time that scales as $L^z$.",
        published=Estimate(1.1309, 0.0001),
        cap=0.025,
        full_cap=0.015,
    ),
    Claim(
        "gdep.scaling_relations",
        "Carvalho et al., Eq. 15",
        r"$\delta z = \beta/\nu$ and $\eta z = \gamma/\nu$, with the left sides from free space, "
        r"and $\gamma/\nu$ and $\beta/\nu = 1 - \gamma/2\nu$ from tori.",
        published="both hold",
        cap=0.08,
        full_cap=0.07,
    ),
]
COUNTERPARTS = {
    "Carvalho et al., Fig. 4(a)": "fig-growth-collapse",
    "Carvalho et al., Fig. 4(b)": "fig-growth-collapse",
}


def _slopes(regime: Regime, name: str, density: float) -> analysis.Curve:
    """The local slopes of a time course over each doubling, past the first steps."""
    course = regime.free[name].sel(density=density).astype(float)
    return analysis.local_slopes(course, span=1.9).between(16)


def slope_gaps(regime: Regime, name: str) -> tuple[float, float]:
    """The local slope above the threshold less that below it, at the first and the last time."""
    below, above = (_slopes(regime, name, x).y for x in regime.free["density"].values[[0, -1]])
    return above[0] - below[0], above[-1] - below[-1]


def cut_offs(tori: Mapping[int, xr.Dataset], z: float) -> list[float]:
    """For each side, the mean duration over L^z, with each run weighted by the number removed."""
    return [
        float(np.average(runs["duration"].values, weights=runs["removed"].values)) / side**z
        for side, runs in tori.items()
    ]


def spreading(regime: Regime, exponents: Mapping[str, Estimate]) -> Figure:
    figure, axes = style.panels(2, 2, height=2.7)
    columns = [
        ("survival", "survival probability $P_s$", -exponents["delta"], r"$-\delta$"),
        ("infected", r"infected $\langle I\rangle$", exponents["eta"] - 1, r"$\eta - 1$"),
    ]
    for (name, label, limit, symbol), top, bottom in zip(columns, axes[:2], axes[2:], strict=True):
        colours = style.BLUE, style.BLACK, style.VERMILION
        for density, colour in zip(regime.free["density"].values, colours, strict=True):
            mean = analysis.average(regime.free[name].sel(density=density).astype(float))
            mean.plot(top, band=True, color=colour, label=f"ρ = {density:.3f}")
            slopes = _slopes(regime, name, density)
            style.points(bottom, slopes.x**-0.5, slopes.y, slopes.error, color=colour, markersize=3)
        style.points(bottom, [0], [limit], color=style.GREEN, marker="D", label=symbol)
        top.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=label)
        bottom.set(xlabel="$t^{-1/2}$", ylabel="local slope")
        bottom.legend(loc="lower right", frameon=True)  # unframed, its marker looks like data
    style.plain_ticks(axes[0])
    axes[1].legend()
    return figure


def time_scales(regime: Regime) -> Figure:
    figure, ax = style.panels()
    regime.static.plot(ax, observable="duration", label="duration")
    look = {"color": style.VERMILION, "marker": "s", "label": "time of wrapping"}
    regime.static.plot(ax, observable="wrap_time", **look).set_ylabel("steps")
    return figure


def collapse(tori: Mapping[int, xr.Dataset], exponents: Mapping[str, Estimate]) -> Figure:
    figure, (left, right) = style.panels(2)
    z, beta, gamma = (exponents[name].value for name in ("z", "beta_over_nu", "gamma_over_nu"))
    survival, removed = {}, {}
    for side, runs in tori.items():
        time, r = side**-z, runs["removed_so_far"] / runs["walkers"]
        survival[side] = analysis.average(runs["survival"]).scaled(time, side**beta)
        removed[side] = analysis.average(r).scaled(time, side ** (2 - gamma))
    left.set(xscale="log", yscale="log", xlabel="$t/L^z$", ylabel=r"$L^{\beta/\nu} P_s$")
    right.set(xscale="log", yscale="log", xlabel="$t/L^z$", ylabel=r"$L^{2-\gamma/\nu}\,r$")
    ep.plot.curves(survival, ax=left, label="$L = {:g}$").set_ylim(0.1, 2)
    ep.plot.curves(removed, ax=right, label=None)
    style.plain_ticks(left)
    return figure
