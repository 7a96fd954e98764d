"""Critical exponents of the MVE model on the square lattice: Pires et al., Fig. 5 and Table I."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from epilib import plot
from epilib.analysis import Curve, Estimate, local_slopes
from epilib.plot import style
from epilib.publishing import Claim

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}

# "search" is the side and the last time of the first search. "sweeps" maps a last time to a side
# and the runs at each of eight values, and "sides" maps a side to its runs at the threshold.
# "spreading" is the runs from one case, the last time, and the step in lambda.
SIZES = {
    "smoke": {
        "search": (40, 6000),
        "sweeps": {6000: (64, 32), 17_000: (80, 32)},
        "sides": {12: 256, 17: 256, 24: 256},
        "spreading": (3000, 3000, 0.003),
    },
    "standard": {
        "search": (56, 12_500),
        "sweeps": {6000: (128, 160), 17_000: (128, 128), 50_000: (160, 64)},
        "sides": {22: 256, 31: 256, 44: 256},
        "spreading": (50_000, 10_000, 0.001),
    },
    "full": {
        "search": (100, 25_000),
        "sweeps": {8000: (168, 320), 30_000: (168, 320), 120_000: (256, 96)},
        "sides": {35: 512, 50: 512, 70: 256, 100: 256},
        "spreading": (150_000, 20_000, 0.0006),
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
DIRECTED_PERCOLATION = {
    "beta": Estimate(0.5834, 0.0030),
    "z": Estimate(1.7660, 0.0016),
    "delta": Estimate(0.4505, 0.0010),
    "nu_parallel": Estimate(1.295, 0.006),
    "nu_perp": Estimate(0.7333, 0.0075),
}

_TABLE = "Pires et al., Table I"
_EXPONENTS = {  # the statement, and the caps of the standard and full profiles
    "delta": (r"At the threshold the density decays as $t^{-\delta}$.", 0.045, 0.03),
    "beta": (r"The stationary density rises as $(\lambda - \lambda_c)^\beta$.", 0.055, 0.04),
    "nu_parallel": (
        r"The correlation time is $|\lambda - \lambda_c|^{-\nu_\parallel}$.",
        0.06,
        0.04,
    ),
    "nu_perp": (r"The correlation length is $|\lambda - \lambda_c|^{-\nu_\perp}$.", 0.045, 0.03),
    "z": (r"At the threshold a distance $L$ takes a time $L^z$.", 0.07, 0.045),
}
CLAIMS = [
    Claim(
        "mve.lattice.lambda_c",
        "Pires et al., Fig. 5(a)",
        r"The threshold $\lambda_c$ on the square lattice.",
        published=Estimate(0.5898, 0.0005),
        cap=0.0002,
        full_cap=0.00012,
    ),
    *(
        Claim(
            f"mve.lattice.{name}",
            _TABLE,
            statement,
            PAPER[name],
            cap,
            full_cap=full_cap,
            universal=DIRECTED_PERCOLATION[name],
        )
        for name, (statement, cap, full_cap) in _EXPONENTS.items()
    ),
]
COUNTERPARTS = {
    "Pires et al., Fig. 5": "fig-dp-scaling",
    "Pires et al., Table I": "table-dp-exponents",
}


def threshold_figure(sweep: xr.DataArray, critical: Curve, off: Any) -> Figure:
    """The decays nearest to the threshold, and the local exponent of the `critical` one."""
    figure, (left, right) = style.panels(2)
    delta = off.delta.value
    left.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=r"$\rho\, t^\delta$")
    plot.curves(sweep * sweep.time**delta, ax=left, label=None, band=True)
    levelled = critical.scaled(y=critical.x**delta)
    levelled.plot(left, band=True, color=style.STATES["I"])
    left.set_ylim(levelled.y[-1] / 3, 3 * levelled.y[-1])
    style.plain_ticks(left)
    local_slopes(critical, span=4).scaled(y=-1).plot(right, band=False)
    style.band(right, off.window, [delta] * 2, off.delta.error, **style.THEORY)
    right.set(xscale="log", xlabel="time $t$", ylabel=r"local exponent at $\lambda_c$")
    return figure


def scaling_figure(
    critical: Curve, decays: Mapping[float, Any], off: Any, scaled: Mapping[int, Any]
) -> Figure:
    """The three panels of the paper's Fig. 5."""
    figure, (raw, by_distance, by_size) = style.panels(3, height=3.0)
    raw.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=r"infected density $\rho$")
    plot.curves(decays, ax=raw, label=None).set_ylim(3e-3, 1)
    critical.plot(raw, band=True, color=style.STATES["I"])
    t, delta = np.geomspace(*off.window), off.delta.value
    raw.plot(t, np.median((critical.y * critical.x**delta)[-15:]) * t**-delta, **style.UNSTABLE)
    off.plot(by_distance)
    by_size.set(xscale="log", yscale="log")
    plot.curves(scaled, ax=by_size, band=True).legend(title="$L$", loc="lower left")
    by_size.set(xlabel=r"$t\,L^{-z}$", ylabel=r"$\rho\, L^{\beta/\nu_\perp}$")
    return figure
