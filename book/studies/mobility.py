"""The MVE model among people who move: the question with which Pires et al. end."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from epilib import plot
from epilib.analysis import Curve, Estimate, average
from epilib.plot import style
from epilib.plot.sliders import Slider, slider
from epilib.publishing import Claim

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}

SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "front_sides": {0.15: 56, 0.5: 64, 1.5: 80},
        "front_times": {0.15: 1200, 0.5: 600, 1.5: 300},
        "diagonal_sides": {0.15: 56, 0.5: 64},
        "diagonal_times": {0.15: 1200, 0.5: 600},
        "radii": [14, 18],
        "small_sides": [12, 24],
        "small_time": 1000,
        "large_sides": [40, 48],
        "case_runs": 2000,
    },
    "standard": {},
    "full": {
        "front_sides": {0.15: 160, 0.5: 192, 1.5: 224},
        "front_times": {0.15: 10_000, 0.5: 4000, 1.5: 2500},
        "diagonal_sides": {0.15: 160, 0.5: 192},
        "diagonal_times": {0.15: 8000, 0.5: 2600},
        "radii": [32, 46],
        "small_sides": [16, 24, 48, 64],
        "small_time": 6000,
        "small_runs": 16,
        "large_sides": [160, 256],
        "case_runs": 30_000,
    },
}


def _claim(name: str, statement: str, **options: Any) -> Claim:
    return Claim(f"mve.mobility.{name}", "This book", statement, kind="new", **options)


CLAIMS = [
    _claim(
        "pairs",
        "As the mobility grows, the pair approximation's fold and threshold tend to the mean "
        "field's.",
        tolerance=1e-4,
        self_check=True,
    ),
    _claim(
        "coexistence",
        r"At $D = 0.5$ the two phases coexist at $\lambda_0$: by a straight front, and by discs of "
        "each phase in the other.",
        cap=0.002,
        full_cap=0.0012,
    ),
    _claim(
        "orientation",
        r"At $D = 0.15$ and 0.5, a diagonal front has the same coexistence point as one "
        "along the lattice.",
        cap=0.003,
    ),
    _claim(
        "jump",
        r"At $\lambda_0$ the density jumps from zero to this value: by plain runs on a large "
        "lattice, and by quasi-stationary runs on a small one.",
        cap=0.012,
    ),
    _claim(
        "droplets",
        r"Just above $\lambda_0$ a small patch of disease shrinks and a large one grows. Just "
        "below, so do gaps in the disease.",
    ),
    _claim(
        "one_case",
        r"At $D = 0.5$ and $\lambda = 0.56$, where a front advances, under one single case in a "
        "thousand takes over a small lattice, or has descendants at $t = 1000$ in the open plane.",
    ),
]

_LAM = r"transmissibility $\lambda$"


def diagonal_strip(side: int) -> np.ndarray:
    """Half of a periodic lattice, between two fronts at 45 degrees to its axes."""
    return np.indices((side, side)).sum(axis=0) % side < side / 2


def limit_of_discs(patch: Mapping[int, Estimate], gap: Mapping[int, Estimate]) -> Estimate:
    """The coexistence point, from where patches and gaps of two radii keep their size.

    It is their mean at the larger radius. The terms beyond 1/R do not cancel in that mean, so the
    error includes two measures of them: the change of the mean between the radii, and how far half
    the distance between patch and gap departs from 1/R.
    """
    small, large = sorted(patch)
    mean = {radius: (patch[radius] + gap[radius]) / 2 for radius in patch}
    offset = {radius: (patch[radius] - gap[radius]) / 2 for radius in patch}
    change = mean[large] - mean[small]
    departure = offset[large] - offset[small] * small / large
    return mean[large].widened(change.value, departure.value)


def _draw_predictions(ax: Any, predicted: Mapping[float, Mapping[str, float]]) -> None:
    fold, threshold = (
        [each[name] for each in predicted.values()] for name in ("fold", "threshold")
    )
    ax.fill_between(list(predicted), fold, threshold, color=style.PHASES["bistable"])
    ax.plot(list(predicted), threshold, **style.UNSTABLE, label="pairs: threshold")
    ax.plot(list(predicted), fold, **style.THEORY, linestyle=":", label="pairs: fold")
    ax.set(xscale="log", xlabel="mobility $D$", ylabel=_LAM)


def prediction_figure(
    predicted: Mapping[float, Mapping[str, float]], well_mixed: Mapping[str, float]
) -> Figure:
    figure, ax = style.panels()
    _draw_predictions(ax, predicted)
    ax.plot([max(predicted)] * 2, list(well_mixed.values()), "<", c=style.BLUE, label="mean field")
    ax.legend(loc="center right")
    return figure


def fronts_film(below: xr.Dataset, above: xr.Dataset, lams: tuple[float, float]) -> Slider:
    figure, axes = style.panels(2, height=3.7)

    def draw(time: float) -> None:
        for ax, runs, lam in zip(axes, (below, above), lams, strict=True):
            ax.clear()
            plot.snapshot(runs.sel(time=time), ax=ax).set_title(rf"$\lambda$ = {lam:.3f}")
        style.letter(axes)

    return slider(figure, draw, below["time"].values, "t = {:g}", start=6)


def coexistence_figure(
    growth: Curve, patch: Mapping[int, Estimate], gap: Mapping[int, Estimate], lam_0: Estimate
) -> Figure:
    figure, (left, right) = style.panels(2)
    front: dict[str, Any] = {"c": style.VERMILION, "marker": "s"}
    growth.plot(left, color=style.BLUE)
    left.axhline(0, **style.GUIDE)
    style.points(left, [lam_0], [0], **front, label=rf"$\lambda_0$ = {lam_0}")
    left.set(xlabel=_LAM, ylabel=r"growth $d\rho/dt$")
    left.locator_params("x", nbins=4)
    left.ticklabel_format(axis="y", scilimits=(0, 0))
    left.legend()
    for label, discs, sign, marker in ("patches", patch, 1, "o"), ("gaps", gap, -1, "D"):
        curvatures = [sign / radius for radius in discs]
        values = list(discs.values())
        style.points(right, curvatures, values, c=style.BLUE, marker=marker, label=label)
    style.points(right, [0], [lam_0], **front, label="straight front")
    right.set(xlabel="curvature $1/R$, negative for a gap", ylabel=r"$\lambda$ of zero growth")
    right.legend()
    return figure


def droplets_figure(areas: Mapping[str, Mapping[int, xr.DataArray]]) -> Figure:
    figure, axes = style.panels(2, sharey=True)
    for ax, (title, by_radius) in zip(axes, areas.items(), strict=True):
        plot.curves(by_radius, ax=ax, label="$R$ = {:g}", band=True)
        ax.axhline(1, **style.GUIDE)
        ax.set(xlabel="time $t$", title=title)
    axes[0].set_ylabel("area, over that at the start")
    return figure


def diagram_figure(
    predicted: Mapping[float, Mapping[str, float]], points: Mapping[float, Estimate]
) -> Figure:
    figure, ax = style.panels(height=3.8)
    _draw_predictions(ax, predicted)
    look: dict[str, Any] = {"c": style.VERMILION, "ls": "-", "ms": 6, "label": "coexistence"}
    style.points(ax, list(points), list(points.values()), **look)
    ax.set_xlim(0.01, 5)
    ax.legend(loc="center right", bbox_to_anchor=(1, 0.6))
    return figure


def starts_figure(ends: Mapping[str, xr.DataArray], taken: xr.DataArray, value: float) -> Figure:
    figure, (left, right) = style.panels(2)
    for (name, runs), marker in zip(ends.items(), style.MARKERS, strict=False):
        average(runs).plot(left, marker=marker, ls="-", label=name)
    left.set(ylabel="density at $t$ = 4000")
    left.legend(loc="upper left")
    left.set_ylim(top=0.62)
    right.set(yscale="log", ylabel="chance that one case takes over")
    average(taken).plot(right, color=style.VERMILION, ls="-")
    for ax in left, right:
        ax.axvline(value, **style.GUIDE)
        ax.set_xlabel(_LAM)
    return figure
