"""Hysteresis and bistability of the MVE model on three graphs: Figs. 3 and 4 of Pires et al."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from epilib import plot
from epilib.analysis import Estimate, average, bootstrap
from epilib.plot import style
from epilib.publishing import Chapter, Claim

__all__ = ["Loop", "settled"]  # shown in the reference

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}

SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "stays": [10, 30, 100],
        "sweep_runs": {"complete": 16, "random": 2, "lattice": 2},
        "until": {"complete": 600, "random": 600, "lattice": 4_000},
    },
    "standard": {},
    "full": {
        "stays": [20, 60, 200, 600, 2_000],
        "sweep_runs": {"complete": 32, "random": 12, "lattice": 16},
        "until": {"complete": 1_500, "random": 1_500, "lattice": 100_000},
    },
}

CLAIMS = [
    Claim(
        "mve.hysteresis.loops",
        "Pires et al., Fig. 3(a, b)",
        "Sweeping $\\lambda$ up and down traces a loop on the complete graph and on the random "
        "20-regular graph: a sweep ten times as slow keeps over a quarter of its area.",
        published="a loop",
    ),
    Claim(
        "mve.hysteresis.lattice",
        "Pires et al., Fig. 3(c)",
        "The square lattice has only a lag: its area shrinks whenever the sweep slows, and a sweep "
        "ten times as slow keeps under a quarter of it.",
        published="no loop",
    ),
    Claim(
        "mve.hysteresis.mean_field",
        "Pires et al., Fig. 3(a)",
        "On the complete graph the upper branch is the mean field's $\\rho^+$ for "
        "$\\lambda \\geq 0.52$.",
        published="agreement with Eq. 9",
        cap=0.005,
        tolerance=0.001,  # of order 1/N
    ),
    Claim(
        "mve.bistability.graphs",
        "Pires et al., Fig. 4(a, b)",
        "On the complete and random graphs the final state depends on the start: small starts "
        "end at under a tenth of the density of large ones.",
        published="two steady states",
    ),
    Claim(
        "mve.bistability.lattice",
        "Pires et al., Fig. 4(c)",
        "On the lattice small and large starts end in the same state, their densities within a "
        "factor of two.",
        published="one steady state",
    ),
]
COUNTERPARTS = {
    "Pires et al., Fig. 3": "fig-hysteresis-loops",
    "Pires et al., Fig. 4": "fig-hysteresis-starts",
}

_ENDEMIC = 0.2  # in a sweep, a run with a higher density is on the upper branch
_DRAWN = 4  # runs from each start; more would hide each other
_TITLES = {"complete": "complete graph", "random": "random, degree 20", "lattice": "square lattice"}


class Loop(NamedTuple):
    """A hysteresis loop: the settled density of each run against lambda, in both directions.

    Parameters
    ----------
    up, down : xarray.DataArray
        The densities over `run` and `lam`, as lambda rises and as it falls. Both are attributes.
    """

    up: xr.DataArray
    down: xr.DataArray

    @property
    def area(self) -> Estimate:
        """The area between the branches, which the sweep's runs measure independently."""
        areas = (self.down - self.up).integrate("lam").values
        scatter = areas.std(ddof=1) / areas.size**0.5
        # Each of the two jumps may lie anywhere within its step, even if all runs agree on that.
        gap = float(abs(self.down - self.up).mean("run").max())
        step = float(np.diff(self.up["lam"]).max())
        return Estimate(areas.mean(), scatter).widened(gap * step * (2 / 12) ** 0.5)


