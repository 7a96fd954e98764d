"""Critical exponents of the MVE model on the square lattice: Pires et al., Fig. 5 and Table I."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from epilib import plot
from epilib.analysis import Curve, Estimate, local_slopes
from epilib.plot import style
from epilib.publishing import Chapter, Claim

from .slopes import mean_slope

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}

SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "search_side": 40,
        "search_until": 6000,
        "sweep_sides": {6000: 96, 22_000: 112},
        "sweep_runs": {6000: 64, 22_000: 32},
        "spread_runs": 3000,
        "spread_until": 3000,
        "spread_step": 0.003,
        "small_sides": [12, 17, 24],
    },
    "standard": {},
    "full": {
        "search_side": 100,
        "search_until": 25_000,
        "sweep_sides": {8000: 168, 30_000: 168, 120_000: 256},
        "sweep_runs": {8000: 320, 30_000: 320, 120_000: 96},
        "spread_runs": 150_000,
        "spread_until": 20_000,
        "spread_step": 0.0006,
        "small_sides": [35, 50, 70],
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


def half_life(runs: xr.DataArray) -> float:
    """The time by which half of the runs have died out."""
    dead = (runs == 0).mean("run")
    return float(np.exp(np.interp(0.5, dead, np.log(runs.time))))


def branch_widths(fit: Any) -> list[float]:
    """For each branch of a collapse, the typical factor between its highest and lowest curve."""
    widths = []
    for side in -1, 1:
        branch = [c for lam, c in fit.curves.items() if side * (lam - fit.critical.value) > 0]
        factors = []
        for x in np.geomspace(0.01, 100, 41):
            heights = [np.interp(x, c.x, c.y) for c in branch if c.x[0] <= x <= c.x[-1]]
            if len(heights) > 1 and min(heights) > 0:
                factors.append(max(heights) / min(heights))
        widths.append(float(np.median(factors)) if factors else np.inf)
    return widths


def confirm_decay(chapter: Chapter, critical: Curve, fit: Any) -> None:
    """Check what the text says of the critical decay, and that it has the fitted exponent."""
    since, until = fit.window
    first = float(np.interp(since, critical.x, critical.y))
    chapter.confirm("the critical density has fallen to 0.2", abs(first - 0.2) < 0.04, first)
    earliest, later = -mean_slope(critical, 100, 400), -mean_slope(critical, since / 4, since)
    chapter.confirm(
        "rises during the early times that the fit leaves out",
        later.value > earliest.value + 0.03,
        [earliest, later],
    )
    late = -mean_slope(critical, since, until)
    limit = 4 * np.hypot(late.error, fit.delta.error)
    chapter.confirm(
        r"Over the fitted times its mean agrees with $\delta$",
        abs(late.value - fit.delta.value) < limit,
        [late, fit.delta],
    )


def confirm_spreading(chapter: Chapter, spread: Any, delta: Estimate) -> None:
    """Check the caption of the local slopes, early (t from 30 to 300) and in the last decade."""
    early, late = {}, {}
    for name, family in spread.curves.items():
        curves = [family[lam] for lam in sorted(family)]
        until = max(curve.x[-1] for curve in curves)
        early[name] = np.mean([mean_slope(curve, 30, 300).value for curve in curves])
        late[name] = np.array([mean_slope(curve, until / 10, until).value for curve in curves])
    first, last = early["square_distance"], late["square_distance"]
    chapter.confirm("starts near 1, as for a random walk", abs(first - 1) < 0.05, first)
    chapter.confirm("and then rises", last.mean() > first + 0.03, last)
    chapter.confirm("differs by less than 10%", np.ptp(last) < 0.1 * last.mean(), last)
    first, last = early["survival"], late["survival"]
    chapter.confirm("The curves part at late times", last[-1] > last[0] + 0.04, last)
    chapter.confirm(r"they lie below the $-\delta$ of the decays", first < -delta.value, first)


def threshold_figure(sweep: xr.DataArray, critical: Curve, fit: Any) -> Figure:
    """The decays nearest to the threshold, and the local exponent of the `critical` one."""
    figure, (left, right) = style.panels(2)
    delta = fit.delta.value
    left.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=r"$\rho\, t^\delta$")
    plot.curves(sweep * sweep.time**delta, ax=left, label=None, band=True)
    levelled = critical.scaled(y=critical.x**delta)
    levelled.plot(left, band=True, color=style.STATES["I"])
    left.set_ylim(levelled.y[-1] / 3, 3 * levelled.y[-1])
    style.plain_ticks(left)
    local_slopes(critical, span=4).scaled(y=-1).plot(right, band=False)
    style.band(right, fit.window, [delta] * 2, fit.delta.error, **style.THEORY)
    right.set(xscale="log", xlabel="time $t$", ylabel=r"local exponent at $\lambda_c$")
    return figure


def scaling_figure(
    critical: Curve, decays: Mapping[float, Any], fit: Any, scaled: Mapping[int, Any]
) -> Figure:
    """The three panels of the paper's Fig. 5."""
    figure, (raw, by_distance, by_size) = style.panels(3, height=3.0)
    raw.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=r"infected density $\rho$")
    plot.curves(decays, ax=raw, label=None).set_ylim(3e-3, 1)
    critical.plot(raw, band=True, color=style.STATES["I"])
    t, delta = np.geomspace(*fit.window), fit.delta.value
    raw.plot(t, np.median((critical.y * critical.x**delta)[-15:]) * t**-delta, **style.UNSTABLE)
    fit.plot(by_distance)
    by_size.set(xscale="log", yscale="log")
    plot.curves(scaled, ax=by_size, band=True).legend(title="$L$", loc="lower left")
    by_size.set(xlabel=r"$t\,L^{-z}$", ylabel=r"$\rho\, L^{\beta/\nu_\perp}$")
    style.plain_ticks(by_size)
    return figure
