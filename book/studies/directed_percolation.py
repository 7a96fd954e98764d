"""Critical exponents of the MVE model on the square lattice: Pires et al., Fig. 5 and Table I."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epilib import plot
from epilib.analysis import Estimate
from epilib.plot import style
from epilib.publishing import Claim

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}

# "distances" and "sides" map a distance from the threshold, or a side, to its number of runs.
# The collapse is fitted from the time "since".
# "spreading" is the runs from one case, the last time, and the step in lambda.
SIZES = {
    "smoke": {
        "side": 64,
        "until": 10_000,
        "runs": 12,
        "since": 400,
        "off_side": 48,
        "distances": {0.006: 12, 0.012: 12, 0.024: 12, 0.048: 12},
        "sides": {12: 50, 17: 30, 24: 20},
        "spreading": (3000, 3000, 0.003),
    },
    "standard": {
        "side": 210,
        "until": 50_000,
        "runs": 22,
        "since": 1000,
        "off_side": 128,
        "distances": {0.002: 16, 0.004: 30, 0.008: 64, 0.016: 100, 0.032: 100},
        "sides": {50: 48, 75: 24, 100: 12, 150: 6},
        "spreading": (52_000, 10_000, 0.001),
    },
    "full": {
        "side": 300,
        "until": 100_000,
        "runs": 32,
        "since": 1500,
        "off_side": 256,
        "distances": {0.001: 16, 0.002: 28, 0.004: 64, 0.008: 120, 0.016: 160, 0.032: 128},
        "sides": {75: 60, 100: 40, 150: 20, 200: 12},
        "spreading": (150_000, 16_000, 0.0007),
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
    "delta": (r"At the threshold the density decays as $t^{-\delta}$.", 0.04, 0.025),
    "beta": (r"The stationary density rises as $(\lambda - \lambda_c)^\beta$.", 0.05, 0.035),
    "nu_parallel": (
        r"The correlation time is $|\lambda - \lambda_c|^{-\nu_\parallel}$.",
        0.05,
        0.03,
    ),
    "nu_perp": (r"The correlation length is $|\lambda - \lambda_c|^{-\nu_\perp}$.", 0.035, 0.022),
    "z": (r"At the threshold a distance $L$ takes a time $L^z$.", 0.045, 0.028),
}
CLAIMS = [
    Claim(
        "mve.lattice.lambda_c",
        "Pires et al., Fig. 5(a)",
        r"The threshold $\lambda_c$ on the square lattice.",
        published=Estimate(0.5898, 0.0005),
        cap=0.00025,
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


def scaling_figure(
    threshold: Any, decays: Mapping[float, Any], off: Any, scaled: Mapping[int, Any]
) -> Figure:
    """The three panels of the paper's Fig. 5."""
    figure, (raw, by_distance, by_size) = style.panels(3, height=3.0)
    raw.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=r"infected density $\rho$")
    plot.curves(decays, ax=raw, label=None).set_ylim(3e-3, 1)
    critical, delta = threshold.curve.between(100), threshold.delta.value
    critical.plot(raw, band=True, color=style.STATES["I"])
    t = np.geomspace(*threshold.window)
    raw.plot(t, np.median((critical.y * critical.x**delta)[-15:]) * t**-delta, **style.UNSTABLE)
    off.plot(by_distance)
    by_size.set(xscale="log", yscale="log")
    plot.curves(scaled, ax=by_size, band=True).legend(title="$L$", loc="lower left")
    by_size.set(xlabel=r"$t\,L^{-z}$", ylabel=r"$\rho\, L^{\beta/\nu_\perp}$")
    return figure
