"""How to measure a critical point, on the contact process, whose threshold is known."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from epilib.analysis import Curve, Estimate, average, local_slopes
from epilib.publishing import Claim
from epilib.studies import style

PARAMETERS = {"gamma": 1.0}
SIZES = {
    "smoke": {
        "side": 96,
        "until": 400,
        "runs": 12,
        "repeats": 30,
        "duration": 8000,
        "sides": (4, 8, 16, 32),
    },
    "standard": {
        "side": 180,
        "until": 3000,
        "runs": 12,
        "repeats": 60,
        "duration": 16_000,
        "sides": (6, 12, 24, 48),
    },
    "full": {
        "side": 300,
        "until": 4000,
        "runs": 16,
        "repeats": 200,
        "duration": 60_000,
        "sides": (6, 12, 24, 48),
    },
}

# Tomé and de Oliveira give the threshold as the probability p = lam / (lam + gamma).
_P = 0.62246
KNOWN = Estimate(_P / (1 - _P), 0.000005 / (1 - _P) ** 2)
_SOURCE = "Tomé and de Oliveira, Sec. VI"

CLAIMS = [
    Claim(
        "contact.lambda_c.decay",
        _SOURCE,
        r"The contact process is critical at $\lambda_c = p/(1 - p)$ with $p = 0.62246$: "
        "measured by decay curves.",
        published=KNOWN,
        cap=0.003,
    ),
    Claim(
        "contact.lambda_c.crossing",
        _SOURCE,
        "The same threshold, measured by the crossing of moment ratios.",
        published=KNOWN,
        cap=0.015,
    ),
    Claim(
        "contact.exponents",
        "Pires et al., Table I",
        r"The contact process has the $\delta$, $\beta$ and $\nu_\parallel$ quoted for directed "
        "percolation.",
        cap=0.15,
    ),
    Claim(
        "contact.error_bars",
        "This book",
        "A bootstrap over whole runs predicts the scatter of a slope between repeated "
        "experiments. The textbook error of a straight-line fit does not.",
        kind="new",
    ),
]
COUNTERPARTS: dict[str, str] = {}


def scatter_over_error(estimates: Sequence[Estimate]) -> float:
    """The scatter of repeated estimates in units of their typical error: 1 if that is right."""
    scatter = np.std([each.value for each in estimates], ddof=1)
    return float(scatter / np.sqrt(np.mean([each.error**2 for each in estimates])))


def calibrated(estimates: Sequence[Estimate]) -> bool:
    """Whether errors match the scatter, by a chi-square test with a false-alarm rate of 1e-4."""
    freedom = len(estimates) - 1
    low, high = stats.chi2(freedom).interval(1 - 1e-4)
    return bool(low < freedom * scatter_over_error(estimates) ** 2 < high)


def decays_figure(density: xr.DataArray) -> Figure:
    figure, (decays, slopes) = style.panels(2)
    for colour, lam in zip(style.shades(density.lam.size), density.lam.values, strict=True):
        curve = average(density.sel(lam=lam))
        curve = curve.between(high=curve.x[curve.y > 3 * curve.error].max())
        style.band(decays, curve.x, curve.y, curve.error, color=colour, label=f"{lam:g}")
        local = local_slopes(curve)
        style.band(slopes, local.x, -local.y, local.error, color=colour)
    decays.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=r"infected density $\rho$")
    decays.set_ylim(2e-3, 1)
    decays.legend(title=r"$\lambda$", loc="lower left")
    slopes.set(xscale="log", xlabel="time $t$", ylim=(-0.05, 1.2))
    slopes.set_ylabel(r"local exponent $-\mathrm{d}\ln\rho\,/\,\mathrm{d}\ln t$")
    return figure


def errors_figure(naive: Sequence[Estimate], resampled: Sequence[Estimate]) -> Figure:
    figure, axes = style.panels(2, height=2.6, sharey=True)
    mean = float(np.mean([each.value for each in naive]))
    titles = "errors from the fit", "errors from the bootstrap"
    for ax, estimates, title in zip(axes, (naive[:30], resampled[:30]), titles, strict=True):
        for number, each in enumerate(estimates, 1):
            hit = each.distance(mean) < 1
            look = {"color": style.BLUE} if hit else {"color": style.VERMILION, "mfc": "white"}
            style.points(ax, [number], [each], **look)
        ax.axhline(mean, **style.GUIDE)
        ax.set(xlabel="experiment", title=title)
    axes[0].set_ylabel("fitted slope")
    return figure


def search_figure(trials: Sequence[tuple[float, float]], found: Any) -> Figure:
    figure, (path, last) = style.panels(2)
    lam, horizon = np.transpose(trials)
    order = np.arange(1, lam.size + 1)
    for colour, marker, time in zip(
        style.shades(3), style.MARKERS, np.unique(horizon), strict=False
    ):
        distance = lam[horizon == time] - found.critical.value
        path.plot(order[horizon == time], distance, marker, color=colour, label=f"{time:g}")
    path.axhline(0, **style.GUIDE)
    path.set_yscale("symlog", linthresh=0.01)
    path.set_ylim(-3, 3)
    path.locator_params(axis="x", integer=True)
    path.set(xlabel="simulation", ylabel=r"$\lambda - \lambda_c$")
    path.legend(title="last time", loc="upper right")

    shades = style.shades(len(found.curves))
    for colour, (value, curve) in zip(shades, found.curves.items(), strict=True):
        flat = curve.scaled(y=curve.x**found.delta.value)
        style.band(last, flat.x, flat.y, flat.error, color=colour, label=f"{value:.4f}")
    last.set(xscale="log", xlabel="time $t$", ylabel=r"$\rho\, t^{\delta}$")
    last.legend(title=r"$\lambda$", loc="upper left", ncols=2, handlelength=1, columnspacing=1)
    return figure


def collapse_figure(density: xr.DataArray, fit: Any) -> Figure:
    figure, (raw, scaled) = style.panels(2)
    for colour, lam in zip(style.shades(density.lam.size), density.lam.values, strict=True):
        if (fitted := fit.curves.get(lam)) is not None:
            curve = average(density.sel(lam=lam))
            style.band(raw, curve.x, curve.y, curve.error, color=colour)
            style.band(scaled, fitted.x, fitted.y, fitted.error, color=colour)
    raw.set(xscale="log", yscale="log", xlabel="time $t$", ylabel=r"infected density $\rho$")
    raw.set_ylim(1e-3, 1)
    scaled.set(xscale="log", yscale="log", ylabel=r"$\rho\, t^{\delta}$")
    scaled.set_xlabel(r"$t\,|\lambda - \lambda_c|^{\nu_\parallel}$")
    return figure


def crossing_figure(ratios: Mapping[int, Curve], fit: Any, by_decay: Estimate) -> Figure:
    figure, (curves, pairs) = style.panels(2)
    looks = zip(style.shades(len(ratios)), style.MARKERS, strict=False)
    for (colour, marker), (side, ratio) in zip(looks, ratios.items(), strict=True):
        look = {"color": colour, "marker": marker, "linestyle": "-", "label": side}
        style.points(curves, ratio.x, ratio.y, ratio.error, **look)
    curves.set(xlabel=r"$\lambda$", ylabel=r"$\langle\rho^2\rangle / \langle\rho\rangle^2$")
    curves.legend(title="$L$")
    style.points(pairs, fit.pairs.x**-2, fit.pairs.y, fit.pairs.error, label="successive sizes")
    style.points(pairs, [0], [fit.critical], marker="s", label="extrapolated")
    pairs.axhline(by_decay.value, **style.GUIDE, label="from decay curves")
    pairs.set(xlabel="$1/L^2$", ylabel=r"$\lambda$ at the crossing")
    pairs.locator_params(axis="x", nbins=4)
    pairs.legend()
    return figure
