"""Scale-free graphs: the vanishing threshold of SIS, and the jump of the imperfect vaccine."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from epilib.analysis import Curve, Estimate
from epilib.plot import style
from epilib.publishing import Claim

PARAMETERS = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9}
SIZES = {
    "smoke": {"sizes": (500, 2000, 4000), "time": 800, "outbreaks": 3000},
    "standard": {"sizes": (500, 2000, 8000, 32_000), "time": 1500, "outbreaks": 10_000},
    "full": {"sizes": (500, 2000, 8000, 32_000, 128_000), "time": 6000, "outbreaks": 100_000},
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
        "At a fixed share of the threshold, that state's density falls as the graph grows: in the "
        "heterogeneous theory, and in simulations.",
        kind="new",
    ),
]


def thresholds(peaks: Mapping[int, Any], theories: Mapping[int, Mapping[str, float]]) -> Figure:
    """The susceptibility of each size, and its peak beside the theories' thresholds."""
    figure, (left, right) = style.panels(2)
    sizes = list(peaks)
    for n, colour, marker in zip(sizes, style.shades(len(sizes)), style.MARKERS, strict=False):
        peaks[n].plot(left, color=colour, marker=marker, markersize=3, label=f"$N$ = {n:,}")
    left.set(xscale="log", yscale="log", xlabel=r"$\lambda$")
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
        endemic = {share: rho for share, rho in predicted[n].items() if rho > 0}
        left.plot(list(endemic), list(endemic.values()), color=colour)
        measured[n].plot(left, color=colour, marker=marker, markersize=4, label=f"$N$ = {n:,}")
    left.set(xlabel=r"$\lambda/\lambda_c$", ylabel=r"infected density $\rho$")
    left.set_ylim(0, 1.2 * left.get_ylim()[1])
    left.legend(fontsize="small", loc="upper left")
    densities = [measured[n][0] for n in sizes]
    style.points(right, sizes, densities, color=style.VERMILION, label="endemic density")
    chances = [takes_off[n] for n in sizes]
    style.points(right, sizes, chances, color=style.BLUE, marker="s", label="chance from one case")
    right.set(xscale="log", yscale="log", xlabel="nodes $N$", ylabel="density, or chance")
    right.legend(fontsize="small", loc="lower left")
    style.plain_ticks(right)
    return figure
