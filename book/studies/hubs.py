"""Scale-free graphs: the vanishing threshold of SIS, and the jump of the imperfect vaccine."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from matplotlib.figure import Figure

from epilib.analysis import Curve, Estimate
from epilib.plot import style
from epilib.publishing import Claim

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}
SIZES: dict[str, dict[str, Any]] = {
    "smoke": {
        "steady_runs": {500: 8, 2000: 8, 4000: 8},
        "steady_time": 800,
        "established_runs": {2000: 8, 4000: 8},
        "single_runs": {2000: 3000, 4000: 3000},
    },
    "standard": {},
    # The vaccine leaves out the largest graph, on which too few single cases would take off.
    "full": {
        "steady_runs": {500: 24, 2000: 16, 8000: 12, 32_000: 8, 128_000: 8},
        "steady_time": 3000,
        "established_runs": {2000: 48, 8000: 24, 32_000: 24},
        "single_runs": {2000: 100_000, 8000: 100_000, 32_000: 400_000},
    },
}
CLAIMS = [
    Claim(
        "hubs.theories",
        "This book",
        r"The two theories give SIS the thresholds $\langle k\rangle/\langle k^2\rangle$ and "
        r"$1/\Lambda$, and the threshold 1 if a node shares its contacts among its neighbours.",
        tolerance=1e-8,
        depends=(),
        self_check=True,
    ),
    Claim(
        "hubs.threshold",
        "Ferreira et al., abstract",
        "On scale-free graphs the simulated threshold of SIS falls with $N$. It lies above the "
        "quenched theory's, by a factor that falls too.",
        depends=(),
        self_check=True,
    ),
    Claim(
        "hubs.mve.bistable",
        "This book",
        "On scale-free graphs the imperfect vaccine has an endemic state at 0.85 of the quenched "
        "threshold, in that theory and in simulations. The simulated chance that one case reaches "
        "it is under a tenth of its density, which in SIS it would equal.",
        kind="new",
    ),
    Claim(
        "hubs.mve.shrinks",
        "This book",
        "At a fixed fraction of the threshold, that state's density falls as the graph grows: in "
        "the heterogeneous theory, and in simulations.",
        kind="new",
    ),
]


def clearly_falls(values: Sequence[Any]) -> bool:
    """Whether each estimate exceeds the next by three errors. The last may be a plain number."""
    gaps = [earlier - later for earlier, later in pairwise(values)]
    return all(gap.value > 3 * gap.error for gap in gaps)


def thresholds(peaks: Mapping[int, Any], theories: Mapping[int, Mapping[str, float]]) -> Figure:
    """The susceptibility of each size, and its peak beside the theories' thresholds."""
    figure, (left, right) = style.panels(2)
    sizes = list(peaks)
    for n, colour, marker in zip(sizes, style.shades(len(sizes)), style.MARKERS, strict=False):
        peaks[n].plot(left, color=colour, marker=marker, markersize=3, label=f"$N$ = {n:,}")
    left.set(xscale="log", yscale="log", xlabel=r"$\lambda$")
    left.legend(loc="lower left", fontsize="small", frameon=True)
    for name, look in ("heterogeneous", style.UNSTABLE), ("quenched", style.THEORY):
        right.plot(sizes, [theories[n][name] for n in sizes], **look, label=name)
    positions = [peaks[n].position for n in sizes]
    style.points(right, sizes, positions, color=style.VERMILION, label="simulated")
    right.set(xscale="log", yscale="log", xlabel="nodes $N$", ylabel=r"threshold $\lambda_c$")
    right.legend()
    style.plain_ticks(left)
    style.plain_ticks(right)
    return figure


def jump(
    predicted: Mapping[int, Mapping[float, float]],
    measured: Mapping[int, Curve],
    takes_off: Mapping[int, Estimate],
) -> Figure:
    """The endemic density below the threshold, and the chance that one case reaches it."""
    figure, (left, right) = style.panels(2)
    sizes = list(predicted)
    for n, colour, marker in zip(sizes, style.shades(len(sizes)), style.MARKERS, strict=False):
        endemic = {factor: rho for factor, rho in predicted[n].items() if rho > 0}
        left.plot(list(endemic), list(endemic.values()), color=colour)
        measured[n].plot(left, color=colour, marker=marker, markersize=4, label=f"$N$ = {n:,}")
    left.set(xlabel=r"$\lambda/\lambda_c$", ylabel=r"infected density $\rho$")
    left.locator_params(axis="x", nbins=4)
    left.set_ylim(0, 1.2 * left.get_ylim()[1])
    left.legend(fontsize="small", loc="upper left")
    densities = [measured[n][0] for n in sizes]
    style.points(right, sizes, densities, color=style.VERMILION, label="endemic density")
    chances = [takes_off[n] for n in sizes]
    style.points(right, sizes, chances, color=style.BLUE, marker="s", label="chance from one case")
    right.set(xscale="log", yscale="log", xlabel="nodes $N$", ylabel="density, or chance")
    right.legend(fontsize="small", loc="center right", frameon=True)
    style.plain_ticks(right)
    return figure
