"""Where movement changes the order of the MVE model's transition."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epilib.analysis import Estimate
from epilib.plot import style
from epilib.publishing import Claim

from .shapes import Shape, Tricritical, trend

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "torus_runs": {8: 512, 12: 384, 16: 256, 20: 192, 26: 96},
        "decay_runs": {25: 256, 50: 256, 100: 128, 150: 96, 220: 64},
        "slow_torus_runs": {8: 256, 12: 192, 16: 128, 20: 96},
        "fast_torus_runs": {8: 256, 12: 192, 16: 128, 20: 96},
        "fast_decay_runs": {25: 32, 50: 32, 100: 32, 220: 32},
        "exercise_runs": {8: 256, 12: 192, 16: 128},
        "slow_decay_runs": {25: 64, 50: 64, 100: 32, 200: 32},
        "spread_length": 60,
        "spread_runs": 15_000,
        "slow_spread_length": 200,
        "slow_spread_runs": 8000,
        "slow_step": 0.0015,
    },
    "standard": {},
    "full": {
        "torus_runs": {16: 1024, 24: 640, 32: 384, 48: 160, 64: 64},
        "decay_runs": {100: 384, 200: 256, 400: 160, 800: 96, 1600: 64},
        "slow_torus_runs": {12: 3072, 16: 768, 24: 512, 32: 384, 48: 192},
        # At D = 0.15 few runs on a larger torus survive until they are measured.
        "fast_torus_runs": {12: 512, 16: 384, 24: 384, 32: 384},
        "fast_decay_runs": {50: 128, 100: 128, 200: 64, 400: 64, 800: 64},
        "slow_decay_runs": {200: 256, 400: 96, 800: 96, 1600: 64, 3200: 64},
        "spread_length": 400,
        "spread_runs": 200_000,
        "slow_spread_length": 3000,
        "slow_spread_runs": 50_000,
        "slow_step": 0.0002,
    },
}


def _claim(id: str, statement: str, **options: Any) -> Claim:
    return Claim(id, "This book", statement, kind="new", **options)


CLAIMS = [
    _claim(
        "partners.tricritical",
        "The contact process with two partners has a tricritical point at $q_T$: from small tori, "
        "and from decays on large lattices.",
        cap=0.8,
        full_cap=0.5,
        depends=(),
    ),
    _claim(
        "mve.mobility.tricritical",
        "The order of the transition changes at the mobility $D_T$: from small tori, and from "
        "decays on large lattices.",
        cap=0.015,
        full_cap=0.01,
    ),
    _claim(
        "mve.mobility.continuous",
        "At $D = 0.02$ the transition is continuous: on tori and in decays alike, the shape rises "
        "with the scale, and ends above the tricritical one.",
    ),
    _claim(
        "mve.mobility.abrupt",
        "At $D = 0.15$ it is abrupt: both shapes fall, and end below the tricritical ones.",
    ),
    _claim(
        "mve.mobility.tricritical_exponents",
        r"At $D_T$ the effective $\beta/\nu_\perp$, $\delta$, $\delta'$ and $\eta$ are those of "
        "the model with two partners at its own tricritical point.",
        cap=0.45,
    ),
    _claim(
        "mve.mobility.class",
        r"At $D = 0.02$ the effective $\delta$ of decays, and that of the survival of one case, "
        "are nearer to directed percolation than to the tricritical point.",
    ),
]

#: By the experiment, "tori" or "decays", and then by the scale.
Shapes = Mapping[str, Mapping[float, Shape]]


def order(
    shapes: Shapes, trial: Mapping[str, Tricritical], sign: int
) -> tuple[bool, dict[str, Estimate]]:
    """Whether each shape moves this way and ends beyond the tricritical one; and the evidence.

    The trend must be two errors from zero. The end must lie outside the error band of the
    tricritical shape: that error comes from an extrapolation, and is by far the largest here.
    """
    holds = True
    evidence: dict[str, Estimate] = {}
    for way, by_scale in shapes.items():
        slope, excess = trend(by_scale), by_scale[max(by_scale)].shape - trial[way].shape
        holds &= sign * slope.value > 2 * slope.error and sign * excess.value > excess.error
        evidence |= {f"{way}, trend": slope, f"{way}, excess": excess}
    return holds, evidence


def fanning(found: Mapping[float, Shapes]) -> dict[str, Estimate]:
    """By how much faster each shape rises at the lowest value than at the highest."""
    lowest, highest = found[min(found)], found[max(found)]
    return {way: trend(lowest[way]) - trend(highest[way]) for way in lowest}


def law_figure(laws: Mapping[float, Mapping[int, np.ndarray]]) -> Figure:
    """`laws` holds the densities of the survivors, by mobility and side."""
    figure, axes = style.panels(2, sharey=True)
    for ax, (mobility, by_side) in zip(axes, laws.items(), strict=True):
        for (side, sample), colour in zip(by_side.items(), style.shades(len(by_side)), strict=True):
            edges = (np.arange(0, 0.8 * side**2, round(side**2 / 36)) + 0.5) / side**2
            heights = np.histogram(sample, edges)[0] / max(sample.size, 1) / np.diff(edges)
            ax.stairs(heights, edges, baseline=None, color=colour, lw=1.5, label=f"$L$ = {side}")
        ax.set(xlabel=r"infected density $\rho$", title=f"$D$ = {mobility:g}")
    axes[0].set_ylabel("probability density")
    axes[0].legend()
    return figure


def shape_figure(
    found: Mapping[float, Shapes], trial: Mapping[str, Tricritical], symbol: str
) -> Figure:
    figure, axes = style.panels(2, height=3.7)
    labels = {
        "tori": ("side $L$", "skewness", 1),
        "decays": ("length $T$, in illnesses", "early slope", 2),
    }
    for ax, (way, (across, up, power)) in zip(axes, labels.items(), strict=True):
        level = trial[way].shape
        low, high = level.value - level.error, level.value + level.error
        ax.axhspan(low, high, color=style.ORANGE, alpha=0.25, linewidth=0)
        looks = zip(style.shades(len(found)), style.MARKERS, strict=False)
        for (x, each), (colour, marker) in zip(found.items(), looks, strict=True):
            scales, shapes = np.array(list(each[way])), [s.shape for s in each[way].values()]
            label = f"{symbol} = {x:g}" if way == "tori" else None
            style.points(ax, scales**power, shapes, c=colour, marker=marker, ls="-", label=label)
        ax.set(xscale="log", xlabel=across, ylabel=up)
        style.plain_ticks(ax)
    figure.legend(loc="outside lower center", ncols=len(found))
    return figure