def settled(density: xr.DataArray) -> xr.DataArray:
    """The density at each lambda of a sweep, averaged over the last quarter of its stay there.

    Parameters
    ----------
    density : xarray.DataArray
        Densities over `run`, `lam` and `time`. The repeats of one lambda are laid end to end.

    Returns
    -------
    xarray.DataArray
        The means, over `run` and rising `lam`.
    """
    values = np.unique(density.lam)
    table = density.transpose("run", "lam", "time").values
    stays = [table[:, density.lam.values == value].reshape(len(table), -1) for value in values]
    means = [stay[:, 3 * stay.shape[1] // 4 :].mean(axis=1) for stay in stays]
    return xr.DataArray(np.transpose(means), {"run": density.run, "lam": values})


def memory(courses: xr.DataArray) -> Estimate:
    """The late density after the smallest third of the starts, over that after the largest."""
    last_quarter = courses.sel(time=slice(0.75 * courses.time[-1], None))
    late = last_quarter.mean("time").transpose("start", "run").values
    third = len(late) // 3
    return bootstrap(
        lambda small, large: small.mean() / large.mean(),
        late[:third].ravel(),
        late[-third:].ravel(),
    )


def upward_jump(loop: Loop) -> float:
    """The first lambda at which most rising runs are endemic, or the last if there is none."""
    jumped = (loop.up > _ENDEMIC).mean("run") > 0.5
    return float(loop.up.lam[jumped][0] if jumped.any() else loop.up.lam[-1])


def barrier(theory: Any, at: Mapping[str, float]) -> float:
    """The density of the unstable endemic state, or zero if there is none."""
    unstable = [state.density for state in theory.steady_states(at) if not state.stable]
    return max(unstable, default=0.0)


def confirm_loops(chapter: Chapter, loops: Mapping[str, Loop], theories: Mapping[str, Any]) -> None:
    """Check the caption of `loops_figure`."""
    at = chapter.parameters
    for name in "complete", "random":
        threshold = theories[name].threshold("lam", at=at)
        fold = theories[name].fold("lam", at=at) or threshold
        falling = loops[name].down.mean("run")
        chapter.confirm(
            "the falling branch stays endemic down to the fold",
            np.array_equal(falling > _ENDEMIC, falling.lam > fold),
            {"fold": fold, "densities": falling[:4]},
        )
        jump = upward_jump(loops[name])
        chapter.confirm(
            "the rising one stays near zero through most of the bistable window",
            jump > (fold + threshold) / 2,
            {"jump": jump, "threshold": threshold},
        )
    gaps = abs((loops["lattice"].down - loops["lattice"].up).mean("run"))
    chapter.confirm(
        "they coincide, except perhaps for a step or two",
        (gaps > 0.05).sum().item() <= 2,
        gaps[gaps > 0.01],
    )
    fold = theories["lattice"].fold("lam", at=at)
    chapter.confirm("the pairs still predict a narrow bistable window", fold is not None, fold)


def confirm_starts(chapter: Chapter, courses: Mapping[str, xr.DataArray]) -> None:
    """Check what the text says of `starts_figure`."""
    for name in "complete", "random":
        drawn = courses[name].isel(run=slice(_DRAWN))
        last, peak = drawn.isel(time=-1), drawn.max("time")
        extinct = last < 0.01
        endemic = abs(last - last.isel(start=-1).mean()) < 0.1
        shares = [float(extinct.mean()), float(endemic.mean())]
        chapter.confirm("part into two bundles", min(shares) > 0.2 and sum(shares) > 0.85, shares)
        collapsed = (extinct & (peak > 0.03) & (peak > 3 * drawn.start)).values
        chapter.confirm("through a peak only to collapse", collapsed.any(), collapsed.sum())
        peak_times = drawn.idxmax("time").values[collapsed] * chapter.parameters["eta"]
        typical = np.median(peak_times) if collapsed.any() else 0
        chapter.confirm(r"after a time of a few $1/\eta$", 1 < typical < 8, typical)
    share = float((courses["lattice"].isel(start=0, time=-1) > 0.05).mean())
    chapter.confirm("even a single case usually leads to the endemic state", share > 0.5, share)


def loops_figure(
    loops: Mapping[str, Loop], theories: Mapping[str, Any], params: Mapping[str, float]
) -> Figure:
    """Both branches on each graph, over the theory's steady states."""
    figure, axes = style.panels(3, height=3.0, sharey=True)
    span = {"lam": (0.475, 0.715)}
    for ax, (name, loop) in zip(axes, loops.items(), strict=True):
        plot.branches(theories["complete"], span, params, ax=ax, label="mean field")
        if name != "complete":
            plot.branches(theories[name], span, params, ax=ax, color=style.GREY, label="pairs")
        average(loop.down).plot(ax, band=False, c=style.BLUE, label=r"$\lambda$ falling")
        rising = average(loop.up)
        rising.plot(ax, band=False, marker="^", c=style.VERMILION, label=r"$\lambda$ rising")
        ax.set(title=_TITLES[name], ylim=(-0.02, 0.8))
        ax.label_outer()
        ax.legend().remove()
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def areas_figure(loops: Mapping[str, Mapping[float, Loop]]) -> Figure:
    """The area of each graph's loop as the sweep slows down."""
    figure, ax = style.panels()
    for (name, by_stay), marker in zip(loops.items(), style.MARKERS, strict=False):
        areas = [loop.area for loop in by_stay.values()]
        style.points(ax, list(by_stay), areas, marker=marker, ls="-", label=_TITLES[name])
    ax.set(xscale="log", xlabel=r"shorter stay at each $\lambda$", ylabel="area of the loop")
    ax.set_ylim(bottom=-0.003)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def starts_figure(courses: Mapping[str, xr.DataArray], lams: Mapping[str, float]) -> Figure:
    """The first runs from each start, coloured by its density."""
    figure, axes = style.panels(3, height=3.0, sharey=True)
    starts = next(iter(courses.values())).start.values
    colours = ScalarMappable(LogNorm(starts.min(), starts.max()), "viridis")
    for ax, (name, runs) in zip(axes, courses.items(), strict=True):
        for start in starts:
            lines = runs.sel(start=start).isel(run=slice(_DRAWN)).transpose("time", "run")
            ax.plot(runs.time, lines, color=colours.to_rgba(start), linewidth=0.5, alpha=0.8)
        ax.set(xscale="log", xlabel="time $t$", title=f"{name}, $\\lambda$ = {lams[name]:g}")
    axes[0].set_ylabel(r"infected density $\rho$")
    figure.colorbar(colours, ax=axes, label=r"initial density $\rho_0$", pad=0.02)
    return figure
