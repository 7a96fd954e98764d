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
from epilib.studies import outbreak_scaling
from epilib.studies.outbreak_scaling import Scaling

PARAMETERS = outbreak_scaling.PARAMETERS
SIZES = {
    "smoke": {"until": 128, "runs": 1500, "flank": 400, "tori": {16: 600, 32: 300, 64: 150}},
    "standard": {
        "until": 384,
        "runs": 13_000,
        "flank": 1500,
        "tori": {32: 4000, 64: 2000, 128: 1000, 256: 400},
    },
    "full": {
        "until": 1024,
        "runs": 40_000,
        "flank": 4000,
        "tori": {64: 10_000, 128: 5000, 256: 2500, 512: 800},
    },
}
_FIGURE = "Carvalho et al., Fig. 4"
CLAIMS = [
    Claim(
        "gdep.delta",
        _FIGURE,
        r"At the threshold the survival probability falls as $t^{-\delta}$.",
        published=Estimate(0.0921, 0.0003),
        cap=0.02,
        full_cap=0.017,
    ),
    Claim(
        "gdep.eta",
        _FIGURE,
        r"At the threshold the number removed grows as $t^{\eta}$.",
        published=Estimate(1.5846, 0.0002),
        cap=0.05,
        full_cap=0.045,
    ),
    Claim(
        "gdep.z",
        _FIGURE,
        r"A lattice of side $L$ stops that growth at a time that scales as $L^z$.",
        published=Estimate(1.1309, 0.0001),
        cap=0.04,
        full_cap=0.024,
    ),
    Claim(
        "gdep.scaling_relations",
        "Carvalho et al., Eq. 15",
        r"$\delta z = \beta/\nu$ and $\eta z = \gamma/\nu$, with all five exponents measured.",
        published="both hold",
        cap=0.07,
    ),
]
COUNTERPARTS = {
    "Carvalho et al., Fig. 4(a)": "fig-growth-collapse",
    "Carvalho et al., Fig. 4(b)": "fig-growth-collapse",
}

FLANKS = np.array([0.9875, 1.0125])  # Multiples of the threshold that show how much it matters.
# Each fit as the ratio of the last time to the first, and the power of a correction, if any.
DRIFTING = [(span, power) for span in (8, 16) for power in (1 / 3, 1 / 2, 1)]
SETTLED = [(span, power) for span in (3, 6) for power in (None, 1)]


def times(last: int, per_doubling: int = 2) -> np.ndarray:
    """Whole steps up to `last`, evenly spaced in ln t."""
    halvings = np.arange(per_doubling * np.log2(last)) / per_doubling
    return np.unique(np.round(last / 2**halvings))


def spreading(central: xr.Dataset, flanks: xr.Dataset, delta: Estimate, eta: Estimate) -> Figure:
    figure, axes = style.panels(2, 2, height=2.7)
    ensembles = [flanks.isel(density=0), central, flanks.isel(density=1)]
    densities = np.insert(flanks["density"].values, 1, central.attrs["density"])
    columns = [
        ("survival", "survival probability $P_s$", -delta, r"$-\delta$"),
        ("removed_so_far", r"removed $\langle R\rangle$", eta, r"$\eta$"),
    ]
    for (name, label, limit, symbol), top, bottom in zip(columns, axes[:2], axes[2:], strict=True):
        colours = style.BLUE, style.BLACK, style.VERMILION
        for runs, density, colour in zip(ensembles, densities, colours, strict=True):
            mean = analysis.average(runs[name].astype(float))
            mean.plot(top, band=True, color=colour, label=f"ρ = {density:.3f}")
            slopes = analysis.local_slopes(mean, span=1.9).between(8)
            style.points(bottom, slopes.x**-0.5, slopes.y, slopes.error, color=colour, markersize=3)
        style.points(bottom, [0], [limit], color=style.GREEN, marker="D", label=symbol)
        top.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=label)
        bottom.set(xlabel="$t^{-1/2}$", ylabel="local slope")
        bottom.legend(loc="lower right")
    style.plain_ticks(axes[0])
    axes[1].legend()
    return figure


def time_scales(scaling: Scaling) -> Figure:
    figure, ax = style.panels()
    scaling.by_w.plot(ax, observable="duration", label="duration")
    look = {"color": style.VERMILION, "marker": "s", "label": "time of wrapping"}
    scaling.by_w.plot(ax, observable="wrap_time", **look).set_ylabel("steps")
    return figure


def collapse(tori: Mapping[int, xr.Dataset], scaling: Scaling) -> Figure:
    figure, (left, right) = style.panels(2)
    survival, removed = {}, {}
    for side, runs in tori.items():
        time, r = side**-scaling.z.value, runs["removed_so_far"] / runs["walkers"]
        survival[side] = analysis.average(runs["survival"]).scaled(
            time, side**scaling.beta_over_nu.value
        )
        removed[side] = analysis.average(r).scaled(time, side ** (2 - scaling.gamma_over_nu.value))
    left.set(xscale="log", yscale="log", xlabel="$t/L^z$", ylabel=r"$L^{\beta/\nu} P_s$")
    right.set(xscale="log", yscale="log", xlabel="$t/L^z$", ylabel=r"$L^{2-\gamma/\nu}\,r$")
    ep.plot.curves(survival, ax=left, label="$L = {:g}$").set_ylim(0.1, 2)
    ep.plot.curves(removed, ax=right, label=None)
    style.plain_ticks(left)
    return figure
